//! Values that hold no others, and how each goes into a column.

use num_bigint::BigInt;
use penstock_schema_registry::Logical;
use penstock_sdk::convert::show;
use penstock_sdk::{DataType, Fault, Rows};

use crate::cursor::{Cursor, Damage, Decoded};
use crate::schema::{Leaf, MAX_SCALE};

const MAX_DECIMAL_BYTES: usize = 512;

/// From these on, Java's old calendar agrees with today's: 15 October 1582 for a date, and 1900 for a moment.
const FIRST_GREGORIAN_DAY: i32 = -141_427;
const YEAR_1900_NANOSECONDS: i64 = -2_208_988_800_000_000_000;
const OLD_CALENDAR: Damage = Damage::Wrong(
    "Spark has written an early date or time in Java's old calendar; \
     write it again with spark.sql.avro.datetimeRebaseModeInWrite=CORRECTED",
);

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f32),
    Double(f64),
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    /// Two's complement, highest byte first.
    Decimal(&'a [u8], usize),
    Uuid([u8; 16]),
    Date(i32),
    /// Each with the nanoseconds of its unit.
    Time(i64, i64),
    Timestamp(i64, i64, bool),
    /// Months, days and milliseconds.
    Duration([u8; 12]),
    /// A count, and the nanoseconds of its unit.
    Elapsed(i64, i64),
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub(crate) fn value<'b>(&mut self, leaf: &'b Leaf) -> Decoded<Value<'b>>
    where
        'a: 'b,
    {
        let decimal = |bytes: &'a [u8], scale: usize| match bytes.len() <= MAX_DECIMAL_BYTES
            && scale <= MAX_SCALE
        {
            true => Ok(Value::Decimal(bytes, scale)),
            false => Err(Damage::Wrong("a decimal has too many digits")),
        };
        Ok(match *leaf {
            Leaf::Null => Value::Null,
            Leaf::Boolean => match self.array()? {
                [byte @ (0 | 1)] => Value::Boolean(byte == 1),
                _ => return Err(Damage::Wrong("a boolean is neither 0 nor 1")),
            },
            Leaf::Int => Value::Integer(self.int()?.into()),
            Leaf::Long => Value::Integer(self.long()?),
            Leaf::Float => Value::Float(f32::from_le_bytes(self.array()?)),
            Leaf::Double => Value::Double(f64::from_le_bytes(self.array()?)),
            Leaf::Bytes => Value::Bytes(self.bytes()?),
            Leaf::String => Value::Text(self.bytes()?),
            Leaf::Fixed(size) => Value::Bytes(self.take(size)?),
            Leaf::Enum { ref symbols, .. } => {
                Value::Text(self.choose(symbols)?.as_ref().ok_or(Damage::Incompatible)?.as_bytes())
            }
            Leaf::Decimal { size, scale, .. } => decimal(self.sized(size)?, scale)?,
            Leaf::BigDecimal => {
                let mut inner = Cursor::new(self.bytes()?);
                decimal(inner.bytes()?, inner.length()?)?
            }
            Leaf::Uuid { size } => {
                let bytes = self.sized(size)?;
                bytes.try_into().map_or(Value::Bytes(bytes), Value::Uuid)
            }
            Leaf::Date => match self.int()? {
                ..FIRST_GREGORIAN_DAY if self.has_java_calendar => return Err(OLD_CALENDAR),
                days => Logical::infinite_date(days)
                    .map_or(Value::Date(days), |word| Value::Text(word.as_bytes())),
            },
            Leaf::Time(unit) => Value::Time(self.long()?, unit),
            Leaf::Timestamp { unit, is_utc } => {
                let count = self.long()?;
                if self.has_java_calendar && is_utc && count < YEAR_1900_NANOSECONDS / unit {
                    return Err(OLD_CALENDAR);
                }
                Logical::infinity(count, unit)
                    .map_or(Value::Timestamp(count, unit, is_utc), |word| {
                        Value::Text(word.as_bytes())
                    })
            }
            Leaf::Duration => Value::Duration(self.array()?),
            Leaf::Elapsed(unit) => Value::Elapsed(self.long()?, unit),
            Leaf::Spelled { is_local, .. } => {
                let text = self.bytes()?;
                Value::Text(text.strip_suffix(b"Z").filter(|_| is_local).unwrap_or(text))
            }
            Leaf::ScaledDecimal => {
                let scale = self.length()?;
                decimal(self.bytes()?, scale)?
            }
        })
    }

    fn sized(&mut self, size: Option<usize>) -> Decoded<&'a [u8]> {
        match size {
            Some(size) => self.take(size),
            None => self.bytes(),
        }
    }
}

impl Value<'_> {
    /// A column of whole numbers takes a date or a time as the number that was written.
    #[inline(always)]
    pub(crate) fn put(self, column: usize, rows: &mut Rows) -> Result<(), Fault> {
        let data_type = rows.columns()[column].data_type;
        match (self, data_type) {
            (Self::Null, _) => rows.put_null(column),
            (Self::Boolean(value), _) => rows.put_boolean(column, value),
            (Self::Integer(value), _) => rows.put_integer(column, value),
            (Self::Double(value), _) => rows.put_float(column, value),
            (Self::Float(value), DataType::Float) => rows.put_float(column, value.into()),
            (Self::Bytes(bytes), DataType::Uuid) if let Ok(bytes) = bytes.try_into() => {
                rows.put_plain(column, &show::uuid(bytes))
            }
            (Self::Text(bytes) | Self::Bytes(bytes), _) => rows.put_bytes(column, bytes),
            (Self::Uuid(bytes), DataType::Binary | DataType::PaddedBinary) => {
                rows.put_bytes(column, &bytes)
            }
            (Self::Date(days), DataType::Integer { .. }) => rows.put_integer(column, days.into()),
            (Self::Date(days), _) => rows.put_date(column, days),
            (
                Self::Time(count, _) | Self::Timestamp(count, ..) | Self::Elapsed(count, _),
                DataType::Integer { .. },
            ) => rows.put_integer(column, count),
            (Self::Timestamp(count, unit @ 1000.., is_utc), _)
                if let Some(micros) = count.checked_mul(unit / 1000) =>
            {
                rows.put_timestamp(column, micros, is_utc)
            }
            (Self::Decimal(bytes, scale @ ..=38), _) if bytes.len() <= 16 => {
                let sign = -i128::from(bytes.first() >= Some(&0x80));
                let value = bytes.iter().fold(sign, |value, &byte| value << 8 | i128::from(byte));
                rows.put_decimal(column, value, scale as u8)
            }
            (Self::Float(_) | Self::Decimal(..), _) => rows.put_number(column, &self.text()),
            _ => rows.put_plain(column, &self.text()),
        }
    }

    /// As the conversions read it back.
    pub(crate) fn text(self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Boolean(value) => value.to_string(),
            Self::Integer(value) => value.to_string(),
            Self::Float(value) => format!("{value:?}"),
            Self::Double(value) => format!("{value:?}"),
            Self::Text(bytes) | Self::Bytes(bytes) => String::from_utf8_lossy(bytes).into(),
            Self::Decimal(bytes, scale) => {
                show::decimal(&BigInt::from_signed_bytes_be(bytes).to_string(), scale)
            }
            Self::Uuid(bytes) => show::uuid(bytes),
            Self::Date(days) => show::date(days),
            Self::Time(count, unit) => show::time(i128::from(count) * i128::from(unit)),
            Self::Timestamp(count, unit, is_utc) => {
                show::timestamp(i128::from(count) * i128::from(unit), is_utc)
            }
            Self::Elapsed(count, unit) => {
                show::interval(0, 0, i128::from(count) * i128::from(unit))
            }
            Self::Duration(bytes) => show::duration(bytes),
        }
    }
}
