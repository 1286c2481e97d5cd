//! Each script in `tests/sql` prints what its `.out` file holds, natively, as components, through a
//! server, and on PostgreSQL. What differs there is in a file of the same name in `tests/sql/postgres`,
//! beside the scripts for PostgreSQL alone.
//! With `UPDATE_EXPECTED=1` the files are written anew; read the difference before you commit it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use penstock_test_support::{Postgres, root};

use crate::common::scratch::Scratch;

/// These are about plugins in queries, and about DuckDB's own SQL.
const NOT_ON_POSTGRES: [&str; 5] =
    ["conversions", "dialect", "from_vertica", "json_functions", "libraries"];

fn scripts(folder: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|extension| extension == "sql")).collect();
    assert!(!scripts.is_empty());
    scripts
}

fn is_updating() -> bool {
    std::env::var_os("UPDATE_EXPECTED").is_some()
}

fn printed(scratch: &Scratch, script: &Path, arguments: &[&str]) -> String {
    std::os::unix::fs::symlink(root().join("tests/fixtures"), scratch.path("fixtures")).unwrap();
    let printed = File::create(scratch.path("printed")).unwrap();
    scratch
        .command(&[arguments, &["-A", "-q", "-e"]].concat())
        .stdin(File::open(script).unwrap())
        .stdout(printed.try_clone().unwrap())
        .stderr(printed)
        .status()
        .unwrap();
    fs::read_to_string(scratch.path("printed")).unwrap()
}

fn compare(printed: &str, expected: &Path, mode: &str) {
    let (name, expected) = (expected.display(), fs::read_to_string(expected).unwrap());
    for (number, (printed, expected)) in (1..).zip(printed.lines().zip(expected.lines())) {
        assert_eq!(printed, expected, "line {number} of {name} in mode {mode}");
    }
    assert_eq!(printed.len(), expected.len(), "{name} in mode {mode}");
}

#[test]
fn scripts_print_what_is_expected() {
    for script in scripts("tests/sql") {
        for mode in ["native", "wasm", "auto"] {
            let scratch = Scratch::embedded();
            let database = if mode == "auto" { "memory.duckdb" } else { ":memory:" };
            let _server = (mode == "auto").then(|| scratch.serve(&["-d", database]));
            let printed = printed(&scratch, &script, &["-d", database, "--plugin-mode", mode]);
            if is_updating() && mode == "native" {
                fs::write(script.with_extension("out"), &printed).unwrap();
            }
            compare(&printed, &script.with_extension("out"), mode);
        }
    }
}

#[test]
fn scripts_print_what_is_expected_on_postgres() {
    let is_run =
        |script: &PathBuf| NOT_ON_POSTGRES.iter().all(|it| script.file_stem().unwrap() != *it);
    for script in
        scripts("tests/sql").into_iter().filter(is_run).chain(scripts("tests/sql/postgres"))
    {
        let (scratch, text) =
            (Scratch::on(Postgres::shared()).0, fs::read_to_string(&script).unwrap());
        let parts =
            text.split("-- On both:\n").map(|it| it.split("-- Embedded only:\n").next().unwrap());
        scratch.write("script", parts.collect::<String>());
        let printed = printed(&scratch, &scratch.path("script"), &[]);

        let common = script.with_extension("out");
        let own = root().join("tests/sql/postgres").join(common.file_name().unwrap());
        if is_updating() {
            _ = fs::remove_file(&own);
            if fs::read_to_string(&common).ok().as_ref() != Some(&printed) {
                fs::write(&own, &printed).unwrap();
            }
        }
        compare(&printed, if own.exists() { &own } else { &common }, "postgres");
    }
}
