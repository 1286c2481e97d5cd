//! Change events in orders and forms that a real source gives only by chance. `debezium.rs` has the real source.

use penstock_test_support::{Broker, Message};
use serde_json::{Value, json};

use super::address;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

const SAME: &str = "__debezium_unavailable_value";
const ROWS: &str = "SELECT id, note FROM t ORDER BY id";

struct Topic(String);

impl Topic {
    fn new(target: Target, name: &str) -> Self {
        Broker::shared().create_topic(&target.unique(name), 2, &[]);
        Self(target.unique(name))
    }

    fn send(&self, partition: i32, key: Value, value: Value, header: Option<&str>) {
        let [key, value] = [key, value].map(|json| (!json.is_null()).then(|| json.to_string()));
        let headers = Vec::from_iter(header.map(|name| (name, Some(&b"{}"[..]))));
        let writer = Broker::shared().writer(&[]);
        writer.send(
            &self.0,
            Message {
                partition,
                key: key.as_deref().map(str::as_bytes),
                value: value.as_deref().map(str::as_bytes),
                headers: &headers,
                timestamp: None,
            },
        );
        writer.flush();
    }

    fn change(&self, op: &str, id: i64, note: &str) {
        self.event(0, op, (id, note), 0, None);
    }

    fn event(
        &self,
        partition: i32,
        op: &str,
        (id, note): (i64, &str),
        lsn: u64,
        header: Option<&str>,
    ) {
        let (before, after) = if op == "d" {
            (json!({"id": id, "note": null}), Value::Null)
        } else {
            (Value::Null, json!({"id": id, "note": note}))
        };
        self.send(partition, json!({"id": id}), json!({"before": before, "after": after, "source": {"lsn": lsn, "ts_ms": 1709296496789_u64}, "op": op}), header);
    }

    fn move_out(&self, partition: i32, id: i64, lsn: u64) {
        self.event(partition, "d", (id, ""), lsn, Some("__debezium.newkey"));
    }

    fn move_in(&self, partition: i32, id: i64, lsn: u64) {
        self.event(partition, "c", (id, SAME), lsn, Some("__debezium.oldkey"));
    }

    #[track_caller]
    fn load(&self, scratch: &Scratch) -> String {
        scratch.loads(&format!("{} --into t", address(&self.0)));
        scratch.rows(ROWS)
    }
}

on_both_targets!(an_unchanged_value_is_kept_from_the_table_or_from_the_same_round);
fn an_unchanged_value_is_kept_from_the_table_or_from_the_same_round(target: Target) {
    let (scratch, topic) = (target.scratch(), Topic::new(target, "toast"));
    [("r", 1, "one"), ("c", 2, "two"), ("u", 2, SAME), ("u", 2, SAME), ("c", 3, SAME)]
        .into_iter()
        .for_each(|(op, id, note)| topic.change(op, id, note));
    assert_eq!(topic.load(&scratch), format!("1|one\n2|two\n3|{SAME}"));
    [
        ("u", 1, SAME),
        ("u", 2, "new"),
        ("u", 2, SAME),
        ("d", 3, ""),
        ("u", 4, SAME),
        ("d", 4, ""),
        ("u", 5, SAME),
    ]
    .into_iter()
    .for_each(|(op, id, note)| topic.change(op, id, note));
    assert_eq!(topic.load(&scratch), "1|one\n2|new");
    assert_eq!(
        scratch.rows("SELECT rejected_reason FROM t_rejected"),
        "it leaves out the value of \"note\", which has not changed, and the table does not have that"
    );
    topic.send(0, json!({"id": 1}), Value::Null, None);
    assert_eq!(topic.load(&scratch), "2|new");
    topic.change("c", 6, "six");
    topic.send(
        0,
        Value::Null,
        json!({"before": null, "after": null, "source": {}, "op": "t"}),
        None,
    );
    topic.change("c", 7, "seven");
    assert_eq!(topic.load(&scratch), "7|seven");
}

on_both_targets!(a_row_keeps_its_long_value_under_a_new_key_in_whichever_order_the_halves_come);
fn a_row_keeps_its_long_value_under_a_new_key_in_whichever_order_the_halves_come(target: Target) {
    let (scratch, topic) = (target.scratch(), Topic::new(target, "moves"));
    [(1, "a"), (2, "b"), (3, "c")].into_iter().for_each(|(id, note)| topic.change("c", id, note));
    topic.move_out(0, 1, 10);
    topic.move_in(0, 11, 10);
    topic.move_out(0, 2, 20);
    // Row 3 goes to 13 and on to 23, before its partition has its last value.
    topic.move_in(1, 13, 30);
    topic.move_out(1, 13, 31);
    topic.move_in(1, 23, 31);
    assert_eq!(topic.load(&scratch), "3|c\n11|a\n23|");
    topic.event(1, "u", (23, SAME), 0, None);
    topic.move_in(1, 12, 20);
    assert_eq!(topic.load(&scratch), "3|c\n11|a\n12|b\n23|");
    topic.change("u", 3, "it's last");
    topic.move_out(0, 3, 30);
    assert_eq!(topic.load(&scratch), "11|a\n12|b\n23|it's last");
    // The source crashes, and sends the first move again.
    topic.move_out(0, 1, 10);
    topic.move_in(0, 11, 10);
    assert_eq!(topic.load(&scratch), "11|a\n12|b\n23|it's last");
    assert_eq!(
        scratch.rows("SELECT state FROM penstock_catalog.checkpoints WHERE split = 'moves:'"),
        r#"{"old_rows":{},"arrived":[],"waiting":[]}"#
    );
}

on_both_targets!(history_keeps_every_event);
fn history_keeps_every_event(target: Target) {
    let (scratch, topic) = (target.scratch(), Topic::new(target, "history"));
    [("c", 1, "one"), ("u", 1, SAME), ("d", 1, "")]
        .into_iter()
        .for_each(|(op, id, note)| topic.change(op, id, note));
    topic.send(0, json!({"id": 1}), Value::Null, None);
    scratch.loads(&format!("{} --into t --history --with-metadata", address(&topic.0)));
    assert_eq!(
        scratch.rows("SELECT __op, id, note, __unchanged, __ts, __source ->> 'lsn' FROM t ORDER BY kafka_offset"),
        "c|1|one||2024-03-01 12:34:56.789+00|0\nu|1||[\"note\"]|2024-03-01 12:34:56.789+00|0\nd|1|||2024-03-01 12:34:56.789+00|0"
    );
}

on_both_targets!(a_table_with_no_key_takes_inserts_and_rejects_other_changes);
fn a_table_with_no_key_takes_inserts_and_rejects_other_changes(target: Target) {
    let (scratch, topic) = (target.scratch(), Topic::new(target, "keyless"));
    for op in ["c", "c", "u", "d"] {
        topic.send(0, Value::Null, json!({"before": {"id": 1, "note": "a"}, "after": {"id": 1, "note": "b"}, "source": {}, "op": op}), None);
    }
    assert_eq!(topic.load(&scratch), "1|b\n1|b");
    assert_eq!(scratch.rows("SELECT count(*) FROM t_rejected WHERE rejected_reason LIKE '%takes UPSERT KEY or a table with a primary key'"), "2");
}

on_both_targets!(a_changed_key_that_is_sent_twice_keeps_its_long_value);
fn a_changed_key_that_is_sent_twice_keeps_its_long_value(target: Target) {
    let (scratch, topic) = (target.scratch(), Topic::new(target, "moved-twice"));
    topic.change("c", 1, "long");
    for _ in 0..2 {
        topic.move_out(0, 1, 5);
        assert_eq!(topic.load(&scratch), "");
    }
    // The row moves on to a third key, whose event is read before that of the second.
    for _ in 0..2 {
        topic.move_in(0, 3, 6);
    }
    topic.load(&scratch);
    for _ in 0..2 {
        topic.move_in(1, 2, 5);
        topic.move_out(1, 2, 6);
    }
    assert_eq!(topic.load(&scratch), "3|long");
}

on_both_targets!(a_record_of_connect_has_the_types_of_its_schema);
fn a_record_of_connect_has_the_types_of_its_schema(target: Target) {
    let (scratch, topic) = (target.scratch(), Topic::new(target, "connect"));
    let schema = json!({"type": "struct", "fields": [
        {"field": "id", "type": "int32"},
        {"field": "note", "type": "string"},
        {"field": "price", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
        {"field": "day", "type": "int32", "name": "org.apache.kafka.connect.data.Date"},
        {"field": "never", "type": "int64", "name": "org.apache.kafka.connect.data.Timestamp", "optional": true},
    ]});
    topic.send(0, Value::Null, json!({"schema": schema, "payload": {"id": 1, "note": "2024-03-01", "price": "BNI=", "day": 19783, "never": null}}), None);
    assert_eq!(topic.load(&scratch), "1|2024-03-01");
    assert_eq!(
        scratch.shape(),
        "day DATE, id BIGINT, never TIMESTAMPTZ, note VARCHAR, price DECIMAL(38,2)"
    );
    assert_eq!(scratch.rows("SELECT price, day FROM t"), "12.34|2024-03-01");
    assert_has(
        &scratch.refused(&format!("load {} --into t --again --format json", address(&topic.0))),
        "KafkaConnectParser",
    );
}
