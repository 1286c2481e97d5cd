//! `KafkaSource` against a real broker: what it reads, and what it tells of that.

use std::net::TcpListener;

use penstock_test_support::{Broker, Message};

use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

/// A database with the table `t (m INT)`, and a topic of the numbers below `count`.
pub fn numbers(target: Target, topic: &str, partitions: i32, count: u32) -> Scratch {
    Broker::shared().fill_topic(topic, partitions, (0..count).map(|number| number.to_string()));
    let scratch = target.scratch().and_broker(Broker::shared());
    scratch.rows("CREATE TABLE t (m INT)");
    scratch
}

pub fn copy(parameters: &str) -> String {
    format!("COPY t SOURCE KafkaSource(brokers=:'b', {parameters}) PARSER KafkaParser()")
}

pub const OFFSETS: &str = "SELECT kpartition, start_offset, end_offset, msg_count, ending FROM (SELECT KafkaOffsets() OVER ()) AS stats";

#[test]
fn a_bare_topic_is_all_its_partitions_on_any_number_of_threads() {
    let scratch = numbers(Target::DuckDb, "whole", 5, 50_000);
    Broker::shared().fill_topic("whole-too", 2, ["50000"]);
    for threads in [1, 3, 100] {
        let load = copy(&format!(
            "stream='whole, whole-too', stop_on_eof=true, executionparallelism={threads}"
        ));
        let rows = scratch.rows(&format!("DROP TABLE IF EXISTS t; CREATE TABLE t (m INT); {load}; SELECT count(DISTINCT m), max(m) FROM t; {OFFSETS} OFFSET 4"));
        assert_eq!(
            rows,
            "50001\n50001|50000\n4|0|9999|10000|END_OF_STREAM\n0|0|0|1|END_OF_STREAM\n1|0|-1|0|END_OF_STREAM"
        );
    }
}

on_both_targets!(a_start_offset_is_the_first_loaded_and_an_end_offset_the_first_left);
fn a_start_offset_is_the_first_loaded_and_an_end_offset_the_first_left(target: Target) {
    let topic = &target.unique("range");
    let scratch = numbers(target, topic, 1, 10);
    let load = |stream: &str, more: &str| {
        let load = copy(&format!("stream='{topic}|0|{stream}'{more}"));
        scratch.rows(&format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (m INT); {load}; SELECT list(m) FROM t; {OFFSETS}"
        ))
    };
    assert_eq!(load("7", ", stop_on_eof=true"), "3\n[7, 8, 9]\n0|7|9|3|END_OF_STREAM");
    assert_eq!(load("-2|2", ""), "2\n[0, 1]\n0|0|1|2|END_OFFSET");
    assert_eq!(load("8|10", ""), "2\n[8, 9]\n0|8|9|2|END_OFFSET");
    assert_eq!(load("9|99", ", stop_on_eof=true"), "1\n[9]\n0|9|9|1|END_OF_STREAM");
    assert_eq!(load("4|4", ""), "0\n\n0|4|3|0|END_OFFSET");
    assert_eq!(load("10", ", stop_on_eof=true"), "0\n\n0|10|9|0|END_OF_STREAM");
    let all = scratch.rows(&format!(
        "{}; SELECT KafkaOffsets() OVER () WHERE duration > INTERVAL '0 seconds'",
        copy(&format!("stream='{topic}|0|0|3'"))
    ));
    assert!(
        all.starts_with(&format!("3\n{topic}|0|0|2|3|3|00:00:0"))
            && all.ends_with("|END_OFFSET|Last message read"),
        "{all}"
    );
}

on_both_targets!(offset_minus_three_goes_on_from_the_group_which_hears_only_of_commits);
fn offset_minus_three_goes_on_from_the_group_which_hears_only_of_commits(target: Target) {
    let topic = &target.unique("grouped");
    let group = &target.unique("g");
    let (scratch, broker) = (numbers(target, topic, 1, 10), Broker::shared());
    let load = |end: u32| copy(&format!("stream='{topic}|0|-3|{end}', group_id='{group}'"));
    assert_eq!(scratch.rows(&load(2)), "2");
    assert_eq!(broker.group_offset(group, topic), Some(2));

    assert_eq!(scratch.rows(&format!("{} NO COMMIT; ROLLBACK; {OFFSETS}", load(5))), "3");
    scratch.error(&format!("{} NO COMMIT; SELECT nosuch", load(5)));
    scratch.error(&format!("CREATE TEMP TABLE t (m INT CHECK (m < 4)); {}", load(5)));
    assert_eq!(broker.group_offset(group, topic), Some(2));

    // The second load must not read again what the first has loaded and not yet reported.
    assert_eq!(
        scratch.rows(&format!("BEGIN; {}; {}; COMMIT; SELECT list(m) FROM t", load(4), load(6))),
        "2\n2\n[0, 1, 2, 3, 4, 5]"
    );
    assert_eq!(broker.group_offset(group, topic), Some(6));
}

#[test]
fn the_default_group_is_named_after_the_database_and_null_is_none() {
    let (scratch, broker) = (numbers(Target::DuckDb, "default-group", 1, 3), Broker::shared());
    for none in ["NULL", "''"] {
        scratch.rows(&copy(&format!("stream='default-group', stop_on_eof=true, group_id={none}")));
    }
    assert_eq!(
        ["vertica_penstock", "penstock-unreported"]
            .map(|group| broker.group_offset(group, "default-group")),
        [None, None]
    );
    scratch.rows(&copy("stream='default-group', stop_on_eof=true"));
    assert_eq!(broker.group_offset("vertica_penstock", "default-group"), Some(3));
}

on_both_targets!(offsets_that_the_broker_lacks_are_named_and_never_skipped);
fn offsets_that_the_broker_lacks_are_named_and_never_skipped(target: Target) {
    let topic = &target.unique("retained");
    let group = target.unique("late");
    let scratch = numbers(target, topic, 1, 10);
    scratch.rows(&copy(&format!("stream='{topic}|0|0|3', group_id='{group}'")));
    Broker::shared().delete_before(topic, 6);
    for start in ["3", "-3"] {
        let error = scratch.error(&copy(&format!(
            "stream='{topic}|0|{start}', group_id='{group}', stop_on_eof=true"
        )));
        assert_has(
            &error,
            &format!(
                "topic {topic}, partition 0: offsets 3 to 5 are gone from the broker; start at 6"
            ),
        );
    }
    assert_has(
        &scratch.error(&copy(&format!("stream='{topic}|0|11', stop_on_eof=true"))),
        "offset 11 is past the partition's end at 10",
    );
    assert_eq!(
        scratch
            .rows(&format!("{}; {OFFSETS}", copy(&format!("stream='{topic}', stop_on_eof=true")))),
        "4\n0|6|9|4|END_OF_STREAM"
    );
}

#[test]
fn a_batch_with_a_bad_checksum_fails_the_load_and_is_not_skipped() {
    let (scratch, broker) = (numbers(Target::DuckDb, "damaged", 1, 2), Broker::shared());
    for message in ["777777", "3"] {
        broker.writer(&[]).send_all("damaged", 1, [message]);
    }
    broker.damage("damaged", "777777");
    let error = scratch.error(&copy("stream='damaged', stop_on_eof=true"));
    assert_has(&error, "cannot read topic damaged, partition 0, from offset 2: ");
    assert_has(&error, "CRC");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
}

on_both_targets!(offsets_can_be_stored_in_the_transaction_of_their_rows);
fn offsets_can_be_stored_in_the_transaction_of_their_rows(target: Target) {
    let topic = &target.unique("stored");
    let scratch = numbers(target, topic, 1, 5);
    scratch.rows("CREATE TABLE loaded (ktopic VARCHAR, kpartition INT, end_offset INT)");
    let store = "INSERT INTO loaded SELECT ktopic, kpartition, end_offset FROM (SELECT KafkaOffsets() OVER ()) AS o";
    let load = |range: &str, end: &str| {
        format!("{} NO COMMIT; {store}; {end}", copy(&format!("stream='{topic}|0|{range}'")))
    };
    let rows = scratch.rows(&format!(
        "{}; {}; SELECT * FROM loaded; {OFFSETS}",
        load("0|2", "COMMIT"),
        load("2|5", "ROLLBACK")
    ));
    assert_eq!(rows, format!("2\n1\n3\n1\n{topic}|0|1\n0|0|1|2|END_OFFSET"));
}

#[test]
fn an_unknown_topic_or_partition_is_an_error_and_is_not_created() {
    let scratch = numbers(Target::DuckDb, "known", 2, 1);
    assert_has(
        &scratch.error(&copy("stream='known,unknown', stop_on_eof=true")),
        "topic unknown does not exist on 127.0.0.1:",
    );
    assert_has(
        &scratch.error(&copy("stream='known|2|0', stop_on_eof=true")),
        "topic known has no partition 2; its last is 1",
    );
    assert!(!Broker::shared().topics().contains(&"unknown".to_owned()));
}

#[test]
fn a_broker_that_refuses_or_never_answers_is_an_error() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    for (address, cause) in
        [(closed, "Connection refused"), (silent.local_addr().unwrap(), "no answer came")]
    {
        let scratch = Scratch::new().with(&["-v", &format!("b={address}")]);
        let error = scratch
            .error(&format!("CREATE TABLE t (m INT); {}", copy("stream='a', stop_on_eof=true")));
        assert_has(&error, &format!("ERROR:  cannot reach Kafka at {address}: "));
        assert_has(&error, cause);
    }
}

#[test]
fn kafka_conf_takes_pairs_or_json_and_warns_of_what_it_ignores() {
    let (scratch, broker) = (numbers(Target::DuckDb, "conf", 1, 0), Broker::shared());
    broker.writer(&[("transactional.id", "conf")]).transaction("conf", &["1"], Some(false));
    let load =
        |conf: &str| scratch.warned(&copy(&format!("stream='conf', stop_on_eof=true, {conf}")));
    assert_eq!(
        load("kafka_conf='check.crcs=false; isolation.level=read_uncommitted;'"),
        ("1".into(), String::new())
    );
    assert_eq!(
        load(
            r#"kafka_conf='{"isolation.level": "read_uncommitted", "message.max.bytes": 24000000}'"#
        )
        .0,
        "1"
    );
    assert_eq!(load("kafka_conf_secret='isolation.level=read_uncommitted'").0, "1");

    let (rows, warnings) = load(
        r#"kafka_conf='no.such=1;junk', kafka_conf_secret='{"check.crcs": "hunter2"}', fail_on_conf_parse_error=false"#,
    );
    assert_eq!(
        (&*rows, warnings.lines().count(), warnings.contains("hunter2")),
        ("0", 3, false),
        "{warnings}"
    );
}

#[test]
fn every_compression_and_a_large_message_are_read() {
    let (scratch, broker) = (Scratch::with_broker(Broker::shared()), Broker::shared());
    broker.create_topic("packed", 1, &[("max.message.bytes", "20000000")]);
    for codec in ["none", "gzip", "snappy", "lz4", "zstd"] {
        broker.writer(&[("compression.type", codec), ("message.max.bytes", "20000000")]).send_all(
            "packed",
            1,
            [codec.repeat(2_000_000)],
        );
    }
    let load = "COPY t SOURCE KafkaSource(stream='packed', brokers=:'b', stop_on_eof=true) FILTER KafkaInsertDelimiters(delimiter=E'\\n')";
    assert_eq!(
        scratch.rows(&format!(
            "CREATE TABLE t (m LONG VARCHAR); {load}; SELECT sum(length(m)) FROM t"
        )),
        "5\n42000000"
    );
}

on_both_targets!(a_load_can_store_what_kafka_knows_of_each_message);
fn a_load_can_store_what_kafka_knows_of_each_message(target: Target) {
    let topic = &target.unique("about");
    let (scratch, broker) = (target.scratch().and_broker(Broker::shared()), Broker::shared());
    broker.create_topic(topic, 2, &[]);
    let writer = broker.writer(&[]);
    let message = |key: &'static [u8], value: &'static str| Message {
        partition: 1,
        key: Some(key),
        value: Some(value.as_bytes()),
        timestamp: Some(1_700_000_000_123),
        ..Message::default()
    };
    let headers = [("trace", Some(&b"a\"b"[..])), ("raw", Some(b"\xFF\0")), ("none", None)];
    writer.send(topic, Message { headers: &headers, ..message("clé".as_bytes(), "1\n2") });
    writer.send(topic, message(b"\xFF", "3"));
    writer.send(topic, Message { key: None, ..message(b"", "4") });
    writer.flush();

    let rows = scratch.rows(
        &format!("CREATE TABLE t (m INT, topic VARCHAR, part INT, pos INT, sent TIMESTAMPTZ, key VARCHAR(9), size INT, headers JSON, id VARCHAR(9));
         COPY t (m, topic AS KafkaTopic(), part AS KafkaPartition(), pos AS KafkaOffset(), sent AS KafkaTimestamp(), key AS KafkaKey(),
                 size AS octet_length(KafkaKey()), headers AS KafkaHeaders(), id AS KafkaPartition() || '-' || KafkaOffset())
         SOURCE KafkaSource(stream='{topic}', brokers=:'b', stop_on_eof=true) FILTER KafkaInsertDelimiters(delimiter=E'\\n')
         REJECTED DATA AS TABLE r;
         SELECT * FROM t; SELECT file_name, ktopic, kpartition, koffset, last_koffset, rejected_data, rejected_reason FROM r"),
    );
    let expected = [
        "3",
        r#"1|about|1|0|2023-11-14 22:13:20.123+00|clé|4|{"trace":"a\"b","raw":{"hex":"ff00"},"none":null}|1-0"#,
        r#"2|about|1|0|2023-11-14 22:13:20.123+00|clé|4|{"trace":"a\"b","raw":{"hex":"ff00"},"none":null}|1-0"#,
        "4|about|1|2|2023-11-14 22:13:20.123+00||||1-2",
        "about|1|about|1|1|1|3|column \"key\": cannot read '\u{FFFD}' as VARCHAR: it is not UTF-8; mend it, or give ALLOW (NULL)",
    ];
    assert_eq!(rows.lines().collect::<Vec<_>>(), expected.map(|row| row.replace("about", topic)));
}

#[test]
fn filters_chain_in_every_mode() {
    Broker::shared().fill_topic("chained", 1, ["x".repeat(258), "é".into()]);
    for (mode, between) in [("auto", ","), ("wasm", " "), ("native", " FILTER ")] {
        let rows = Scratch::with_broker(Broker::shared()).with(&["--plugin-mode", mode]).rows(&format!(
            "CREATE TABLE t (m LONG VARBINARY);
             COPY t SOURCE KafkaSource(stream='chained', brokers=:'b', stop_on_eof=true)
             FILTER KafkaInsertLengths(){between}KafkaInsertDelimiters(delimiter=E'\\000\\377') PARSER KafkaParser();
             SELECT replace(hex(m), '78', '') FROM t"
        ));
        assert_eq!(rows, "2\n0000010200FF\n00000002C3A900FF");
    }
}

#[test]
fn skip_applies_only_at_the_start_of_a_partition() {
    let scratch = numbers(Target::DuckDb, "headed", 1, 4);
    let load = |start: i32| {
        scratch.warned(&format!("COPY t SOURCE KafkaSource(stream='headed|0|{start}', brokers=:'b', stop_on_eof=true) FILTER KafkaInsertDelimiters(delimiter=E'\\n') SKIP 1"))
    };
    assert_eq!(load(-2).0, "3");
    let (rows, warning) = load(2);
    assert_eq!(rows, "2");
    assert_has(&warning, "SKIP skipped nothing");
}
