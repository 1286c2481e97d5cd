//! Which partition each row belongs to.
//!
//! The transforms of times and `truncate` are our own, since the library's panic on far dates and put some moments
//! before 1970 into the wrong day.

use std::collections::HashMap;

use arrow_array::cast::AsArray;
use arrow_array::types::Decimal128Type;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::DataType as Arrow;
use arrow_select::interleave::interleave_record_batch;
use chrono::{Datelike, NaiveDate};
use iceberg::spec::{
    Datum, NestedFieldRef, PartitionSpec, PrimitiveLiteral, PrimitiveType, Schema, Transform,
};
use iceberg::transform::{BoxedTransformFunction, create_transform_function};
use penstock_core::{Error, Result};

use super::arrays::MICROS_PER_DAY;
use crate::errors::of_metadata;

/// The calendar repeats after 400 years.
const DAYS_PER_CYCLE: i64 = 146_097;
/// The days from the start of the common era to 1970, counting both.
const EPOCH_DAY: i32 = 719_163;

/// For each field of the spec its value, in Iceberg's binary form.
pub(super) type Partition = Vec<Option<Vec<u8>>>;

pub(super) struct Partitioner(Vec<PartitionField>);

struct PartitionField {
    /// The index of its source among the columns of a file. There is none if that is always NULL.
    column: Option<usize>,
    source: PrimitiveType,
    transform: Transform,
    library: BoxedTransformFunction,
}

impl Partitioner {
    /// `written` are the columns of a file.
    pub(super) fn new(
        spec: &PartitionSpec,
        schema: &Schema,
        written: &[NestedFieldRef],
    ) -> Result<Self> {
        let mut fields = Vec::new();
        for field in spec.fields() {
            let refused = |cause: &str| {
                Error::invalid(format!(
                    "Penstock cannot write the partition field {}, {cause}",
                    field.name
                ))
            };
            let source = schema
                .as_struct()
                .field_by_id(field.source_id)
                .and_then(|source| source.field_type.as_primitive_type());
            fields.push(PartitionField {
                column: written.iter().position(|column| {
                    column.id == field.source_id && field.transform != Transform::Void
                }),
                source: source.ok_or_else(|| refused("which is of a member of a struct"))?.clone(),
                transform: field.transform,
                library: create_transform_function(&field.transform)
                    .map_err(|_| refused("whose transform it does not know"))?,
            });
        }
        Ok(Self(fields))
    }

    /// Gives `each` the rows of every partition, in their order.
    pub(super) fn split(
        &self,
        batches: &[RecordBatch],
        each: &mut dyn FnMut(&Partition, &RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let mut partition = vec![None; self.0.len()];
        if self.0.is_empty() {
            return batches
                .iter()
                .filter(|batch| batch.num_rows() > 0)
                .try_for_each(|batch| each(&partition, batch));
        }
        let (mut numbers, mut groups) =
            (HashMap::new(), Vec::<(Partition, Vec<(usize, usize)>)>::new());
        let (mut current, mut value) = (None, Vec::new());
        for (index, batch) in batches.iter().enumerate() {
            let columns: Vec<_> = self
                .0
                .iter()
                .map(|field| field.column.map(|at| Values::of(batch.column(at))))
                .collect();
            for row in 0..batch.num_rows() {
                for ((field, values), last) in self.0.iter().zip(&columns).zip(&mut partition) {
                    value.clear();
                    let is_valid = values
                        .as_ref()
                        .map_or(Ok(false), |values| values.transform(field, row, &mut value))?;
                    if is_valid.then_some(&value) != last.as_ref() {
                        (*last, current) = (is_valid.then(|| value.clone()), None);
                    }
                }
                let number = *current.get_or_insert_with(|| match numbers.get(&partition) {
                    Some(&number) => number,
                    None => {
                        groups.push((partition.clone(), Vec::new()));
                        *numbers.entry(partition.clone()).or_insert(groups.len() - 1)
                    }
                });
                groups[number].1.push((index, row));
            }
        }
        match &groups[..] {
            [(only, _)] => batches
                .iter()
                .filter(|batch| batch.num_rows() > 0)
                .try_for_each(|batch| each(only, batch)),
            _ => {
                let all: Vec<_> = batches.iter().collect();
                groups.iter().try_for_each(|(partition, rows)| {
                    each(partition, &interleave_record_batch(&all, rows)?)
                })
            }
        }
    }
}

/// A column whose values are read in Iceberg's binary form.
struct Values<'a> {
    array: &'a ArrayRef,
    data: arrow_data::ArrayData,
}

impl<'a> Values<'a> {
    fn of(array: &'a ArrayRef) -> Self {
        Self { array, data: array.to_data() }
    }

    /// Adds a row's value for a field to `out`. Says whether it has one.
    fn transform(&self, field: &PartitionField, row: usize, out: &mut Vec<u8>) -> Result<bool> {
        if self.array.is_null(row) {
            return Ok(false);
        }
        let decimal;
        let bytes = match self.array.data_type() {
            Arrow::Boolean => &[u8::from(self.array.as_boolean().value(row))],
            Arrow::Utf8 => self.array.as_string::<i32>().value(row).as_bytes(),
            Arrow::Binary => self.array.as_binary::<i32>().value(row),
            Arrow::FixedSizeBinary(_) => self.array.as_fixed_size_binary().value(row),
            Arrow::Decimal128(..) => {
                let unscaled = self.array.as_primitive::<Decimal128Type>().value(row);
                let cut = if let Transform::Truncate(width) = field.transform {
                    unscaled.rem_euclid(width.max(1).into())
                } else {
                    0
                };
                decimal = (unscaled - cut).to_be_bytes();
                &decimal[..]
            }
            other => {
                let width = other.primitive_width().unwrap_or_default();
                &self.data.buffers()[0][(self.data.offset() + row) * width..][..width]
            }
        };
        field.apply(bytes, out).map(|()| true)
    }
}

impl PartitionField {
    fn apply(&self, bytes: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let number = || match *bytes {
            [a, b, c, d] => i32::from_le_bytes([a, b, c, d]).into(),
            _ => i64::from_le_bytes(bytes.try_into().unwrap_or_default()),
        };
        let day = || {
            if self.source == PrimitiveType::Date {
                number()
            } else {
                number().div_euclid(MICROS_PER_DAY)
            }
        };
        let ordinal = match (self.transform, &self.source) {
            (Transform::Year, _) => months(day()).div_euclid(12),
            (Transform::Month, _) => months(day()),
            (Transform::Day, _) => day(),
            (Transform::Hour, _) => number().div_euclid(MICROS_PER_DAY / 24),
            (Transform::Bucket(_), _) => {
                let value = Datum::try_from_bytes(bytes, self.source.clone())
                    .and_then(|value| self.library.transform_literal_result(&value));
                match *value.map_err(of_metadata)?.literal() {
                    PrimitiveLiteral::Int(bucket) => bucket.into(),
                    _ => return Err(Error::internal("a bucket is no number")),
                }
            }
            (Transform::Truncate(width), PrimitiveType::Int | PrimitiveType::Long) => {
                let truncated = number().wrapping_sub(number().rem_euclid(width.max(1).into()));
                out.extend(&truncated.to_le_bytes()[..bytes.len()]);
                return Ok(());
            }
            (Transform::Truncate(width), PrimitiveType::String | PrimitiveType::Binary) => {
                let is_start =
                    |byte: u8| self.source == PrimitiveType::Binary || byte & 0xC0 != 0x80;
                let end = (0..bytes.len()).filter(|&at| is_start(bytes[at])).nth(width as usize);
                out.extend(&bytes[..end.unwrap_or(bytes.len())]);
                return Ok(());
            }
            _ => {
                out.extend(bytes);
                return Ok(());
            }
        };
        out.extend((ordinal as i32).to_le_bytes());
        Ok(())
    }
}

/// The months from January 1970 to that of a day.
fn months(day: i64) -> i64 {
    let date =
        NaiveDate::from_num_days_from_ce_opt(EPOCH_DAY + day.rem_euclid(DAYS_PER_CYCLE) as i32)
            .unwrap_or_default();
    (day.div_euclid(DAYS_PER_CYCLE) * 400 + i64::from(date.year() - 1970)) * 12
        + i64::from(date.month0())
}
