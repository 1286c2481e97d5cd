//! The JSON functions inside other databases.

use std::fs;
use std::hint::black_box;
use std::path::Path;
use std::process::Command;

use penstock_json_slice::Selector;
use penstock_test_support::{has_real_data, installed, real_records, root};

use crate::events::Format;
use crate::{QUERY_ROWS, RUNS, medians, seconds, speed};

/// One block of the server's. It stays in the cache, where the shim's own work shows the most.
const BLOCK_ROWS: usize = 1024;
const PASSES: usize = 2000;

pub fn run(table: &mut Vec<String>) {
    let (folder, program) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let (folder, built) = (folder.path(), program.parent().unwrap());
    let script = |name: &str, library: &str| {
        let mut script = Command::new(root().join("udx").join(name));
        script.arg(built.join(library));
        script
    };
    output(script("vertica/link", "libpenstock_vertica.a").args([built, folder]).arg("driver"));
    output(script("duckdb/stamp", "libpenstock_duckdb_extension.so").arg(folder));

    let events: Vec<String> = (0..QUERY_ROWS).map(|id| Format::Json.event(id)).collect();
    let real = has_real_data()
        .then(|| ("earthquakes", "properties.title", real_records("earthquakes.json")));
    for (name, selector, documents) in [("events", "user.name", events)].into_iter().chain(real) {
        eprintln!("querying {name} in other databases");
        let [ours, peer] = shim(folder, &documents[..BLOCK_ROWS], selector);
        table.push(format!(
            "| `JsonQuery` through the Vertica shim, {name} | the bare selector | {ours:.1} ns | {peer:.1} ns | {:.2}× | ≥ 0.9× |",
            peer / ours
        ));
        let [ours, peer] = stock_duckdb(folder, &documents, selector);
        let work = format!("`JsonQueryString` in stock DuckDB, a million {name}");
        table.push(speed(&work, "`json_extract_string`", ours, peer, "≥ 2×"));
    }
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Nanoseconds a row, in the fastest pass over the block.
fn shim(folder: &Path, documents: &[String], text: &str) -> [f64; 2] {
    let rows: String = documents.iter().map(|json| format!("{json}\t{text}\n")).collect();
    fs::write(folder.join("rows"), rows).unwrap();
    let (selector, width) =
        (Selector::new(text.as_bytes()), documents.iter().map(String::len).max());
    let words = format!(
        "./libpenstock.so call=JsonQuery column=j:varchar:{} column=s:varchar:{} input=rows \
         buffer={BLOCK_ROWS} timed={PASSES} run",
        width.unwrap(),
        text.len()
    );
    let through_shim = || {
        let printed =
            output(Command::new(folder.join("driver")).current_dir(folder).args(words.split(' ')));
        let (time, found) = printed.strip_suffix("--\n").unwrap().split_once('\n').unwrap();
        let expected = documents.iter().map(|json| selector.select(json.as_bytes()).unwrap());
        assert!(found.lines().map(str::as_bytes).eq(expected));
        time.parse().unwrap()
    };
    let pass = || {
        documents.iter().for_each(|json| _ = black_box(selector.select(black_box(json.as_bytes()))))
    };
    let bare = || (0..PASSES).map(|_| seconds(pass) * 1e9).fold(f64::MAX, f64::min);
    medians([&through_shim, &bare]).map(|time| time / BLOCK_ROWS as f64)
}

/// By the timer of the `duckdb` command. The two take turns, after one turn that warms the caches.
fn stock_duckdb(folder: &Path, documents: &[String], selector: &str) -> [f64; 2] {
    let lines: Vec<&str> =
        documents.iter().cycle().take(QUERY_ROWS as usize).map(|it| &**it).collect();
    fs::write(folder.join("lines"), lines.join("\n")).unwrap();
    let [ours, peer] = [
        format!("JsonQueryString(body, '{selector}')"),
        format!("json_extract_string(body, '$.{selector}')"),
    ];
    let turn = format!("SELECT sum(strlen({ours})) FROM t;\nSELECT sum(strlen({peer})) FROM t;\n");
    let script = format!(
        "LOAD './penstock.duckdb_extension';
CREATE TABLE t AS SELECT json::VARCHAR AS body FROM read_ndjson_objects('lines');
SELECT count(*) FROM t WHERE {ours} = {peer};
.timer on
{}",
        turn.repeat(RUNS + 1)
    );
    fs::write(folder.join("script"), script).unwrap();
    let mut duckdb = Command::new(installed("peers/bin/duckdb"));
    let printed = output(duckdb.current_dir(folder).args([
        "-unsigned",
        "-list",
        "-noheader",
        "-f",
        "script",
    ]));
    assert_eq!(printed.lines().next(), Some(&*QUERY_ROWS.to_string()));
    let times = printed.lines().filter_map(|line| line.split_once("real ")?.1.split(' ').next());
    let times = std::cell::RefCell::new(times.map(|time| time.parse::<f64>().unwrap()));
    let next = || times.borrow_mut().next().unwrap();
    medians([&next, &next])
}
