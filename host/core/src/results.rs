//! The result of a statement, which travels as Arrow batches.

use std::io;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, BinaryArray, RecordBatch, RecordBatchOptions};
use arrow_schema::{ArrowError, DataType as Arrow, Field, Schema};

use crate::error::Result;

/// A column of a result.
#[derive(Clone, Debug)]
pub struct Heading {
    pub name: String,
    pub kind: HeadingKind,
    /// DuckDB's name for the column's type.
    pub type_name: String,
}

impl Heading {
    /// The heading of a column of text.
    pub fn text(name: &str) -> Self {
        Self { name: name.into(), kind: HeadingKind::Other, type_name: "VARCHAR".into() }
    }

    /// The heading of a column of whole numbers.
    pub fn count(name: &str) -> Self {
        Self { name: name.into(), kind: HeadingKind::Number, type_name: "BIGINT".into() }
    }
}

/// What a column holds, as far as that matters to how it is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeadingKind {
    Number,
    Boolean,
    Json,
    Binary,
    Other,
}

/// What a statement has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The sink has been given a result.
    Rows,
    /// So many rows were inserted, updated or deleted.
    Changed(u64),
    Nothing,
}

/// Takes a result as it is made.
pub trait ResultSink {
    /// Comes once, before any batch.
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()>;

    /// The type in which the sink wants a column. `Utf8` is the text that the database shows for a value
    /// of any type, with binary values as [`show_binary`] writes them.
    fn wanted(&self, _column: usize) -> Arrow {
        Arrow::Utf8
    }

    /// Takes more rows, each column in its [wanted](Self::wanted) type.
    fn batch(&mut self, batch: RecordBatch) -> io::Result<()>;
}

/// A [`ResultSink`] that wants text, a row at a time.
pub trait RowSink {
    /// Comes once, before any row.
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()>;

    /// Takes a row. `None` is NULL.
    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()>;
}

impl<Sink: RowSink> ResultSink for Sink {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        RowSink::start(self, headings)
    }

    fn batch(&mut self, batch: RecordBatch) -> io::Result<()> {
        let columns: Vec<_> = batch.columns().iter().map(AsArray::as_string::<i32>).collect();
        let mut values = Vec::with_capacity(columns.len());
        for row in 0..batch.num_rows() {
            values.clear();
            values
                .extend(columns.iter().map(|texts| texts.is_valid(row).then(|| texts.value(row))));
            self.row(&values)?;
        }
        Ok(())
    }
}

/// The whole of a small result, as text.
#[derive(Default)]
pub struct Rows {
    pub headings: Vec<Heading>,
    pub rows: Vec<Vec<Option<String>>>,
}

impl Rows {
    /// The first value of the first row.
    pub fn value(&self) -> Option<&str> {
        self.rows.first()?.first()?.as_deref()
    }
}

impl RowSink for Rows {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.headings = headings;
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        self.rows.push(values.iter().map(|value| value.map(str::to_owned)).collect());
        Ok(())
    }
}

/// The whole of a result, in types that its reader has chosen.
pub struct Batches {
    types: Vec<Arrow>,
    pub batches: Vec<RecordBatch>,
}

impl Batches {
    /// Wants the first columns in these types, and any others as text.
    pub fn of(types: &[Arrow]) -> Self {
        Self { types: types.to_vec(), batches: Vec::new() }
    }

    /// Runs a query that gives numbers of rows, each with a text. Rows whose text is NULL are left out.
    pub fn numbered_texts(
        query: impl FnOnce(&mut dyn ResultSink) -> Result<()>,
    ) -> Result<Vec<(usize, String)>> {
        let mut result = Self::of(&[Arrow::Int64]);
        query(&mut result)?;
        let mut all = Vec::new();
        for batch in &result.batches {
            let rows = batch.column(0).as_primitive::<Int64Type>().values().iter();
            let pairs = rows.zip(batch.column(1).as_string::<i32>());
            all.extend(pairs.filter_map(|(&row, text)| Some((row as usize, text?.to_owned()))));
        }
        Ok(all)
    }
}

impl ResultSink for Batches {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn wanted(&self, column: usize) -> Arrow {
        self.types.get(column).cloned().unwrap_or(Arrow::Utf8)
    }

    fn batch(&mut self, batch: RecordBatch) -> io::Result<()> {
        self.batches.push(batch);
        Ok(())
    }
}

/// A batch of a result. Its fields have no names, since the headings have those.
pub fn result_batch(columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch, ArrowError> {
    let fields: Vec<_> =
        columns.iter().map(|column| Field::new("", column.data_type().clone(), true)).collect();
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(Schema::new(fields).into(), columns, &options)
}

/// Gathers rows that come as text, as they do over PostgreSQL's protocol, into batches for a sink.
#[derive(Default)]
pub struct TextRows {
    columns: Vec<arrow_array::builder::StringBuilder>,
    rows: usize,
    bytes: usize,
}

impl TextRows {
    const MAX_ROWS: usize = 2048;
    const MAX_BYTES: usize = 1 << 20;

    /// Gives a sink the whole of a result.
    pub fn send<'a, Row: IntoIterator<Item = Option<&'a str>>>(
        headings: Vec<Heading>,
        rows: impl IntoIterator<Item = Row>,
        sink: &mut dyn ResultSink,
    ) -> io::Result<()> {
        sink.start(headings)?;
        let mut gathered = Self::default();
        rows.into_iter().try_for_each(|row| gathered.push(row, sink))?;
        gathered.flush(sink)
    }

    /// Adds a row, and gives the sink a batch if that is full.
    pub fn push<'a>(
        &mut self,
        values: impl IntoIterator<Item = Option<&'a str>>,
        sink: &mut dyn ResultSink,
    ) -> io::Result<()> {
        for (index, value) in values.into_iter().enumerate() {
            if index == self.columns.len() {
                self.columns.push(arrow_array::builder::StringBuilder::with_capacity(0, 0));
            }
            self.bytes += value.map_or(0, str::len);
            self.columns[index].append_option(value);
        }
        self.rows += 1;
        if self.rows < Self::MAX_ROWS && self.bytes < Self::MAX_BYTES {
            Ok(())
        } else {
            self.flush(sink)
        }
    }

    /// Gives the sink the rows that are left.
    pub fn flush(&mut self, sink: &mut dyn ResultSink) -> io::Result<()> {
        let Self { columns, rows, .. } = std::mem::take(self);
        if rows == 0 {
            return Ok(());
        }
        let strict = arrow_cast::CastOptions { safe: false, ..Default::default() };
        let mut arrays = Vec::new();
        for (index, mut texts) in columns.into_iter().enumerate() {
            let texts = texts.finish();
            arrays.push(match sink.wanted(index) {
                Arrow::Binary => Arc::new(
                    texts.iter().map(|text| text.map(read_binary)).collect::<BinaryArray>(),
                ),
                wanted => arrow_cast::cast_with_options(&texts, &wanted, &strict)
                    .map_err(io::Error::other)?,
            });
        }
        sink.batch(result_batch(arrays, rows).map_err(io::Error::other)?)
    }
}

/// A binary value as text: printable ASCII as it is, `\\` for a backslash, and `\ooo` for any other byte.
pub fn show_binary(bytes: &[u8]) -> String {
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
    text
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
