//! The plugins inside other databases: the Vertica library under its driver, and the extension in
//! a stock DuckDB. With `SDK_HOME` set, the library and the driver are built on the real headers.

pub mod duckdb;
mod functions;
mod library;
pub mod loads;

use crate::common::udx::NULL;

/// Values of each kind, with escapes, duplicates and damage.
const DOCUMENTS: [&str; 12] = [
    r#"{"a": {"b": [1, "two", {"c": null}]}, "a.b": true, "": 0}"#,
    r#"{"a": "caf\u00e9 \"x\"", "a": 2}"#,
    r#"{"a": "", "é": "\ud800"}"#,
    r#"{"\u0061": -1.50e3}"#,
    r#"["x\u0041", "", 3, [4], null, "\ud800", "y\/"]"#,
    r#"{"a": [1,]}"#,
    r#"{"a": 1"#,
    "[]",
    "[1, 2",
    "7",
    "",
    NULL,
];

const SELECTORS: [&str; 9] = ["a", "a.b.1", "a.b.2.c", r"a\.b", "", "0", "1", "é", NULL];

const QUERIES: [&str; 3] = ["JsonQuery", "JsonQueryString", "JsonQueryUnquoted"];
const UNNESTS: [&str; 3] = ["JsonArrayUnnest", "JsonArrayUnnestStrings", "JsonArrayUnnestUnquoted"];

/// Rows with tabs between their values, as the table `t (n, c1, c2, …)`.
fn as_table(rows: &str) -> String {
    let value = |text: &str| match text {
        NULL => "NULL::VARCHAR".to_owned(),
        text => format!("'{text}'"),
    };
    let row = |(number, line): (usize, &str)| {
        format!("({number}, {})", line.split('\t').map(value).collect::<Vec<_>>().join(", "))
    };
    let width = rows.lines().next().unwrap().split('\t').count();
    let names: Vec<String> = (1..=width).map(|place| format!("c{place}")).collect();
    let rows: Vec<String> = rows.lines().enumerate().map(row).collect();
    format!("(VALUES {}) t (n, {})", rows.join(", "), names.join(", "))
}

/// Each document with each selector.
fn pairs() -> String {
    SELECTORS.iter().flat_map(|it| DOCUMENTS.map(|json| format!("{json}\t{it}\n"))).collect()
}
