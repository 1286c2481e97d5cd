//! Gathers fetched values into Arrow's columns.

use std::sync::Arc;

use arrow_array::builder::{BinaryBuilder, Float64Builder, Int64Builder};
use arrow_array::{ArrayRef, StringArray};
use odbc_api::sys::CDataType;

use crate::wide;

const MAX_ROWS: usize = 8192;
const MAX_BYTES: usize = 1 << 20;

enum Values {
    Integers(Int64Builder),
    Floats(Float64Builder),
    Text(BinaryBuilder),
    /// Text that comes as UTF-16, and room to decode one value in.
    Wide(BinaryBuilder, Vec<u8>),
    Bytes(BinaryBuilder),
    /// Text after `t`, or bytes in hexadecimal after `x`.
    Tagged(BinaryBuilder),
}

pub(crate) struct Batch {
    columns: Vec<Values>,
    rows: usize,
    bytes: usize,
}

impl Batch {
    pub(crate) fn new(kinds: &[CDataType], is_tagged: bool) -> Self {
        let values = |kind: &CDataType| match kind {
            CDataType::SBigInt => Values::Integers(Int64Builder::new()),
            CDataType::Double => Values::Floats(Float64Builder::new()),
            CDataType::Binary => Values::Bytes(BinaryBuilder::new()),
            CDataType::WChar => Values::Wide(BinaryBuilder::new(), Vec::new()),
            _ if is_tagged => Values::Tagged(BinaryBuilder::new()),
            _ => Values::Text(BinaryBuilder::new()),
        };
        Self { columns: kinds.iter().map(values).collect(), rows: 0, bytes: 0 }
    }

    /// A number is its eight bytes.
    pub(crate) fn push(&mut self, column: usize, value: Option<&[u8]>) {
        self.bytes += value.map_or(0, <[u8]>::len);
        let number = || value?.first_chunk().copied();
        match (&mut self.columns[column], value) {
            (Values::Integers(all), _) => all.append_option(number().map(i64::from_ne_bytes)),
            (Values::Floats(all), _) => all.append_option(number().map(f64::from_ne_bytes)),
            (Values::Tagged(all), Some([b'x', digits @ ..]))
                if let Ok(bytes) = hex::decode(digits) =>
            {
                all.append_value(bytes)
            }
            (Values::Tagged(all), Some([_, text @ ..])) => all.append_value(text),
            (Values::Wide(all, text), Some(value)) => {
                text.clear();
                wide::decode(value, text);
                all.append_value(text);
            }
            (
                Values::Text(all) | Values::Wide(all, _) | Values::Bytes(all) | Values::Tagged(all),
                _,
            ) => all.append_option(value),
        }
    }

    /// Gives the columns, if they are full.
    pub(crate) fn end_row(&mut self) -> Option<Vec<ArrayRef>> {
        self.rows += 1;
        (self.rows >= MAX_ROWS || self.bytes >= MAX_BYTES).then(|| self.take())?
    }

    pub(crate) fn take(&mut self) -> Option<Vec<ArrayRef>> {
        let array = |values: &mut Values| -> ArrayRef {
            match values {
                Values::Integers(all) => Arc::new(all.finish()),
                Values::Floats(all) => Arc::new(all.finish()),
                Values::Bytes(all) => Arc::new(all.finish()),
                // Where some text is not UTF-8, the conversion finds which.
                Values::Text(all) | Values::Wide(all, _) | Values::Tagged(all) => {
                    let bytes = all.finish();
                    match StringArray::try_from_binary(bytes.clone()) {
                        Ok(text) => Arc::new(text),
                        Err(_) => Arc::new(bytes),
                    }
                }
            }
        };
        self.bytes = 0;
        (std::mem::take(&mut self.rows) > 0).then(|| self.columns.iter_mut().map(array).collect())
    }
}
