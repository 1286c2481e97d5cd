//! Loads of JSON Lines and CSV, beside DuckDB's own readers.

use std::cell::OnceCell;
use std::path::Path;

use crate::events::Format;
use crate::files::{ROWS, clauses};
use crate::records::{self, Records};
use crate::shell::Shell;
use crate::{medians, seconds};

/// The size of each file but that of the events.
const BYTES: usize = 250_000_000;

const UNORDERED: &str = "SET preserve_insertion_order = false;";

/// Equal for tables that have the same rows.
const CHECK: &str = "SELECT count(*) || ' ' || sum(hash(t)) FROM t";

pub fn run() {
    let rows: Vec<String> = records::json().iter().chain(&records::csv()).flat_map(rows).collect();
    println!(
        "\nFiles (to reach in memory: 1.3× `read_json`, 1.0× DuckDB's `COPY`, and components 0.85× native)\n\n\
         | records | rows | into | ours | DuckDB | ratio | ready-made columns | as a component |\n\
         |---|--:|---|--:|--:|--:|--:|--:|\n{}",
        rows.join("\n")
    );
}

fn rows(records: &Records) -> Vec<String> {
    let (name, format) = (records.name, records.format);
    eprintln!("loading {name} as {format}");
    let folder = tempfile::tempdir().unwrap();
    let (path, is_events) = (folder.path().join("records"), name == "events");
    let rows = match is_events {
        true => records.write(&path, ROWS, usize::MAX),
        false => records.write(&path, u64::MAX, BYTES),
    };
    let (copy, expected) = (format!("COPY t {}", clauses(&path, format)), OnceCell::new());

    // From the start of the statement until it has committed.
    let load = |is_on_disk: bool, mode: &str, before: &str, statement: &str| {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("db").display().to_string();
        let mut shell = Shell::start(if is_on_disk { &file } else { ":memory:" }, mode);
        shell
            .ask_until("ready", &format!("{}; {before} SELECT 'ready'", records.create_table("t")));
        let time = seconds(|| assert_eq!(shell.ask(statement), rows.to_string()));
        let answer = shell.ask(CHECK);
        assert_eq!(expected.get_or_init(|| answer.clone()), &answer, "{statement}");
        time
    };
    let staging = records.create_table("staged.main.s");
    let staged = format!(
        "{UNORDERED} ATTACH ':memory:' AS staged; {staging}; {};",
        peer(records, &path, "staged.main.s")
    );
    let row = |is_on_disk: bool| {
        let theirs = peer(records, &path, "t");
        let [ours, component, ordered, unordered, ready] = medians([
            &|| load(is_on_disk, "native", "", &copy),
            &|| load(is_on_disk, "wasm", "", &copy),
            &|| load(is_on_disk, "auto", "", &theirs),
            &|| load(is_on_disk, "auto", UNORDERED, &theirs),
            &|| load(is_on_disk, "auto", &staged, "INSERT INTO t SELECT * FROM staged.main.s"),
        ]);
        let (peer, place) = (ordered.min(unordered), if is_on_disk { "a file" } else { "memory" });
        format!(
            "| {format}, {name} | {rows} | {place} | {ours:.2} s | {peer:.2} s | {:.2}× | {ready:.2} s | {:.2}× |",
            peer / ours,
            ours / component
        )
    };
    [false].into_iter().chain(is_events.then_some(true)).map(row).collect()
}

/// DuckDB is told the format and the types, so that it spends no time on finding them.
fn peer(records: &Records, path: &Path, table: &str) -> String {
    let path = path.display();
    if let Format::Csv = records.format {
        return format!("COPY {table} FROM '{path}' (FORMAT csv, HEADER false, AUTO_DETECT false)");
    }
    let columns: Vec<(&str, &str)> =
        records.columns.iter().map(|(name, kind)| (&**name, *kind)).collect();
    let values = columns.iter().map(|(name, _)| format!("j.\"{}\"", name.replace('.', "\".\"")));
    let types = members(&columns).into_iter().map(|(key, kind)| format!("'{key}': '{kind}'"));
    format!(
        "INSERT INTO {table} SELECT {} FROM read_json('{path}', format='newline_delimited', columns={{{}}}) j",
        values.collect::<Vec<_>>().join(", "),
        types.collect::<Vec<_>>().join(", ")
    )
}

/// The keys that paths start with, each with its type.
fn members<'a>(paths: &[(&'a str, &'a str)]) -> Vec<(&'a str, String)> {
    let first = |path: &'a str| path.split_once('.').map_or(path, |(key, _)| key);
    let member = |paths: &[(&'a str, &'a str)]| {
        let inner: Vec<_> = paths
            .iter()
            .filter_map(|&(path, kind)| Some((path.split_once('.')?.1, kind)))
            .collect();
        let inner: Vec<_> =
            members(&inner).iter().map(|(key, kind)| format!("\"{key}\" {kind}")).collect();
        let kind = if inner.is_empty() {
            paths[0].1.to_owned()
        } else {
            format!("STRUCT({})", inner.join(", "))
        };
        (first(paths[0].0), kind)
    };
    paths.chunk_by(|one, other| first(one.0) == first(other.0)).map(member).collect()
}
