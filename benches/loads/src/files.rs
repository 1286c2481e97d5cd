//! Avro beside apache-avro's reader, and the memory that loads of files take.

use std::fs;
use std::hint::black_box;
use std::path::Path;

use apache_avro::types::Value;
use apache_avro::{Decimal, Reader, Schema, Writer};
use penstock_sdk::{Column, DataType, Flow, Input, Library, testing};

use crate::events::{Event, Format};
use crate::{growth, medians, peak_mib, records, seconds, speed};

pub const ROWS: u64 = 4_000_000;
const AVRO_ROWS: u64 = 1_000_000;

const SCHEMA: &str = r#"{"type":"record","name":"Event","fields":[
    {"name":"id","type":"long"},
    {"name":"ts","type":{"type":"long","logicalType":"timestamp-millis"}},
    {"name":"url","type":"string"},
    {"name":"user","type":{"type":"record","name":"User","fields":[{"name":"id","type":"long"},{"name":"name","type":"string"}]}},
    {"name":"amount","type":{"type":"bytes","logicalType":"decimal","precision":10,"scale":2}},
    {"name":"ok","type":"boolean"},
    {"name":"agent","type":["null","string"]}]}"#;

pub fn write_text(path: &Path, format: Format, rows: u64) {
    records::events(format).write(path, rows, usize::MAX);
}

fn container(rows: u64) -> Vec<u8> {
    let record = |fields: Vec<(&str, Value)>| {
        Value::Record(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    };
    let schema = Schema::parse_str(SCHEMA).unwrap();
    let mut writer = Writer::new(&schema, Vec::new()).unwrap();
    for id in 0..rows {
        let Event { millis, url, user, cents, ok, agent, .. } = Event::new(id);
        let event = record(vec![
            ("id", Value::Long(id as i64)),
            ("ts", Value::TimestampMillis(millis as i64)),
            ("url", url.into()),
            (
                "user",
                record(vec![
                    ("id", Value::Long(user as i64)),
                    ("name", format!("user-{user}").into()),
                ]),
            ),
            ("amount", Value::Decimal(Decimal::new((cents as u32).to_be_bytes()).unwrap())),
            ("ok", ok.into()),
            ("agent", Value::Union(1, Box::new(agent.into()))),
        ]);
        writer.append_value(event).unwrap();
    }
    writer.into_inner().unwrap()
}

pub fn clauses(path: &Path, format: Format) -> String {
    let parser = match format {
        Format::Json => "PARSER FJSONPARSER()",
        Format::Csv => "DELIMITER ',' ENCLOSED BY '\"' NO ESCAPE",
    };
    format!("FROM '{}' ON ANY NODE {parser} ABORT ON ERROR", path.display())
}

/// Has a parser fill the eight columns of `count` events, and checks their ids.
pub fn decode(
    library: &Library,
    parser: &str,
    given: &[(&str, &str)],
    mut rest: &[u8],
    count: u64,
) {
    /// What a load gives its parser in one call.
    const PIECE_BYTES: usize = 256 << 10;
    let columns = [
        ("id", DataType::INTEGER),
        ("ts", DataType::Timestamp),
        ("url", DataType::Text),
        ("user.id", DataType::INTEGER),
        ("user.name", DataType::Text),
        ("amount", DataType::Numeric { precision: 10, scale: 2 }),
        ("ok", DataType::Boolean),
        ("agent", DataType::Text),
    ];
    let request = testing::request(
        library,
        parser,
        given,
        &columns.map(|(name, data_type)| Column::new(name, data_type)),
    );
    let (mut parser, mut ids) = (library.open_parser(&testing::open(&request)).unwrap(), 0);
    while !rest.is_empty() {
        let data = &rest[..rest.len().min(PIECE_BYTES)];
        let flow = if data.len() == rest.len() { Flow::End } else { Flow::More };
        let rows = parser.process(&Input { data, ends: &[], nulls: &[], side: &[], flow }).unwrap();
        assert!(rows.columns.iter().all(|column| column.validity.is_empty()));
        ids += (0..rows.sources.len()).filter_map(|row| rows.columns[0].integer(row)).sum::<i64>();
        rest = &rest[rows.progress.consumed as usize..];
    }
    assert_eq!(ids as u64, count * (count - 1) / 2);
}

/// Both run on one thread, over a container in memory.
pub fn avro(table: &mut Vec<String>) {
    eprintln!("decoding Avro");
    let (data, library) = (container(AVRO_ROWS), penstock_avro::library());
    let ours = || decode(&library, "FAVROPARSER", &[], &data, AVRO_ROWS);
    let theirs = || {
        assert_eq!(
            Reader::new(&data[..]).unwrap().filter(|value| black_box(value).is_ok()).count() as u64,
            AVRO_ROWS
        )
    };
    let [ours, theirs] = medians([&|| seconds(ours), &|| seconds(theirs)]);
    table.push(speed(
        "Avro → columns, a million events",
        "apache-avro's reader",
        ours,
        theirs,
        "≥ 3×",
    ));
}

pub fn memory(table: &mut Vec<String>) {
    eprintln!("measuring memory with files");
    let folder = tempfile::tempdir().unwrap();
    let sizes = [("large", ROWS), ("small", ROWS / 10)]
        .map(|(name, rows)| (folder.path().join(name), rows));
    for format in [Some(Format::Json), Some(Format::Csv), None] {
        let [large, small] = sizes.each_ref().map(|(path, rows)| {
            let clauses = match format {
                Some(format) => {
                    write_text(path, format, *rows);
                    clauses(path, format)
                }
                None => {
                    fs::write(path, container(*rows)).unwrap();
                    format!("FROM '{}' PARSER FAVROPARSER()", path.display())
                }
            };
            move || peak_mib(&clauses, "auto", *rows)
        });
        let name = format.map_or("Avro".into(), |format| format.to_string());
        table.push(growth(&format!("{name} file"), medians([&large, &small])));
    }
}
