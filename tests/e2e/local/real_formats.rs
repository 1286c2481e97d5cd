//! Every real file, loaded with no options given, against the result that its notes state.

use std::fs;
use std::path::{Path, PathBuf};

use penstock_test_support::real_data;
use serde_json::Value;

use crate::common::scratch::Scratch;

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    fs::read_dir(real_data(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == extension))
        .collect()
}

fn load(path: &Path, before: &str, options: &[&str]) -> Scratch {
    let scratch = Scratch::new();
    if !before.is_empty() {
        scratch.rows(before);
    }
    let report =
        scratch.load(&[&[path.to_str().unwrap(), "--into", "t"], options].concat(), "").rows();
    assert!(report.contains(" 0 rejected"), "{}: {report}", path.display());
    scratch
}

/// The rows in the notation of the expected files.
fn rows(scratch: &Scratch) -> Vec<Value> {
    let items = scratch.rows(
        r#"SELECT string_agg(format(CASE WHEN column_type = 'BLOB' THEN '''hex:'' || lower(hex("{0}"))'
           WHEN column_type LIKE 'DECIMAL%,0)' OR column_type NOT LIKE 'DECIMAL%' THEN '"{0}"' ELSE '"{0}"::VARCHAR' END || ' AS "{0}"', column_name))
           FROM (DESCRIBE t)"#,
    );
    lines(&scratch.run(&["--json", "-c", &format!("SELECT {items} FROM t")], "").rows())
}

fn lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn same(ours: &Value, expected: &Value) -> bool {
    let moment = |text: &str| {
        let text = text.replacen('T', " ", 1).replace("+00:00", "+00");
        let (clock, zone) = text.split_at(text.find('+').unwrap_or(text.len()));
        (if clock.contains('.') {
            clock.trim_end_matches('0').trim_end_matches('.')
        } else {
            clock
        })
        .to_owned()
            + zone
    };
    let hex = |bytes: &mut dyn Iterator<Item = u64>| {
        format!("hex:{}", bytes.map(|byte| format!("{byte:02x}")).collect::<String>())
    };
    match (ours, expected) {
        (Value::Object(ours), Value::Object(expected)) => {
            ours.len() == expected.len()
                && ours
                    .iter()
                    .all(|(key, value)| expected.get(key).is_some_and(|it| same(value, it)))
        }
        // A map, as pairs or as objects of a key and a value.
        (Value::Object(_), Value::Array(entries)) => {
            let part = |entry: &Value, index: usize, name: &str| {
                entry.get(index).or(entry.get(name)).unwrap().clone()
            };
            same(
                ours,
                &entries
                    .iter()
                    .map(|it| {
                        (part(it, 0, "key").as_str().unwrap().to_owned(), part(it, 1, "value"))
                    })
                    .collect(),
            )
        }
        (Value::Array(ours), Value::Array(expected)) => {
            ours.len() == expected.len()
                && ours.iter().zip(expected).all(|(ours, expected)| same(ours, expected))
        }
        (Value::String(ours), Value::Array(bytes)) => {
            *ours == hex(&mut bytes.iter().map(|byte| byte.as_u64().unwrap()))
        }
        (Value::String(ours), Value::String(expected)) if expected.get(13..14) == Some(":") => {
            moment(ours) == moment(expected)
        }
        (Value::String(decimal), Value::Number(expected)) => {
            decimal.parse().ok() == expected.as_f64()
        }
        (Value::Number(ours), Value::Number(expected)) if ours.is_f64() || expected.is_f64() => {
            // In JSON text a 32-bit float has only its own digits.
            [ours.as_f64(), ours.as_f64().map(|float| f64::from(float as f32))]
                .contains(&expected.as_f64())
        }
        _ => ours == expected,
    }
}

#[track_caller]
fn assert_same(path: &Path, ours: &[Value], expected: &[Value]) {
    assert_eq!(ours.len(), expected.len(), "{}", path.display());
    for (ours, expected) in ours.iter().zip(expected) {
        assert!(same(ours, expected), "{}:\n{ours}\n{expected}", path.display());
    }
}

fn expected(folder: &str, path: &Path) -> Vec<Value> {
    let name = format!("{folder}/expected/{}.jsonl", path.file_stem().unwrap().display());
    lines(&fs::read_to_string(real_data(&name)).unwrap())
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn avro_files() {
    for path in [files("avro/apache-avro", "avro"), files("avro/arrow-testing", "avro")].concat() {
        let mut expected = expected("avro", &path);
        let mut scratch = load(&path, "", &[]);
        // The expected files leave nanoseconds as numbers, and durations as their bytes.
        if path.ends_with("timestamp_logical_types.avro") {
            let describe = "SELECT string_agg(column_name || ' ' || if(column_name LIKE '%nanos', 'INT', column_type)) FROM (DESCRIBE t)";
            scratch = load(&path, &format!("CREATE TABLE t ({})", scratch.rows(describe)), &[]);
        }
        for field in expected.iter_mut().filter_map(|row| row.get_mut("duration_field")) {
            let part = |index: usize| {
                u32::from_str_radix(&field.as_str().unwrap()[4 + 8 * index..][..8], 16)
                    .unwrap()
                    .swap_bytes()
            };
            *field = scratch
                .rows(&format!(
                    "SELECT to_months({}) + to_days({}) + to_milliseconds({})",
                    part(0),
                    part(1),
                    part(2)
                ))
                .into();
        }
        assert_same(&path, &rows(&scratch), &expected);
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn parquet_files() {
    for path in files("parquet", "parquet") {
        let scratch = load(&path, "", &[]);
        if path.ends_with("int96_from_spark.parquet") {
            let micros = "[1704141296123456, 1704070800000000, 253402225200000000, 1735599600000000, NULL, 9089380393200000000]";
            assert_eq!(scratch.rows("SELECT list(epoch_us(a)) FROM t"), micros);
        } else {
            // The expected files show each float with the digits of a double.
            for name in scratch
                .rows("SELECT column_name FROM (DESCRIBE t) WHERE column_type = 'FLOAT'")
                .lines()
            {
                scratch.rows(&format!("ALTER TABLE t ALTER \"{name}\" TYPE DOUBLE"));
            }
            // They show an INT96 with no zone.
            if path.to_string_lossy().contains("alltypes_plain") {
                scratch.rows("ALTER TABLE t ALTER timestamp_col TYPE TIMESTAMP");
            }
            assert_same(&path, &rows(&scratch), &expected("parquet", &path));
        }
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn orc_files() {
    for path in files("orc", "orc") {
        // A timestamp's nanoseconds fit only text.
        let is_bare = path.ends_with("TestOrcFile.testTimestamp.orc");
        let scratch = load(&path, if is_bare { "CREATE TABLE t (value VARCHAR)" } else { "" }, &[]);
        let packed =
            real_data(&format!("orc/expected/{}.jsn.gz", path.file_stem().unwrap().display()));
        scratch.sh(&format!("gzip -dc '{}' >expected", packed.display()));
        let ours: Vec<Value> = rows(&scratch)
            .into_iter()
            .map(|mut row| if is_bare { row["value"].take() } else { row })
            .collect();
        assert_same(&path, &ours, &lines(&String::from_utf8(scratch.read("expected")).unwrap()));
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn the_spectrum_of_csv() {
    for path in files("csv-spectrum/csvs", "csv") {
        let scratch = Scratch::new();
        scratch.rows(&format!(
            "CREATE FLEX TABLE t(); COPY t FROM '{}' PARSER FCSVPARSER()",
            path.display()
        ));
        let expected = fs::read(real_data(&format!(
            "csv-spectrum/json/{}.json",
            path.file_stem().unwrap().display()
        )));
        let expected: Vec<Value> = serde_json::from_slice(&expected.unwrap()).unwrap();
        assert_eq!(lines(&scratch.rows("SELECT __raw__ FROM t")), expected, "{}", path.display());
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn csv_and_json_files() {
    let cases: [(&str, &[&str], &str, &str); 12] = [
        (
            "csv-real/airports.csv",
            &[],
            "count(DISTINCT iata), sum(latitude), count_if(iata IN ('0E0', '0E8'))",
            "3376|135077.84146143|2",
        ),
        (
            "csv-real/seattle-weather.csv",
            &[],
            "count(*), max(date) - min(date), sum(precipitation), min(temp_min)",
            "1461|1460|4426.0|-7.1",
        ),
        (
            "csv-real/countries.csv",
            &[],
            "count(*), count_if(cca2 = 'NA'), min(ccn3) FILTER (name_common = 'Afghanistan')",
            "250|1|004",
        ),
        (
            "csv-real/2024_polls.csv",
            &[],
            "count(*), count_if(sponsor_names[1] = chr(10)), bool_or(end_date = '2024-07-09')",
            "1700|1|t",
        ),
        (
            "json-real/citm_catalog.json",
            &["--start-point", "prices"],
            "count(*), sum(amount)",
            "907|42356300",
        ),
        ("json-real/citm_catalog.json", &["--start-point", "performances"], "count(*)", "243"),
        (
            "json-real/amazon_cellphones.ndjson",
            &[],
            r#"count(*), sum(TRY_CAST("7" AS INT)), count_if("8" = '')"#,
            "793|82551|215",
        ),
        (
            "json-real/earthquakes.json",
            &["--start-point", "features"],
            r#"count(*), sum("properties.mag"), count("properties.felt")"#,
            "1707|2616.39|127",
        ),
        (
            "json-real/flights-5k.json",
            &[],
            "count(*), sum(delay), sum(distance), min(year(date))",
            "5000|38745|3589020|2001",
        ),
        (
            "json-real/football.json",
            &[],
            "count(*), count(DISTINCT division), sum(home_score), count(home_score)",
            "6508|5|10312|6504",
        ),
        (
            "json-real/penguins.json",
            &[],
            r#"count(*), sum("Body Mass (g)"), count(Sex)"#,
            "344|1437000|334",
        ),
        (
            "json-real/gsm8k-test.jsonl",
            &[],
            "count(*), sum(length(question)), count_if(strlen(question) > length(question))",
            "1319|316390|60",
        ),
    ];
    for (name, options, items, expected) in cases {
        let path = real_data(name);
        assert_eq!(
            load(&path, "", options).rows(&format!("SELECT {items} FROM t")),
            expected,
            "{name}"
        );
    }
}
