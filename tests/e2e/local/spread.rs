//! `ON ANY NODE`: a file that threads share gives what one thread would.

use crate::common::scratch::{Scratch, assert_has, numbered};

/// Gives the count of rows and the sum of the rejects' lines.
fn same_either_way(text: String, options: &str) -> String {
    let scratch = Scratch::new();
    scratch.write("in", text);
    let [alone, spread] = ["", "ON ANY NODE"].map(|nodes| {
        scratch.rows(&format!(
            "CREATE OR REPLACE TABLE t (n INT NOT NULL, s VARCHAR); DROP TABLE IF EXISTS r;
             COPY t FROM 'in' {nodes} {options} REJECTED DATA AS TABLE r; SELECT sum(row_number) FROM r;
             SELECT sum(hash(n, s)) FROM t; SELECT sum(hash(row_number, rejected_data)) FROM r"
        ))
    });
    assert_eq!(alone, spread);
    alone.lines().take(2).collect::<Vec<_>>().join(" ")
}

#[test]
fn quoted_line_ends_that_look_like_records_stay_inside_their_fields() {
    let padding = "1,\"\"x\"\"\n".repeat(20);
    let rows = numbered(30_000, |n| {
        if n % 1000 == 7 { "5\" nail".into() } else { format!("{n},\"{padding}\"") }
    });
    let text = format!("title\ns_\nn,s\n{rows}");
    assert_eq!(same_either_way(text.clone(), "PARSER FCSVPARSER(skip=2)"), "29970 9130830");
    assert_eq!(same_either_way(text, "DELIMITER ',' ENCLOSED BY '\"' SKIP 3"), "29970 9130830");
}

#[test]
fn json_lines_are_shared_with_their_malformed_ones() {
    let padding = "}\\n{".repeat(40);
    let line = |n| {
        if n % 500 == 3 {
            r#"{"n":{"a":1}"#.into()
        } else {
            format!(r#"{{"n":{n},"s":"{padding}"}}"#)
        }
    };
    assert_eq!(same_either_way(numbered(30_000, line), "PARSER FJSONPARSER()"), "29940 885240");
}

#[test]
fn input_past_a_limit_is_refused_by_name() {
    // More than the 2 MiB in which a shared file is searched for the end of a record.
    let scratch = Scratch::new().with_limit("record_bytes", 4 << 20);
    scratch.rows("CREATE TABLE t (n INT, s VARCHAR)");
    scratch.write("in", numbered(400_000, |n| format!("{n},abcd")) + "1,\"" + &"x".repeat(5 << 20));
    let error = scratch.error("COPY t FROM 'in' ON ANY NODE DELIMITER ',' ENCLOSED BY '\"'");
    assert_has(&error, "in, line 400001: a record is longer than the limit of 4 MiB");
    scratch.write("in", format!("{{\"s\":\"{}", "x".repeat(5 << 20)));
    assert_has(
        &scratch.error("COPY t FROM 'in' PARSER FJSONPARSER()"),
        "line 1: a record is longer than the limit",
    );
    scratch.write("in", "a,".repeat(10_001));
    assert_has(&scratch.error("COPY t FROM 'in' PARSER FCSVPARSER()"), "more than 10000 fields");
    scratch.write("in", format!("{{\"s\":{}\n{{\"n\":1}}", "[".repeat(100_000)));
    let (rows, warning) = scratch.warned("COPY t FROM 'in' PARSER FJSONPARSER()");
    assert_eq!(rows, "1");
    assert_has(&warning, "nested more than 1024 deep");
}

#[test]
fn one_array_may_be_larger_than_any_record() {
    let (scratch, record) = (
        Scratch::new().with_limit("record_bytes", 4 << 20),
        format!("{{\"n\":1,\"s\":\"{}\"}}", "x".repeat(1 << 15)),
    );
    scratch.write("in", format!("[{}]", vec![record; 160].join(",")));
    assert_eq!(
        scratch.rows("CREATE TABLE t (n INT); COPY t FROM 'in' ON ANY NODE PARSER FJSONPARSER()"),
        "160"
    );
}

#[test]
fn a_large_file_is_shared_unasked_and_a_nodes_name_keeps_its_order() {
    let (scratch, padding) = (Scratch::new(), "x".repeat(1000));
    scratch.write("in", numbered(17_000, |n| format!("{n}|{padding}")));
    let load = |nodes: &str| {
        let sql = format!(
            "CREATE OR REPLACE TABLE t (n INT, s VARCHAR); COPY t FROM 'in' {nodes};
             SELECT count(DISTINCT n), count(DISTINCT n - rowid) = 1 FROM t"
        );
        scratch.run(&["-Atq", "-c", &sql], "").out
    };
    assert_eq!(load("ON local"), "17000\n17000|t\n");
    assert!(load("").starts_with("17000\n17000|"));
}
