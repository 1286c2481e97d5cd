//! Drawn values into drawn columns, with no options. `PENSTOCK_VALUES_SEED` draws others.

use std::collections::BTreeMap;

use penstock_test_support::root;

use super::formats::{self, Format, Record};
use super::model::{self, Source, Type};
use crate::common::random::{Random, setting};
use crate::common::scratch::Scratch;
use crate::common::target::{Target, on_both_targets};

const COLUMNS: usize = 48;
const RECORDS: usize = 1200;

pub struct Draw {
    format: Format,
    pub sources: Vec<Source>,
    types: Vec<Type>,
    pub records: Vec<Record>,
}

impl Draw {
    pub fn new(format: Format, random: &mut Random) -> Self {
        let columns: Vec<_> =
            (0..COLUMNS).map(|_| model::draw_column(random, format.has_types())).collect();
        let record = |_| {
            let column = random.below(COLUMNS as u64) as usize;
            Record { column, value: model::draw_value(random, columns[column]) }
        };
        let records = (0..RECORDS).map(record).collect();
        let (sources, types) = columns.into_iter().unzip();
        Self { format, sources, types, records }
    }

    pub fn load_and_check(&self, scratch: &Scratch) {
        let Self { format, types, .. } = self;
        let columns =
            types.iter().enumerate().map(|(index, of)| format!(", c{index} {}", of.sql()));
        let library = match format {
            Format::PluginInC => Some("parser/parser.wasm"),
            Format::PluginInRust => Some("rust-parser/rust-parser.wasm"),
            _ => None,
        };
        let library = library.map(|file| {
            format!(
                "CREATE OR REPLACE LIBRARY pairs AS '{}';",
                root().join("tests/fixtures").join(file).display()
            )
        });
        let texts: String = (0..COLUMNS).map(|index| format!("c{index}::VARCHAR, ")).collect();
        let stored = scratch.rows(&format!(
            "SET TIME ZONE 'UTC'; DROP TABLE IF EXISTS t; DROP TABLE IF EXISTS t_rejected; CREATE TABLE t (id INT{}); {}
             COPY t {}; SELECT id, coalesce({texts} 'NULL in each column'), '' FROM t",
            columns.collect::<String>(),
            library.unwrap_or_default(),
            format.clauses(COLUMNS)
        ));
        let mut outcomes = BTreeMap::new();
        for line in stored.lines().skip(1) {
            let (id, shown) = line.strip_suffix('|').unwrap().split_once('|').unwrap();
            let id: usize = id.parse().unwrap();
            let Record { column, value } = &self.records[id];
            let expected = value.stored_in(types[*column]);
            assert_eq!(Some(types[*column].plain(shown)), expected, "{}", self.case(id));
            assert!(outcomes.insert(id, true).is_none(), "twice: {}", self.case(id));
        }

        let hex = if scratch.database.is_some() {
            "encode(rejected_bytes, 'hex')"
        } else {
            "hex(rejected_bytes)"
        };
        for line in scratch
            .rows(&format!("SELECT row_number, {hex}, rejected_reason FROM t_rejected"))
            .lines()
        {
            let [number, digits, reason] = line.splitn(3, '|').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let id = number.parse::<usize>().unwrap() - 1 - usize::from(*format == Format::Csv);
            let Record { column, value } = &self.records[id];
            assert_eq!(value.stored_in(types[*column]), None, "{reason}: {}", self.case(id));
            assert!(
                reason.starts_with(&format!("column \"c{column}\"")),
                "{reason}: {}",
                self.case(id)
            );
            // That plugin words the reasons for its integers and floats itself.
            let has_remedy = reason.contains("give ") || *format == Format::PluginInRust;
            assert!(has_remedy, "no remedy in {reason}: {}", self.case(id));
            let bytes = (0..digits.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap());
            self.check_bytes(id, &bytes.collect::<Vec<_>>());
            assert!(outcomes.insert(id, false).is_none(), "twice: {}", self.case(id));
        }
        assert_eq!(
            outcomes.len(),
            RECORDS,
            "records of {format:?} are neither stored nor rejected"
        );
        let rows = outcomes.values().filter(|&&is_stored| is_stored).count();
        assert!(
            (RECORDS / 5..RECORDS * 4 / 5).contains(&rows),
            "the draw is lopsided: {rows} rows of {format:?}"
        );
    }

    /// A reject holds its line, an Avro container of its record alone, or its values as a JSON object.
    fn check_bytes(&self, id: usize, bytes: &[u8]) {
        let (record, case) = (&self.records[id], self.case(id));
        if let Some(line) = self.format.line(id, record, &self.sources) {
            return assert_eq!(bytes, line.as_bytes(), "{case}");
        } else if self.format == Format::Avro {
            return assert_eq!(formats::avro_id(bytes), Some(id), "{case}");
        }
        let object: serde_json::Value = serde_json::from_slice(bytes).unwrap();
        let kept = &object[format!("c{}", record.column)];
        let kept = kept.as_str().map_or(kept.to_string(), String::from);
        assert_eq!(object["id"].to_string().trim_matches('"'), id.to_string(), "{case}");
        match self.sources[record.column] {
            Source::Text => assert_eq!(kept, record.value.text(), "{case}"),
            Source::Instant => assert!(kept.starts_with("2026-0"), "{kept}: {case}"),
            _ => assert_eq!(kept.parse::<f32>(), record.value.text().parse(), "{case}"),
        }
    }

    fn case(&self, id: usize) -> String {
        let Record { column, value } = &self.records[id];
        let (source, into) = (self.sources[*column], self.types[*column].sql());
        format!("{:?}, record {id}: {source:?} {:?} into {into}", self.format, value.text())
    }
}

pub fn random(stream: u64) -> Random {
    Random(setting("PENSTOCK_VALUES_SEED", 16) * 4 + stream)
}

on_both_targets!(each_record_of_a_file_is_stored_as_it_came_or_rejected);
fn each_record_of_a_file_is_stored_as_it_came_or_rejected(target: Target) {
    let (scratch, mut random) = (target.scratch(), random(target as u64));
    for format in Format::OF_FILES {
        let draw = Draw::new(format, &mut random);
        scratch.write("input", format.file(&draw.records, &draw.sources));
        draw.load_and_check(&scratch);
    }
}
