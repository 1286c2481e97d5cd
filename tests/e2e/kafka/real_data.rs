//! Messages made of files that other people's software wrote, with the results that their notes state.

use std::fs;

use penstock_test_support::{Broker, real_data, real_records};
use serde_json::Value;

use crate::common::scratch::Scratch;
use crate::common::target::{Target, on_both_targets};

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn the_main_job_gives_the_same_in_every_mode() {
    let features = real_records("earthquakes.json");
    let hit = |(id, feature): (usize, &String)| {
        let url = serde_json::from_str::<Value>(feature).unwrap()["properties"]["url"].take();
        format!(
            "{id},2018-02-07 01:{:02}:00,{},\"{}\"",
            id % 60,
            url.as_str().unwrap(),
            feature.replace('"', "\"\"")
        )
    };
    let broker = Broker::shared();
    broker.fill_topic(
        "hits",
        2,
        features.iter().enumerate().map(hit).chain(["1707,never,,".to_owned()]),
    );
    broker.fill_topic("events", 1, &features);

    for mode in ["auto", "wasm", "native"] {
        let rows = Scratch::with_broker(broker).with(&["--plugin-mode", mode]).rows(
            r#"CREATE TABLE hits (id INT, ts TIMESTAMP, url VARCHAR(200), body LONG VARCHAR);
            COPY hits SOURCE KafkaSource(stream='hits|0|-2,hits|1|-2', brokers=:'b', stop_on_eof=true)
                 FILTER KafkaInsertDelimiters(delimiter=E'\n') DELIMITER ',' ENCLOSED BY '"'
                 REJECTED DATA AS TABLE hits_rejected;
            SELECT ktopic, kpartition, koffset, rejected_data FROM hits_rejected;
            CREATE TABLE events (id VARCHAR(20), "properties.mag" NUMERIC(5,2), "properties.felt" INT, "properties.time" INT);
            COPY events SOURCE KafkaSource(stream='events|0|-2', brokers=:'b', stop_on_eof=true) PARSER KafkaJSONParser();
            SELECT sum("properties.mag"), count(*) - count("properties.felt"), min("properties.time"), max("properties.time") FROM events;
            SELECT count(*) FROM hits JOIN events ON events.id = JsonQueryString(body, 'id')
            WHERE JsonQueryString(body, 'properties.url') = url AND JsonQueryString(body, 'properties.place') = (body ->> '$.properties.place');
            SELECT JsonQueryString(body, 'geometry.type'), count(*) FROM hits GROUP BY 1;
            SELECT ktopic, end_offset, msg_count FROM (SELECT KafkaOffsets() OVER ()) AS o"#,
        );
        let expected = [
            "1707",
            "hits|1|853|1707,never,,",
            "1707",
            "2616.39|1580|1517363399650|1517966773840",
            "1707",
            "Point|1707",
            "events|1706|1707",
        ];
        assert_eq!(rows.lines().collect::<Vec<_>>(), expected, "{mode}");
    }
}

on_both_targets!(
    #[ignore = "needs PENSTOCK_TEST_DATA"]
    json_records_load_to_their_stated_sums
);
fn json_records_load_to_their_stated_sums(target: Target) {
    let cases = [
        (
            "flights-5k.json",
            "date TIMESTAMP, delay INT, distance INT",
            "count(date), sum(delay), sum(distance)",
            "5000\n5000|38745|3589020",
        ),
        (
            "football.json",
            "division VARCHAR, home_score INT",
            "count(DISTINCT division), sum(home_score), count(*) - count(home_score)",
            "6508\n5|10312|4",
        ),
        (
            "penguins.json",
            r#""Body Mass (g)" INT, sex VARCHAR"#,
            r#"sum("Body Mass (g)"), count(*) - count(sex)"#,
            "344\n1437000|10",
        ),
        (
            "gsm8k-test.jsonl",
            "question LONG VARCHAR, answer LONG VARCHAR",
            "sum(length(question)), sum(length(answer) - length(replace(answer, chr(10), '')))",
            "1319\n316390|4821",
        ),
    ];
    for (file, columns, sums, expected) in cases {
        let topic = &target.unique(file);
        let records = real_records(file);
        Broker::shared().fill_topic(topic, 3, records);
        let loaded = target.scratch().and_broker(Broker::shared()).warned(&format!(
            "CREATE TABLE t ({columns}); COPY t SOURCE KafkaSource(stream='{topic}', brokers=:'b', stop_on_eof=true) PARSER KafkaJSONParser() ON NEW FIELD IGNORE; SELECT {sums} FROM t"
        ));
        assert_eq!(loaded, (expected.to_owned(), String::new()), "{file}");
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn a_single_object_of_avro() {
    let folder = real_data("avro/apache-avro/messageV1");
    let broker = Broker::shared();
    broker.fill_topic("single-object", 1, [fs::read(folder.join("test_message.bin")).unwrap()]);
    let rows = Scratch::with_broker(broker).rows(&format!(
        "CREATE TABLE t (id INT, name VARCHAR, tags ARRAY[VARCHAR]);
         COPY t SOURCE KafkaSource(stream='single-object', brokers=:'b', stop_on_eof=true)
         PARSER KafkaAvroParser(external_schema=FILE('{}')); SELECT * FROM t",
        folder.join("test_schema.avsc").display()
    ));
    assert_eq!(rows, "1\n42|Bill|[dog_lover, cat_hater]");
}
