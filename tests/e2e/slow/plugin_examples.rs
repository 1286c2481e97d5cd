//! Each plugin in `plugins/examples` is built, passes its own cases, and does its job in SQL.

use aes_gcm::aead::Aead;
use aes_gcm::{Aes256Gcm, KeyInit};
use penstock_test_support::{Broker, root};

use crate::common::scratch::{Scratch, assert_has};
use crate::common::toolchains::{example, succeed};

const SOURCE: &str = "SOURCE KafkaSource(stream='%', brokers=:'b', stop_on_eof=true)";

fn with_example(scratch: Scratch, name: &str) -> Scratch {
    let component = example(&scratch, name);
    assert_has(&succeed(&mut scratch.plugin(&["test", &component])), " passed, 0 failed");
    scratch.rows(&format!("CREATE LIBRARY \"{name}\" AS '{component}'"));
    scratch
}

#[test]
fn each_example_has_a_test_here() {
    for entry in std::fs::read_dir(root().join("plugins/examples")).unwrap() {
        assert_has(
            include_str!("plugin_examples.rs"),
            &format!(", {:?})", entry.unwrap().file_name()),
        );
    }
}

#[test]
fn encrypted_messages_load_with_their_personal_fields_masked() {
    let (broker, cipher) = (Broker::shared(), Aes256Gcm::new(&[7; 32].into()));
    let seal = |id: u8| {
        let json = format!(r#"{{"id":{id},"user":{{"email":"u{}@example.com"}}}}"#, id % 10);
        let mut sealed =
            [&[id; 12][..], &cipher.encrypt(&[id; 12].into(), json.as_bytes()).unwrap()].concat();
        sealed[20] ^= u8::from(id == 41);
        sealed
    };
    broker.fill_topic("sealed", 1, (0..200).map(seal));
    let scratch = with_example(with_example(Scratch::with_broker(broker), "decrypt"), "mask-json");
    scratch.write("key", "07".repeat(32) + "\n");
    for before in ["", "KafkaInsertLengths()"] {
        let rows = scratch.rows(&format!(
            r#"CREATE OR REPLACE TABLE t (id INT, "user.email" VARCHAR); DROP TABLE IF EXISTS r;
               COPY t {} FILTER {before} DecryptFilter(key=FILE('key')) MaskJson(fields='email', key='pepper')
                    PARSER KafkaJSONParser() REJECTED DATA AS TABLE r;
               SELECT count(DISTINCT id), count(DISTINCT "user.email"), bool_or("user.email" LIKE '%@%') FROM t;
               SELECT koffset, rejected_by FROM r"#,
            SOURCE.replace('%', "sealed")
        ));
        assert_eq!(rows, "199\n199|10|f\n41|DecryptFilter");
    }
    let error =
        scratch.error("COPY t FROM STDIN FILTER DecryptFilter(key='abc') PARSER KafkaJSONParser()");
    assert_has(&error, "DecryptFilter: key must be 32 or 64 hexadecimal digits");
}

#[test]
fn batches_that_a_filter_leaves_unchanged_keep_their_lines() {
    let scratch = with_example(Scratch::new(), "mask-json");
    let line = |n: u32| match n {
        30_000 => format!(r#"{{"id":{n},"email":"a@example.com"}}"#),
        7 | 59_000 => r#"{"id":"bad"}"#.into(),
        _ => format!(r#"{{"id":{n},"other":"plain"}}"#),
    };
    scratch.write("in", (1..=60_000).map(|n| line(n) + "\n").collect::<String>());
    let rows = scratch.rows(
        "CREATE TABLE t (id INT, email VARCHAR);
         COPY t FROM 'in' FILTER MaskJson(fields='email', key='pepper')
              PARSER KafkaJSONParser(reject_on_materialized_type_error=true) REJECTED DATA AS TABLE r;
         SELECT count(DISTINCT id), count(email), bool_or(email LIKE '%@%') FROM t;
         SELECT row_number, rejected_data FROM r ORDER BY 1",
    );
    assert_eq!(rows, "59998\n59998|1|f\n7|{\"id\":\"bad\"}\n59000|{\"id\":\"bad\"}");
}

#[test]
fn binary_records_load_from_a_file_and_from_messages() {
    let broker = Broker::shared();
    let record = |id: u32| [&id.to_be_bytes()[..], &[2], b"ab"].concat();
    broker.fill_topic("binary-records", 1, (0..100).map(record));
    let scratch = with_example(Scratch::with_broker(broker), "binary-records");
    scratch.write(
        "in",
        (0..100).flat_map(|id| [vec![0, 0, 0, 7], record(id)]).flatten().collect::<Vec<u8>>(),
    );
    let source = SOURCE.replace('%', "binary-records");
    for input in ["FROM 'in'", &source, &format!("{source} FILTER KafkaInsertLengths()")] {
        let rows = scratch.rows(&format!(
            "CREATE OR REPLACE TABLE t (id INT, s VARCHAR); COPY t {input} PARSER BinaryRecords(layout='u32,str8');
             SELECT sum(id), min(s) FROM t"
        ));
        assert_eq!(rows, "100\n4950|ab");
    }
}

#[test]
fn a_web_log_loads_with_its_card_numbers_masked() {
    let scratch = with_example(with_example(Scratch::new(), "mask-cards"), "web-log");
    let line = r#"192.0.2.1 - - [05/Mar/2026:10:00:00 +0100] "GET /pay?card=4111111111111111 HTTP/1.1" 200 512 "-" "curl""#;
    scratch.write("access.log", format!("{line}\r\n").repeat(5000));
    let rows = scratch.rows(
        "CREATE TABLE hits (time TIMESTAMPTZ, query VARCHAR, bytes INT);
         COPY hits FROM 'access.log' FILTER MaskCards() PARSER WebLog(); SELECT DISTINCT * FROM hits",
    );
    assert_eq!(rows, "5000\n2026-03-05 09:00:00+00|card=************1111|512");
}

#[test]
fn geohashes_are_made_in_queries_and_in_loads() {
    let scratch = with_example(Scratch::new(), "geohash");
    scratch.write("in", "a|42.6|-5.6\nb||\n");
    let rows = scratch.rows(
        "SELECT Geohash(42.6, -5.6 USING PARAMETERS length=5), Geohash(NULL, 0) IS NULL;
         SELECT cell, level FROM (SELECT GeohashCells(42.6, -5.6 USING PARAMETERS length=2) OVER ());
         CREATE TABLE t (name VARCHAR, hash VARCHAR(9), cell VARCHAR(9));
         COPY t (name, lat FILLER FLOAT, lon FILLER FLOAT, hash AS Geohash(lat, lon USING PARAMETERS length=3),
                 cell AS (GeohashCells(lat, lon USING PARAMETERS length=2) OVER ()).cell) FROM 'in';
         FROM t ORDER BY ALL",
    );
    assert_eq!(rows, "ezs42|t\ne|1\nez|2\n3\na|ezs|e\na|ezs|ez\nb||");
}

#[test]
fn orders_load_once_each_with_their_customers() {
    let broker = Broker::shared();
    broker.fill_topic(
        "orders-twice",
        1,
        (0..3000).map(|n| format!(r#"{{"id":{},"by":{}}}"#, n % 1000, n % 2)),
    );
    let scratch = with_example(with_example(Scratch::new(), "drop-duplicates"), "enrich");
    scratch.rows("CREATE TABLE customers AS SELECT 1 AS id, 'ann' AS name");
    let filters = r#"--filter "DropDuplicates(field='id')" --filter "Enrich(field='by', table=TABLE('customers'), name='customer')""#;
    scratch.loads(&format!("kafka://{}/orders-twice {filters} --into t", broker.address));
    assert_eq!(
        scratch.rows(r#"SELECT count(*), count(DISTINCT id), count("customer.name") FROM t"#),
        "1000|1000|500"
    );
}

#[test]
fn a_file_of_message_pack_makes_its_table_and_is_shared_by_threads() {
    let scratch = with_example(Scratch::new(), "message-pack");
    let record =
        |id: u32| [&b"\x82\xA2id\xCE"[..], &id.to_be_bytes(), b"\xA4note\xA3a\nb"].concat();
    scratch.write("in", (0..400_000).flat_map(record).collect::<Vec<_>>());
    scratch.loads("in --parser 'MessagePack()' --into t");
    assert_eq!(scratch.shape(), "id BIGINT, note VARCHAR");
    assert_eq!(
        scratch.rows("SELECT count(*), count(DISTINCT id), count(DISTINCT note) FROM t"),
        "400000|400000|1"
    );
}
