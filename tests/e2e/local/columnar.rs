//! Parquet and ORC, as DuckDB, Spark and Arrow write them.

use std::sync::Arc;

use arrow_array::TimestampSecondArray;
use orc_rust::proto::r#type::Kind;
use orc_rust::proto::{Footer, PostScript, Type};
use penstock_test_support::root;
use prost::Message;

use crate::common::orc::{orc, orc_of};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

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

on_both_targets!(a_value_that_does_not_fit_is_a_reject_that_can_be_replayed);
fn a_value_that_does_not_fit_is_a_reject_that_can_be_replayed(target: Target) {
    let scratch = target.scratch();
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
    let reasons = "2|PARQUET|column \"s\" is NOT NULL, but has no value\n65|PARQUET|column \"n\": cannot read '32768' as INTEGER: it is out of range; mend it, or give ALLOW (NULL)";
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

/// The path of a file that `tests/files/make.py` has written.
fn made(name: &str) -> String {
    root().join("tests/files").join(name).display().to_string()
}

#[test]
fn arrows_timestamps_before_1970_keep_their_fractions() {
    let rows = Scratch::new().rows(&format!(
        "CREATE TABLE t (written VARCHAR, t VARCHAR, z VARCHAR, ts ARRAY[VARCHAR]); COPY t FROM '{}' ORC;
         SELECT count(t), bool_and(written::TIMESTAMP_NS = t::TIMESTAMP_NS AND z = t || 'Z' AND ts[2] = t) FROM t;
         SELECT t FROM t LIMIT 2",
        made("arrow.orc")
    ));
    assert_eq!(rows, "9\n8|t\n1960-01-01T00:00:00.25\n1960-01-01T00:00:00.123456789");
}

#[test]
fn sparks_early_dates_and_its_int96_are_what_it_was_given() {
    // What Spark gives as `unix_micros` of the times, which are New York's.
    let moments = "[-62135579038000000, -30605063341211000, -12220140838000000, -12219275038000000, \
        -3771126238000000, -2209014000000000, -315601199750000, 1719849600000000]";
    let scratch = Scratch::new();
    let same_days = "bool_and(d = left(written, 10)::DATE AND ds = [d])";
    for name in ["spark-int96", "spark-legacy-int96", "spark-legacy-micros"] {
        let rows = scratch.rows(&format!(
            "SET TimeZone = 'Asia/Tokyo'; CREATE TEMP TABLE t (written VARCHAR, d DATE, t TIMESTAMPTZ, ds ARRAY[DATE]);
             COPY t FROM '{}.parquet' PARQUET; SELECT {same_days}, list(epoch_us(t)) FROM t",
            made(name)
        ));
        assert_eq!(rows, format!("8\nt|{moments}"), "{name}");
    }
    let rows = scratch.rows(&format!(
        "CREATE TABLE t (written VARCHAR, d DATE, t TIMESTAMP, ds ARRAY[DATE]); COPY t FROM '{}' ORC;
         SELECT {same_days} FROM t; SELECT written, t FROM t WHERE t <> written::TIMESTAMP",
        made("spark.orc")
    ));
    assert_eq!(rows, "8\nt");
}

#[test]
fn avro_in_sparks_old_calendar_is_refused_at_its_first_early_date() {
    let schema = r#"{"type":"record","name":"r","fields":[{"name":"d","type":{"type":"int","logicalType":"date"}}]}"#;
    let schema = apache_avro::Schema::parse_str(schema).unwrap();
    let scratch = Scratch::new();
    for (name, day) in [("late", -141_427), ("early", -141_428)] {
        let mut writer = apache_avro::Writer::new(&schema, Vec::new()).unwrap();
        writer.add_user_metadata("org.apache.spark.legacyDateTime".to_owned(), "").unwrap();
        let fields = vec![("d".to_owned(), apache_avro::types::Value::Date(day))];
        writer.append_value(apache_avro::types::Value::Record(fields)).unwrap();
        scratch.write(name, writer.into_inner().unwrap());
    }
    let late = "CREATE TABLE t (d DATE); COPY t FROM 'late' PARSER FAVROPARSER(); FROM t";
    assert_eq!(scratch.rows(late), "1\n1582-10-15");
    assert_has(&scratch.error("COPY t FROM 'early' PARSER FAVROPARSER()"), "Java's old calendar");
}

/// A file with no rows, whose one column `a` lies in so many groups.
fn nested_parquet(groups: usize) -> Vec<u8> {
    // Thrift's version 1, and the start of the list of the schema's elements.
    let mut footer = vec![0x15, 2, 0x19, 0xFC];
    prost::encoding::encode_varint(groups as u64 + 2, &mut footer);
    footer.extend(b"\x48\x01r\x15\x02\0");
    footer.extend(b"\x35\x02\x18\x01a\x15\x02\0".repeat(groups));
    footer.extend(b"\x15\x02\x25\x02\x18\x01a\0");
    footer.extend(b"\x16\0\x19\x0C\0");
    [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
}

fn nested_orc(structs: u32) -> Vec<u8> {
    let holding = |index: u32| Type {
        kind: Some(Kind::Struct.into()),
        subtypes: vec![index + 1],
        field_names: vec!["a".into()],
        ..Type::default()
    };
    let leaf = Type { kind: Some(Kind::Int.into()), ..Type::default() };
    let types = (0..=structs).map(holding).chain([leaf]).collect();
    let footer = Footer { types, ..Footer::default() }.encode_to_vec();
    let script = PostScript {
        footer_length: Some(footer.len() as u64),
        metadata_length: Some(0),
        ..PostScript::default()
    };
    let script = script.encode_to_vec();
    [b"ORC", &footer[..], &script, &[script.len() as u8]].concat()
}

#[test]
fn a_schema_is_refused_by_its_depth() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (a VARCHAR)");
    for (format, deepest, too_deep, cause) in [
        (
            "PARQUET",
            nested_parquet(128),
            nested_parquet(20_000),
            "its schema nests 20000 groups, and the limit is 128",
        ),
        ("ORC", nested_orc(62), nested_orc(20_000), "its types are nested more than 64 deep"),
    ] {
        scratch.write("deepest", deepest);
        scratch.write("deep", too_deep);
        assert_eq!(scratch.rows(&format!("COPY t FROM 'deepest' {format}")), "0");
        assert_has(
            &scratch.error(&format!("COPY t FROM 'deep' {format}")),
            &format!("cannot read deep: {cause}"),
        );
        assert_has(&scratch.load(&["deep", "--into", "u"], "").err, cause);
    }
    let deep = (0..100).fold("1".to_owned(), |inner, _| format!("{{'a': {inner}}}"));
    let rows = scratch.rows(&format!(
        "COPY (SELECT {deep} AS a) TO 'a.parquet'; COPY t FROM 'a.parquet' PARQUET; SELECT length(a) FROM t"
    ));
    assert_eq!(rows, "1\n1\n601");
}

#[test]
fn orc_takes_javas_short_names_of_zones_and_names_an_unknown_one() {
    let scratch = Scratch::new();
    let file = orc_of(Arc::new(TimestampSecondArray::from(vec![1_704_110_400])));
    let at = file.windows(3).position(|bytes| bytes == b"UTC").unwrap();
    for zone in ["PST", "XYZ"] {
        scratch.write(zone, [&file[..at], zone.as_bytes(), &file[at + 3..]].concat());
    }
    let rows = scratch.rows("CREATE TABLE t (a TIMESTAMP); COPY t FROM 'PST' ORC; FROM t");
    assert_eq!(rows, "1\n2024-01-01 12:00:00");
    assert_has(&scratch.error("COPY t FROM 'XYZ' ORC"), "the time zone XYZ, which is not known");
}
