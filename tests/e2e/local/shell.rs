//! The flags of `penstock sql`, its output and its exit status.

use std::io::{BufRead, BufReader};
use std::process::Command;

use crate::common::scratch::{CACHE, PENSTOCK, Ran, Scratch, assert_has, signal};

const QUERY: &str =
    "SELECT * FROM (VALUES (1, '日本', true), (100, E'a\\nb', NULL)) AS t(id, name, flag)";

#[test]
fn output_is_aligned_as_in_vsql() {
    let ran = Scratch::new().run(
        &["-c", &format!("CREATE TABLE t AS {QUERY}; FROM t; DELETE FROM t WHERE id = 1")],
        "",
    );
    let expected = [
        "CREATE TABLE",
        " id  | name | flag ",
        "-----+------+------",
        "   1 | 日本 | t",
        " 100 | a   +| ",
        "     | b    | ",
        "(2 rows)",
        "",
        " OUTPUT ",
        "--------",
        "      1",
        "(1 row)",
        "",
    ];
    assert_eq!(ran.out.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn flags_change_the_output() {
    let out = |flags: &[&str]| {
        Scratch::new()
            .run(
                &[flags, &["-c", "BEGIN", "-c", "SELECT 1 AS a, :'x' AS b", "-v", "x=it's"]]
                    .concat(),
                "",
            )
            .out
    };
    assert_eq!(out(&["-A"]), "BEGIN\na|b\n1|it's\n(1 row)\n");
    assert_eq!(out(&["-A", "-t", "-q", "-F", ", "]), "1, it's\n");
    assert_eq!(out(&["-tq"]), " 1 | it's\n\n");
}

#[test]
fn a_script_goes_on_after_an_error_and_ends_with_a_failure() {
    let scratch = Scratch::new().with(&["-Atq"]);
    scratch.write(
        "s.sql",
        "CREATE TEMP TABLE t (a INT);\nCOPY t FROM STDIN;\n1\n\\.\nSELECT\n  nosuch;\nSELECT 2",
    );
    let ran = scratch.run(&["-f", "s.sql"], "");
    assert_eq!((&*ran.out, ran.status), ("1\n2\n", Some(1)));
    assert!(
        ran.err.starts_with("penstock:s.sql:5: ERROR:  ")
            && ran.err.ends_with("LINE 2:   nosuch;\n          ^\n"),
        "{}",
        ran.err
    );

    let ran = scratch.run(&["-f", "s.sql", "-v", "ON_ERROR_STOP=on"], "");
    assert_eq!((&*ran.out, ran.status), ("1\n", Some(3)));
    let ran = scratch.run(&["-c", "SELECT 1; SELECT nosuch; SELECT 2"], "");
    assert_eq!((&*ran.out, ran.status), ("1\n", Some(1)));
}

#[test]
fn standard_input_feeds_a_command_or_a_script_with_no_data_of_its_own() {
    let scratch = Scratch::new().with(&["-Atq"]);
    scratch.rows("CREATE TABLE t (a INT)");
    scratch.write("last.sql", "COPY t FROM STDIN;\n");
    scratch.write("local.sql", "COPY t FROM LOCAL STDIN;\nSELECT sum(a) FROM t;\n");
    assert_eq!(scratch.run(&["-c", "COPY t FROM STDIN"], "1\n2").out, "2\n");
    assert_eq!(scratch.run(&["-f", "last.sql"], "3\n").out, "1\n");
    assert_eq!(scratch.run(&["-f", "local.sql"], "4\n").out, "1\n10\n");
}

#[test]
fn data_after_the_marker_that_no_statement_reads_is_a_failure() {
    let scratch = Scratch::new().with(&["-Atq"]);
    scratch.rows("CREATE TABLE t (a INT)");
    scratch.write("last.sql", "COPY t FROM STDIN;\n");
    scratch.write("local.sql", "COPY t FROM LOCAL STDIN;\nROLLBACK;\n");
    let twice = ["-c", "COPY t FROM STDIN; COPY t FROM STDIN"];
    for (arguments, data, line, total) in [
        (["-c", "COPY t FROM STDIN"], "1\n\\.\n2\n", 2, "0"),
        (["-f", "last.sql"], "1\n2\n\\.\n\n3", 3, "0"),
        (twice, "1\n\\.\n2\n\\.\n3\n", 4, "1"),
        (["-f", "local.sql"], "1\n\\.\n2\n", 2, "2"),
    ] {
        let ran = scratch.run(&arguments, data);
        assert_has(&ran.err, &format!("line {line} holds only \\. and so ends the data"));
        assert_eq!((ran.status, &*scratch.rows("SELECT count(*) FROM t")), (Some(1), total));
    }
    assert_eq!(scratch.run(&twice, "1\n\\.\n2\n3\n\\.\n\n").rows(), "1\n2");
    let whole = ["-c", "CREATE TABLE u (s VARCHAR); COPY u FROM '/dev/stdin' NO ESCAPE"];
    assert_eq!(scratch.run(&whole, "a\n\\.\nb\n").rows(), "3");
}

#[test]
fn the_database_is_a_file_that_keeps_widths_and_only_what_was_committed() {
    let scratch = Scratch::new();
    scratch.write("in", "abc\nabcdef\n");
    scratch.rows("CREATE TABLE t (a VARCHAR(3))");
    assert!(scratch.path("penstock.duckdb").exists());
    for open in ["COPY t FROM 'in' NO COMMIT", "BEGIN; INSERT INTO t VALUES ('a')"] {
        assert_has(&scratch.error(open), "ERROR:  the open transaction is rolled back");
        assert_eq!(scratch.run(&[], &format!("{open};\n\\q\n")).status, Some(1));
    }
    assert_eq!(scratch.rows("COPY t FROM 'in'; FROM public.t"), "1\nabc");

    let mut other =
        scratch.command(&["-Atq", "-c", "CREATE TABLE public.u (a INT); SELECT count(*) FROM u"]);
    assert_eq!(Ran::of(other.env("PENSTOCK_DB", "public.db").spawn().unwrap()).out, "0\n");
    assert!(scratch.path("public.db").exists());
}

#[test]
fn a_database_that_cannot_be_used_is_refused() {
    let scratch = Scratch::new();
    scratch.rows("UPDATE penstock_catalog.format_version SET version = 99");
    assert_has(
        &scratch.error("SELECT 1"),
        "its format is version 99, and this Penstock knows version",
    );
    let ran = scratch.run(&["-d", "mysql://user:hunter2@127.0.0.1:0/db", "-c", "SELECT 1"], "");
    assert_eq!(
        ran.err,
        "ERROR:  mysql:// is not supported; give a DuckDB file, :memory: or postgres://\n"
    );
}

#[test]
fn ctrl_c_stops_a_query_and_a_closed_pipe_ends_the_shell_quietly() {
    let scratch = Scratch::new();
    let mut query = scratch.start(
        "SELECT 'started'; SELECT count(*) FROM range(1000000000000000) WHERE range % 7 = 8",
    );
    assert_eq!(
        BufReader::new(query.stdout.take().unwrap()).lines().next().unwrap().unwrap(),
        "started"
    );
    std::thread::sleep(std::time::Duration::from_millis(200));
    signal(&query, "INT");
    assert_eq!(Ran::of(query).status, Some(130));

    let mut query = scratch.start("FROM range(1000000000000000)");
    drop(query.stdout.take());
    let ran = Ran::of(query);
    assert_eq!((&*ran.err, ran.status), ("", Some(1)));
}

#[test]
fn the_demo_runs_the_main_job() {
    let output =
        Command::new(PENSTOCK).arg("demo").env("PENSTOCK_CACHE_DIR", CACHE).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let out = String::from_utf8(output.stdout).unwrap();
    for part in [
        "        2998\n",
        " alpha           |  1199\n",
        " END_OF_STREAM ",
        " alpha     | 59100.00\n",
    ] {
        assert_has(&out, part);
    }
}

#[test]
fn a_moment_at_an_offset_with_seconds_reads_back_as_it_is_shown() {
    let scratch = Scratch::new();
    let (zone, moment) =
        ("SET TIME ZONE TO 'America/Panama';", "TIMESTAMPTZ '1900-01-01 12:00:00+00'");
    let shown = scratch.rows(&format!("{zone} SELECT {moment}"));
    assert_eq!(shown, "1900-01-01 06:40:24-05:19:36");
    assert_eq!(scratch.rows(&format!("{zone} SELECT TIMESTAMPTZ '{shown}' = {moment}")), "t");
}
