//! The last message for a key wins, and a tombstone deletes its row.

use std::collections::BTreeMap;

use penstock_test_support::{Broker, Message};

use crate::common::random::{Random, setting};
use crate::common::scratch::assert_has;
use crate::common::target::{Target, on_both_targets};

fn send(topic: &str, messages: &[(i32, Option<&str>, Option<&str>)]) {
    let writer = Broker::shared().writer(&[]);
    for &(partition, key, value) in messages {
        let (key, value) = (key.map(str::as_bytes), value.map(str::as_bytes));
        writer.send(topic, Message { partition, key, value, timestamp: None, headers: &[] });
    }
    writer.flush();
}

fn source(topic: &str) -> String {
    format!("SOURCE KafkaSource(stream='{topic}', brokers=:'b', stop_on_eof=true)")
}

on_both_targets!(a_tombstone_names_its_row_by_a_plain_key_a_json_key_or_an_expression);
fn a_tombstone_names_its_row_by_a_plain_key_a_json_key_or_an_expression(target: Target) {
    let topic = &target.unique("changes");
    let scratch = target.scratch().and_broker(Broker::shared());
    Broker::shared().create_topic(topic, 1, &[]);
    let value = |id: u32, name: &str| format!(r#"{{"id":{id},"name":"{name}"}}"#);
    let values =
        [(1, "a"), (2, "b"), (3, "c"), (2, "again"), (4, "d")].map(|(id, it)| value(id, it));
    send(
        topic,
        &[
            (0, Some("1"), Some(&values[0])),
            (0, Some("2"), Some(&values[1])),
            (0, Some("3"), Some(&values[2])),
            (0, Some("1"), None),
            (0, Some("2"), None),
            (0, Some("2"), Some(&values[3])),
            (0, Some("4"), Some(&values[4])),
            (0, Some(r#"{"ID":4}"#), None),
            (0, Some("9"), None),
            (0, Some("3"), Some("")),
            (0, None, None),
            (0, Some("three"), None),
            (0, Some(r#"{"other":3}"#), None),
        ],
    );
    scratch.rows("CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR NOT NULL)");
    let load = |columns: &str, stages: &str| {
        scratch.rows(&format!(
            "DELETE FROM t; DROP TABLE IF EXISTS r; COPY t {columns} {} {stages} UPSERT KEY (id) REJECTED DATA AS TABLE r",
            source(topic)
        ));
        scratch.rows("SELECT * FROM t ORDER BY 1; SELECT koffset FROM r ORDER BY 1")
    };
    let (json, lines) = (
        "PARSER KafkaJSONParser()",
        r"FILTER KafkaInsertDelimiters(delimiter=E'\n') PARSER FJSONPARSER()",
    );
    assert_eq!(load("(id AS KafkaKey(), name)", json), "2|again\n3|c\n4|d\n7\n10\n11\n12");
    assert_eq!(load("", lines), "2|again\n3|c\n10\n11\n12");
    assert_eq!(load("", json), "2|again\n3|c\n10\n11\n12");
    assert_eq!(
        scratch.rows("SELECT rejected_data, rejected_reason FROM r ORDER BY koffset"),
        "|this tombstone deletes nothing: its message has no key\n\
         three|this tombstone deletes nothing: column \"id\": cannot read 'three' as INTEGER: it is not a number\n\
         {\"other\":3}|this tombstone deletes nothing: no key of the record is the name of a column"
    );
    // A key is no record, so it is not loaded again.
    assert_eq!(
        scratch.rows(&format!("COPY t FROM REJECTS r OVERWRITE {json}; SELECT count(*) FROM r")),
        "0\n3"
    );

    let (rows, warnings) =
        scratch.warned(&format!("CREATE TABLE all_ (id INT); COPY all_ {} {json}", source(topic)));
    assert_eq!(rows, "5");
    assert_has(&warnings, "8 messages");
}

on_both_targets!(a_scheduler_follows_a_stream_of_changes);
fn a_scheduler_follows_a_stream_of_changes(target: Target) {
    let topic = &target.unique("cdc");
    let (broker, mut random) = (Broker::shared(), Random(setting("PROPTEST_RNG_SEED", 1)));
    broker.create_topic(topic, 3, &[]);
    let scratch = target.scratch().with_scheduler(broker, "--frame-duration 50ms");
    scratch.vk("load-spec --update --load-spec json --copy-options 'UPSERT KEY (shop, id)'");
    scratch.schedule(
        topic,
        "(shop VARCHAR, id INT, n INT NOT NULL CHECK (n >= 0), PRIMARY KEY (shop, id))",
        "",
    );
    let scheduler = scratch.launch("");

    let (mut expected, mut rejected) = (BTreeMap::new(), 0);
    for round in 0..6 {
        let mut change = |n: u64| {
            let key = (random.pick(&["a", "b"]), random.below(40));
            let fields = format!(r#""shop":"{}","id":{}"#, key.0, key.1);
            let value = match random.below(20) {
                0..5 => expected.remove(&key).and(None),
                5 if round > 2 => {
                    rejected += 1;
                    Some(format!(r#"{{{fields},"n":-1}}"#))
                }
                _ => {
                    expected.insert(key, n);
                    Some(format!(r#"{{{fields},"n":{n}}}"#))
                }
            };
            (key.1 as i32 % 3, format!("{{{fields}}}"), value)
        };
        let changes: Vec<_> = (0..300).map(|n| change(round * 300 + n)).collect();
        let borrowed =
            changes.iter().map(|(part, key, value)| (*part, Some(&**key), value.as_deref()));
        send(topic, &borrowed.collect::<Vec<_>>());
        let rows: Vec<_> =
            expected.iter().map(|((shop, id), n)| format!("{shop}|{id}|{n}")).collect();
        scratch.until("SELECT * FROM cdc ORDER BY 1, 2", &rows.join("\n"));
    }
    let read = "SELECT sum(partition_messages) FROM stream_config.stream_microbatch_history";
    scratch.until(read, "1800");
    scheduler.stop();
    // On PostgreSQL and in DuckDB alike, a bad row is not seen if a later one of its round replaces it.
    let kept: u64 = scratch.rows("SELECT count(*) FROM cdc_rejected").parse().unwrap();
    assert!((1..=rejected).contains(&kept), "{kept} of {rejected}");
    let loaded =
        scratch.audit("", "loaded").lines().map(|it| it.parse::<u64>().unwrap()).sum::<u64>();
    assert_eq!(loaded, 1800 - kept);
}
