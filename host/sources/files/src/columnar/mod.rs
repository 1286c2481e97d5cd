//! Parquet and ORC files as sources. Their libraries give Arrow's arrays, so no parser runs.

mod calendar;
mod orc_file;
mod orc_root;
mod orc_timestamps;
mod parquet_depth;
mod parquet_file;
mod source;

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::{Array, ArrayRef, RecordBatch, make_array};
use arrow_data::ArrayData;
use arrow_schema::{DataType as Arrow, Field, FieldRef, SchemaRef};
use penstock_core::{Cancel, Result};
use penstock_sdk::DataType;

use crate::File;

pub use source::ColumnarSource;

const BATCH_ROWS: usize = 8192;

/// A file format that stores typed columns, and so needs no parser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnarFormat {
    Parquet,
    Orc,
}

type Batches = Box<dyn Iterator<Item = Result<RecordBatch, String>> + Send>;

/// Starts reading the columns at these places, which rise.
type Start = Box<dyn FnOnce(&[usize]) -> Result<Batches, String>>;

/// A file whose footer has been read.
struct Footer {
    schema: SchemaRef,
    rows: u64,
    start: Start,
}

impl ColumnarFormat {
    /// The word that `COPY` has for the format.
    pub fn word(self) -> &'static str {
        match self {
            Self::Parquet => "PARQUET",
            Self::Orc => "ORC",
        }
    }

    fn magic(self) -> &'static [u8] {
        match self {
            Self::Parquet => b"PAR1",
            Self::Orc => b"ORC",
        }
    }

    /// The format that a file's first bytes show, if any. Text can start with the same letters, but
    /// has no control bytes.
    pub fn of(start: &[u8]) -> Option<Self> {
        let is_binary = start.iter().take(64).any(|&byte| byte < b'\t');
        [Self::Parquet, Self::Orc]
            .into_iter()
            .find(|format| is_binary && start.starts_with(format.magic()))
    }

    /// The names and types of a table that would hold a file's columns. Nested values are JSON.
    pub fn columns(self, file: &File, cancel: &Cancel) -> Result<Vec<(String, DataType)>, String> {
        let schema = self.open(file, cancel)?.schema;
        Ok(schema
            .fields()
            .iter()
            .map(|field| (field.name().clone(), penstock_dataflow::natural_type(field)))
            .collect())
    }

    fn open(self, file: &File, cancel: &Cancel) -> Result<Footer, String> {
        let word = self.word();
        let magic = self.magic();
        let size = file
            .size
            .ok_or(format!("{word} is read in parts, which takes a file of known size"))?;
        if file.read(0, size.min(magic.len() as u64), cancel).map_err(|error| error.to_string())?
            != magic
        {
            return Err(format!("it is not {word}"));
        }
        catch_panic(|| match self {
            Self::Parquet => parquet_file::open(file, cancel),
            Self::Orc => orc_file::open(file, cancel),
        })
    }
}

/// The libraries panic on some damaged files.
fn catch_panic<T>(read: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    let read = || penstock_runtime::quietly(|| catch_unwind(AssertUnwindSafe(read)));
    read().unwrap_or_else(|_| Err("it is damaged".into()))
}

/// A library's batches, each read under [`catch_panic`]. What we do to them comes after this, so that a panic of ours is
/// never taken for damage.
fn catch_panics(
    mut batches: impl Iterator<Item = Result<RecordBatch, String>> + Send + 'static,
) -> Batches {
    Box::new(std::iter::from_fn(move || catch_panic(|| batches.next().transpose()).transpose()))
}

/// The field with a change to each field in it that holds no others.
fn with_leaves(field: &FieldRef, change: &mut dyn FnMut(Field) -> Field) -> FieldRef {
    let field = field.as_ref().clone();
    let data_type = match field.data_type() {
        Arrow::List(item) => Arrow::List(with_leaves(item, change)),
        Arrow::Map(entry, is_sorted) => Arrow::Map(with_leaves(entry, change), *is_sorted),
        Arrow::Struct(members) => {
            Arrow::Struct(members.iter().map(|each| with_leaves(each, change)).collect())
        }
        Arrow::Union(branches, mode) => Arrow::Union(
            branches.iter().map(|(id, each)| (id, with_leaves(each, change))).collect(),
            *mode,
        ),
        _ => return change(field).into(),
    };
    field.with_data_type(data_type).into()
}

/// A change to an array that holds no others. It keeps the array's type and length.
type LeafChange<'a> = &'a mut dyn FnMut(&Field, ArrayRef) -> Result<ArrayRef, String>;

/// The batch with a change to each array in it that holds no others, in the order of the schema.
fn with_leaf_arrays(batch: &RecordBatch, change: LeafChange<'_>) -> Result<RecordBatch, String> {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    let columns = columns
        .map(|(field, array)| changed_leaves(field, array.to_data(), change).map(make_array))
        .collect::<Result<_, _>>()?;
    RecordBatch::try_new(batch.schema(), columns).map_err(|error| error.to_string())
}

fn changed_leaves(
    field: &Field,
    data: ArrayData,
    change: LeafChange<'_>,
) -> Result<ArrayData, String> {
    let members: Vec<&FieldRef> = match data.data_type() {
        Arrow::List(member) | Arrow::Map(member, _) => vec![member],
        Arrow::Struct(members) => members.iter().collect(),
        Arrow::Union(branches, _) => branches.iter().map(|(_, branch)| branch).collect(),
        _ => return Ok(change(field, make_array(data))?.to_data()),
    };
    let children = members.into_iter().zip(data.child_data());
    let children = children
        .map(|(member, child)| changed_leaves(member, child.clone(), change))
        .collect::<Result<_, _>>()?;
    data.into_builder().child_data(children).build().map_err(|error| error.to_string())
}
