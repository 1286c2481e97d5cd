//! The registry's other formats, and how it is asked. Where Apicurio does not do what Confluent's registry does, a
//! server of the test's own answers.

use std::time::{Duration, Instant};

use penstock_test_support::servers::Registry;
use penstock_test_support::{Broker, Message};
use serde_json::json;

use super::address;
use crate::common::avro::framed;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};
use crate::common::web::{answer, answering};

const HIT: &str = r#"{"type":"record","name":"hit","fields":[{"name":"id","type":"long"}]}"#;

fn lacking() -> String {
    answer("404 Not Found", r#"{"error_code":40403}"#)
}

fn schema(text: &str) -> String {
    answer("200 OK", &json!({"schema": text}).to_string())
}

on_both_targets!(one_flag_reads_what_each_of_confluents_serializers_writes);
fn one_flag_reads_what_each_of_confluents_serializers_writes(target: Target) {
    let (scratch, url) = (target.scratch(), &Registry::shared().url);
    for (form, shape, rows) in [
        ("avro", "id BIGINT, never DATE, page VARCHAR", "1||\n2||/a"),
        ("json", "id BIGINT, page VARCHAR", "1|\n2|/a"),
        ("bytes", "value BLOB", "\\002raw"),
    ] {
        let topic = &target.unique(&format!("serialized-{form}"));
        Broker::shared().create_topic(topic, 1, &[]);
        scratch.python("serialize.py", &[form, &Broker::shared().address, url, topic]);
        scratch.loads(&format!("{} --into t --schema-registry {url}", address(topic)));
        assert_eq!(
            (&*scratch.shape(), &*scratch.rows("SELECT * FROM t ORDER BY 1; DROP TABLE t")),
            (shape, rows)
        );
    }
}

#[test]
fn an_id_that_the_registry_learns_late_is_asked_for_again_before_any_reject() {
    let (scratch, known_from) = (Scratch::new(), std::sync::OnceLock::new());
    let url = answering(move |_, _| {
        if *known_from.get_or_init(|| Instant::now() + Duration::from_secs(5)) > Instant::now() {
            lacking()
        } else {
            schema(HIT)
        }
    });
    Broker::shared().fill_topic("late-id", 2, vec![framed(7, HIT, r#"{"id":1}"#); 1001]);
    let source = format!(
        "KafkaSource(stream='late-id', brokers='{}', stop_on_eof=true)",
        Broker::shared().address
    );
    scratch.rows(&format!("CREATE TABLE t (id INT); COPY t SOURCE {source} PARSER KafkaAvroParser(schema_registry_url='http://{url}')"));
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "1001");
}

#[test]
fn a_schema_is_found_in_its_context_by_its_guid_and_with_a_deleted_reference() {
    let (scratch, guid) = (Scratch::new(), [0xAB; 16]);
    let url = answering(|_, head| {
        match head.split(' ').nth(1).unwrap() {
        _ if !head.to_lowercase().contains("authorization: bearer t0ken") => answer("401 Unauthorized", ""),
        "/schemas/ids/7?subject=asked-value" | "/schemas/guids/abababab-abab-abab-abab-abababababab" => schema(HIT),
        "/schemas/ids/8" => answer("200 OK", &json!({"schema": "\"hit\"", "references": [{"name": "hit", "subject": "old", "version": 1}]}).to_string()),
        "/subjects/old/versions/1?deleted=true" => schema(HIT),
        _ => lacking(),
    }
    });
    Broker::shared().fill_topic(
        "asked",
        1,
        [
            framed(7, HIT, r#"{"id":1}"#),
            framed(8, HIT, r#"{"id":2}"#),
            [&[1], &guid[..], &[6]].concat(),
        ],
    );
    let (writer, header) = (Broker::shared().writer(&[]), [&[1], &guid[..]].concat());
    writer.send(
        "asked",
        Message {
            value: Some(&[8]),
            headers: &[("__value_schema_id", Some(&header))],
            ..Message::default()
        },
    );
    writer.flush();
    let down = answering(|_, _| answer("503 Service Unavailable", ""));
    let load =
        format!("{} --into t --schema-registry http://{down},http://{url}", address("asked"));
    assert_has(&scratch.refused(&format!("load {load}")), "it answers 401");
    assert!(
        !scratch
            .line(&format!("load {load} --schema-registry-token t0ken --dry-run"))
            .rows()
            .contains("t0ken")
    );
    scratch.loads(&format!("{load} --schema-registry-token t0ken"));
    assert_eq!(scratch.rows("SELECT list(id ORDER BY id) FROM t"), "[1, 2, 3, 4]");
}

#[test]
fn a_writers_schema_is_read_as_leniently_as_avros_java_library_reads_it() {
    let scratch = Scratch::new();
    let lenient = r#"{"type":"record","name":"r","namespace":"my-shop.v1","doc":null,"fields":[{"name":"größe","type":"string","default":null},
        {"name":"u","type":{"type":"string","logicalType":"uuid"},"default":""},
        {"name":"day","type":{"type":"int","connect.name":"io.debezium.time.Date"}}]}"#;
    let url = answering(|_, _| schema(lenient));
    let uuid = "00000000-0000-0000-0000-000000000001";
    Broker::shared().fill_topic(
        "lenient",
        1,
        [[b"\0\0\0\0\x01\x02L\x48", uuid.as_bytes(), b"\x02"].concat()],
    );
    scratch.loads(&format!("{} --into t --schema-registry http://{url}", address("lenient")));
    assert_eq!(scratch.rows("SELECT größe, u, day FROM t"), format!("L|{uuid}|1970-01-02"));
}
