//! Arrow's values as the server holds them.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Float64Type, Int64Type, IntervalMonthDayNanoType,
    Time64MicrosecondType, TimestampMicrosecondType,
};
use arrow_array::{Array, ArrayRef};
use penstock_sdk::convert::show;

use crate::Result;
use crate::bridge::{Block, Cell, Column, Type};

/// From 1970-01-01 to the server's epoch, 2000-01-01.
pub(crate) const EPOCH_DAYS: i64 = 10_957;
pub(crate) const MICROS_PER_DAY: i64 = 86_400_000_000;

/// A `TIMETZ` is the time in UTC, and below that the zone's seconds west of UTC plus a day's.
pub(crate) const ZONE_BITS: u32 = 24;

pub(crate) const NULL: Cell = Cell { value: 0, length: 0, is_null: true };

const OUT_OF_RANGE: &str = "it is out of Vertica's range";

impl Block {
    /// The arrays have the types that the columns were asked for in.
    pub(crate) fn push_row(
        &mut self,
        columns: &[Column],
        arrays: &[ArrayRef],
        row: usize,
    ) -> Result<()> {
        for (column, array) in columns.iter().zip(arrays) {
            let cell = if array.is_null(row) { Ok(NULL) } else { self.cell(column, array, row) };
            self.cells.push(cell.map_err(|cause| format!("column \"{}\": {cause}", column.name))?);
        }
        Ok(())
    }

    fn cell(&mut self, column: &Column, array: &ArrayRef, row: usize) -> Result<Cell> {
        let value = match column.kind {
            Type::Boolean => array.as_boolean().value(row).into(),
            Type::Integer => array.as_primitive::<Int64Type>().value(row),
            Type::Float => {
                let value = array.as_primitive::<Float64Type>().value(row);
                // One of the NaNs is the server's NULL.
                let bits = if value.is_nan() { f64::NAN } else { value }.to_bits();
                return Ok(Cell { value: bits as i64, ..Cell::default() });
            }
            Type::Numeric => {
                return Ok(self.words(array.as_primitive::<Decimal128Type>().value(row), column));
            }
            Type::Date => match array.as_primitive::<Date32Type>().value(row) {
                days if days.unsigned_abs() == i32::MAX as u32 => {
                    i64::MAX * i64::from(days.signum())
                }
                days => i64::from(days) - EPOCH_DAYS,
            },
            Type::Time => array.as_primitive::<Time64MicrosecondType>().value(row),
            Type::TimeTz => time_tz(array.as_string::<i32>().value(row))?,
            Type::Timestamp | Type::TimestampTz => {
                match array.as_primitive::<TimestampMicrosecondType>().value(row) {
                    infinity if infinity.unsigned_abs() == i64::MAX as u64 => infinity,
                    micros => {
                        micros.checked_sub(EPOCH_DAYS * MICROS_PER_DAY).ok_or(OUT_OF_RANGE)?
                    }
                }
            }
            Type::Interval | Type::IntervalYm => interval(array, row, column)?,
            _ => return self.string(column, array, row),
        };
        match value {
            i64::MIN => Err(OUT_OF_RANGE.into()),
            value => Ok(Cell { value, ..Cell::default() }),
        }
    }

    fn string(&mut self, column: &Column, array: &ArrayRef, row: usize) -> Result<Cell> {
        let uuid;
        let bytes = match (array.as_string_opt::<i32>(), array.as_binary_opt::<i32>()) {
            (Some(text), _) => text.value(row).as_bytes(),
            (_, Some(binary)) => binary.value(row),
            _ => {
                let bytes = array.as_fixed_size_binary().value(row).try_into();
                uuid = show::uuid(bytes.map_err(|_| "it is no UUID")?);
                uuid.as_bytes()
            }
        };
        let (value, length) = (self.bytes.len() as i64, bytes.len());
        if usize::try_from(column.size).is_ok_and(|most| length > most) {
            return Err(format!("a value has {length} bytes, and its length is {}", column.size));
        }
        self.bytes.extend_from_slice(bytes);
        Ok(Cell { value, length: length as u32, is_null: false })
    }

    /// Two's complement in words of 64 bits, the highest first.
    fn words(&mut self, number: i128, column: &Column) -> Cell {
        let (value, count) = (self.bytes.len() as i64, column.size as u32 / 19 + 1);
        for word in (0..count).rev() {
            self.bytes.extend(((number >> (64 * word).min(127)) as i64).to_ne_bytes());
        }
        Cell { value, length: 8 * count, is_null: false }
    }
}

/// From the contract's spelling, `09:30:00.000000+01:00:00`.
fn time_tz(text: &str) -> Result<i64> {
    let seconds = |clock: &str| {
        clock
            .split(':')
            .try_fold(0, |sum, part| Some(sum * 60 + i64::from(part.parse::<u8>().ok()?)))
    };
    let read = || {
        let (clock, rest) = text.split_once('.')?;
        let (fraction, sign, offset) = (rest.get(..6)?, rest.get(6..7)?, rest.get(7..)?);
        let micros = seconds(clock)? * 1_000_000 + fraction.parse::<i64>().ok()?;
        Some((micros, if sign == "-" { seconds(offset)? } else { -seconds(offset)? }))
    };
    let (micros, west) = read().ok_or("a TIMETZ needs an offset, such as +01")?;
    Ok((micros + west * 1_000_000) << ZONE_BITS | (west + 86_400))
}

fn interval(array: &ArrayRef, row: usize, column: &Column) -> Result<i64> {
    let value = array.as_primitive::<IntervalMonthDayNanoType>().value(row);
    if column.kind == Type::IntervalYm {
        let is_whole = (value.days, value.nanoseconds) == (0, 0);
        let cause = "an interval of years and months cannot hold days or a time";
        return is_whole.then_some(value.months.into()).ok_or(cause.into());
    }
    if value.months != 0 {
        return Err("an interval of days and seconds cannot hold months; use INTERVAL YEAR TO MONTH, or text".into());
    }
    let micros =
        i128::from(value.days) * i128::from(MICROS_PER_DAY) + i128::from(value.nanoseconds / 1000);
    micros.try_into().map_err(|_| OUT_OF_RANGE.into())
}
