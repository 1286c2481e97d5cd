//! Scalar and table-valued functions: rows in, rows out.

use crate::contract::{self, Array, Binding};
use crate::{Column, Open, Progress, Result, Rows};

pub trait Function: Send {
    /// Writes the results for `length` input rows, each with [`Span::at`](crate::Span::at) its
    /// input row. A scalar function writes one for each. Returns [`Progress::full`] once
    /// [`Rows::is_full`], and is then called again from the first row that it did not finish.
    fn call(
        &mut self,
        length: usize,
        arguments: &[Values<'_>],
        rows: &mut Rows,
    ) -> Result<Progress>;
}

/// The loop of a [`Function::call`] that finishes each input row before it takes the next.
#[inline(always)]
pub fn each_row(
    length: usize,
    rows: &mut Rows,
    mut write: impl FnMut(usize, &mut Rows) -> Result<()>,
) -> Result<Progress> {
    for row in 0..length {
        if rows.is_full() {
            return Ok(Progress::full(row));
        }
        write(row, rows)?;
    }
    Ok(Progress::done(length))
}

/// A function bound to one place in a query.
pub struct Bound {
    pub function: Box<dyn Function>,
    pub columns: Vec<Column>,
}

/// One argument for all rows of a call. A single value holds for every row.
#[derive(Clone, Copy, Debug)]
pub enum Values<'a> {
    Array(&'a Array),
    /// Text that still lies in the database's buffers, which a native build reads in place.
    Text(&'a [Option<&'a str>]),
}

impl<'a> Values<'a> {
    /// A text or binary argument.
    #[inline]
    pub fn bytes(&self, row: usize) -> Option<&'a [u8]> {
        match *self {
            Self::Array(array) => array.bytes(if array.length == 1 { 0 } else { row }),
            Self::Text(values) => one_of(values, row).map(str::as_bytes),
        }
    }

    /// A text argument. Bytes that are not UTF-8 count as NULL.
    #[inline]
    pub fn text(&self, row: usize) -> Option<&'a str> {
        match *self {
            Self::Array(_) => simdutf8::basic::from_utf8(self.bytes(row)?).ok(),
            Self::Text(values) => one_of(values, row),
        }
    }

    /// An integer argument, or the microseconds of a time or timestamp.
    #[inline]
    pub fn integer(&self, row: usize) -> Option<i64> {
        let Self::Array(array) = self else { return None };
        array.integer(if array.length == 1 { 0 } else { row })
    }

    #[inline]
    pub fn float(&self, row: usize) -> Option<f64> {
        self.integer(row).map(|bits| f64::from_bits(bits as u64))
    }

    #[inline]
    pub fn boolean(&self, row: usize) -> Option<bool> {
        let Self::Array(array) = self else { return None };
        let row = if array.length == 1 { 0 } else { row };
        let bits = array.values.get(row / 8).filter(|_| !array.is_null(row))?;
        Some(bits >> (row % 8) & 1 == 1)
    }
}

#[inline]
fn one_of<'a>(values: &[Option<&'a str>], row: usize) -> Option<&'a str> {
    values[if values.len() == 1 { 0 } else { row }]
}

/// A bound function, as the host or the component's exports drive it.
pub struct FunctionInstance {
    function: Box<dyn Function>,
    rows: Rows,
}

impl FunctionInstance {
    pub(crate) fn new(bound: Bound, open: &Open<'_>) -> (Self, Binding) {
        let columns = bound.columns.iter().map(Column::to_field).collect();
        let instance = Self { function: bound.function, rows: Rows::new(bound.columns, open) };
        (instance, Binding { columns, properties: Vec::new() })
    }

    pub fn call(&mut self, length: usize, arguments: &[Values<'_>]) -> Result<contract::Rows> {
        self.rows.reserve();
        let progress = self.function.call(length, arguments, &mut self.rows)?;
        self.rows.take(progress)
    }
}
