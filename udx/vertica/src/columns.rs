//! Vertica's column types and the contract's.

use penstock_sdk::convert::Allowed;
use penstock_sdk::{self as sdk, DataType, Wanted};

use crate::Result;
use crate::bridge::{Column, Statement, Type};
use crate::statement::optional;

const MAX_PRECISION: i32 = 38;
const MAX_SHORT_BYTES: i32 = 65_000;
const MAX_LONG_BYTES: i32 = 32_000_000;

impl Statement {
    /// The changes to values that its own parameters ask for.
    pub(crate) fn allowed(&self) -> Result<Allowed> {
        let arguments = self.arguments()?;
        let words = optional::<String>(&arguments, "allow")?.unwrap_or_default();
        let allowed: Allowed = words.parse().map_err(|cause| format!("allow: {cause}"))?;
        match optional(&arguments, "enforce_length")? {
            Some(true) if allowed.cut => Err("enforce_length=true contradicts allow='cut'".into()),
            Some(false) => Ok(Allowed { cut: true, ..allowed }),
            _ => Ok(allowed),
        }
    }

    /// The columns as a parser is asked for them.
    pub(crate) fn wanted(&self) -> Result<Vec<Wanted>> {
        let wanted = |column: &Column| {
            let mut wanted = Wanted::from(column.to_contract()?);
            if !column.format.is_empty() {
                wanted = wanted.with("format", &column.format);
            }
            let has_seconds = !matches!(column.kind, Type::Date | Type::IntervalYm);
            if wanted.column.data_type.is_temporal() && has_seconds && (0..6).contains(&column.size)
            {
                wanted = wanted.with("precision", column.size);
            }
            Ok(wanted)
        };
        self.columns.iter().map(wanted).collect()
    }
}

impl Column {
    fn to_contract(&self) -> Result<sdk::Column> {
        let refuse = |cause: &str| Err(format!("column \"{}\" {cause}", self.name));
        let data_type = match self.kind {
            Type::LongVarbinary if self.name == "__raw__" => {
                return refuse("is a flex table's map, which a plugin cannot write");
            }
            Type::Boolean => DataType::Boolean,
            // The lowest is the server's NULL.
            Type::Integer => DataType::Integer { min: i64::MIN + 1, max: i64::MAX },
            Type::Float => DataType::Float,
            Type::Numeric if self.scale <= MAX_PRECISION => DataType::Numeric {
                precision: self.size.min(MAX_PRECISION) as u8,
                scale: self.scale as u8,
            },
            Type::Char => DataType::Char,
            Type::Varchar | Type::LongVarchar => DataType::Text,
            Type::Binary => DataType::PaddedBinary,
            Type::Varbinary | Type::LongVarbinary => DataType::Binary,
            Type::Date => DataType::Date,
            Type::Time => DataType::Time,
            Type::TimeTz => DataType::TimeTz,
            Type::Timestamp => DataType::Timestamp,
            Type::TimestampTz => DataType::TimestampTz,
            Type::Interval | Type::IntervalYm => DataType::Interval,
            _ => return refuse("has a type that a plugin cannot write; use a VARCHAR FILLER"),
        };
        let is_string = data_type.size().is_none() && data_type != DataType::TimeTz;
        let width = u32::try_from(self.size).ok().filter(|_| is_string);
        Ok(sdk::Column { width, ..sdk::Column::new(&self.name, data_type) })
    }

    /// A function's result. `length` is that of a string, in place of the one that the plugin gives.
    pub(crate) fn of_result(column: &sdk::Column, length: Option<i64>) -> Result<Self> {
        let length = length.or(column.width.map(i64::from)).unwrap_or(MAX_SHORT_BYTES.into());
        let length = i32::try_from(length).ok().filter(|it| (1..=MAX_LONG_BYTES).contains(it));
        let length = length.ok_or(format!("length must be from 1 to {MAX_LONG_BYTES}"))?;
        let string = |short, long| (if length > MAX_SHORT_BYTES { long } else { short }, length, 0);
        let (kind, size, scale) = match column.data_type {
            DataType::Boolean => (Type::Boolean, -1, 0),
            DataType::Integer { .. } => (Type::Integer, -1, 0),
            DataType::Float => (Type::Float, -1, 0),
            DataType::WideInteger { .. } => (Type::Numeric, MAX_PRECISION, 0),
            DataType::Numeric { precision, scale } => {
                (Type::Numeric, precision.into(), scale.into())
            }
            DataType::Text | DataType::Char | DataType::Json => {
                string(Type::Varchar, Type::LongVarchar)
            }
            DataType::Binary | DataType::PaddedBinary => {
                string(Type::Varbinary, Type::LongVarbinary)
            }
            DataType::Uuid => (Type::Varchar, 36, 0),
            DataType::Date => (Type::Date, -1, 0),
            DataType::Time => (Type::Time, 6, 0),
            DataType::TimeTz => (Type::TimeTz, 6, 0),
            DataType::Timestamp => (Type::Timestamp, 6, 0),
            DataType::TimestampTz => (Type::TimestampTz, 6, 0),
            DataType::Interval => (Type::Interval, 6, 0),
        };
        Ok(Self { name: column.name.clone(), kind, size, scale, format: String::new() })
    }
}
