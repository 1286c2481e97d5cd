//! Columns that a `COPY` computes with `AS`: no result is changed in silence.

use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

/// Loads one row, whose field `x` is `a1b2`, and shows what the expression has stored.
fn load(column_type: &str, expression: &str, options: &str) -> String {
    format!(
        "DROP TABLE IF EXISTS t; CREATE TABLE t (v {column_type});
         COPY t (x FILLER VARCHAR, v AS {expression}) FROM 'row' {options}; SELECT v::VARCHAR FROM t;"
    )
}

fn scratch(target: Target) -> Scratch {
    let scratch = target.scratch();
    scratch.write("row", "a1b2\n");
    scratch
}

/// Each case is a type, an expression, the options of the `COPY`, and the text of the stored value.
#[track_caller]
fn assert_stored(target: Target, cases: &[(&str, &str, &str, &str)]) {
    let sql: String =
        cases.iter().map(|(of, expression, options, _)| load(of, expression, options)).collect();
    let expected: Vec<String> = cases.iter().map(|case| format!("1\n{}", case.3)).collect();
    assert_eq!(
        scratch(target).rows(&format!("SET TimeZone = 'Asia/Tokyo'; {sql}")),
        expected.join("\n")
    );
}

on_both_targets!(a_result_that_fits_is_stored);
fn a_result_that_fits_is_stored(target: Target) {
    assert_stored(
        target,
        &[
            ("NUMERIC(3,1)", "19.90", "", "19.9"),
            ("NUMERIC(3,2)", "0.1::FLOAT + 0.2::FLOAT", "", "0.30"),
            ("NUMERIC(3,1)", "19.99::NUMERIC(3,1)", "", "20.0"),
            ("INT", "NULL", "", ""),
            ("INT", "length(x) / 2", "", "2"),
            ("INT", "'12'", "", "12"),
            ("BOOLEAN", "x = 'a1b2'", "", "true"),
            ("DATE", "TIMESTAMP '2026-01-02 00:00'", "", "2026-01-02"),
            ("DATE", "TO_DATE('02.01.2026', 'DD.MM.YYYY')", "", "2026-01-02"),
            ("TIMESTAMP", "'2026-01-02 12:00'", "", "2026-01-02 12:00:00"),
            ("TIMESTAMP", "'2026-01-02 12:00+05:00'", "", "2026-01-02 07:00:00"),
            ("TIMESTAMP", "TIMESTAMPTZ '2026-01-02 12:00+05:00'", "", "2026-01-02 07:00:00"),
            ("VARCHAR(4)", "x", "", "a1b2"),
            ("VARCHAR", "REGEXP_REPLACE(x, '[0-9]', '*', 'g')", "", "a*b*"),
            ("VARCHAR", "REGEXP_REPLACE(x, '[0-9]', '*', '')", "", "a*b2"),
            ("INTERVAL", "INTERVAL '1' DAY + INTERVAL '1 second'", "", "1 day 00:00:01"),
        ],
    );
}

on_both_targets!(a_result_is_changed_where_that_is_allowed);
fn a_result_is_changed_where_that_is_allowed(target: Target) {
    assert_stored(
        target,
        &[
            ("NUMERIC(3,1)", "19.99", "ALLOW (ROUND)", "20.0"),
            ("INT", "1.5", "ALLOW (ROUND)", "2"),
            ("DATE", "TIMESTAMP '2026-01-02 23:30'", "ALLOW (CUT)", "2026-01-02"),
            ("VARCHAR(3)", "x", "ALLOW (CUT)", "a1b"),
            (
                "VARCHAR(3)",
                "'aééé'",
                "ALLOW (CUT)",
                if target == Target::Postgres { "aéé" } else { "aé" },
            ),
        ],
    );
}

on_both_targets!(a_result_that_would_change_is_an_error);
fn a_result_that_would_change_is_an_error(target: Target) {
    let scratch = scratch(target);
    let too_wide = if target == Target::Postgres { "lose blanks" } else { "more than its 4 bytes" };
    for (of, expression, options, cause) in [
        (
            "NUMERIC(3,1)",
            "19.99",
            "",
            "the expression for column \"v\" gives '19.99', which would be rounded",
        ),
        ("NUMERIC(3,1)", "19.99", "ALLOW (CUT, NULL)", "ALLOW (ROUND)"),
        ("NUMERIC(9,2)", "1e-7::FLOAT", "", "be rounded"),
        ("INT", "12345678901234567.5", "", "be rounded"),
        ("INT", "'1.5'", "", "be rounded"),
        ("INT", "TO_NUMBER('1.5', '9D9')", "", "be rounded"),
        ("INT PRIMARY KEY", "1.5", "ALLOW (ROUND)", "be rounded"),
        ("ARRAY[INT]", "ARRAY[1, 1.5]", "", "be rounded"),
        ("DATE", "TIMESTAMP '2026-01-02 00:00:00.5'", "", "lose its time"),
        ("DATE", "'2026-01-02T23:00'", "", "ALLOW (CUT)"),
        ("TIME", "TIMESTAMP '2026-01-02 23:30'", "", "lose its date"),
        ("TIME", "'23:30+05'", "", "lose its time zone"),
        ("TIMESTAMP(3)", "TIMESTAMP '2026-01-02 23:30:00.0001'", "", "be rounded"),
        ("BOOLEAN", "5", "", "become true"),
        ("VARCHAR(4)", "x || '  '", "", too_wide),
        ("FLOAT", "1 / (length(x) - 4)", "", "ivision by zero"),
    ] {
        assert_has(&scratch.error(&load(of, expression, options)), cause);
        assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
    }
}

on_both_targets!(what_vertica_means_otherwise_is_refused_with_both_spellings);
fn what_vertica_means_otherwise_is_refused_with_both_spellings(target: Target) {
    let scratch = scratch(target);
    for (expression, spellings) in [
        (r"REGEXP_REPLACE(x, '\d', '*')", "replacement, 'g') for every match, or"),
        (r"upper(regexp_replace(x, '\d', '*', 1))", "replacement, '') for the first"),
        ("now() + INTERVAL '1'", "write '1 days' or '1 seconds'"),
        ("'-2'::INTERVAL", "write '-2 days' or '-2 seconds'"),
        ("CAST('3' AS INTERVAL)", "write '3 days' or '3 seconds'"),
    ] {
        assert_has(&scratch.error(&load("VARCHAR", expression, "")), spellings);
    }
}

on_both_targets!(a_volatile_expression_runs_once_for_each_row);
fn a_volatile_expression_runs_once_for_each_row(target: Target) {
    let scratch = target.scratch();
    scratch.write("rows", "a\nb\nc\n");
    let rows = scratch.rows(
        "CREATE SEQUENCE s; CREATE TABLE t (x VARCHAR, n NUMERIC(9,1));
         COPY t (x, n AS nextval('s')) FROM 'rows'; SELECT n FROM t ORDER BY n",
    );
    assert_eq!(rows, "3\n1.0\n2.0\n3.0");
}

on_both_targets!(an_allowed_change_to_a_result_is_counted);
fn an_allowed_change_to_a_result_is_counted(target: Target) {
    let scratch = target.scratch();
    scratch.write("rows", "1.5|abcd\n2|ab\n2.25|abc\n");
    let (counts, warnings) = scratch.warned(
        "CREATE TABLE t (n INT, s VARCHAR(3));
         COPY t (x FILLER NUMERIC(4,2), y FILLER VARCHAR, n AS x, s AS y) FROM 'rows' ALLOW (CUT, ROUND);
         SELECT cut_value_count, rounded_value_count FROM load_streams",
    );
    assert_eq!(counts, "3\n1|2");
    assert_has(&warnings, r#"the expression for column "n" at rows, line 1"#);
}
