//! Parquet and ORC files as sources. Their libraries give Arrow's arrays, so no parser runs.

mod convert;
mod orc_file;
mod orc_root;
mod parquet_file;
mod source;
mod text;

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::RecordBatch;
use arrow_schema::{DataType as Arrow, Field, FieldRef, SchemaRef};
pub use convert::Columns;
use penstock_files::File;
use penstock_runtime::Cancel;
use penstock_sdk::DataType;
pub use source::ColumnarSource;

const BATCH_ROWS: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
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

impl Format {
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

    /// From a file's first bytes. Text can start with the same letters, but has no control bytes.
    pub fn of(start: &[u8]) -> Option<Self> {
        let is_binary = start.iter().take(64).any(|&byte| byte < b'\t');
        [Self::Parquet, Self::Orc]
            .into_iter()
            .find(|format| is_binary && start.starts_with(format.magic()))
    }

    /// A column for each of a file's. Nested values are JSON.
    pub fn columns(self, file: &File, cancel: &Cancel) -> Result<Vec<(String, DataType)>, String> {
        let schema = self.open(file, cancel)?.schema;
        Ok(schema
            .fields()
            .iter()
            .map(|field| (field.name().clone(), convert::natural_type(field)))
            .collect())
    }

    fn open(self, file: &File, cancel: &Cancel) -> Result<Footer, String> {
        let (word, magic) = (self.word(), self.magic());
        let size = file
            .size
            .ok_or(format!("{word} is read in parts, which takes a file of known size"))?;
        if file.read(0, size.min(magic.len() as u64), cancel).map_err(|error| error.to_string())?
            != magic
        {
            return Err(format!("it is not {word}"));
        }
        guarded(|| match self {
            Self::Parquet => parquet_file::open(file, cancel),
            Self::Orc => orc_file::open(file, cancel),
        })
    }
}

/// The libraries panic on some damaged files.
fn guarded<T>(read: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    let read = || penstock_runtime::quietly(|| catch_unwind(AssertUnwindSafe(read)));
    read().unwrap_or_else(|_| Err("it is damaged".into()))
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
