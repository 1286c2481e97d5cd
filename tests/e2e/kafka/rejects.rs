//! A topic's rejects are kept with no option, and the changes that were allowed are counted.

use penstock_test_support::Broker;

use crate::common::scheduling::produce;
use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};
use crate::kafka::follow::{follow, get};
use crate::local::values::rejects::tables;

on_both_targets!(
    a_copy_that_rejects_every_record_fails_and_moves_no_offset_unless_it_names_a_place
);
fn a_copy_that_rejects_every_record_fails_and_moves_no_offset_unless_it_names_a_place(
    target: Target,
) {
    let topic = &target.unique("all_rejected");
    let broker = Broker::shared();
    broker.fill_topic(topic, 1, [r#"{"id":"a"}"#, r#"{"id":"b"}"#]);
    let scratch = target.scratch().and_broker(broker);
    scratch.rows("CREATE TABLE t (id INT)");
    let copy = &format!("COPY t SOURCE KafkaSource(stream='{topic}|0|-3', brokers=:'b', stop_on_eof=true, group_id='{topic}')
                PARSER KafkaJSONParser()");
    let error = scratch.error(copy);
    assert_has(&error, "all 2 records were rejected");
    assert_has(&error, "offset 1: column \"id\"");
    assert_eq!(tables(&scratch), "[t]");
    let kept = format!(
        "{copy} REJECTED DATA AS TABLE DEFAULT; {copy}; SELECT koffset FROM t_rejected ORDER BY 1"
    );
    assert_eq!(scratch.rows(&kept), "0\n0\n0\n1");
}

on_both_targets!(a_followed_topic_keeps_the_rule_and_counts_what_is_allowed);
fn a_followed_topic_keeps_the_rule_and_counts_what_is_allowed(target: Target) {
    let topic = &target.unique("allowing");
    let scratch = target.scratch();
    scratch.rows("CREATE TABLE events (id INT, price NUMERIC(5,1), code VARCHAR(2))");
    let messages = [
        r#"{"id":1,"price":1.5}"#,
        r#"{"id":2,"price":19.99}"#,
        r#"{"id":3,"code":"abc"}"#,
        r#"{"id":"x"}"#,
    ];
    Broker::shared().fill_topic(topic, 1, messages);
    let loader = follow(&scratch, topic, &["--allow", "cut"]);
    let counts = "SELECT list(id ORDER BY id), (SELECT count(*) FROM events_rejected) FROM events";
    scratch.until(counts, "[1, 3]|2");

    let schema = "--config-schema follow_events";
    scratch.vk(&format!(
        "load-spec --update {schema} --load-spec {topic} --copy-options 'ALLOW (CUT, ROUND, NULL)'"
    ));
    drop(loader);
    produce(topic, 1, [messages[1], messages[1], messages[2], messages[3]]);
    let mut loader = follow(&scratch, topic, &["--metrics", "0"]);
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
        &format!(
            "penstock_microbatch_rounded_values_total{{scheduler=\"follow_events\",microbatch=\"{topic}\"}} 2\n"
        ),
    );
    assert_has(&loader.stop(), "2 values rounded");
}
