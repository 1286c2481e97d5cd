//! Loads from files and pipes.

use std::io::Write;
use std::process::Command;

use crate::common::scratch::{Ran, Scratch, assert_has, signal};

const TABLE: &str = "CREATE TABLE t (n INT, s VARCHAR);";

#[test]
fn a_bad_line_takes_no_neighbours_along_and_knows_its_number() {
    let scratch = Scratch::new();
    let line = |number: u32| {
        if number.is_multiple_of(1000) { "oops\n".to_owned() } else { format!("{number},x\n") }
    };
    scratch.write("in.csv", (1..=100_000).map(line).collect::<String>());
    let (rows, warning) = scratch.warned(&format!("{TABLE} COPY t FROM 'in.csv' DELIMITER ','"));
    assert_eq!(rows, "99900");
    assert_has(
        &warning,
        "99900 rows loaded, 100 rejected; see table t_rejected\n  in.csv, line 1000: too few",
    );

    scratch.rows("COPY t FROM LOCAL 'in.csv' DELIMITER ',' REJECTED DATA AS TABLE r");
    assert_eq!(
        scratch.rows(
            "SELECT list(row_number) = range(1000, 100001, 1000), any_value(file_name) FROM r"
        ),
        "t|in.csv"
    );
}

#[test]
fn a_load_of_several_rounds_has_each_row_once() {
    let scratch = Scratch::new();
    scratch.write(
        "in",
        (0..1_500_000).map(|number| format!("{number}|{number}\n")).collect::<String>(),
    );
    let sql = format!(
        "{TABLE} COPY t FROM 'in'; SELECT count(DISTINCT n), max(n), bool_and(n::VARCHAR = s) FROM t"
    );
    assert_eq!(scratch.rows(&sql), "1500000\n1500000|1499999|t");
}

#[test]
fn each_file_may_have_a_byte_order_mark_a_header_and_no_last_line_end() {
    let scratch = Scratch::new();
    scratch.write("a", "\u{FEFF}1|a\r\n2|\"b\"\r\n");
    scratch.write("b", "3|c\n4|d");
    scratch.write("empty", "");
    let load = |options: &str| {
        scratch.rows(&format!("TRUNCATE t; COPY t FROM 'a', 'empty', 'b' ENCLOSED BY '\"' {options}; SELECT list(n || s) FROM t"))
    };
    scratch.rows(TABLE);
    assert_eq!(load(""), "0\n4\n[1a, 2b, 3c, 4d]");
    assert_eq!(load("SKIP 1"), "4\n2\n[2b, 4d]");
}

#[test]
fn a_file_with_carriage_returns_alone_is_not_skipped_as_one_header() {
    let scratch = Scratch::new();
    scratch.write("in", "n|s\r1|a\r2|b\r");
    let error = scratch.error(&format!("{TABLE} COPY t FROM 'in' SKIP 1"));
    assert_has(&error, "lines end with a carriage return; add RECORD TERMINATOR E'\\r'");
    assert_eq!(scratch.rows("COPY t FROM 'in' SKIP 1 RECORD TERMINATOR E'\\r'"), "2");
}

#[test]
fn a_reject_keeps_bytes_that_are_not_text() {
    let scratch = Scratch::new();
    scratch.write("in", b"1|caf\xE9\n2|a\0b\n");
    let rows = scratch.rows(&format!("{TABLE} COPY t FROM 'in' REJECTED DATA AS TABLE r; SELECT strlen(s) FROM t; SELECT rejected_bytes, rejected_reason FROM r"));
    assert_eq!(
        rows,
        "1\n3\n1|caf\\351|column \"s\": cannot read 'caf\u{FFFD}' as VARCHAR: it is not UTF-8; mend it, or give ALLOW (NULL)"
    );
}

#[test]
fn an_open_quote_cannot_take_all_memory() {
    let scratch = Scratch::new().with_limit("record_bytes", 1 << 20);
    scratch.write("in", format!("1|a\n2|\"{}", "x".repeat(2 << 20)));
    let error = scratch.error(&format!("{TABLE} COPY t FROM 'in' ENCLOSED BY '\"'"));
    assert_has(&error, "in, line 2: a record is longer than the limit of 1 MiB");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
}

#[test]
fn a_named_pipe_is_read_to_its_end() {
    let scratch = Scratch::new();
    assert!(Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    let load = scratch.start(&format!("{TABLE} COPY t FROM 'pipe'"));
    scratch.write("pipe", "1|a\n2|b\n");
    assert_eq!(Ran::of(load).out, "2\n");
}

#[test]
fn a_load_that_is_interrupted_or_killed_leaves_the_table_as_it_was() {
    let scratch = Scratch::new();
    scratch.rows(&format!("{TABLE} INSERT INTO t VALUES (0, 'before')"));
    for (name, status) in [("INT", Some(130)), ("KILL", None)] {
        let mut load = scratch
            .start("COPY t FROM STDIN REJECTED DATA AS TABLE r; INSERT INTO t VALUES (1, 'after')");
        // More than two rounds, so that some rows are in the table by the time the write returns.
        let line = format!("1|{}\nbad\n", "x".repeat(4000));
        load.stdin.as_mut().unwrap().write_all(line.repeat(12_000).as_bytes()).unwrap();
        signal(&load, name);
        // This closes the pipe, as Ctrl-C does by ending the program that feeds it.
        let ran = Ran::of(load);
        assert_eq!((ran.status, &*ran.out), (status, ""), "{ran:?}");
        assert_eq!(
            scratch.rows(
                "SELECT list(s) FROM t; SELECT count(*) FROM duckdb_tables() WHERE table_name = 'r'"
            ),
            "[before]\n0"
        );
    }
}
