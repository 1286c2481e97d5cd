//! Parquet that DuckDB wrote, and ORC.

use crate::copy_examples::orc;
use crate::scratch::{Scratch, assert_has};

#[test]
fn every_type_arrives_as_it_was_written_or_as_text() {
    let scratch = Scratch::new();
    scratch.rows(
        r#"CREATE TABLE source AS SELECT true AS b, 7::INT1 AS i, 18446744073709551615::UBIGINT AS u, 1.1::FLOAT4 AS f, -0.05::NUMERIC(20,2) AS d,
           'é' AS s, '\xFF\x00'::BLOB AS bytes, DATE '0001-01-01' AS day, TIME '10:11:12.5' AS time, TIMESTAMP '9999-12-31 23:59:59.999999' AS ts,
           TIMESTAMPTZ '2024-03-01 10:00:00+02' AS tz, '00112233-4455-6677-8899-aabbccddeeff'::UUID AS id, INTERVAL '1 month 2 days 3 seconds' AS span,
           [{'x': 1, 'y': ['\xFE'::BLOB, NULL]}, NULL] AS list, MAP {1: 'one'} AS map;
           INSERT INTO source (b) VALUES (NULL); COPY source TO 'a.parquet'; CREATE TABLE t AS FROM source LIMIT 0"#,
    );
    assert_eq!(scratch.rows("COPY t FROM 'a.parquet' PARQUET ABORT ON ERROR; SELECT count(*) FROM (FROM source EXCEPT FROM t)"), "2\n0");
    let (rows, warning) = scratch.warned(
        "CREATE TABLE u (F VARCHAR, d VARCHAR, tz VARCHAR, id VARCHAR, list VARCHAR, map JSON, i FLOAT, other INT);
         COPY u FROM 'a.parquet' PARQUET; FROM u LIMIT 1",
    );
    let expected = r#"1.1|-0.05|2024-03-01T08:00:00Z|00112233-4455-6677-8899-aabbccddeeff|[{"x":1,"y":["þ",null]},null]|{"1":"one"}|7|"#;
    assert_eq!(rows, format!("2\n{expected}"));
    assert_has(&warning, "a file has no column \"other\"");
}

#[test]
fn a_value_that_does_not_fit_is_a_reject_that_can_be_replayed() {
    let scratch = Scratch::new();
    let write = r"COPY (SELECT range + 32640 AS n, '\xFF'::BLOB AS b, if(range = 2, NULL, 'x') AS s, range % 2 AS part
                  FROM range(300)) TO 'out' (FORMAT parquet, PARTITION_BY part)";
    scratch.run(&["-d", ":memory:", "-c", write], "").rows();
    let rows = scratch.rows(
        r"CREATE TABLE t (n INT2, b VARBINARY, s VARCHAR NOT NULL, part INT);
          COPY t FROM 'out/*/*' ON ANY NODE PARQUET(hive_partition_cols='part') REJECTED DATA AS TABLE r;
          SELECT row_number, rejected_by, rejected_reason FROM r WHERE file_name LIKE '%=0%' ORDER BY 1 LIMIT 2;
          ALTER TABLE t ALTER n TYPE INT; COPY t FROM REJECTS r PARTITION COLUMNS part PARQUET;
          SELECT count(*), bool_and(part = n % 2 AND b = '\xFF'::VARBINARY) FROM t; SELECT count(*) FROM r",
    );
    let reasons = "2|PARQUET|column \"s\" is NOT NULL, but has no value\n65|PARQUET|column \"n\": cannot read '32768' as INTEGER: it is out of range";
    assert_eq!(rows, format!("127\n{reasons}\n172\n299|t\n1"));
}

#[test]
fn a_file_that_is_damaged_or_another_fails_the_load() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (a INT); CREATE TABLE u (z INT); COPY (SELECT range AS a FROM range(9000)) TO 'PARQUET' (FORMAT parquet)");
    scratch.write("ORC", orc((0..9000).map(|n| n * n).collect()));
    for (format, other) in [("PARQUET", "ORC"), ("ORC", "PARQUET")] {
        assert_has(
            &scratch.error(&format!("COPY t FROM '{other}' {format}")),
            &format!("it is not {format}"),
        );
        assert_has(
            &scratch.error(&format!("COPY u FROM '{format}' {format}")),
            "none of its columns (a) is one of the table's",
        );
        let whole = scratch.read(format);
        for length in [4, whole.len() / 2, whole.len() - 1] {
            scratch.write("cut", &whole[..length]);
            let error = scratch.error(&format!("COPY t FROM 'cut' {format}"));
            assert!(error.starts_with("ERROR:  cannot read cut: "), "{error}");
        }
    }
    assert_has(
        &scratch.error("COPY t FROM 'ORC' ORC(allow_no_match=true)"),
        "ORC has no parameter allow_no_match",
    );
    assert_eq!(scratch.rows("COPY t FROM 'ORC' ORC"), "9000");
}
