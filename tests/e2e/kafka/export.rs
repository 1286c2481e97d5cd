//! `KafkaExport` and the functions that inspect a cluster, checked with kcat.

use std::net::TcpListener;
use std::process::Command;

use penstock_test_support::{Broker, wait_for};

use crate::common::scratch::{Ran, Scratch, assert_has, signal};
use crate::common::target::{Target, on_both_targets};

fn export(arguments: &str, topic: &str, over: &str) -> String {
    format!(
        "SELECT KafkaExport({arguments} USING PARAMETERS brokers=:'b', topic='{topic}') OVER ({over})"
    )
}

fn lines(topic: &str, format: &str) -> Vec<String> {
    let text = String::from_utf8(Broker::shared().kcat(topic, &format!("{format}\n"))).unwrap();
    text.lines().map(str::to_owned).collect()
}

fn sorted(mut lines: Vec<String>) -> Vec<String> {
    lines.sort();
    lines
}

fn prepare(target: Target, topic: &str, partitions: i32, settings: &[(&str, &str)]) -> Scratch {
    Broker::shared().create_topic(topic, partitions, settings);
    let scratch = target.scratch().and_broker(Broker::shared());
    scratch.rows(
        "CREATE TABLE iot (server INT, id INT, place VARCHAR);
         INSERT INTO iot VALUES (1, 10, 'é|''\\'), (2, 20, ''), (3, 30, NULL), (1, NULL, '-')",
    );
    scratch
}

on_both_targets!(rows_become_messages_with_their_partitions_keys_and_tombstones);
fn rows_become_messages_with_their_partitions_keys_and_tombstones(target: Target) {
    let topic = &target.unique("x_rows");
    let binary = &target.unique("x_bytes");
    let scratch = prepare(target, topic, 3, &[]);
    let sql = export("server - 1, id::VARCHAR, place", topic, "PARTITION BEST") + " FROM iot";
    assert_eq!(
        scratch.run(&["-A", "-c", &sql], "").rows(),
        "partition|key|message|failure_reason\n(0 rows)"
    );
    assert_eq!(
        sorted(lines(topic, "%p %k %S %s")),
        ["0 10 5 é|'\\", "0 NULL 1 -", "1 20 0 NULL", "2 30 -1 NULL"]
    );

    let bytes: Vec<u8> = (0..=255).chain(*b"\\134\\\\x").collect();
    Broker::shared().fill_topic(binary, 1, [&bytes]);
    scratch.rows(&format!(
        "CREATE TABLE b (v VARBINARY(300));
         COPY b SOURCE KafkaSource(stream='{binary}', brokers=:'b', stop_on_eof=true, group_id=NULL) PARSER KafkaParser(); {} FROM b",
        export("NULL, v, v", binary, "")
    ));
    assert_eq!(Broker::shared().kcat(binary, "%k%s"), [b"NULL", &bytes.repeat(3)[..]].concat());
    let failed = scratch.run(&["-Atq", "-c", &(export("9, 7, v", binary, "") + " FROM b")], "");
    assert!(failed.out.starts_with("9|7|\\x000102"), "{failed:?}");
    assert_has(
        &failed.err,
        "1 of the rows failed, the first for this reason: Local: Unknown partition",
    );
    assert_eq!(failed.status, Some(1));
}

#[test]
fn keys_are_placed_as_java_places_them_and_order_is_kept_through_a_full_queue() {
    let scratch = prepare(Target::DuckDb, "x_many", 4, &[]);
    let sql = "WITH n AS (SELECT id FROM generate_series(1, 30001) AS s(id))
               SELECT KafkaExport(NULL, id % 20, id USING PARAMETERS brokers=:'b', topic='x_many',
                   kafka_conf='queue.buffering.max.messages=2000;compression.type=zstd') OVER (PARTITION BY 1 ORDER BY id DESC)
               FROM n WHERE id > 1";
    assert_eq!(scratch.rows(sql), "");
    let messages = lines("x_many", "%k %s");
    assert_eq!(messages.len(), 30_000);
    for key in 0..20 {
        let values = messages
            .iter()
            .filter_map(|line| line.strip_prefix(&format!("{key} "))?.parse::<i32>().ok());
        assert!(values.eq((2..=30_001).rev().filter(|id| id % 20 == key)), "{key}");
    }

    Broker::shared().create_topic("x_placed", 4, &[]);
    scratch.sh(&format!(
        "seq 0 19 | sed 's/$/:v/' | kcat -P -K: -b {} -t x_placed -X partitioner=murmur2",
        Broker::shared().address
    ));
    let mut places = sorted(lines("x_many", "%k %p"));
    places.dedup();
    assert_eq!(places, sorted(lines("x_placed", "%k %p")));
}

on_both_targets!(the_rows_that_fail_are_the_result_and_can_be_stored);
fn the_rows_that_fail_are_the_result_and_can_be_stored(target: Target) {
    let topic = &target.unique("x_failed");
    let scratch = prepare(target, topic, 1, &[("max.message.bytes", "2000000")]);
    let sql = export("server, id, place", topic, "") + " FROM iot";
    let rows = scratch.rows(&format!(
        "CREATE TABLE failed (partition INTEGER, key VARCHAR, message LONG VARCHAR, failure_reason VARCHAR);
         INSERT INTO failed {sql}; SELECT partition, key, coalesce(message, 'null'), failure_reason FROM failed ORDER BY key;
         CREATE TABLE again AS {sql} ORDER BY key; SELECT min(key) FROM again;
         WITH few AS (SELECT * FROM iot WHERE id > 10), f AS ({} FROM few) INSERT INTO again SELECT * FROM f",
        export("-1, NULL, place", topic, "")
    ));
    let expected = ["1|10|é|'\\", "2|20|", "3|30|null", "1||-"]
        .map(|row| format!("{row}|Local: Unknown partition\n"));
    assert_eq!(rows, format!("4\n{}10\n2", expected.concat()));

    let sizes = "FROM (VALUES (5), (1500000), (2500000), (6)) AS v(size)";
    let sql = export("NULL, size, repeat('a', size)", topic, "");
    let shown =
        format!("SELECT partition, key, length(message), failure_reason FROM ({sql} {sizes}) AS f");
    let ran = scratch.run(&["-Atq", "-c", &shown], "");
    assert_eq!(
        (&*ran.out, ran.status),
        ("|2500000|2500000|Broker: Message size too large\n", Some(1))
    );
    assert_eq!(lines(topic, "%S"), ["5", "1500000", "6"]);

    let sql = export("1, NULL, repeat('a', 1000000)", topic, "") + " FROM generate_series(1, 70)";
    assert_has(&scratch.error(&sql), "more than the 64 MiB that a result holds");
}

#[test]
fn a_users_function_named_notify_stays_theirs_beside_an_export() {
    let scratch = prepare(Target::DuckDb, "x_notify", 1, &[]);
    let sql = export("0, NULL, (SELECT notify(id))", "x_notify", "") + " FROM iot WHERE id = 10";
    let rows = scratch.rows(&format!(
        "CREATE MACRO notify(n) AS n + 1; {sql}; SELECT notify(count(*)) FROM ({sql}) AS failed"
    ));
    assert_eq!((&*rows, lines("x_notify", "%s")), ("1", vec!["11".into(), "11".into()]));
}

#[test]
fn a_wrong_statement_is_refused_before_it_sends_anything() {
    let scratch = prepare(Target::DuckDb, "x_wrong", 1, &[]);
    let good = export("0, NULL, place", "x_wrong", "") + " FROM iot";
    for (sql, cause) in [
        (format!("INSERT INTO absent {good}"), "absent"),
        (format!("CREATE TABLE iot AS {good}"), "table iot exists already"),
        (format!("{good} ORDER BY server"), "server"),
        (format!("{good} LIMIT 1"), "would send every row"),
        (format!("INSERT INTO iot {good} ORDER BY key OFFSET 1"), "would send every row"),
        ("SELECT NOTIFY(place, 'n', 'x_wrong') FROM iot LIMIT 1".into(), "would send every row"),
        (
            good.replace("topic=", "kafka_conf='security.protocl=SSL', topic="),
            "kafka_conf has the unknown setting security.protocl",
        ),
        (format!("CREATE VIEW v AS {good}"), "runs only in a query, an INSERT or CREATE TABLE AS"),
        (format!("EXPLAIN {good}"), "runs only in a query"),
        (format!("{good} UNION ALL {good}"), "cannot be in one statement with another such call"),
        (
            format!("WITH d AS (DELETE FROM iot RETURNING *) {good}"),
            "cannot follow a WITH that changes a table",
        ),
        (good.replace("SELECT", "SELECT id,"), "must be all of a select list"),
        (good.replace("OVER ()", ""), "needs OVER ()"),
        (good.replace("0, ", ""), "takes these arguments: partition, key, value"),
        (good.replace("0, ", "0.5, "), "a partition must be a whole number"),
        (good.replace("place", "plaec"), "plaec"),
        (good.replace("topic=", "topik="), "did you mean topic?"),
        (good.replace("x_wrong", "x_absent"), "topic x_absent does not exist"),
        (good.replace("x_wrong", "a b"), "a topic's name has"),
        (
            good.replace("topic=", "kafka_conf='transactional.id=a', topic="),
            "transactional.id cannot be set",
        ),
    ] {
        assert_has(&scratch.error(&sql), cause);
    }
    assert_eq!(lines("x_wrong", "%s"), [""; 0]);
    assert!(!Broker::shared().topics().contains(&"x_absent".to_owned()));
    assert_eq!(scratch.rows(&good.replace("topic=", "kafka_conf='acks=1', topic=")), "");
    assert_eq!(lines("x_wrong", "%s").len(), 4);
    scratch.rows(&good.replace("FROM iot", "FROM (SELECT * FROM iot LIMIT 1) AS few"));
    assert_eq!(lines("x_wrong", "%s").len(), 5);
}

#[test]
fn an_export_that_is_cancelled_says_what_it_may_have_sent() {
    let scratch = prepare(Target::DuckDb, "x_cancelled", 1, &[]);
    let slow = "kafka_conf='queue.buffering.max.messages=10;linger.ms=100', topic=";
    let sql = export("0, NULL, id", "x_cancelled", "").replace("topic=", slow);
    let child = scratch.start(&format!("{sql} FROM generate_series(1, 100000) AS s(id)"));
    wait_for("a message", || lines("x_cancelled", "%s").pop());
    signal(&child, "INT");
    let ran = Ran::of(child);
    assert_has(&ran.err, "of its messages stay in the topic");
    assert_has(&ran.err, "cancelled");
}

#[test]
fn the_four_inspections_agree_with_kcat() {
    let (scratch, address) =
        (prepare(Target::DuckDb, "x_listed", 3, &[]), &Broker::shared().address);
    let listing =
        Command::new("kcat").args(["-L", "-J", "-b", address, "-t", "x_listed"]).output().unwrap();
    let listing: serde_json::Value = serde_json::from_slice(&listing.stdout).unwrap();
    let (broker, partitions) =
        (&listing["brokers"][0], listing["topics"][0]["partitions"].as_array().unwrap());
    let shown = |sql: &str| scratch.run(&["-Aq", "-c", sql], "").rows();
    assert_eq!(
        shown("SELECT KafkaCheckBrokers(USING PARAMETERS brokers=:'b', timeout=30) OVER ()"),
        format!(
            "broker_id|hostname|port\n{}|{}\n(1 row)",
            broker["id"],
            broker["name"].as_str().unwrap().replace(':', "|")
        )
    );
    let detail = |it: &serde_json::Value| {
        format!(
            "{}|{}|{}|{}\n",
            it["partition"], it["leader"], it["replicas"][0]["id"], it["isrs"][0]["id"]
        )
    };
    assert_eq!(
        shown("SELECT KafkaTopicDetails(USING PARAMETERS brokers=:'b', topic='x_listed') OVER ()"),
        format!(
            "partition_id|lead_broker|replica_brokers|in_sync_replica_brokers\n{}(3 rows)",
            sorted(partitions.iter().map(detail).collect()).concat()
        )
    );
    let ours = |query: &str| {
        shown(&format!(
            "SELECT * FROM ({query}) AS t WHERE topic = 'x_listed' AND num_partitions > 2"
        ))
    };
    assert_eq!(
        ours("SELECT KafkaListTopics(USING PARAMETERS brokers=:'b') OVER ()"),
        "topic|num_partitions\nx_listed|3\n(1 row)"
    );
    assert_eq!(
        ours(
            "SELECT KafkaListManyTopics(hosts || ';' || hosts) OVER (PARTITION AUTO) FROM (SELECT :'b' AS hosts) AS clusters"
        ),
        format!("brokers|topic|num_partitions\n{0}|x_listed|3\n{0}|x_listed|3\n(2 rows)", address)
    );

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let unanswered = format!(
        "KafkaListManyTopics('{}' USING PARAMETERS timeout=1)",
        silent.local_addr().unwrap()
    );
    for (call, cause) in [
        (&*unanswered, "cannot reach Kafka at 127.0.0.1"),
        (
            "KafkaTopicDetails(USING PARAMETERS brokers=:'b', topic='x_none')",
            "topic x_none does not exist",
        ),
        ("KafkaListTopics(USING PARAMETERS brokers=:'b', kafka_conf='a=1')", "unknown setting a"),
        ("KafkaListTopics()", "needs a value for the parameter brokers"),
        ("KafkaListTopics(USING PARAMETERS brokers=:'b', timeout=0)", "timeout must be from 1"),
        ("KafkaListManyTopics(NULL)", "its argument brokers is NULL"),
    ] {
        assert_has(&scratch.error(&format!("SELECT {call} OVER ()")), cause);
    }
}

#[test]
fn batches_fit_the_topic_and_only_rows_that_it_refuses_fail() {
    let settings = [("max.message.bytes", "262144"), ("cleanup.policy", "compact")];
    let scratch = prepare(Target::DuckDb, "x_limits", 1, &settings);
    let rows = "0, CASE WHEN range % 10000 > 0 THEN range::VARCHAR END, md5(range::VARCHAR)";
    let ran =
        scratch.run(&["-Atq", "-c", &(export(rows, "x_limits", "") + " FROM range(20000)")], "");
    assert_eq!(ran.out.matches("takes no message without a key").count(), 2, "{ran:?}");
    assert_eq!(lines("x_limits", "%k").len(), 19_998);
}
