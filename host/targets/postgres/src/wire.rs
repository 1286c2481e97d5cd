//! The types of PostgreSQL that are written in its binary form. Any other is sent as text and cast.

use arrow_schema::DataType as Arrow;
use penstock_sdk::DataType;
use penstock_sdk::contract::Property;
use tokio_postgres::types::Type;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Wire {
    /// With the most characters of a text, or the digits and the scale of a number.
    Plain(Type, Vec<i32>),
    /// Of one dimension.
    Array(Box<Wire>),
}

/// The names that `format_type` gives.
const NAMES: [(&str, Type); 19] = [
    ("boolean", Type::BOOL),
    ("smallint", Type::INT2),
    ("integer", Type::INT4),
    ("bigint", Type::INT8),
    ("real", Type::FLOAT4),
    ("double precision", Type::FLOAT8),
    ("numeric", Type::NUMERIC),
    ("text", Type::TEXT),
    ("character varying", Type::VARCHAR),
    ("character", Type::BPCHAR),
    ("json", Type::JSON),
    ("jsonb", Type::JSONB),
    ("bytea", Type::BYTEA),
    ("date", Type::DATE),
    ("time without time zone", Type::TIME),
    ("timestamp without time zone", Type::TIMESTAMP),
    ("timestamp with time zone", Type::TIMESTAMPTZ),
    ("interval", Type::INTERVAL),
    ("uuid", Type::UUID),
];

/// A type's name without the numbers in its parentheses, and those.
pub(crate) fn split_modifiers(type_name: &str) -> (String, Vec<i32>) {
    let parts = type_name.split_once('(').and_then(|(start, rest)| {
        let (numbers, end) = rest.split_once(')')?;
        let numbers = numbers.split(',').map(|number| number.parse().ok());
        Some((format!("{start}{end}"), numbers.collect::<Option<_>>()?))
    });
    parts.unwrap_or((type_name.to_owned(), Vec::new()))
}

impl Wire {
    pub(crate) fn named(type_name: &str) -> Option<Self> {
        if let Some(item) = type_name.strip_suffix("[]") {
            return Self::named(item).map(|item| Self::Array(item.into()));
        }
        let (name, modifiers) = split_modifiers(type_name);
        let (_, of) = NAMES.into_iter().find(|(known, _)| *known == name)?;
        let is_held = match modifiers[..] {
            [digits @ 1..=38, scale] => (0..=digits).contains(&scale),
            _ => of != Type::NUMERIC,
        };
        is_held.then_some(Self::Plain(of, modifiers))
    }

    /// One that takes every value of an array's type.
    pub(crate) fn natural(arrow: &Arrow) -> Option<Self> {
        let of = match arrow {
            Arrow::List(item) => return Some(Self::Array(Self::natural(item.data_type())?.into())),
            Arrow::Decimal128(digits, scale) => {
                return Some(Self::Plain(Type::NUMERIC, vec![(*digits).into(), (*scale).into()]));
            }
            Arrow::Boolean => Type::BOOL,
            Arrow::Int64 => Type::INT8,
            Arrow::Float64 => Type::FLOAT8,
            Arrow::Utf8 => Type::TEXT,
            Arrow::Binary => Type::BYTEA,
            Arrow::Date32 => Type::DATE,
            Arrow::Time64(_) => Type::TIME,
            Arrow::Timestamp(_, None) => Type::TIMESTAMP,
            Arrow::Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
            Arrow::Interval(_) => Type::INTERVAL,
            Arrow::FixedSizeBinary(16) => Type::UUID,
            _ => return None,
        };
        Some(Self::Plain(of, Vec::new()))
    }

    /// Whether an array of this type can be written as it.
    pub(crate) fn takes(&self, arrow: &Arrow) -> bool {
        match (self, arrow) {
            (Self::Array(item), Arrow::List(field)) => item.takes(field.data_type()),
            (Self::Plain(of, _), Arrow::Int64) => [Type::INT2, Type::INT4, Type::INT8].contains(of),
            (Self::Plain(of, _), Arrow::Float64) => [Type::FLOAT4, Type::FLOAT8].contains(of),
            (Self::Plain(of, _), Arrow::Utf8) => {
                [Type::TEXT, Type::VARCHAR, Type::BPCHAR, Type::JSON, Type::JSONB].contains(of)
            }
            (Self::Plain(of, _), _) => {
                matches!(Self::natural(arrow), Some(Self::Plain(own, _)) if own == *of)
            }
            _ => false,
        }
    }

    /// The type of its values, or of the items of an array.
    pub(crate) fn item(&self) -> &Type {
        match self {
            Self::Plain(of, _) => of,
            Self::Array(item) => item.item(),
        }
    }

    pub(crate) fn sql(&self) -> String {
        match self {
            Self::Plain(of, _) => format!("pg_catalog.{}", of.name()),
            Self::Array(item) => format!("{}[]", item.sql()),
        }
    }

    /// The options that say which values of its [`Self::data_type`] it holds, if it does not hold all.
    pub(crate) fn narrowing(&self) -> Vec<Property> {
        let (of, modifiers) = match self {
            Self::Plain(of, modifiers) => (of, modifiers),
            Self::Array(item) => return item.narrowing(),
        };
        match (of, &modifiers[..]) {
            (&Type::FLOAT4, _) => vec![Property::new("bits", 32)],
            (&Type::VARCHAR | &Type::BPCHAR, [characters]) => {
                vec![Property::new("characters", characters)]
            }
            (_, [digits @ ..6]) if self.data_type().is_temporal() => {
                vec![Property::new("precision", digits)]
            }
            _ => Vec::new(),
        }
    }

    /// The type in which a parser writes it, or an item of it.
    pub(crate) fn data_type(&self) -> DataType {
        let (of, modifiers) = match self {
            Self::Plain(of, modifiers) => (of, modifiers),
            Self::Array(item) => return item.data_type(),
        };
        match (of, &modifiers[..]) {
            (&Type::BOOL, _) => DataType::Boolean,
            (&Type::INT2, _) => DataType::Integer { min: i16::MIN.into(), max: i16::MAX.into() },
            (&Type::INT4, _) => DataType::Integer { min: i32::MIN.into(), max: i32::MAX.into() },
            (&Type::INT8, _) => DataType::INTEGER,
            (&Type::FLOAT4 | &Type::FLOAT8, _) => DataType::Float,
            (&Type::NUMERIC, &[digits, scale]) => {
                DataType::Numeric { precision: digits as u8, scale: scale as u8 }
            }
            (&Type::BPCHAR, _) => DataType::Char,
            (&Type::JSON | &Type::JSONB, _) => DataType::Json,
            (&Type::BYTEA, _) => DataType::Binary,
            (&Type::DATE, _) => DataType::Date,
            (&Type::TIME, _) => DataType::Time,
            (&Type::TIMESTAMP, _) => DataType::Timestamp,
            (&Type::TIMESTAMPTZ, _) => DataType::TimestampTz,
            (&Type::INTERVAL, _) => DataType::Interval,
            (&Type::UUID, _) => DataType::Uuid,
            _ => DataType::Text,
        }
    }
}
