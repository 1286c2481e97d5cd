//! Values that a loader is apt to change, each with what must become of it.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use penstock_test_support::root;

use super::formats;
use crate::common::avro;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

/// Loads `input` into a new table `t`. Gives its rows by their first column, and each reject's reason.
fn load(scratch: &Scratch, columns: &str, clauses: &str, input: &str) -> (String, String) {
    scratch.write("input", input);
    scratch.rows(&format!(
        "DROP TABLE IF EXISTS t; DROP TABLE IF EXISTS r; CREATE TABLE t ({columns});
         SET TIME ZONE 'America/New_York'; COPY t FROM 'input' {clauses} REJECTED DATA AS TABLE r"
    ));
    let rows = scratch.rows("SET TIME ZONE 'UTC'; SELECT * FROM t ORDER BY 1 NULLS LAST");
    (rows, scratch.rows("SELECT rejected_reason FROM r ORDER BY row_number"))
}

/// A column's type, a value, the reason for its reject, the word that allows the change, and its result.
const CHANGES: [[&str; 5]; 10] = [
    [
        "VARCHAR(3)",
        "abcd",
        "has 4 bytes, and VARCHAR(3) holds 3; widen the column, or give ALLOW (CUT)",
        "CUT",
        "abc",
    ],
    [
        "DATE",
        "2026-01-02 23:30",
        "has a time, and DATE has none; make the column a TIMESTAMP",
        "CUT",
        "2026-01-02",
    ],
    ["TIME", "12:00+05:00", "has a zone, and TIME has none", "CUT", "12:00:00"],
    ["NUMERIC(5,1)", "19.99", "has more digits than NUMERIC(5,1) holds", "ROUND", "20.0"],
    ["INT", "1.5", "it has a fraction; mend it, or give ALLOW (ROUND)", "ROUND", "2"],
    [
        "TIMESTAMP(3)",
        "2026-01-02 03:04:05.6789",
        "than TIMESTAMP(3) holds",
        "ROUND",
        "2026-01-02 03:04:05.679",
    ],
    ["TIMESTAMP", "2016-12-31 23:59:60", "is a leap second", "ROUND", "2017-01-01 00:00:00"],
    ["INT", "x", "it is not a number; mend it, or give ALLOW (NULL)", "NULL", ""],
    ["FLOAT4", "1e-60", "it is out of range", "NULL", ""],
    ["TIMESTAMPTZ", "2026-03-08 02:30", "the clocks of its time zone skip that time", "NULL", ""],
];

on_both_targets!(a_change_is_a_reject_unless_its_own_word_allows_it_and_is_then_counted);
fn a_change_is_a_reject_unless_its_own_word_allows_it_and_is_then_counted(target: Target) {
    let scratch = target.scratch();
    let columns = CHANGES.iter().enumerate().map(|(index, [of, ..])| format!(", c{index} {of}"));
    let columns = format!("id INT{}", columns.collect::<String>());
    let record = |(index, [_, value, ..]): (usize, &[&str; 5])| {
        format!("{{\"id\":{index},\"c{index}\":\"{value}\"}}\n")
    };
    let input: String = CHANGES.iter().enumerate().map(record).collect();
    let counts = "SELECT cut_value_count, rounded_value_count, null_value_count FROM load_streams ORDER BY load_start DESC LIMIT 1";

    let (rows, reasons) = load(&scratch, &columns, "PARSER FJSONPARSER()", &input);
    assert_eq!((&*rows, reasons.lines().count()), ("", CHANGES.len()));
    for (index, (reason, [_, _, expected, ..])) in reasons.lines().zip(CHANGES).enumerate() {
        assert!(reason.starts_with(&format!("column \"c{index}\": ")), "{reason}");
        assert_has(reason, expected);
    }
    for (clauses, words, counted) in [
        ("PARSER FJSONPARSER() ALLOW (CUT)", "CUT", "3|0|0"),
        ("PARSER FJSONPARSER(enforce_length=false)", "CUT", "3|0|0"),
        ("PARSER FJSONPARSER() ALLOW (round)", "ROUND", "0|4|0"),
        (
            "PARSER FJSONPARSER(reject_on_materialized_type_error=false) ALLOW (ROUND)",
            "ROUND NULL",
            "0|4|3",
        ),
        ("PARSER FJSONPARSER() ALLOW (CUT, ROUND, NULL)", "CUT ROUND NULL", "3|4|3"),
    ] {
        let row = |(index, [.., word, result]): (usize, &[&str; 5])| {
            let (before, after) = ("|".repeat(index + 1), "|".repeat(CHANGES.len() - index - 1));
            words.contains(word).then(|| format!("{index}{before}{result}{after}"))
        };
        let expected: Vec<_> = CHANGES.iter().enumerate().filter_map(row).collect();
        assert_eq!(load(&scratch, &columns, clauses, &input).0, expected.join("\n"), "{clauses}");
        assert_eq!(scratch.rows(counts), counted, "{clauses}");
    }
    for (clauses, error) in [
        ("ALLOW (CUT) ENFORCELENGTH", "ENFORCELENGTH contradicts ALLOW (CUT)"),
        (
            "PARSER FJSONPARSER(enforce_length=true) ALLOW (CUT)",
            "enforce_length=true contradicts ALLOW (CUT)",
        ),
        ("ALLOW (ALL)", "expected CUT, ROUND or NULL"),
    ] {
        assert_has(&scratch.error(&format!("COPY t FROM 'input' {clauses}")), error);
    }
}

on_both_targets!(a_types_own_resolution_is_no_change_and_a_zoned_time_is_stored_in_utc);
fn a_types_own_resolution_is_no_change_and_a_zoned_time_is_stored_in_utc(target: Target) {
    let (rows, reasons) = load(
        &target.scratch(),
        "id INT, n NUMERIC(18,2), ts TIMESTAMP, d DATE",
        "",
        "1|0.30000000000000004|2026-01-02 12:00+05:00|2026-01-02 00:00:00\n\
         2|1.500000|2026-01-02 12:00+06:00|\n\
         3|434.99999999999994|2026-01-02 12:00:00.1234561|\n\
         4||2026-07-02 12:00 Europe/Oslo|\n\
         5|1.000000000000000001||\n\
         6|12345678901234.567||\n",
    );
    let expected = "1|0.30|2026-01-02 07:00:00|2026-01-02\n2|1.50|2026-01-02 06:00:00|\n\
                    3|435.00|2026-01-02 12:00:00.123456|\n4||2026-07-02 10:00:00|";
    assert_eq!((&*rows, reasons.matches("has more digits").count()), (expected, 2));
}

on_both_targets!(a_key_is_never_changed);
fn a_key_is_never_changed(target: Target) {
    let scratch = target.scratch();
    let input = "abcd|long|1.04\nabce|long|1.01\nabc|long|1.04\nabd|long|1.0\n";
    let columns = "k VARCHAR(3) PRIMARY KEY, v VARCHAR(2), n NUMERIC(3,1) UNIQUE";
    for upsert in ["", "UPSERT KEY (k)"] {
        let (rows, reasons) =
            load(&scratch, columns, &format!("ALLOW (CUT, ROUND, NULL) {upsert}"), input);
        assert_eq!((&*rows, reasons.lines().count()), ("abd|lo|1.0", 3));
        assert!(
            reasons.lines().next().unwrap().ends_with("holds 3; widen the column"),
            "{reasons}"
        );
    }
}

on_both_targets!(a_date_that_could_be_read_both_ways_needs_its_order_wherever_it_stands);
fn a_date_that_could_be_read_both_ways_needs_its_order_wherever_it_stands(target: Target) {
    let scratch = target.scratch();
    let input = "1|03/04/2026|\n2|Fri 03/04/2026|\n3|00:00 03.04.2026|\n4|03 04 2026|\n5||[\"03/04/2026\"]\n6|04/04/2026|\n";
    let columns = "id INT, d DATE, days ARRAY[DATE]";
    let (rows, reasons) = load(&scratch, columns, "ALLOW (NULL)", input);
    assert_eq!(
        (&*rows, reasons.matches("give DATE ORDER 'DMY' or 'MDY'").count()),
        ("6|2026-04-04|", 5)
    );
    let (rows, _) = load(&scratch, columns, "DATE ORDER 'DMY'", input);
    assert_eq!(rows.matches("2026-04-03").count(), 5, "{rows}");
}

on_both_targets!(a_number_is_a_date_only_by_its_format);
fn a_number_is_a_date_only_by_its_format(target: Target) {
    let scratch = target.scratch();
    let input =
        "{\"d\":150630}\n".repeat(20) + "{\"days\":[150630]}\n{\"span\":30}\n{\"d\":\"150630\"}\n";
    let (rows, reasons) =
        load(&scratch, "d DATE, days ARRAY[DATE], span INTERVAL", "PARSER FJSONPARSER()", &input);
    assert_eq!((&*rows, reasons.matches("it is a number").count()), ("2015-06-30||", 22));
    let copy = "COPY t (d FORMAT 'YYMMDD') FROM 'input' PARSER FJSONPARSER(); SELECT count(DISTINCT d) FROM t";
    assert_eq!(scratch.rows(copy), "21\n1");

    // A reject of Parquet is JSON, and its numbers are still numbers when it is loaded again.
    scratch.run(&["-d", ":memory:", "-c", "COPY (SELECT 150630 AS d) TO 'a.parquet'"], "").rows();
    let replay = "COPY t (d) FROM 'a.parquet' PARQUET REJECTED DATA AS TABLE p; COPY t (d) FROM REJECTS p PARQUET;
                  COPY t (d FORMAT 'YYMMDD') FROM REJECTS p PARQUET";
    assert_eq!(scratch.rows(replay), "0\n0\n1");
}

on_both_targets!(text_keeps_its_backslashes_its_blanks_and_its_case);
fn text_keeps_its_backslashes_its_blanks_and_its_case(target: Target) {
    let scratch = target.scratch();
    let columns = "id INT, s VARCHAR";
    let input = "1|C:\\new\\table\n2|a\\|b\\\\c\n3|Null\n4|NULL\nnull|D:\\";
    let expected = "1|C:\\new\\table\n2|a|b\\c\n3|Null\n4|\n|D:\\";
    assert_eq!(load(&scratch, columns, "NULL 'NULL'", input).0, expected);
    assert_eq!(load(&scratch, columns, "NULL 'NULL'", &input.replace('\n', "\r\n")).0, expected);
    assert_eq!(load(&scratch, columns, "ESCAPE '\\'", "1|C:\\new\n").0, "1|C:new");

    let input = "id, s\n 1 , a \n2, \"b\" \n3, \n";
    assert_eq!(load(&scratch, columns, "PARSER FCSVPARSER()", input).0, "1| a \n2|b\n3| ");
    assert_eq!(load(&scratch, columns, "PARSER FCSVPARSER(trim=true)", input).0, "1|a\n2|b\n3|");
    for (table, input, rows) in
        [("kept", "id,s\n1, a \n", "1| a "), ("padded", "id, s\n1, a\n", "1|a")]
    {
        scratch.load(&["-", "--into", table], input).rows();
        assert_eq!(scratch.rows(&format!("SELECT * FROM {table} WHERE id + 1 = 2")), rows);
    }
}

on_both_targets!(a_file_of_one_column_keeps_every_row_through_a_round_trip);
fn a_file_of_one_column_keeps_every_row_through_a_round_trip(target: Target) {
    let scratch = target.scratch();
    scratch.rows("CREATE TABLE source (s VARCHAR); INSERT INTO source VALUES (NULL), ('a'), (NULL), (''), (NULL)");
    scratch.run(&["--csv", "-o", "out.csv", "-c", "SELECT s FROM source"], "").rows();
    let copy = "CREATE TABLE a (s VARCHAR); COPY a FROM 'out.csv' PARSER FCSVPARSER();
                CREATE TABLE b (s VARCHAR); COPY b FROM 'out.csv' ENCLOSED BY '\"' SKIP 1";
    assert_eq!(scratch.rows(copy), "5\n5");
    scratch.load(&["out.csv", "--into", "c"], "").rows();
    for table in ["a", "b", "c"] {
        assert_eq!(scratch.rows(&format!("SELECT count(*), count(s) FROM {table}")), "5|2");
    }
    // An empty line that was rejected is a record when it is loaded again.
    let replay =
        "CREATE TABLE d (s VARCHAR NOT NULL); COPY d FROM 'out.csv' ENCLOSED BY '\"' SKIP 1;
                  ALTER TABLE d ALTER s DROP NOT NULL; COPY d FROM REJECTS d_rejected";
    assert_eq!(scratch.rows(replay), "2\n3");
}

on_both_targets!(of_keys_that_differ_only_in_case_the_exact_one_wins);
fn of_keys_that_differ_only_in_case_the_exact_one_wins(target: Target) {
    let scratch = target.scratch();
    let input = r#"{"id":1,"p":1,"P":"percent","u":{"q":1,"Q":"x"}}
                   {"id":2,"P":"percent","p":2,"u":{"Q":"x","q":2}}
                   {"id":3,"P":3,"U":{"Q":3}}
                   {"ID":4,"Id":5}"#;
    let (rows, reasons) =
        load(&scratch, "id INT, p INT, \"u.q\" INT", "PARSER FJSONPARSER()", input);
    assert_eq!(rows, "1|1|1\n2|2|2\n3|3|3");
    assert_has(&reasons, "column \"id\": two keys of other spellings name it");
    assert_eq!(load(&scratch, "p INT", "PARSER FCSVPARSER()", "P,p\nx,1\n").0, "1");

    for (table, first, later) in [
        ("j", "{\"P\":\"a\"}\n{\"p\":1,\"P\":\"b\"}\n{\"P\":\"c\",\"p\":2}", "{\"p\":3}"),
        ("c", "P,p\na,\nb,1\nc,2\n", "p\n3\n"),
    ] {
        scratch.load(&["-", "--into", table], first).rows();
        scratch.load(&["-", "--into", table], later).rows();
        let rows = format!("SELECT \"P\", p__2 + 0 FROM {table} ORDER BY 1 NULLS LAST");
        assert_eq!(scratch.rows(&rows), "a|\nb|1\nc|2\n|3");
    }

    scratch.write("flex", "{\"P\":\"percent\",\"p\":1}");
    let flex =
        "CREATE FLEX TABLE f(); COPY f FROM 'flex' PARSER FJSONPARSER(); SELECT p, \"P\" FROM f";
    assert_eq!(scratch.rows(flex), "1\n1|percent");
    scratch.rows("SELECT COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW('f')");
    assert_eq!(
        scratch.rows("SELECT count(*) FROM f_view WHERE p__2::VARCHAR IN ('1', 'percent')"),
        "1"
    );
    assert_eq!(scratch.rows("SELECT count(*) FROM f_keys"), "2");
}

on_both_targets!(of_fields_that_differ_only_in_case_the_exact_one_wins_in_avro_and_parquet);
fn of_fields_that_differ_only_in_case_the_exact_one_wins_in_avro_and_parquet(target: Target) {
    let scratch = target.scratch();
    let arrays = [("Ab", 1), ("ab", 2)]
        .map(|(name, value)| (name, Arc::new(Int64Array::from(vec![value])) as ArrayRef));
    scratch.write("a.parquet", formats::parquet(&RecordBatch::try_from_iter(arrays).unwrap()));
    let schema = r#"{"type":"record","name":"r","fields":[{"name":"Ab","type":"long"},{"name":"ab","type":"long"},
                     {"name":"m","type":{"type":"map","values":"long"}}]}"#;
    scratch
        .write("a.avro", avro::write("null", schema, "[dict(Ab=1, ab=2, m=dict(K=3, k=4, L=5))]"));
    scratch.rows(
        "CREATE TABLE t (ab INT, \"m.k\" INT, \"m.l\" INT); CREATE TABLE neither (\"AB\" INT)",
    );
    for (file, clause, table) in
        [("a.parquet", "PARQUET", "p"), ("a.avro", "PARSER FAVROPARSER()", "a")]
    {
        scratch.rows(&format!("COPY t FROM '{file}' {clause}"));
        assert_has(
            &scratch.error(&format!("COPY neither FROM '{file}' {clause}")),
            "could be its field Ab or ab",
        );
        scratch.load(&[file, "--into", table], "").rows();
        assert_eq!(scratch.rows(&format!("SELECT \"Ab\", ab__2 FROM {table}")), "1|2");
    }
    assert_eq!(scratch.rows("SELECT * FROM t ORDER BY 2 NULLS LAST"), "2|4|5\n2||");
}

on_both_targets!(a_record_that_fills_no_column_is_a_reject);
fn a_record_that_fills_no_column_is_a_reject(target: Target) {
    let scratch = target.scratch();
    let input = "{\"other\":1}\n{}\n{\"id\":null}\n{\"id\":1}\n";
    let (_, reasons) = load(&scratch, "id INT", "PARSER FJSONPARSER()", input);
    assert_eq!(reasons.matches("no key of the record is the name of a column").count(), 2);
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "2");
    assert_eq!(scratch.rows("COPY t FROM 'input' PARSER FJSONPARSER() ALLOW (NULL)"), "4");
    let input = "{\"data\":[]}\n{\"dat\":{\"id\":1}}\n{\"data\":{\"id\":2}}";
    let (rows, reasons) = load(&scratch, "id INT", "PARSER FJSONPARSER(start_point='data')", input);
    assert_eq!((&*rows, &*reasons), ("2", "it has no key \"data\", which start_point names"));

    for plugin in ["parser/parser.wasm", "rust-parser/rust-parser.wasm"] {
        let file = root().join("tests/fixtures").join(plugin);
        scratch.rows(&format!("CREATE OR REPLACE LIBRARY pairs AS '{}'", file.display()));
        let input = "other=1\nid=1.5 s=abc\nid=x\nid=3\n";
        let (rows, reasons) = load(&scratch, "id INT, s VARCHAR(2)", "PARSER Pairs()", input);
        assert_eq!((&*rows, reasons.lines().count()), ("3|", 3), "{plugin}");
        let (rows, _) = load(
            &scratch,
            "id INT, s VARCHAR(2)",
            "PARSER Pairs() ALLOW (CUT, ROUND, NULL)",
            input,
        );
        assert_eq!(rows, "2|ab\n3|\n|\n|", "{plugin}");
    }
}

on_both_targets!(keys_with_names_like_penstocks_own_are_ordinary);
fn keys_with_names_like_penstocks_own_are_ordinary(target: Target) {
    let scratch = target.scratch();
    let names = ["__raw__", "penstock rank", "penstock deleted", "penstock row", "penstock record"];
    let record = |value: &str| {
        format!("{{\"id\":1{}}}\n", names.map(|name| format!(",\"{name}\":\"{value}\"")).concat())
    };
    scratch.load(&["-", "--into", "t", "--key", "id"], record("a") + &record("b")).rows();
    assert_eq!(scratch.rows("SELECT * FROM t"), "1|b|b|b|b|b");
}

#[test]
fn the_values_inside_a_nested_one_keep_the_rule() {
    let input = r#"{"id":1,"r":{"n":1.25,"d":"2026-01-02 03:00"}}
                   {"id":2,"r":{"N":9,"n":1.5}}
                   {"id":3,"r":{"other":1}}"#;
    let (scratch, columns) = (Scratch::new(), "id INT, r ROW(n NUMERIC(3,1), d DATE)");
    let (_, reasons) = load(&scratch, columns, "PARSER FJSONPARSER() ALLOW (ROUND)", input);
    assert_eq!(scratch.rows("SELECT id, r.n FROM t"), "2|1.5");
    assert_has(&reasons, "column \"r\": '2026-01-02 03:00' has a time, and DATE has none");
    assert_has(&reasons, "has no key that names a field");
}
