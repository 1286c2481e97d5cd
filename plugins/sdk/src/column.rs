//! Column types, and how the contract spells them.

use std::fmt;

use crate::contract::{Field, Properties, Property};
use crate::{Error, Result};

/// The most digits of an exact number.
const MAX_PRECISION: u8 = 38;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    pub name: String,
    pub data_type: DataType,
    /// The most bytes of a text or binary value.
    pub width: Option<u32>,
    pub not_null: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataType {
    Boolean,
    Integer {
        min: i64,
        max: i64,
    },
    /// Whole numbers beyond 64 bits, held as exact numbers of 38 digits.
    WideInteger {
        min: i128,
        max: i128,
    },
    Float,
    Numeric {
        precision: u8,
        scale: u8,
    },
    Text,
    /// Text whose trailing blanks are dropped.
    Char,
    /// Text that must be one JSON value.
    Json,
    Binary,
    /// Bytes padded with zeros to the column's width.
    PaddedBinary,
    Date,
    Time,
    /// A time with an offset, held as text since Arrow has no such type.
    TimeTz,
    Timestamp,
    TimestampTz,
    Interval,
    Uuid,
}

impl DataType {
    pub const INTEGER: Self = Self::Integer { min: i64::MIN, max: i64::MAX };

    /// The types that a format and a `logical` property name outright.
    const PLAIN: [(Self, &str, Option<&str>); 14] = [
        (Self::Boolean, "b", None),
        (Self::Float, "g", None),
        (Self::Char, "u", Some("char")),
        (Self::Json, "u", Some("json")),
        (Self::TimeTz, "u", Some("timetz")),
        (Self::Text, "u", None),
        (Self::PaddedBinary, "z", Some("padded")),
        (Self::Binary, "z", None),
        (Self::Date, "tdD", None),
        (Self::Time, "ttu", None),
        (Self::Timestamp, "tsu:", None),
        (Self::TimestampTz, "tsu:UTC", None),
        (Self::Interval, "tin", None),
        (Self::Uuid, "w:16", None),
    ];

    /// The bytes that a value takes, or `None` where that varies. A boolean counts as one.
    pub fn size(self) -> Option<usize> {
        match self {
            Self::Boolean => Some(1),
            Self::Date => Some(4),
            Self::Integer { .. } | Self::Float => Some(8),
            Self::Time | Self::Timestamp | Self::TimestampTz => Some(8),
            Self::WideInteger { .. } | Self::Numeric { .. } => Some(16),
            Self::Interval | Self::Uuid => Some(16),
            Self::Text | Self::Char | Self::Json | Self::TimeTz => None,
            Self::Binary | Self::PaddedBinary => None,
        }
    }

    /// Whether it is a date, a time or an interval. A number says neither its unit nor its epoch, and so
    /// is no value of such a type.
    pub fn is_temporal(self) -> bool {
        use DataType::*;
        matches!(self, Date | Time | TimeTz | Timestamp | TimestampTz | Interval)
    }

    /// Arrow's format string, and the properties that say the rest.
    fn spelling(self) -> (String, Vec<Property>) {
        let range =
            |min: i128, max: i128| vec![Property::new("min", min), Property::new("max", max)];
        match self {
            Self::INTEGER => ("l".into(), Vec::new()),
            Self::Integer { min, max } => ("l".into(), range(min.into(), max.into())),
            Self::WideInteger { min, max } => (format!("d:{MAX_PRECISION},0"), range(min, max)),
            Self::Numeric { precision, scale } => (format!("d:{precision},{scale}"), Vec::new()),
            _ => {
                let found = Self::PLAIN.into_iter().find(|(plain, ..)| *plain == self);
                let (_, format, logical) = found.expect("every other type is in the list");
                (format.into(), logical.iter().map(|name| Property::new("logical", name)).collect())
            }
        }
    }

    /// The type that is shown as `name`.
    pub fn named(name: &str) -> Option<Self> {
        if let Some(digits) = name.strip_prefix("NUMERIC(").and_then(|rest| rest.strip_suffix(')'))
        {
            return Self::of(&Field { format: format!("d:{digits}"), ..Field::default() });
        }
        let mut all = Self::PLAIN.into_iter().map(|(plain, ..)| plain).chain([Self::INTEGER]);
        all.find(|each| each.to_string() == name)
    }

    pub fn format(self) -> String {
        self.spelling().0
    }

    fn of(field: &Field) -> Option<Self> {
        let bound = |name: &str| field.properties.value(name)?.parse::<i128>().ok();
        if field.format == "l" {
            let min = bound("min").map_or(Ok(i64::MIN), i64::try_from).ok()?;
            let max = bound("max").map_or(Ok(i64::MAX), i64::try_from).ok()?;
            return Some(Self::Integer { min, max });
        }
        if let Some(digits) = field.format.strip_prefix("d:") {
            let (precision, scale) = digits.split_once(',')?;
            let (precision, scale): (u8, u8) = (precision.parse().ok()?, scale.parse().ok()?);
            return match (bound("min"), bound("max"), precision, scale) {
                (Some(min), Some(max), MAX_PRECISION, 0) => Some(Self::WideInteger { min, max }),
                (_, _, 1..=MAX_PRECISION, _) if scale <= precision => {
                    Some(Self::Numeric { precision, scale })
                }
                _ => None,
            };
        }
        let given = field.properties.value("logical");
        let matches = |(_, format, logical): &(Self, &str, Option<&str>)| {
            *format == field.format && (logical.is_none() || *logical == given)
        };
        Self::PLAIN.into_iter().find(matches).map(|(plain, ..)| plain)
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Numeric { precision, scale } => {
                return write!(formatter, "NUMERIC({precision},{scale})");
            }
            Self::Boolean => "BOOLEAN",
            Self::Integer { .. } | Self::WideInteger { .. } => "INTEGER",
            Self::Float => "FLOAT",
            Self::Text => "VARCHAR",
            Self::Char => "CHAR",
            Self::Json => "JSON",
            Self::Binary => "VARBINARY",
            Self::PaddedBinary => "BINARY",
            Self::Date => "DATE",
            Self::Time => "TIME",
            Self::TimeTz => "TIMETZ",
            Self::Timestamp => "TIMESTAMP",
            Self::TimestampTz => "TIMESTAMPTZ",
            Self::Interval => "INTERVAL",
            Self::Uuid => "UUID",
        })
    }
}

impl Column {
    /// A column of any width that may hold NULL.
    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self { name: name.into(), data_type, width: None, not_null: false }
    }

    /// Why a row with NULL here is rejected.
    #[cold]
    pub fn null_reason(&self) -> String {
        format!("column \"{}\" is NOT NULL, but has no value", self.name)
    }

    pub fn from_field(field: &Field) -> Result<Self> {
        let Some(data_type) = DataType::of(field) else {
            let Field { name, format, .. } = field;
            return Err(Error::parameter(format!(
                "column \"{name}\" has the format '{format}', which is not supported"
            )));
        };
        Ok(Self {
            name: field.name.clone(),
            data_type,
            width: field.properties.value("width").and_then(|width| width.parse().ok()),
            not_null: field.properties.is_set("not-null"),
        })
    }

    pub fn to_field(&self) -> Field {
        let (format, mut properties) = self.data_type.spelling();
        properties.extend(self.width.map(|width| Property::new("width", width)));
        properties.extend(self.not_null.then(|| Property::new("not-null", true)));
        Field { name: self.name.clone(), format, children: Vec::new(), properties }
    }
}
