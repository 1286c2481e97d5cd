//! Rows in the binary format of `COPY`, and the statement that sends them.

use std::pin::pin;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Float64Type, Int64Type, IntervalMonthDayNanoType,
    Time64MicrosecondType, TimestampMicrosecondType,
};
use arrow_array::{Array, FixedSizeBinaryArray, RecordBatch};
use arrow_buffer::{BooleanBuffer, IntervalMonthDayNano, NullBuffer};
use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::types::Type;

use crate::error::Result;
use crate::wire::Wire;
use crate::{Connection, ServerError};

/// The signature, no flags, and no extension.
const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: [u8; 2] = (-1_i16).to_be_bytes();
const NULL: [u8; 4] = (-1_i32).to_be_bytes();

/// The server reads one piece while the next is made.
const PIECE_BYTES: usize = 64 << 10;

/// From 1970, where Arrow counts from, to 2000, where PostgreSQL does.
pub(crate) const EPOCH_DAYS: i32 = 10_957;
pub(crate) const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

impl Connection {
    /// `into` is a table with its list of columns. Each of `columns` is the place of one in a batch,
    /// and a type that [takes](Wire::takes) it. The values must have been [checked](crate::check).
    pub(crate) fn copy(
        &self,
        into: &str,
        columns: &[(usize, Wire)],
        batches: &[RecordBatch],
    ) -> Result<u64> {
        let sql = format!("COPY {into} FROM STDIN (FORMAT binary)");
        self.wait(async {
            let (mut sink, mut piece) = (pin!(self.client.copy_in(&sql).await?), HEADER.to_vec());
            for batch in batches {
                let column =
                    |(index, wire): &(usize, Wire)| Column::new(batch.column(*index), wire);
                let columns: Vec<_> = columns.iter().map(column).collect();
                for row in 0..batch.num_rows() {
                    piece.extend((columns.len() as i16).to_be_bytes());
                    columns.iter().for_each(|column| column.write(row, &mut piece));
                    if piece.len() >= PIECE_BYTES {
                        let full =
                            std::mem::replace(&mut piece, Vec::with_capacity(2 * PIECE_BYTES));
                        sink.send(Bytes::from(full)).await?;
                    }
                }
            }
            piece.extend(TRAILER);
            sink.send(Bytes::from(piece)).await?;
            sink.finish().await.map_err(ServerError::from)
        })
    }
}

struct Column<'a> {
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
    Numeric(&'a [i128], u32),
    Bytes(&'a [i32], &'a [u8]),
    Jsonb(&'a [i32], &'a [u8]),
    Date(&'a [i32]),
    Timestamp(&'a [i64]),
    Interval(&'a [IntervalMonthDayNano]),
    Uuid(&'a FixedSizeBinaryArray),
    Array(&'a [i32], Box<Column<'a>>, u32),
}

impl<'a> Column<'a> {
    fn new(array: &'a dyn Array, wire: &Wire) -> Self {
        let integers = || &array.as_primitive::<Int64Type>().values()[..];
        let floats = || &array.as_primitive::<Float64Type>().values()[..];
        let texts = || array.as_string::<i32>();
        let values = match wire {
            Wire::Array(item) => {
                let (list, Wire::Plain(of, _)) = (array.as_list::<i32>(), &**item) else {
                    unreachable!("a table's arrays have one dimension")
                };
                Values::Array(list.value_offsets(), Self::new(list.values(), item).into(), of.oid())
            }
            Wire::Plain(of, _) => match *of {
                Type::BOOL => Values::Boolean(array.as_boolean().values()),
                Type::INT2 => Values::Int2(integers()),
                Type::INT4 => Values::Int4(integers()),
                Type::INT8 => Values::Int8(integers()),
                Type::FLOAT4 => Values::Float4(floats()),
                Type::FLOAT8 => Values::Float8(floats()),
                Type::NUMERIC => {
                    let numbers = array.as_primitive::<Decimal128Type>();
                    Values::Numeric(numbers.values(), numbers.scale() as u32)
                }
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
            },
        };
        Self { nulls: array.nulls().filter(|nulls| nulls.null_count() > 0), values }
    }

    /// Writes a value's length and then its bytes.
    #[inline]
    fn write(&self, row: usize, out: &mut Vec<u8>) {
        if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return out.extend(NULL);
        }
        let range = |offsets: &[i32]| offsets[row] as usize..offsets[row + 1] as usize;
        match &self.values {
            Values::Boolean(bits) => put(out, &[bits.value(row).into()]),
            Values::Int2(all) => put(out, &(all[row] as i16).to_be_bytes()),
            Values::Int4(all) => put(out, &(all[row] as i32).to_be_bytes()),
            Values::Int8(all) => put(out, &all[row].to_be_bytes()),
            Values::Float4(all) => put(out, &(all[row] as f32).to_be_bytes()),
            Values::Float8(all) => put(out, &all[row].to_be_bytes()),
            Values::Numeric(all, scale) => numeric(all[row], *scale, out),
            Values::Bytes(offsets, data) => put(out, &data[range(offsets)]),
            Values::Jsonb(offsets, data) => sized(out, |out| {
                const VERSION: u8 = 1;
                out.push(VERSION);
                out.extend_from_slice(&data[range(offsets)]);
            }),
            Values::Date(all) => {
                let days = match all[row] {
                    i32::MAX => i32::MAX,
                    days => days.saturating_sub(EPOCH_DAYS),
                };
                put(out, &days.to_be_bytes());
            }
            Values::Timestamp(all) => {
                let micros = match all[row] {
                    i64::MAX => i64::MAX,
                    micros => micros.saturating_sub(EPOCH_MICROS),
                };
                put(out, &micros.to_be_bytes());
            }
            Values::Interval(all) => sized(out, |out| {
                let IntervalMonthDayNano { months, days, nanoseconds } = all[row];
                out.extend((nanoseconds / 1000).to_be_bytes());
                out.extend([days, months].map(i32::to_be_bytes).as_flattened());
            }),
            Values::Uuid(all) => put(out, all.value(row)),
            Values::Array(offsets, items, oid) => sized(out, |out| {
                // The dimensions, a flag that the server works out itself, the length, the first index.
                let head = [1, 0, *oid, range(offsets).len() as u32, 1];
                out.extend(head.map(u32::to_be_bytes).as_flattened());
                range(offsets).for_each(|item| items.write(item, out));
            }),
        }
    }
}

#[inline]
fn put(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend((bytes.len() as u32).to_be_bytes());
    out.extend_from_slice(bytes);
}

fn sized(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len() + size_of::<u32>();
    out.resize(start, 0);
    write(out);
    let length = (out.len() - start) as u32;
    out[start - size_of::<u32>()..start].copy_from_slice(&length.to_be_bytes());
}

/// Digits of base 10,000 that line up with the point, after their count, the power of the first, the
/// sign and the scale.
fn numeric(value: i128, scale: u32, out: &mut Vec<u8>) {
    const NEGATIVE: i16 = 0x4000;
    let (mut digits, mut count, mut rest) = ([0; 11], 0, value.unsigned_abs());
    let mut places = (scale + 3) % 4 + 1;
    while rest > 0 {
        let unit = 10_u64.pow(places);
        // Dividing 128 bits takes several times as long.
        let (next, digit) = match u64::try_from(rest) {
            Ok(small) => ((small / unit).into(), small % unit),
            Err(_) => (rest / u128::from(unit), (rest % u128::from(unit)) as u64),
        };
        digits[count] = (digit * (10_000 / unit)) as i16;
        (rest, count, places) = (next, count + 1, 4);
    }
    let weight = count as i16 - scale.div_ceil(4) as i16 - 1;
    let head = [count as i16, weight, if value < 0 { NEGATIVE } else { 0 }, scale as i16];
    out.extend((2 * (head.len() + count) as u32).to_be_bytes());
    head.iter().chain(digits[..count].iter().rev()).for_each(|it| out.extend(it.to_be_bytes()));
}
