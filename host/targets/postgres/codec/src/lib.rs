//! Arrow's arrays in PostgreSQL's binary forms, for `COPY` into a server and for the clients of Penstock's own.
//!
//! postgres-protocol has the plain types. It lacks `numeric` and `interval`, and knows nothing of infinity.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Float64Type, Int64Type, IntervalMonthDayNanoType,
    Time64MicrosecondType, TimestampMicrosecondType,
};
use arrow_array::{Array, FixedSizeBinaryArray};
use arrow_buffer::{BooleanBuffer, IntervalMonthDayNano, NullBuffer};
use bytes::{BufMut, BytesMut};
use postgres_protocol::types as codecs;
use postgres_types::Type;

/// The days from 1970, where Arrow counts from, to 2000, where PostgreSQL does.
pub const EPOCH_DAYS: i32 = 10_957;
/// [`EPOCH_DAYS`] in microseconds.
pub const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

/// The sign of a `numeric` below zero.
pub const NEGATIVE: u16 = 0x4000;

/// Writes the values of one array.
pub struct Encoder<'a> {
    nulls: Option<&'a NullBuffer>,
    values: Values<'a>,
}

enum Values<'a> {
    Boolean(&'a BooleanBuffer),
    Int2(&'a [i64]),
    Int4(&'a [i64]),
    Int8(&'a [i64]),
    Float4(&'a [f64]),
    Float8(&'a [f64]),
    Numeric(&'a [i128], usize),
    NumericText(&'a [i32], &'a [u8]),
    Bytes(&'a [i32], &'a [u8]),
    Jsonb(&'a [i32], &'a [u8]),
    Date(&'a [i32]),
    Timestamp(&'a [i64]),
    Interval(&'a [IntervalMonthDayNano]),
    Uuid(&'a FixedSizeBinaryArray),
    Array(&'a [i32], Box<Encoder<'a>>, u32),
}

impl<'a> Encoder<'a> {
    /// `of` is the type of the values, or of the items of a list. Integers must be `Int64` and fit their type, floats
    /// `Float64`, and a `numeric` `Decimal128` or plain digits. A type that is not known here is written as its text.
    pub fn new(array: &'a dyn Array, of: &Type) -> Self {
        let integers = || &array.as_primitive::<Int64Type>().values()[..];
        let floats = || &array.as_primitive::<Float64Type>().values()[..];
        let texts = || array.as_string::<i32>();
        let values = match *of {
            _ if let Some(list) = array.as_list_opt::<i32>() => {
                Values::Array(list.value_offsets(), Self::new(list.values(), of).into(), of.oid())
            }
            Type::BOOL => Values::Boolean(array.as_boolean().values()),
            Type::INT2 => Values::Int2(integers()),
            Type::INT4 => Values::Int4(integers()),
            Type::INT8 => Values::Int8(integers()),
            Type::FLOAT4 => Values::Float4(floats()),
            Type::FLOAT8 => Values::Float8(floats()),
            Type::NUMERIC => match array.as_primitive_opt::<Decimal128Type>() {
                Some(numbers) => Values::Numeric(numbers.values(), numbers.scale() as usize),
                None => Values::NumericText(texts().value_offsets(), texts().value_data()),
            },
            Type::BYTEA => {
                let bytes = array.as_binary::<i32>();
                Values::Bytes(bytes.value_offsets(), bytes.value_data())
            }
            Type::JSONB => Values::Jsonb(texts().value_offsets(), texts().value_data()),
            Type::DATE => Values::Date(array.as_primitive::<Date32Type>().values()),
            Type::TIME => Values::Int8(array.as_primitive::<Time64MicrosecondType>().values()),
            Type::TIMESTAMP | Type::TIMESTAMPTZ => {
                Values::Timestamp(array.as_primitive::<TimestampMicrosecondType>().values())
            }
            Type::INTERVAL => {
                Values::Interval(array.as_primitive::<IntervalMonthDayNanoType>().values())
            }
            Type::UUID => Values::Uuid(array.as_fixed_size_binary()),
            _ => Values::Bytes(texts().value_offsets(), texts().value_data()),
        };
        Self { nulls: array.nulls().filter(|nulls| nulls.null_count() > 0), values }
    }

    /// Writes a value's length and then its bytes, or -1 for NULL.
    #[inline]
    pub fn write(&self, row: usize, out: &mut BytesMut) {
        out.put_i32(-1);
        if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return;
        }
        let start = out.len();
        self.write_value(row, out);
        let length = (out.len() - start) as u32;
        out[start - size_of::<u32>()..start].copy_from_slice(&length.to_be_bytes());
    }

    #[inline]
    fn write_value(&self, row: usize, out: &mut BytesMut) {
        let range = |offsets: &[i32]| offsets[row] as usize..offsets[row + 1] as usize;
        match &self.values {
            Values::Boolean(bits) => codecs::bool_to_sql(bits.value(row), out),
            Values::Int2(all) => codecs::int2_to_sql(all[row] as i16, out),
            Values::Int4(all) => codecs::int4_to_sql(all[row] as i32, out),
            Values::Int8(all) => codecs::int8_to_sql(all[row], out),
            Values::Float4(all) => codecs::float4_to_sql(all[row] as f32, out),
            Values::Float8(all) => codecs::float8_to_sql(all[row], out),
            Values::Numeric(all, scale) => {
                numeric(itoa::Buffer::new().format(all[row]).as_bytes(), *scale, out)
            }
            Values::NumericText(offsets, data) => {
                let mut text = data[range(offsets)].to_vec();
                let point = text
                    .iter()
                    .position(|&byte| byte == b'.')
                    .inspect(|&point| _ = text.remove(point));
                numeric(&text, point.map_or(0, |point| text.len() - point), out);
            }
            Values::Bytes(offsets, data) => codecs::bytea_to_sql(&data[range(offsets)], out),
            Values::Jsonb(offsets, data) => {
                const VERSION: u8 = 1;
                out.put_u8(VERSION);
                out.put_slice(&data[range(offsets)]);
            }
            // The greatest value is infinity on both sides, and minus infinity saturates.
            Values::Date(all) if all[row] == i32::MAX => codecs::date_to_sql(i32::MAX, out),
            Values::Date(all) => codecs::date_to_sql(all[row].saturating_sub(EPOCH_DAYS), out),
            Values::Timestamp(all) if all[row] == i64::MAX => {
                codecs::timestamp_to_sql(i64::MAX, out)
            }
            Values::Timestamp(all) => {
                codecs::timestamp_to_sql(all[row].saturating_sub(EPOCH_MICROS), out)
            }
            Values::Interval(all) => {
                let IntervalMonthDayNano { months, days, nanoseconds } = all[row];
                out.put_i64(nanoseconds / 1000);
                out.put_i32(days);
                out.put_i32(months);
            }
            Values::Uuid(all) => out.put_slice(all.value(row)),
            Values::Array(offsets, items, oid) => {
                // The dimensions, a flag that the server works out itself, the type, the length, the first index.
                [1, 0, *oid, range(offsets).len() as u32, 1]
                    .into_iter()
                    .for_each(|word| out.put_u32(word));
                range(offsets).for_each(|item| items.write(item, out));
            }
        }
    }
}

/// Writes the number whose decimal digits are `unscaled`, the last `scale` of them after the point.
///
/// It has digits of base 10,000 that line up with the point, after their count, the power of the first, the
/// sign and the scale.
fn numeric(unscaled: &[u8], scale: usize, out: &mut BytesMut) {
    let sign = if unscaled.starts_with(b"-") { NEGATIVE } else { 0 };
    let first = unscaled.iter().position(|digit| (b'1'..=b'9').contains(digit));
    let digits = &unscaled[first.unwrap_or(unscaled.len())..];
    let padding = if digits.is_empty() { 0 } else { scale.next_multiple_of(4) - scale };
    let mut left = digits.len() + padding;
    let groups = left.div_ceil(4);
    out.put_i16(groups as i16);
    out.put_i16(if groups == 0 { 0 } else { groups as i16 - scale.div_ceil(4) as i16 - 1 });
    out.put_u16(sign);
    out.put_u16(scale as u16);
    let mut group = 0;
    for digit in digits.iter().chain(&b"000"[..padding]) {
        group = group * 10 + i16::from(digit & 15);
        left -= 1;
        if left.is_multiple_of(4) {
            out.put_i16(std::mem::take(&mut group));
        }
    }
}
