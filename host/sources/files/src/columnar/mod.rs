//! Parquet and ORC files as sources. Their libraries give Arrow's arrays, so no parser runs.

mod calendar;
mod orc_file;
mod orc_root;
mod orc_timestamps;
mod orc_zones;
mod parquet_batches;
mod parquet_depth;
mod parquet_file;
mod source;

use arrow_array::{Array, ArrayRef, RecordBatch, make_array};
use arrow_data::ArrayData;
use arrow_schema::{DataType as Arrow, Field, FieldRef, SchemaRef};
use penstock_core::{Cancel, Result};
use penstock_sdk::DataType;

use crate::File;
use crate::damage::catch_panic;

pub use source::ColumnarSource;

/// A key in an Arrow field's metadata: the name of the type that the file gives the field, where Arrow has none for it.
const OWN_TYPE: &str = "penstock:type";

const BATCH_ROWS: usize = 8192;

/// A file format that stores typed columns, and so needs no parser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnarFormat {
    Parquet,
    Orc,
}

/// A column of a file.
#[derive(Clone)]
pub struct FileColumn {
    pub name: String,
    pub data_type: DataType,
    /// Whether it holds floats of 32 bits.
    pub is_single: bool,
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

    /// The columns of a table that would hold a file's. Nested values are JSON.
    pub fn columns(self, file: &File, cancel: &Cancel) -> Result<Vec<FileColumn>, String> {
        let schema = self.open(file, cancel)?.schema;
        let column = |field: &FieldRef| FileColumn {
            name: field.name().clone(),
            data_type: field
                .metadata()
                .get(OWN_TYPE)
                .and_then(|name| DataType::named(name))
                .unwrap_or_else(|| penstock_dataflow::natural_type(field)),
            is_single: *field.data_type() == Arrow::Float32,
        };
        Ok(schema.fields().iter().map(column).collect())
    }

    fn open(self, file: &File, cancel: &Cancel) -> Result<Footer, String> {
        let word = self.word();
        let magic = self.magic();
        let download =
            (file.is_remote && file.size.is_none()).then(|| file.downloaded(cancel)).transpose();
        let download = download.map_err(|error| error.to_string())?;
        let file = download.as_ref().unwrap_or(file);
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
