//! `WHERE`, the order of an upsert, and rows that a table refuses.

use std::io::Write;

use penstock_test_support::{Broker, Message, Postgres};

use super::{COUNTS, IDS, from_topic};
use crate::common::scheduling::ids;
use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

on_both_targets!(where_drops_rows_on_purpose_and_one_that_it_cannot_judge_is_a_reject);
fn where_drops_rows_on_purpose_and_one_that_it_cannot_judge_is_a_reject(target: Target) {
    let scratch = target.scratch();
    scratch.write("a.csv", "1,5\n2,50\n3,\n4,x\n5,7\n");
    let copy = "COPY t (id, n FILLER VARCHAR) FROM 'a.csv' WHERE n::INT < 10 DELIMITER ','";
    let (rows, warning) = scratch.warned(&format!(
        "CREATE TABLE t (id INT); {copy}; {IDS}; SELECT rejected_data FROM t_rejected"
    ));
    assert_eq!(rows, "2\n[1, 5]\n4,x");
    assert_has(&warning, "line 4: WHERE: ");
    assert_eq!(
        scratch.warned("COPY t (id, n FILLER VARCHAR) FROM 'a.csv' DELIMITER ',' WHERE false"),
        ("0".into(), String::new())
    );

    let (broker, topic) = (Broker::shared(), &target.unique("sifted"));
    broker.fill_topic(topic, 1, ids(10..16));
    scratch.rows(&format!(
        "DELETE FROM t; CREATE PIPELINE p AS COPY t {} WHERE id % 2 = 0 AND KafkaOffset() > 0",
        from_topic(broker, topic, "")
    ));
    scratch.catch_up();
    let audit = scratch.objects("status --audit").remove(0);
    assert_eq!(
        (scratch.rows(IDS), &audit["loaded"], &audit["filtered"]),
        ("[12, 14]".into(), &2.into(), &4.into())
    );
}

on_both_targets!(the_newest_message_wins_in_a_topic_that_has_grown);
fn the_newest_message_wins_in_a_topic_that_has_grown(target: Target) {
    let (broker, topic, scratch) = (Broker::shared(), &target.unique("regrown"), target.scratch());
    broker.create_topic(topic, 3, &[]);
    let writer = broker.writer(&[]);
    let mut time = 1_000_000..;
    for (version, partitions) in [(1, 2), (2, 2), (3, 3)] {
        for id in 0..3000 {
            let (key, value) = (format!("\"k{id}\""), format!(r#"{{"id":"k{id}","v":{version}}}"#));
            let value = Some(value.as_bytes()).filter(|_| (version, id) != (3, 4));
            writer.send(
                topic,
                Message {
                    partition: id % partitions,
                    key: Some(key.as_bytes()),
                    value,
                    timestamp: time.next(),
                    ..Message::default()
                },
            );
        }
    }
    writer.flush();
    let source = |more| from_topic(broker, topic, more) + " UPSERT KEY (id)";
    scratch.rows(&format!(
        "CREATE TABLE t (id VARCHAR PRIMARY KEY, v INT); CREATE TABLE u (id VARCHAR PRIMARY KEY, v INT); COPY t {}; CREATE PIPELINE p AS COPY u {}",
        source(", stop_on_eof=true"),
        source("")
    ));
    scratch.catch_up();
    assert_eq!(
        scratch.rows("SELECT v, count(*) FROM t GROUP BY 1; SELECT v, count(*) FROM u GROUP BY 1"),
        "3|2999\n3|2999"
    );
}

on_both_targets!(numbered_files_are_upserted_in_the_order_of_their_numbers);
fn numbered_files_are_upserted_in_the_order_of_their_numbers(target: Target) {
    let scratch = target.scratch();
    scratch.write("part-2", "1|2\n");
    scratch.write("part-10", "1|10\n");
    assert_eq!(scratch.rows("CREATE TABLE t (id INT PRIMARY KEY, v INT); COPY t FROM 'part-*' UPSERT KEY (id); SELECT v FROM t"), "2\n10");
}

/// Runs `second` while a transaction that has run `first` is open, and commits that once `is_under_way`.
fn at_once(
    scratch: &Scratch,
    first: &str,
    second: &str,
    is_under_way: impl Fn(&mut std::process::Child) -> bool,
) -> [Ran; 2] {
    let mut one = scratch.command(&["-Atq"]).spawn().unwrap();
    writeln!(one.stdin.as_mut().unwrap(), "BEGIN; {first};\n\\! touch begun").unwrap();
    penstock_test_support::wait_for("the first transaction", || {
        scratch.path("begun").exists().then_some(())
    });
    let mut other = scratch.start(second);
    penstock_test_support::wait_for("the second", || is_under_way(&mut other).then_some(()));
    writeln!(one.stdin.take().unwrap(), "COMMIT;").unwrap();
    [one, other].map(Ran::of)
}

#[test]
fn of_two_upserts_into_a_table_with_no_key_one_fails() {
    let scratch = Target::DuckDb.scratch();
    scratch.write("a", "1\n");
    let (copy, _server) = ("COPY t FROM 'a' UPSERT KEY (id)", scratch.serve(&[]));
    scratch.rows("CREATE TABLE t (id INT)");
    for _ in 0..2 {
        let ran = at_once(&scratch, &format!("DELETE FROM t; {copy}"), copy, |child| {
            child.try_wait().unwrap().is_some()
        });
        scratch.sh("rm begun");
        assert_eq!(scratch.rows(COUNTS), "1|1", "{ran:?}");
        assert_eq!(ran.iter().filter(|ran| ran.status == Some(1)).count(), 1, "{ran:?}");
    }
}

#[test]
fn an_upsert_takes_a_key_that_a_user_inserts_meanwhile() {
    let scratch = Target::Postgres.scratch();
    scratch.write("a", "1|2\n");
    scratch.rows("CREATE TABLE t (id INT PRIMARY KEY, v INT)");
    let waits = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'";
    at_once(&scratch, "INSERT INTO t VALUES (1, 1)", "COPY t FROM 'a' UPSERT KEY (id)", |_| {
        scratch.rows(waits) == "1"
    })
    .iter()
    .for_each(|ran| assert_eq!(ran.status, Some(0), "{ran:?}"));
    assert_eq!(scratch.rows("SELECT v FROM t"), "2");
}

/// Has a pipeline load messages into `t`, and gives the offsets of its rejects.
fn rejected(
    scratch: &Scratch,
    topic: &str,
    messages: impl IntoIterator<Item = impl AsRef<[u8]>>,
    table: &str,
    clauses: &str,
) -> String {
    Broker::shared().fill_topic(topic, 1, messages);
    scratch.rows(&format!(
        "{table}; CREATE PIPELINE p AS COPY t {} {clauses}",
        from_topic(Broker::shared(), topic, "")
    ));
    scratch.catch_up();
    scratch.line("status --audit").rows();
    scratch.rows("SELECT string_agg(koffset::VARCHAR, ',' ORDER BY koffset) FROM t_rejected")
}

#[test]
fn a_deferred_foreign_key_rejects_only_the_row_with_no_parent() {
    let messages = [r#"{"id":1,"up":3}"#, r#"{"id":-1}"#, r#"{"id":2,"up":9}"#, r#"{"id":3}"#];
    let table = "CREATE TABLE t (id INT PRIMARY KEY CHECK (id > 0), up INT REFERENCES t DEFERRABLE INITIALLY DEFERRED)";
    assert_eq!(rejected(&Target::Postgres.scratch(), "orphans", messages, table, ""), "1,2");
}

#[test]
fn a_character_that_the_database_lacks_is_a_reject() {
    let (server, mut scratch) = (Postgres::shared(), Target::Postgres.scratch());
    let role = scratch.owned_database.clone().unwrap();
    server.run(
        "me",
        "postgres",
        &format!(
            "CREATE DATABASE latin OWNER {role} ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0"
        ),
    );
    scratch.database = Some(server.url(&role, "latin"));
    assert_eq!(
        rejected(
            &scratch,
            "latin",
            [r#"{"id":"é"}"#, r#"{"id":"€"}"#],
            "CREATE TABLE t (id VARCHAR)",
            ""
        ),
        "1"
    );
    assert_eq!(
        scratch.rows("SELECT id FROM t; SELECT rejected_data FROM t_rejected"),
        "é\n{\"id\":\"\\u{20ac}\"}"
    );
}

#[test]
fn a_row_that_no_check_finds_is_found_by_halving() {
    let messages =
        (0..300).map(|id| format!(r#"{{"id":{id},"name":"{}"}}"#, if id == 207 { 5 } else { id }));
    let scratch = Target::DuckDb.scratch();
    assert_eq!(
        rejected(
            &scratch,
            "halved",
            messages,
            "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR UNIQUE)",
            "UPSERT KEY (id)"
        ),
        "207"
    );
    assert_eq!(scratch.rows(COUNTS), "299|299");
    let table = "CREATE TABLE t (id VARCHAR); CREATE INDEX i ON t ((id::INT))";
    assert_eq!(
        rejected(
            &Target::DuckDb.scratch(),
            "indexed",
            [r#"{"id":"1"}"#, r#"{"id":"x"}"#, r#"{"id":"2"}"#],
            table,
            ""
        ),
        "1"
    );
}

#[test]
fn a_sequence_that_is_used_up_fails_the_load() {
    let scratch = Target::Postgres.scratch();
    Broker::shared().fill_topic("used_up", 1, ids(0..5));
    scratch.rows(&format!(
        "CREATE SEQUENCE s MAXVALUE 2; CREATE TABLE t (id INT, n INT DEFAULT nextval('s')); CREATE PIPELINE p AS COPY t (id) {}",
        from_topic(Broker::shared(), "used_up", "")
    ));
    assert_has(&scratch.refused("run --once"), "reached maximum value");
    assert_eq!(scratch.rows("SELECT count(*) FROM t_rejected"), "0");
}

on_both_targets!(very_many_refused_rows_commit_in_parts_and_a_signal_is_heeded);
fn very_many_refused_rows_commit_in_parts_and_a_signal_is_heeded(target: Target) {
    let (broker, topic, scratch) = (Broker::shared(), &target.unique("refusals"), target.scratch());
    broker.fill_topic(topic, 1, vec![r#"{"id":"x"}"#; 200_000]);
    scratch.rows(&format!(
        "CREATE TABLE t (id VARCHAR CHECK (id::INT > 0)); CREATE PIPELINE p AS COPY t {}",
        from_topic(broker, topic, "")
    ));
    let running = scratch.run_pipelines(&[]);
    scratch.until("SELECT count(*) BETWEEN 1 AND 199999 FROM t_rejected", "t");
    running.stop();
    assert_eq!(
        scratch.objects("status --audit")[0]["rejected"].to_string(),
        scratch.rows("SELECT count(*) FROM t_rejected")
    );
}
