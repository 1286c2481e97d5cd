//! Values that hold no others, among them those of the well-known types, and how each goes into a column.

use std::borrow::Cow;

use num_bigint::BigInt;
use penstock_sdk::convert::show;
use penstock_sdk::{DataType, Fault, Rows};

use crate::types::{Kind, Meaning, MessageType};
use crate::wire::{Decoded, Raw, Slot, Splitter, unzigzag};

const SECOND: i128 = 1_000_000_000;
/// The seconds of the years 1 to 9999, to which a `Timestamp` is limited.
const TIMESTAMPS: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;
const MAX_DECIMAL_BYTES: usize = 512;
const MAX_SCALE: i64 = 1000;

pub(crate) enum Value<'a> {
    Boolean(bool),
    Integer(i64),
    Unsigned(u64),
    Float(f32),
    Double(f64),
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    /// Nanoseconds from 1970.
    Timestamp(i128),
    /// A whole number, and how many of its digits are places.
    Decimal(i128, u8),
    /// The text of one that has more digits.
    LongDecimal(String),
    /// The text of a date, a time or an interval.
    Spelled(String),
}

impl<'a> Value<'a> {
    /// The value of a field that is no message. An enum's number that has no name stays a number.
    #[inline(always)]
    pub(crate) fn of(kind: &'a Kind, raw: Raw, splitter: &Splitter<'a>) -> Self {
        let bits = raw.bits;
        match kind {
            Kind::Boolean => Self::Boolean(bits != 0),
            Kind::Signed32 => Self::Integer((bits as i32).into()),
            Kind::Signed64 => Self::Integer(bits as i64),
            Kind::Unsigned32 => Self::Integer((bits as u32).into()),
            Kind::Unsigned64 => Self::Unsigned(bits),
            Kind::Zigzag => Self::Integer(unzigzag(bits)),
            Kind::Float => Self::Float(f32::from_bits(bits as u32)),
            Kind::Double => Self::Double(f64::from_bits(bits)),
            Kind::Text => Self::Text(splitter.bytes(raw)),
            Kind::Bytes | Kind::Message(_) => Self::Bytes(splitter.bytes(raw)),
            Kind::Enum(names) => names
                .get(&(bits as i32))
                .map_or(Self::Integer((bits as i32).into()), |name| Self::Text(name.as_bytes())),
        }
    }

    /// The one value that a message stands for, if its type is such a one.
    #[inline(always)]
    pub(crate) fn of_message(
        message: &'a MessageType,
        slot: Slot,
        splitter: &mut Splitter<'a>,
    ) -> Decoded<Option<Self>> {
        if matches!(message.meaning, Meaning::Record | Meaning::JsonValue | Meaning::Any)
            || message.fields[0].is_repeated
        {
            return Ok(None);
        }
        let opened = splitter.open(message, slot)?;
        let raw = |index: usize| splitter.last(splitter.slot(opened, index));
        // In each of these types, the fields after the first have 32 bits.
        let whole = |index: usize| i64::from(raw(index).bits as i32);
        let nanoseconds = |seconds: i128, index: usize| seconds * SECOND + i128::from(whole(index));
        let value = match (message.meaning, Self::of(&message.fields[0].kind, raw(0), splitter)) {
            (Meaning::Timestamp, Self::Integer(seconds))
                if TIMESTAMPS.contains(&seconds) && (0..SECOND as i64).contains(&whole(1)) =>
            {
                Self::Timestamp(nanoseconds(seconds.into(), 1))
            }
            (Meaning::Duration, Self::Integer(seconds)) => Self::Spelled(format!(
                "{} seconds",
                show::decimal(&nanoseconds(seconds.into(), 1).to_string(), 9)
            )),
            (Meaning::Date, Self::Integer(year)) => {
                Self::Spelled(format!("{year:04}-{:02}-{:02}", whole(1), whole(2)))
            }
            (Meaning::Time, Self::Integer(hours)) => {
                let seconds =
                    i128::from(hours) * 3600 + i128::from(whole(1)) * 60 + i128::from(whole(2));
                Self::Spelled(show::time(nanoseconds(seconds, 3)))
            }
            (Meaning::ScaledDecimal, Self::Bytes(bytes))
                if bytes.len() <= 16
                    && let scale @ 0..=38 = whole(2) =>
            {
                let sign = -i128::from(bytes.first() >= Some(&0x80));
                Self::Decimal(
                    bytes.iter().fold(sign, |value, &byte| value << 8 | i128::from(byte)),
                    scale as u8,
                )
            }
            (Meaning::ScaledDecimal, Self::Bytes(bytes))
                if bytes.len() <= MAX_DECIMAL_BYTES
                    && (-MAX_SCALE..=MAX_SCALE).contains(&whole(2)) =>
            {
                let digits = BigInt::from_signed_bytes_be(bytes)
                    * BigInt::from(10).pow((-whole(2)).max(0) as u32);
                Self::LongDecimal(show::decimal(&digits.to_string(), whole(2).max(0) as usize))
            }
            (Meaning::Wrapper | Meaning::DecimalText, only) => only,
            _ => return Err(format!("a {} is out of range", message.name).into()),
        };
        splitter.close(opened);
        Ok(Some(value))
    }

    #[inline(always)]
    pub(crate) fn put(self, column: usize, rows: &mut Rows) -> Result<(), Fault> {
        match self {
            Self::Boolean(value) => rows.put_boolean(column, value),
            Self::Integer(value) => rows.put_integer(column, value),
            Self::Unsigned(value) => match (i64::try_from(value), rows.columns()[column].data_type)
            {
                (Ok(value), DataType::Integer { .. }) => rows.put_integer(column, value),
                _ => rows.put_decimal(column, value.into(), 0),
            },
            Self::Double(value) => rows.put_float(column, value),
            Self::Float(value) if rows.columns()[column].data_type == DataType::Float => {
                rows.put_float(column, value.into())
            }
            Self::Text(bytes) | Self::Bytes(bytes) => rows.put_bytes(column, bytes),
            Self::Timestamp(nanoseconds)
                if rows.columns()[column].data_type.is_temporal()
                    && nanoseconds as i64 as i128 == nanoseconds
                    && nanoseconds as i64 % 1000 == 0 =>
            {
                rows.put_timestamp(column, nanoseconds as i64 / 1000, true)
            }
            Self::Decimal(value, scale) => rows.put_decimal(column, value, scale),
            Self::Float(_) | Self::LongDecimal(_) => {
                rows.put_number(column, &String::from_utf8_lossy(&self.text()))
            }
            _ => rows.put_plain(column, &String::from_utf8_lossy(&self.text())),
        }
    }

    /// As the conversions read it back.
    pub(crate) fn text(self) -> Cow<'a, [u8]> {
        let text = match self {
            Self::Text(bytes) | Self::Bytes(bytes) => return bytes.into(),
            Self::Boolean(value) => value.to_string(),
            Self::Integer(value) => value.to_string(),
            Self::Unsigned(value) => value.to_string(),
            Self::Float(value) => format!("{value:?}"),
            Self::Double(value) => format!("{value:?}"),
            Self::Timestamp(nanoseconds) => show::timestamp(nanoseconds, true),
            Self::Decimal(value, scale) => show::decimal(&value.to_string(), scale.into()),
            Self::LongDecimal(text) | Self::Spelled(text) => text,
        };
        text.into_bytes().into()
    }
}
