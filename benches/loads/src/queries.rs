//! `JsonQueryString` beside the functions of DuckDB and ClickHouse.

use std::cell::RefCell;
use std::process::Command;

use penstock_test_support::{installed, root};

use crate::records::{self, Records};
use crate::shell::Shell;
use crate::{RUNS, medians, seconds};

const BYTES: usize = 400_000_000;

pub fn run() {
    let rows: Vec<String> = records::json().iter().filter_map(row).collect();
    println!(
        "\n`JsonQueryString` (to reach: 3× DuckDB, 1.5× chDB)\n\n\
         | records | rows | selector | ours | `json_extract_string` | ratio | `JSONExtractString` | ratio |\n\
         |---|--:|---|--:|--:|--:|--:|--:|\n{}",
        rows.join("\n")
    );
}

fn row(records: &Records) -> Option<String> {
    let (name, selector) = (records.name, records.selector.as_deref()?);
    eprintln!("querying {name}");
    let file = tempfile::NamedTempFile::new().unwrap();
    let rows = records.write(file.path(), u64::MAX, BYTES);
    let shell = RefCell::new(Shell::start(":memory:", "auto"));
    let ask = |sql: &str| shell.borrow_mut().ask(sql);
    let copy = format!("COPY t FROM '{}' DELIMITER E'\\001' NO ESCAPE", file.path().display());
    assert_eq!(ask(&format!("CREATE TABLE t (body LONG VARCHAR); {copy}")), rows.to_string());
    let ours = format!("JsonQueryString(body, '{selector}')");
    let peer = format!("json_extract_string(body, '$.{selector}')");
    assert_eq!(ask(&format!("SELECT bool_and(({ours} = {peer}) IS TRUE) FROM t")), "t");
    let answer =
        ask(&format!("SELECT sum(strlen({ours})) || ' ' || sum(md5({ours}) < '8') FROM t"));
    let time = |call: &str| seconds(|| drop(ask(&format!("SELECT sum(strlen({call})) FROM t"))));
    let [ours, duckdb] = medians([&|| time(&ours), &|| time(&peer)]);

    let mut python = Command::new(installed("peers/bin/python"));
    python
        .arg(root().join("benches/loads/chdb_peer.py"))
        .arg(file.path())
        .args([selector, &RUNS.to_string()]);
    let output = python.output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    let (chdb, theirs) =
        printed.trim_end().split_once('\n').unwrap_or_else(|| panic!("{output:?}"));
    assert_eq!(theirs, answer);
    let chdb: f64 = chdb.parse().unwrap();
    Some(format!(
        "| {name} | {rows} | `{selector}` | {ours:.3} s | {duckdb:.3} s | {:.2}× | {chdb:.3} s | {:.2}× |",
        duckdb / ours,
        chdb / ours
    ))
}
