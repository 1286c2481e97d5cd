//! DuckDB's vectors as a function's positional arguments.

use std::ops::Range;

use duckdb_neo::Result;
use duckdb_neo::connection::Context;
use duckdb_neo::data_chunk::DataChunk;
use duckdb_neo::logical_type::{LogicalType, LogicalTypeID as Id};
use duckdb_neo::types::{
    BlobValue, DateValue, DecimalSignature, IntervalValue, TimeValue, TimestampTzValue,
    TimestampValue, UncheckedString, UuidValueRaw,
};
use duckdb_neo::vector::{StorageKind, Unknown, Vector, VectorElement};
use penstock_sdk::contract::Array;
use penstock_sdk::{Column, DataType, Values, convert, pack_bits};

use crate::failed;

/// A cast would round these silently.
pub(crate) fn check_type(function: &str, column: &Column, given: &LogicalType) -> Result<()> {
    let scale = match column.data_type {
        DataType::Integer { .. } | DataType::WideInteger { .. } => 0,
        DataType::Numeric { scale, .. } => scale,
        _ => return Ok(()),
    };
    let rounds = match given.id()? {
        Id::Float | Id::Double => true,
        Id::Decimal => DecimalSignature::from_logical_type(given)?.scale > scale,
        _ => false,
    };
    if !rounds {
        return Ok(());
    }
    let (Column { name, data_type, .. }, given) = (column, given.to_text()?);
    Err(failed(format!(
        "{function}: the argument {name} is {data_type}, not {given}; round or cast it"
    )))
}

/// Gives a chunk with the vector cast to the column's type, unless it has that type.
pub(crate) fn cast(
    context: &Context,
    vector: &Vector<'_, Unknown>,
    column: &Column,
) -> Result<Option<DataChunk<'static>>> {
    let (id, name) = match column.data_type {
        DataType::Boolean => (Some(Id::Boolean), "BOOLEAN".into()),
        DataType::Integer { .. } => (Some(Id::BigInt), "BIGINT".into()),
        DataType::WideInteger { .. } => (None, "DECIMAL(38,0)".into()),
        DataType::Float => (Some(Id::Double), "DOUBLE".into()),
        DataType::Text | DataType::Char | DataType::Json | DataType::TimeTz => {
            (Some(Id::Varchar), "VARCHAR".into())
        }
        DataType::Binary | DataType::PaddedBinary => (Some(Id::Blob), "BLOB".into()),
        other => (None, other.to_string()),
    };
    if id == Some(vector.logical_type().id()?) {
        return Ok(None);
    }
    let mut types = vec![LogicalType::from_text(context, &name)?];
    // DuckDB stores exact numbers in four sizes, and their text in one.
    if matches!(column.data_type, DataType::WideInteger { .. } | DataType::Numeric { .. }) {
        types.push(LogicalType::from_text(context, "VARCHAR")?);
    }
    let mut cast: Option<DataChunk<'static>> = None;
    for logical_type in types {
        let mut chunk = DataChunk::create(context, [logical_type], true)?;
        let source =
            cast.as_ref().map_or(Ok(vector), |before| before.get_vector_at::<Unknown>(0))?;
        chunk.get_vector_at_mut::<Unknown>(0)?.cast_rows(source, context)?.flatten()?;
        cast = Some(chunk.copy(context)?);
    }
    Ok(cast)
}

/// One argument's values for a chunk, or one value that holds for every row.
pub(crate) enum Argument<'a> {
    Text(Vec<Option<&'a str>>),
    Bytes(Vec<Option<&'a [u8]>>),
    Fixed(Array),
}

impl<'a> Argument<'a> {
    /// The vector has the type that [`cast`] gives.
    pub(crate) fn read(
        vector: &'a Vector<'a, Unknown>,
        rows: usize,
        data_type: DataType,
    ) -> Result<Self> {
        let count = if vector.storage_kind() == StorageKind::Constant { 1 } else { rows };
        let exact = |precision: u8, scale: u8| {
            fixed::<UncheckedString, 16>(vector, count, |text| {
                Some(convert::numeric(text.as_bytes(), precision, scale).ok()?.0.to_le_bytes())
            })
        };
        let mut array = match data_type {
            // DuckDB has checked that a VARCHAR is UTF-8.
            DataType::Text | DataType::Char | DataType::Json | DataType::TimeTz => {
                return Ok(Self::Text(
                    vector.cast_ref::<UncheckedString>()?.reader()?.iter().take(count).collect(),
                ));
            }
            DataType::Binary | DataType::PaddedBinary => {
                return Ok(Self::Bytes(
                    vector.cast_ref::<BlobValue>()?.reader()?.iter().take(count).collect(),
                ));
            }
            DataType::Boolean => fixed::<bool, 1>(vector, count, |value| Some([u8::from(*value)])),
            DataType::Integer { .. } => {
                fixed::<i64, 8>(vector, count, |value| Some(value.to_le_bytes()))
            }
            DataType::Float => fixed::<f64, 8>(vector, count, |value| Some(value.to_le_bytes())),
            DataType::WideInteger { .. } => exact(38, 0),
            DataType::Numeric { precision, scale } => exact(precision, scale),
            DataType::Date => {
                fixed::<DateValue, 4>(vector, count, |value| Some(value.0.to_le_bytes()))
            }
            DataType::Time => {
                fixed::<TimeValue, 8>(vector, count, |value| Some(value.0.to_le_bytes()))
            }
            DataType::Timestamp => {
                fixed::<TimestampValue, 8>(vector, count, |value| Some(value.0.to_le_bytes()))
            }
            DataType::TimestampTz => {
                fixed::<TimestampTzValue, 8>(vector, count, |value| Some(value.0.to_le_bytes()))
            }
            DataType::Uuid => {
                fixed::<UuidValueRaw, 16>(vector, count, |value| Some(value.to_bytes()))
            }
            DataType::Interval => fixed::<IntervalValue, 16>(vector, count, |value| {
                let nanoseconds = value.micros.checked_mul(1000)?.to_le_bytes();
                [&value.months.to_le_bytes()[..], &value.days.to_le_bytes(), &nanoseconds]
                    .concat()
                    .try_into()
                    .ok()
            }),
        }?;
        if data_type == DataType::Boolean {
            array.values = pack_bits(&array.values);
        }
        Ok(Self::Fixed(Array { format: data_type.format(), ..array }))
    }

    pub(crate) fn has_nulls(&self) -> bool {
        match self {
            Self::Text(values) => values.contains(&None),
            Self::Bytes(values) => values.contains(&None),
            Self::Fixed(array) => !array.validity.is_empty(),
        }
    }

    pub(crate) fn is_null(&self, row: usize) -> bool {
        let row = if self.length() == 1 { 0 } else { row };
        match self {
            Self::Text(values) => values[row].is_none(),
            Self::Bytes(values) => values[row].is_none(),
            Self::Fixed(array) => array.is_null(row),
        }
    }

    /// The bytes of a value whose size varies.
    pub(crate) fn size(&self, row: usize) -> usize {
        match self {
            Self::Text(values) => values.get(row).copied().flatten().map_or(0, str::len),
            Self::Bytes(values) => values.get(row).copied().flatten().map_or(0, <[u8]>::len),
            Self::Fixed(_) => 0,
        }
    }

    fn length(&self) -> usize {
        match self {
            Self::Text(values) => values.len(),
            Self::Bytes(values) => values.len(),
            Self::Fixed(array) => array.length as usize,
        }
    }

    /// The values of some rows. `scratch` holds them where they need a copy.
    pub(crate) fn part<'b>(&'b self, rows: Range<usize>, scratch: &'b mut Array) -> Values<'b> {
        let rows = if self.length() == 1 { 0..1 } else { rows };
        *scratch = match self {
            Self::Text(values) => return Values::Text(&values[rows]),
            Self::Fixed(array) if rows.len() == self.length() => return Values::Array(array),
            Self::Fixed(array) => array.slice(rows),
            Self::Bytes(values) => Array::pack("z", values[rows].iter().copied()),
        };
        Values::Array(scratch)
    }
}

fn fixed<'a, T: VectorElement + 'a, const SIZE: usize>(
    vector: &'a Vector<'a, Unknown>,
    count: usize,
    bytes: impl Fn(T::Ref<'a>) -> Option<[u8; SIZE]>,
) -> Result<Array> {
    let (mut values, mut nulls) = (vec![[0; SIZE]; count], Vec::new());
    for ((slot, value), row) in
        values.iter_mut().zip(vector.cast_ref::<T>()?.reader()?.iter()).zip(0..)
    {
        match value {
            Some(value) => {
                *slot =
                    bytes(value).ok_or_else(|| failed("an argument is out of a plugin's range"))?
            }
            None => nulls.push(row),
        }
    }
    let mut array =
        Array { length: count as u32, values: values.into_flattened(), ..Array::default() };
    array.set_nulls(&nulls);
    Ok(array)
}
