//! Arrays in the types that an Iceberg field has in Parquet, and the values that it cannot hold.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Time64MicrosecondType, TimestampMicrosecondType};
use arrow_array::{Array, ArrayRef, ListArray, MapArray, StructArray};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType as Arrow, Field, Fields, TimeUnit};
use iceberg::spec::{NestedField, PrimitiveType, Type};
use parquet::arrow::PARQUET_FIELD_ID_META_KEY;

pub(super) const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The field with the ids by which readers find it and its members.
pub(super) fn arrow_field(field: &NestedField) -> Field {
    let data_type = match &*field.field_type {
        Type::Primitive(primitive) => arrow_type(primitive),
        Type::Struct(of) => {
            Arrow::Struct(of.fields().iter().map(|member| arrow_field(member)).collect())
        }
        Type::List(of) => Arrow::List(arrow_field(&of.element_field).into()),
        Type::Map(of) => {
            let entry =
                Fields::from(vec![arrow_field(&of.key_field), arrow_field(&of.value_field)]);
            Arrow::Map(Field::new("key_value", Arrow::Struct(entry), false).into(), false)
        }
        // A table that has one cannot be described.
        Type::Variant(_) => Arrow::Null,
    };
    Field::new(&field.name, data_type, !field.required)
        .with_metadata([(PARQUET_FIELD_ID_META_KEY.into(), field.id.to_string())].into())
}

fn arrow_type(primitive: &PrimitiveType) -> Arrow {
    match *primitive {
        PrimitiveType::Boolean => Arrow::Boolean,
        PrimitiveType::Int => Arrow::Int32,
        PrimitiveType::Long => Arrow::Int64,
        PrimitiveType::Float => Arrow::Float32,
        PrimitiveType::Double => Arrow::Float64,
        PrimitiveType::Decimal { precision, scale } => {
            Arrow::Decimal128(precision as u8, scale as i8)
        }
        PrimitiveType::Date => Arrow::Date32,
        PrimitiveType::Time => Arrow::Time64(TimeUnit::Microsecond),
        PrimitiveType::Timestamp => Arrow::Timestamp(TimeUnit::Microsecond, None),
        PrimitiveType::Timestamptz => Arrow::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        PrimitiveType::TimestampNs => Arrow::Timestamp(TimeUnit::Nanosecond, None),
        PrimitiveType::TimestamptzNs => Arrow::Timestamp(TimeUnit::Nanosecond, Some("UTC".into())),
        PrimitiveType::String => Arrow::Utf8,
        PrimitiveType::Uuid => Arrow::FixedSizeBinary(16),
        PrimitiveType::Fixed(bytes) => Arrow::FixedSizeBinary(bytes as i32),
        PrimitiveType::Binary => Arrow::Binary,
    }
}

/// The array in the type of a field. A parser gives 64 bits for every number, and a map as a list of its entries.
pub(super) fn conform(array: &ArrayRef, wanted: &Arrow) -> Result<ArrayRef, ArrowError> {
    Ok(match (wanted, array.as_list_opt::<i32>(), array.as_struct_opt()) {
        (Arrow::List(item), Some(list), _) => {
            let items = conform(list.values(), item.data_type())?;
            Arc::new(ListArray::try_new(
                item.clone(),
                list.offsets().clone(),
                items,
                list.nulls().cloned(),
            )?)
        }
        (Arrow::Map(entry, _), Some(list), _) => {
            let entries = conform(list.values(), entry.data_type())?.as_struct().clone();
            Arc::new(MapArray::try_new(
                entry.clone(),
                list.offsets().clone(),
                entries,
                list.nulls().cloned(),
                false,
            )?)
        }
        (Arrow::Struct(fields), _, Some(given)) => {
            let members = given
                .columns()
                .iter()
                .zip(fields)
                .map(|(member, field)| conform(member, field.data_type()));
            Arc::new(StructArray::try_new(
                fields.clone(),
                members.collect::<Result<_, _>>()?,
                given.nulls().cloned(),
            )?)
        }
        _ => cast_with_options(
            array,
            wanted,
            &CastOptions { safe: false, ..CastOptions::default() },
        )?,
    })
}

/// Whether [`refusals`] can find anything in an array for this field, beside NULL in the array itself.
pub(super) fn may_refuse(field: &Field) -> bool {
    field.data_type().is_nested() || field.data_type().is_temporal()
}

/// The rows of an array whose values a field cannot hold, each with the reason.
pub(super) fn refusals(array: &dyn Array, field: &Field) -> Vec<(usize, String)> {
    let reason = |cause| format!("column \"{}\" {cause}", field.name());
    faults(array, field).into_iter().map(|(row, cause)| (row, reason(cause))).collect()
}

fn faults(array: &dyn Array, field: &Field) -> Vec<(usize, &'static str)> {
    let rows_where = |cause, is_faulty: &dyn Fn(usize) -> bool| {
        (0..array.len()).filter(|&row| is_faulty(row)).map(|row| (row, cause)).collect()
    };
    let infinite = "is infinite, which Iceberg cannot hold";
    let mut found: Vec<_> = match (field.data_type(), array.data_type()) {
        (_, Arrow::Date32) => {
            let days = array.as_primitive::<Date32Type>().values();
            rows_where(infinite, &|row| days[row].unsigned_abs() >= i32::MAX as u32)
        }
        (_, Arrow::Timestamp(TimeUnit::Microsecond, _)) => {
            let micros = array.as_primitive::<TimestampMicrosecondType>().values();
            rows_where(infinite, &|row| micros[row].unsigned_abs() >= i64::MAX as u64)
        }
        (_, Arrow::Time64(TimeUnit::Microsecond)) => {
            let micros = array.as_primitive::<Time64MicrosecondType>().values();
            rows_where("is 24:00:00, which Iceberg cannot hold", &|row| {
                micros[row] >= MICROS_PER_DAY
            })
        }
        (Arrow::List(item) | Arrow::Map(item, _), Arrow::List(_)) => {
            let list = array.as_list::<i32>();
            let row_of = |place: usize| {
                list.offsets()
                    .partition_point(|&start| start as usize <= place)
                    .checked_sub(1)
                    .filter(|&row| row < list.len())
            };
            faults(list.values(), item)
                .into_iter()
                .filter_map(|(place, cause)| Some((row_of(place)?, cause)))
                .collect()
        }
        (Arrow::Struct(fields), Arrow::Struct(_)) => array
            .as_struct()
            .columns()
            .iter()
            .zip(fields)
            .flat_map(|(member, field)| faults(member, field))
            .collect(),
        _ => Vec::new(),
    };
    found.retain(|(row, _)| array.is_valid(*row));
    if !field.is_nullable() && array.null_count() > 0 {
        found.extend(rows_where("has NULL where the table requires a value", &|row| {
            array.is_null(row)
        }));
    }
    found
}
