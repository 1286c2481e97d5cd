//! Files written by other people's software, with the results that their notes state.

use std::fs;

use penstock_test_support::{Broker, real_data, real_records, real_text};
use serde_json::Value;

use crate::common::scratch::Scratch;

#[test]
fn the_main_job_gives_the_same_in_every_mode() {
    let Some(features) = real_records("earthquakes.json") else { return };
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

#[test]
fn json_records_load_to_their_stated_sums() {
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
        let Some(records) = real_records(file) else { return };
        Broker::shared().fill_topic(file, 3, records);
        let loaded = Scratch::with_broker(Broker::shared()).warned(&format!(
            "CREATE TABLE t ({columns}); COPY t SOURCE KafkaSource(stream='{file}', brokers=:'b', stop_on_eof=true) PARSER KafkaJSONParser(); SELECT {sums} FROM t"
        ));
        assert_eq!(loaded, (expected.to_owned(), String::new()), "{file}");
    }
}

#[test]
fn the_json_functions_walk_a_large_document() {
    let Some(path) = real_data("json-real/citm_catalog.json") else { return };
    let rows = Scratch::new().with(&["-v", &format!("path={}", path.display())]).rows(
        "SELECT count(*), sum(JsonQuery(price, 'amount')::INT) FROM (
           SELECT JsonArrayUnnest(JsonQuery(performance, 'prices')) OVER () AS price FROM (
             SELECT JsonArrayUnnest(JsonQuery(content, 'performances')) OVER () AS performance FROM read_text(:'path')))",
    );
    assert_eq!(rows, "907|42356300");
}

/// Loads a CSV file with a header into `columns`, and runs `query`.
fn load_csv(name: &str, columns: &str, query: &str) -> Option<String> {
    let scratch = Scratch::new().with(&["-v", &format!("path={}", real_data(name)?.display())]);
    let (rows, warnings) = scratch.warned(&format!(r#"CREATE TABLE t ({columns}); COPY t FROM :'path' DELIMITER ',' ENCLOSED BY '"' NO ESCAPE SKIP 1; {query}"#));
    assert_eq!(warnings, "", "{name}");
    Some(rows)
}

fn text_columns(count: usize) -> String {
    (0..count).map(|index| format!("c{index} VARCHAR")).collect::<Vec<_>>().join(", ")
}

#[test]
fn csv_files_load_to_their_stated_sums() {
    const EMPTY: &str = "SELECT count(*) FROM (FROM t UNPIVOT INCLUDE NULLS (value FOR name IN (COLUMNS(*)))) WHERE coalesce(value, '') = ''";
    let cases = [
        (
            "airports.csv",
            text_columns(5) + ", latitude NUMERIC(18,8), longitude FLOAT",
            "SELECT count(DISTINCT c0), sum(latitude) FROM t",
            "3376\n3376|135077.84146143",
        ),
        (
            "seattle-weather.csv",
            "day DATE, rain NUMERIC(5,1), high FLOAT, low FLOAT, wind FLOAT, weather VARCHAR(9)"
                .to_owned(),
            "SELECT min(day), max(day), sum(rain), min(low), count(*) FILTER (WHERE weather = 'rain') FROM t",
            "1461\n2012-01-01|2015-12-31|4426.0|-7.1|641",
        ),
        ("countries.csv", text_columns(76), EMPTY, "250\n188"),
        ("2024_polls.csv", text_columns(18), EMPTY, "1700\n7488"),
    ];
    for (file, columns, query, expected) in cases {
        let Some(rows) = load_csv(&format!("csv-real/{file}"), &columns, query) else { return };
        assert_eq!(rows, expected, "{file}");
    }
}

#[test]
fn each_case_of_csv_spectrum_gives_its_json() {
    let Some(folder) = real_data("csv-spectrum/csvs") else { return };
    for entry in fs::read_dir(folder).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let csv = format!("csv-spectrum/csvs/{file}");
        let columns = real_text(&csv)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .split(',')
            .map(|name| format!("\"{name}\" VARCHAR"))
            .collect::<Vec<_>>();
        let rows = load_csv(&csv, &columns.join(", "), "SELECT to_json(list(t)) FROM t").unwrap();
        let expected =
            real_text(&format!("csv-spectrum/json/{}", file.replace(".csv", ".json"))).unwrap();
        let parse = |json: &str| serde_json::from_str::<Value>(json).unwrap();
        assert_eq!(parse(rows.lines().nth(1).unwrap()), parse(&expected), "{file}");
    }
}
