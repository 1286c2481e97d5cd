//! Runs a user's statement, and gives its result as the text that vsql would show.

use std::borrow::Cow;
use std::io;

use duckdb_neo::DuckDBType;
use duckdb_neo::data_chunk::DataChunk;
use duckdb_neo::logical_type::{LogicalType, LogicalTypeID as Id};
use duckdb_neo::query_result::{QueryResult, ResultType, StatementType};
use duckdb_neo::types::{BlobValue, UncheckedString};
use duckdb_neo::vector::Unknown;

use crate::Connection;
use crate::error::Result;

#[derive(Clone, Debug)]
pub struct Heading {
    pub name: String,
    pub kind: HeadingKind,
    /// DuckDB's name for its type.
    pub type_name: String,
}

impl Heading {
    pub fn text(name: &str) -> Self {
        Self { name: name.into(), kind: HeadingKind::Other, type_name: "VARCHAR".into() }
    }

    pub fn count(name: &str) -> Self {
        Self { name: name.into(), kind: HeadingKind::Number, type_name: "BIGINT".into() }
    }

    pub(crate) fn of(name: String, logical_type: &LogicalType) -> Result<Self> {
        let kind = match logical_type.id()? {
            Id::Boolean => HeadingKind::Boolean,
            id if is_number(id) => HeadingKind::Number,
            _ if logical_type.name().is_ok_and(|name| name.eq_ignore_ascii_case("json")) => {
                HeadingKind::Json
            }
            _ => HeadingKind::Other,
        };
        Ok(Self { name, kind, type_name: logical_type.to_text().unwrap_or_default() })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeadingKind {
    Number,
    Boolean,
    Json,
    Other,
}

/// Takes a result as it is made.
pub trait RowSink {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()>;

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()>;
}

impl RowSink for Vec<Vec<Option<String>>> {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        self.push(values.iter().map(|value| value.as_deref().map(str::to_owned)).collect());
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The sink has been given a result.
    Rows,
    /// So many rows were inserted, updated or deleted.
    Changed(u64),
    Nothing,
}

impl Connection {
    pub(crate) fn stream(
        &self,
        mut result: QueryResult<'_>,
        sink: &mut dyn RowSink,
    ) -> Result<Outcome> {
        // A statement that DuckDB expands into several, as it does PIVOT, has a type only once it runs.
        let mut chunk = if result.result_type().is_err() { result.next_chunk()? } else { None };
        match result.result_type()? {
            ResultType::QueryResult => {}
            ResultType::ChangedRows if result.statement_type()? != StatementType::Create => {
                return Ok(Outcome::Changed(result.drain()? as u64));
            }
            _ => return Ok(result.drain().map(|_| Outcome::Nothing)?),
        }
        let columns = result.schema()?.get_all()?;
        let types = columns
            .iter()
            .map(|(_, logical_type)| logical_type.id())
            .collect::<duckdb_neo::Result<Vec<_>>>()?;
        // A statement that fails on its first rows shows no headings.
        if chunk.is_none() {
            chunk = result.next_chunk()?;
        }
        let headings = columns.into_iter().map(|(name, of)| Heading::of(name, &of));
        sink.start(headings.collect::<Result<_>>()?)?;
        while let Some(rows) = chunk {
            self.give_rows(rows, &types, sink)?;
            chunk = result.next_chunk()?;
        }
        Ok(Outcome::Rows)
    }

    fn give_rows(
        &self,
        mut chunk: DataChunk<'_>,
        types: &[Id],
        sink: &mut dyn RowSink,
    ) -> Result<()> {
        let mut texts = DataChunk::create(
            &self.inner,
            vec![String::logical_type(&self.inner)?; types.len()],
            true,
        )?;
        for (index, id) in types.iter().enumerate() {
            chunk.get_vector_at_mut::<Unknown>(index)?.flatten()?;
            if *id != Id::Blob {
                let source = chunk.get_vector_at::<Unknown>(index)?;
                texts
                    .get_vector_at_mut::<Unknown>(index)?
                    .cast_rows(source, &self.inner)?
                    .flatten()?;
            }
        }
        let mut columns: Vec<Box<dyn Iterator<Item = Option<Cow<'_, str>>>>> = Vec::new();
        for (index, &id) in types.iter().enumerate() {
            columns.push(match id {
                Id::Blob => Box::new(
                    chunk
                        .get_vector_at::<BlobValue>(index)?
                        .reader()?
                        .iter()
                        .map(|bytes| bytes.map(show_binary)),
                ),
                _ => {
                    let texts = texts.get_vector_at::<UncheckedString>(index)?.reader()?.iter();
                    Box::new(texts.map(move |text| text.map(|text| respell(text, id).into())))
                }
            });
        }
        let mut values = Vec::with_capacity(types.len());
        for _ in 0..chunk.row_count()? {
            values.clear();
            values.extend(columns.iter_mut().map(|column| column.next().flatten()));
            sink.row(&values)?;
        }
        Ok(())
    }
}

fn is_number(id: Id) -> bool {
    let signed = [Id::TinyInt, Id::SmallInt, Id::Integer, Id::BigInt, Id::HugeInt, Id::BigNum];
    let unsigned = [Id::UTinyInt, Id::USmallInt, Id::UInteger, Id::UBigInt, Id::UHugeInt];
    signed.contains(&id)
        || unsigned.contains(&id)
        || matches!(id, Id::Decimal | Id::Float | Id::Double)
}

fn respell(text: &str, id: Id) -> &str {
    match (id, text) {
        (Id::Boolean, _) => &text[..1],
        (Id::Float | Id::Double, "nan" | "-nan") => "NaN",
        (Id::Float | Id::Double, "inf") => "Infinity",
        (Id::Float | Id::Double, "-inf") => "-Infinity",
        (Id::Float | Id::Double, _) => text.strip_suffix(".0").unwrap_or(text),
        _ => text,
    }
}

fn show_binary(bytes: &[u8]) -> Cow<'_, str> {
    let mut text = String::with_capacity(bytes.len());
    for &byte in bytes {
        match byte {
            b'\\' => text.push_str("\\\\"),
            b' '..=b'~' => text.push(byte.into()),
            _ => text.extend(
                [b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]
                    .map(char::from),
            ),
        }
    }
    text.into()
}

/// The bytes of a binary value as a result shows it: `\\` is a backslash, and `\ooo` any byte.
pub fn read_binary(text: &str) -> Vec<u8> {
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text.as_bytes());
    loop {
        let byte;
        (byte, rest) = match rest {
            [] => return bytes,
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                ((high & 7) << 6 | (middle & 7) << 3 | low & 7, rest)
            }
            [b'\\', byte @ b'\\', rest @ ..] | [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
    }
}
