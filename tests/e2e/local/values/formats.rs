//! Drawn records in each format, and the part of a `COPY` that reads them.

use std::sync::Arc;

use apache_avro::types::Value as Avro;
use arrow_array::{
    ArrayRef, Decimal128Array, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use penstock_test_support::databases::RemoteDatabase;
use serde_json::json;

use super::model::{DECIMAL_PLACES, Source, Value};

/// A record has an id, which is its index, and a value in one column. The others are NULL.
pub struct Record {
    pub column: usize,
    pub value: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Delimited,
    FixedWidth,
    Csv,
    Json,
    /// The C template, as it was built for the first release. It gives text.
    PluginInC,
    /// The Rust template, as it was built for the first release. It converts text itself.
    PluginInRust,
    Avro,
    Parquet,
    Orc,
    Odbc,
}

/// The bytes of each field of a fixed width.
const WIDTH: usize = 40;

impl Format {
    pub const OF_FILES: [Self; 9] = [
        Self::Delimited,
        Self::FixedWidth,
        Self::Csv,
        Self::Json,
        Self::PluginInC,
        Self::PluginInRust,
        Self::Avro,
        Self::Parquet,
        Self::Orc,
    ];

    /// Whether it tells a number from text.
    pub fn has_types(self) -> bool {
        matches!(self, Self::Json | Self::Avro | Self::Parquet | Self::Orc | Self::Odbc)
    }

    /// What follows the table's name in the `COPY`.
    pub fn clauses(self, columns: usize) -> String {
        let parser = match self {
            Self::Delimited => "DELIMITER ',' ENCLOSED BY '\"' NULL 'NULL'".into(),
            Self::FixedWidth => {
                format!(
                    "FIXEDWIDTH COLSIZES ({}) TRIM '~' NULL '~'",
                    vec![WIDTH.to_string(); columns + 1].join(", ")
                )
            }
            Self::Csv => "PARSER FCSVPARSER()".into(),
            Self::Json => "PARSER FJSONPARSER()".into(),
            Self::PluginInC | Self::PluginInRust => "PARSER Pairs(separator=';')".into(),
            Self::Avro => "PARSER FAVROPARSER()".into(),
            Self::Parquet => "PARQUET".into(),
            Self::Orc => "ORC".into(),
            Self::Odbc => {
                return "SOURCE ODBCSource() PARSER ODBCLoader(connect=:'c', query='SELECT * FROM drawn ORDER BY id')".into();
            }
        };
        format!("FROM 'input' {parser}")
    }

    /// The record's line, unless the format is binary.
    pub fn line(
        self,
        id: usize,
        Record { column, value }: &Record,
        sources: &[Source],
    ) -> Option<String> {
        let text = value.text();
        let fields = |own: String, null: &str| {
            let others = (0..sources.len())
                .map(|index| if index == *column { own.clone() } else { null.into() });
            [id.to_string()].into_iter().chain(others).collect::<Vec<_>>()
        };
        let quoted = |text: String| {
            if text.contains([',', '"']) {
                format!("\"{}\"", text.replace('"', "\"\""))
            } else {
                text
            }
        };
        Some(match self {
            Self::Delimited => {
                // Only a backslash that could be taken for an escape is doubled.
                let is_escape = |at: usize| text[at + 1..].starts_with([',', '"', '\\']);
                let escaped = text.char_indices().map(|(at, each)| match each {
                    '\\' if is_escape(at) => "\\\\".into(),
                    other => other.to_string(),
                });
                fields(quoted(escaped.collect()), "NULL").join(",")
            }
            Self::FixedWidth => fields(text, "")
                .iter()
                .map(|field| field.clone() + &"~".repeat(WIDTH - field.len()))
                .collect(),
            Self::Csv => fields(quoted(text), "").join(","),
            Self::Json if matches!(sources[*column], Source::Text | Source::Instant) => {
                format!(r#"{{"id":{id},"c{column}":{}}}"#, json!(text))
            }
            Self::Json => format!(r#"{{"id":{id},"c{column}":{text}}}"#),
            Self::PluginInC | Self::PluginInRust => format!("id={id};c{column}={text}"),
            _ => return None,
        })
    }

    pub fn file(self, records: &[Record], sources: &[Source]) -> Vec<u8> {
        let mut file = Vec::new();
        match self {
            Self::Avro => return avro(records, sources),
            Self::Parquet => return parquet(&self.batch(records, sources)),
            Self::Orc => {
                let batch = self.batch(records, sources);
                let mut writer = orc_rust::ArrowWriterBuilder::new(&mut file, batch.schema())
                    .try_build()
                    .unwrap();
                // The library's writer panics on some longer runs of integers.
                for start in (0..batch.num_rows()).step_by(3) {
                    writer.write(&batch.slice(start, 3)).unwrap();
                    writer.flush_stripe().unwrap();
                }
                writer.close().unwrap();
            }
            _ => {
                let header =
                    (self == Self::Csv).then(|| names(sources).collect::<Vec<_>>().join(","));
                let lines = records
                    .iter()
                    .enumerate()
                    .filter_map(|(id, record)| self.line(id, record, sources));
                header.into_iter().chain(lines).for_each(|line| file.extend((line + "\n").bytes()));
            }
        }
        file
    }

    fn batch(self, records: &[Record], sources: &[Source]) -> RecordBatch {
        let array = |(column, source): (usize, &Source)| -> ArrayRef {
            let values =
                records.iter().map(|record| (record.column == column).then_some(&record.value));
            let integers = values.clone().map(|value| value.map(Value::integer));
            match source {
                Source::Long => Arc::new(Int64Array::from_iter(integers)),
                // The library writes no decimals to ORC.
                Source::Decimal if self != Self::Orc => {
                    let decimals =
                        Decimal128Array::from_iter(integers.map(|it| it.map(i128::from)));
                    Arc::new(decimals.with_precision_and_scale(18, DECIMAL_PLACES as i8).unwrap())
                }
                Source::Double | Source::Decimal => Arc::new(Float64Array::from_iter(
                    values.map(|value| value?.text().parse::<f64>().ok()),
                )),
                Source::Text => {
                    Arc::new(StringArray::from_iter(values.map(|value| value.map(Value::text))))
                }
                Source::Instant => {
                    Arc::new(TimestampMicrosecondArray::from_iter(integers).with_timezone("UTC"))
                }
            }
        };
        let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..records.len() as i64));
        let arrays = [ids].into_iter().chain(sources.iter().enumerate().map(array));
        RecordBatch::try_from_iter(names(sources).zip(arrays)).unwrap()
    }
}

pub fn parquet(batch: &RecordBatch) -> Vec<u8> {
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn names(sources: &[Source]) -> impl Iterator<Item = String> {
    ["id".into()].into_iter().chain((0..sources.len()).map(|column| format!("c{column}")))
}

fn avro(records: &[Record], sources: &[Source]) -> Vec<u8> {
    let types = [&Source::Long].into_iter().chain(sources).map(|source| match source {
        Source::Long => json!("long"),
        Source::Double => json!("double"),
        Source::Decimal => json!({"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": DECIMAL_PLACES}),
        Source::Text => json!("string"),
        Source::Instant => json!({"type": "long", "logicalType": "timestamp-micros"}),
    });
    let fields: Vec<_> = names(sources)
        .zip(types)
        .map(|(name, of)| json!({"name": name, "type": ["null", of]}))
        .collect();
    let schema =
        apache_avro::Schema::parse(json!({"type": "record", "name": "drawn", "fields": fields}))
            .unwrap();
    let mut writer = apache_avro::Writer::new(&schema, Vec::new()).unwrap();
    for (id, Record { column, value }) in records.iter().enumerate() {
        let mut values = vec![Avro::Union(0, Avro::Null.into()); sources.len() + 1];
        values[0] = Avro::Union(1, Avro::Long(id as i64).into());
        let own = match sources[*column] {
            Source::Long => Avro::Long(value.integer()),
            Source::Double => Avro::Double(value.text().parse().unwrap()),
            Source::Decimal => {
                Avro::Decimal(apache_avro::Decimal::new(value.integer().to_be_bytes()).unwrap())
            }
            Source::Text => Avro::String(value.text()),
            Source::Instant => Avro::TimestampMicros(value.integer()),
        };
        values[column + 1] = Avro::Union(1, own.into());
        writer.append_value(Avro::Record(names(sources).zip(values).collect())).unwrap();
    }
    writer.into_inner().unwrap()
}

/// The id of the one record in a container.
pub fn avro_id(container: &[u8]) -> Option<usize> {
    let records: Vec<_> =
        apache_avro::Reader::new(container).ok()?.collect::<Result<_, _>>().ok()?;
    let [Avro::Record(fields)] = &records[..] else { return None };
    let Avro::Union(_, id) = &fields[0].1 else { return None };
    if let Avro::Long(id) = **id { Some(id as usize) } else { None }
}

/// Makes the table `drawn` in PostgreSQL anew.
pub fn fill(remote: &RemoteDatabase, records: &[Record], sources: &[Source]) {
    let types = [&Source::Long].into_iter().chain(sources).map(|source| match source {
        Source::Long => "BIGINT",
        Source::Double => "FLOAT8",
        Source::Decimal => "NUMERIC(18,4)",
        Source::Text => "TEXT",
        Source::Instant => "TIMESTAMPTZ",
    });
    let columns: Vec<_> =
        names(sources).zip(types).map(|(name, of)| format!("{name} {of}")).collect();
    let insert = |(id, Record { column, value }): (usize, &Record)| {
        format!("INSERT INTO drawn (id, c{column}) VALUES ({id}, '{}');", value.text())
    };
    let inserts: String = records.iter().enumerate().map(insert).collect();
    remote.run(&format!(
        "DROP TABLE IF EXISTS drawn; CREATE TABLE drawn ({}); {inserts}",
        columns.join(", ")
    ));
}
