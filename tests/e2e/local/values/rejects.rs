//! Rejects are kept with no option, and the changes that were allowed are counted everywhere.

use penstock_test_support::Broker;

use crate::common::scheduling::produce;
use crate::common::scratch::{Scratch, TABLES, assert_has};
use crate::kafka::follow::{follow, get};

fn tables(scratch: &Scratch) -> String {
    scratch.rows(&format!(
        "SELECT list(table_name::VARCHAR ORDER BY table_name) FROM ({TABLES}) AS tables"
    ))
}

#[test]
fn the_table_of_rejects_is_made_at_the_first_and_beside_its_table() {
    let scratch = Scratch::new();
    scratch.write("clean", "1\n");
    scratch.write("mixed", "2\nx\n");
    scratch.rows("CREATE SCHEMA s; CREATE TABLE s.t (id INT); COPY s.t FROM 'clean'");
    assert_eq!(tables(&scratch), "[t]");
    let (rows, warning) =
        scratch.warned("COPY s.t FROM 'mixed'; SELECT row_number, rejected_data FROM s.t_rejected");
    assert_eq!(rows, "1\n2|x");
    assert_has(&warning, "1 row loaded, 1 rejected; see table s.t_rejected");

    // The reasons alone are no place for the records, but a file of them is.
    scratch
        .rows("COPY s.t FROM 'mixed' EXCEPTIONS 'why'; COPY s.t FROM 'mixed' REJECTED DATA 'what'");
    assert_eq!(scratch.rows("SELECT count(*) FROM s.t_rejected"), "2");
    scratch.rows("CREATE TEMP TABLE stage (id INT); COPY stage FROM 'mixed'");
    assert_eq!(scratch.rows("SELECT rejected_data FROM stage_rejected"), "x");
}

#[test]
fn a_reject_that_cannot_be_kept_fails_the_load() {
    let scratch = Scratch::new();
    scratch.write("clean", "1\n");
    scratch.write("mixed", "2\nx\n");
    scratch
        .rows("CREATE TABLE t (id INT); CREATE TABLE t_rejected (mine INT); COPY t FROM 'clean'");
    let error = scratch.error("COPY t FROM 'mixed'");
    assert_has(&error, "cannot keep a reject in table t_rejected");
    assert_has(&error, "mixed, line 2: column \"id\"");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "1");
}

#[test]
fn a_copy_that_rejects_every_record_fails_and_moves_no_offset_unless_it_names_a_place() {
    let broker = Broker::shared();
    broker.fill_topic("all_rejected", 1, [r#"{"id":"a"}"#, r#"{"id":"b"}"#]);
    let scratch = Scratch::with_broker(broker);
    scratch.rows("CREATE TABLE t (id INT)");
    let copy = "COPY t SOURCE KafkaSource(stream='all_rejected|0|-3', brokers=:'b', stop_on_eof=true, group_id='all_rejected')
                PARSER KafkaJSONParser()";
    let error = scratch.error(copy);
    assert_has(&error, "all 2 records were rejected");
    assert_has(&error, "offset 1: column \"id\"");
    assert_eq!(tables(&scratch), "[t]");
    let kept = format!(
        "{copy} REJECTED DATA AS TABLE DEFAULT; {copy}; SELECT koffset FROM t_rejected ORDER BY 1"
    );
    assert_eq!(scratch.rows(&kept), "0\n0\n0\n1");
}

#[test]
fn load_never_rounds_and_fails_where_all_or_too_many_are_rejects() {
    let scratch = Scratch::new();
    let load =
        |flags: &[&str], input: &str| scratch.load(&[&["-", "--into", "t"], flags].concat(), input);
    let counts = "SELECT (SELECT count(*) FROM t), (SELECT count(*) FROM t_rejected)";
    load(&[], "price\n1.5\n").rows();
    assert_eq!(tables(&scratch), "[t]");

    let all = load(&[], "price\n19.99\n0.04\n");
    assert_eq!(all.status, Some(1));
    assert_has(&all.err, "every record was rejected; see table t_rejected");
    assert_eq!(scratch.rows(counts), "1|2");

    let half = "price\n19.99\n0.04\n1\n2\n";
    for (limit, error) in
        [("1", "REJECTMAX 2"), ("49%", "2 of 4 records were rejected"), ("101%", "a share")]
    {
        let ran = load(&["--max-rejects", limit], half);
        assert_ne!(ran.status, Some(0), "{ran:?}");
        assert_has(&ran.err, error);
    }
    assert_eq!(scratch.rows(counts), "1|2");
    for limit in ["2", "50%"] {
        assert_has(&load(&["--max-rejects", limit], half).rows(), "2 rejected into t_rejected");
    }
    assert_has(&load(&["--allow", "round"], half).err, "2 values rounded");
    assert_eq!(scratch.rows(&format!("{counts}; SELECT max(price) FROM t")), "9|6\n20.0");
}

#[test]
fn a_followed_topic_keeps_the_rule_and_counts_what_is_allowed() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE events (id INT, price NUMERIC(5,1), code VARCHAR(2))");
    let messages = [
        r#"{"id":1,"price":1.5}"#,
        r#"{"id":2,"price":19.99}"#,
        r#"{"id":3,"code":"abc"}"#,
        r#"{"id":"x"}"#,
    ];
    Broker::shared().fill_topic("allowing", 1, messages);
    let loader = follow(&scratch, "allowing", &["--allow", "cut"]);
    let counts = "SELECT list(id ORDER BY id), (SELECT count(*) FROM events_rejected) FROM events";
    scratch.until(counts, "[1, 3]|2");

    let schema = "--config-schema follow_events";
    scratch.vk(&format!(
        "load-spec --update {schema} --load-spec allowing --copy-options 'ALLOW (CUT, ROUND, NULL)'"
    ));
    drop(loader);
    produce("allowing", 1, [messages[1], messages[1], messages[2], messages[3]]);
    let mut loader = follow(&scratch, "allowing", &["--metrics", "0"]);
    scratch.until("SELECT count(*), max(price) FROM events", "6|20.0");
    assert_eq!(
        scratch.audit(schema, "loaded rejected cut_values rounded_values null_values"),
        "6|2|2|2|1"
    );
    let history = "SELECT sum(cut_values), sum(rounded_values), sum(null_values) FROM follow_events.stream_microbatch_history";
    assert_eq!(scratch.rows(history), "2|2|1");
    scratch.until("SELECT cut_values, rounded_values, null_values FROM microbatch_status", "1|2|1");
    let metrics = get(&loader.says("metrics are at "));
    assert_has(
        &metrics,
        "penstock_microbatch_rounded_values_total{scheduler=\"follow_events\",microbatch=\"allowing\"} 2\n",
    );
    assert_has(&loader.stop(), "2 values rounded");
}
