//! No slip of a path harms a database, and its files are private.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use penstock_test_support::wait_for;

use crate::common::scratch::{Ran, Scratch, assert_has, signal};

const OPEN: &str = "it belongs to the open database penstock.duckdb";

fn with_a_row() -> Scratch {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (n INT); INSERT INTO t VALUES (7)");
    scratch.write("in", "1\nbad\n");
    scratch
}

fn mode(scratch: &Scratch, name: &str) -> u32 {
    fs::metadata(scratch.path(name)).unwrap().permissions().mode() & 0o777
}

#[test]
fn no_output_overwrites_the_database_under_any_name() {
    let scratch = with_a_row();
    scratch.sh("ln penstock.duckdb hard; ln -s penstock.duckdb.wal log; ln -s . here");
    for is_attached in [false, true] {
        let _server = is_attached.then(|| scratch.serve(&[]));
        for path in ["here/penstock.duckdb", "hard", "log"] {
            let script = format!(
                "COPY t FROM 'in' REJECTED DATA '{path}'; COPY t FROM 'in' EXCEPTIONS '{path}';
                 COPY t TO '{path}'; COPY t TO \"{path}\"; COPY (FROM t) TO ('{path}' || '') (FORMAT csv);
                 EXPLAIN ANALYZE COPY t TO '{path}';\n\\o {path}\n"
            );
            let ran = scratch.run(&[], &script);
            assert_eq!(ran.err.matches(OPEN).count(), 7, "{}", ran.err);
            assert_has(&scratch.run(&["-o", path, "-c", "SELECT 1"], "").err, OPEN);
        }
        assert_has(
            &scratch.error("COPY (SELECT 1 AS a, 2 AS b) TO '.' (PARTITION_BY a, OVERWRITE)"),
            "the open database is in it",
        );
    }
    let other = scratch.run(&["-d", "other.duckdb", "-o", "hard", "-c", "SELECT 1"], "");
    assert_has(&other.err, "it is a DuckDB database");
    let attached = scratch.error("ATTACH 'other.duckdb'; COPY t FROM 'other.duckdb'");
    assert_has(&attached, "it belongs to the open database other.duckdb");
    assert_eq!(scratch.rows("FROM t"), "7");
}

#[test]
fn no_output_overwrites_its_own_input() {
    let scratch = with_a_row();
    scratch.write("script", "SELECT 1;\n");
    scratch.sh("ln in same");
    assert_has(
        &scratch.error("COPY t FROM 'in' REJECTED DATA 'same'"),
        "reads or writes it already",
    );
    let mut piped = scratch.command(&["-c", "COPY t FROM STDIN REJECTED DATA 'in'"]);
    let piped = piped.stdin(fs::File::open(scratch.path("in")).unwrap()).spawn().unwrap();
    assert_has(&Ran::of(piped).err, "reads or writes it already");
    assert_has(&scratch.run(&["-f", "script", "-o", "script"], "").err, "this command reads it");
    assert_eq!([scratch.read("in"), scratch.read("script")].concat(), b"1\nbad\nSELECT 1;\n");
}

#[test]
fn the_database_is_no_input_and_its_lock_outlasts_a_read() {
    let scratch = with_a_row();
    scratch.write("in", "1\n");
    assert_has(&scratch.error("COPY t FROM 'penstock.duckdb'"), OPEN);
    assert_has(&scratch.error("CREATE LIBRARY l AS 'penstock.duckdb'"), OPEN);
    assert_has(&scratch.error("ALTER SESSION SET AWSRegion = FILE('penstock.duckdb')"), OPEN);
    assert_eq!(
        scratch.rows("INSERT INTO t VALUES (2); COPY t FROM '*'; SELECT sum(n) FROM t"),
        "1\n1\n10"
    );

    let _server = scratch.serve(&[]);
    scratch.rows("SELECT octet_length(content) FROM read_blob('penstock.duckdb'); CHECKPOINT");
    // The engine of any other process asks for the same lock.
    let attach = scratch.run(&["-d", ":memory:", "-c", "ATTACH 'penstock.duckdb'"], "");
    assert_has(&attach.err, "Could not set lock");
}

#[test]
fn a_new_database_is_private_and_its_log_has_its_mode() {
    let mut scratch = Scratch::new();
    scratch.wrapper = ["sh", "-c", "umask 022; exec \"$0\" \"$@\""].map(String::from).into();
    scratch.write("in", "1\nbad\n");
    scratch.rows("CREATE TABLE t (n INT)");
    assert_eq!(mode(&scratch, "penstock.duckdb"), 0o600);
    for given in ["600", "640", "644"] {
        scratch.sh(&format!("chmod {given} penstock.duckdb"));
        let script = "CHECKPOINT; INSERT INTO t VALUES (1);\n\\! stat -c %a penstock.duckdb.wal\n";
        assert_eq!(scratch.run(&["-Atq"], script).rows(), format!("1\n{given}"));
    }

    scratch.sh("chmod 600 penstock.duckdb; touch kept; chmod 640 kept");
    let spills = "SET memory_limit = '30MB'; SET threads = 1;
                  CREATE TEMP TABLE big AS SELECT hash(range) FROM range(6000000);\n\\! stat -c %a penstock.duckdb.tmp\n";
    assert_eq!(scratch.run(&["-Atq"], spills).rows(), "700");

    let script = "COPY t FROM 'in' REJECTED DATA 'rejects'; COPY t TO 'export'; COPY t TO 'kept';\n\\! touch own\n";
    scratch.run(&["-o", "results"], script).rows();
    let modes = ["rejects", "export", "own", "results", "kept"].map(|name| mode(&scratch, name));
    assert_eq!(modes, [0o644, 0o644, 0o644, 0o644, 0o640]);
}

#[test]
fn a_load_from_a_pipe_leaves_no_copy_when_it_is_killed() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("tmp")).unwrap();
    let mut load = scratch.penstock("load");
    let mut load =
        load.args(["-", "--into", "t"]).env("TMPDIR", scratch.path("tmp")).spawn().unwrap();
    let mut stdin = load.stdin.take().unwrap();
    stdin.write_all(b"n\n1\n").unwrap();
    wait_for("the copy to be open", || {
        let open = fs::read_dir(format!("/proc/{}/fd", load.id())).ok()?.flatten();
        open.flat_map(|entry| fs::read_link(entry.path()))
            .find(|it| it.starts_with(scratch.path("tmp")))
    });
    signal(&load, "TERM");
    load.wait().unwrap();
    assert_eq!(fs::read_dir(scratch.path("tmp")).unwrap().count(), 0);

    let _server = scratch.serve(&[]);
    scratch.load(&["-", "--into", "t"], "n\n1\n2\n").rows();
    assert_eq!(scratch.rows("SELECT sum(n) FROM t"), "3");
}

#[test]
fn names_that_are_not_utf_8_are_matched_and_loaded() {
    let scratch = Scratch::new();
    scratch.sh(
        r#"mkdir "$(printf 'd\351')" .hidden; printf 'n\n1\n' > a.csv; printf 'n\n2\n' > "$(printf 'caf\351.csv')"
           printf 'n\n4\n' > "$(printf 'd\351/b.csv')"; printf 'n\n8\n' > .hidden/c.csv; touch "$(printf '\377')""#,
    );
    scratch.load(&["*.csv", "--into", "t"], "").rows();
    let sum =
        |pattern: &str| format!("TRUNCATE t; COPY t FROM '{pattern}' SKIP 1; SELECT sum(n) FROM t");
    assert_eq!(scratch.rows("SELECT sum(n) FROM t"), "3");
    assert_eq!(scratch.rows(&sum("*/b.csv")).lines().last(), Some("4"));
    assert_eq!(scratch.rows(&sum("**/*.csv")).lines().last(), Some("7"));
}
