//! Files written by other people's software, with the results that their notes state.

use std::fs;

use penstock_test_support::{real_data, real_text};
use serde_json::Value;

use crate::common::scratch::Scratch;

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn the_json_functions_walk_a_large_document() {
    let path = real_data("json-real/citm_catalog.json");
    let rows = Scratch::new().with(&["-v", &format!("path={}", path.display())]).rows(
        "SELECT count(*), sum(JsonQuery(price, 'amount')::INT) FROM (
           SELECT JsonArrayUnnest(JsonQuery(performance, 'prices')) OVER () AS price FROM (
             SELECT JsonArrayUnnest(JsonQuery(content, 'performances')) OVER () AS performance FROM read_text(:'path')))",
    );
    assert_eq!(rows, "907|42356300");
}

/// Loads a CSV file with a header into `columns`, and runs `query`.
fn load_csv(name: &str, columns: &str, query: &str) -> String {
    let scratch = Scratch::new().with(&["-v", &format!("path={}", real_data(name).display())]);
    let (rows, warnings) = scratch.warned(&format!(r#"CREATE TABLE t ({columns}); COPY t FROM :'path' DELIMITER ',' ENCLOSED BY '"' NO ESCAPE SKIP 1; {query}"#));
    assert_eq!(warnings, "", "{name}");
    rows
}

fn text_columns(count: usize) -> String {
    (0..count).map(|index| format!("c{index} VARCHAR")).collect::<Vec<_>>().join(", ")
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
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
        let rows = load_csv(&format!("csv-real/{file}"), &columns, query);
        assert_eq!(rows, expected, "{file}");
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn each_case_of_csv_spectrum_gives_its_json() {
    let folder = real_data("csv-spectrum/csvs");
    for entry in fs::read_dir(folder).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let csv = format!("csv-spectrum/csvs/{file}");
        let columns = real_text(&csv)
            .lines()
            .next()
            .unwrap()
            .split(',')
            .map(|name| format!("\"{name}\" VARCHAR"))
            .collect::<Vec<_>>();
        let rows = load_csv(&csv, &columns.join(", "), "SELECT to_json(list(t)) FROM t");
        let expected = real_text(&format!("csv-spectrum/json/{}", file.replace(".csv", ".json")));
        let parse = |json: &str| serde_json::from_str::<Value>(json).unwrap();
        assert_eq!(parse(rows.lines().nth(1).unwrap()), parse(&expected), "{file}");
    }
}
