//! The logical types of Kafka Connect and Debezium, whose names stand in a schema of any format.

use penstock_sdk::DataType;

const MILLISECOND: i64 = 1_000_000;
const MICROSECOND: i64 = 1000;

/// What the plain value of a field stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Logical {
    /// Days from 1970.
    Date,
    /// A count from midnight, with the nanoseconds of its unit.
    Time(i64),
    /// A count from 1970, with the nanoseconds of its unit.
    Timestamp { unit: i64, is_utc: bool },
    /// A length of time, with the nanoseconds of its unit.
    Duration(i64),
    /// Bytes of a whole number, whose scale is in the schema.
    Decimal,
    /// A record of a scale and such bytes.
    ScaledDecimal,
    /// The text of a value of this type.
    Text(DataType),
    /// The same with a `Z` after it, which stands for no zone.
    LocalText(DataType),
}

impl Logical {
    /// The type of a column for numbers that each have their own scale. It widens as they need.
    pub const ANY_DECIMAL: DataType = DataType::Numeric { precision: 18, scale: 0 };

    /// The type with this name, unless its values mean what they say.
    pub fn named(name: &str) -> Option<Self> {
        let local = |unit: i64| Self::Timestamp { unit, is_utc: false };
        Some(match name {
            "org.apache.kafka.connect.data.Date" | "io.debezium.time.Date" => Self::Date,
            "org.apache.kafka.connect.data.Time" | "io.debezium.time.Time" => {
                Self::Time(MILLISECOND)
            }
            "org.apache.kafka.connect.data.Timestamp" => {
                Self::Timestamp { unit: MILLISECOND, is_utc: true }
            }
            "org.apache.kafka.connect.data.Decimal" => Self::Decimal,
            other => match other.strip_prefix("io.debezium.")? {
                "time.MicroTime" => Self::Time(MICROSECOND),
                "time.NanoTime" => Self::Time(1),
                "time.Timestamp" => local(MILLISECOND),
                "time.MicroTimestamp" => local(MICROSECOND),
                "time.NanoTimestamp" => local(1),
                "time.MicroDuration" => Self::Duration(MICROSECOND),
                "time.NanoDuration" => Self::Duration(1),
                "time.ZonedTimestamp" => Self::Text(DataType::TimestampTz),
                "time.ZonedTime" => Self::Text(DataType::TimeTz),
                "time.Interval" => Self::Text(DataType::Interval),
                "time.IsoDate" => Self::LocalText(DataType::Date),
                "time.IsoTime" => Self::LocalText(DataType::Time),
                "time.IsoTimestamp" => Self::LocalText(DataType::Timestamp),
                "data.Json" => Self::Text(DataType::Json),
                "data.Uuid" => Self::Text(DataType::Uuid),
                "data.VariableScaleDecimal" => Self::ScaledDecimal,
                _ => return None,
            },
        })
    }

    /// The word for a count that Debezium writes in place of an infinite timestamp, if this is one. `unit` is in nanoseconds.
    pub fn infinity(count: i64, unit: i64) -> Option<&'static str> {
        match (count, unit) {
            (9_223_372_036_825_200_000, _) | (9_223_372_036_825_200, 1_000_000) => Some("infinity"),
            (-9_223_372_036_832_400_000, _) | (-9_223_372_036_832_400, 1_000_000) => {
                Some("-infinity")
            }
            _ => None,
        }
    }

    /// The same for a date. Its days have overflowed 32 bits, and differ by the source's time zone and between a snapshot and a stream.
    pub fn infinite_date(days: i32) -> Option<&'static str> {
        match days {
            -622_191_234 | -622_191_233 | -2_147_472_692 => Some("infinity"),
            -625_821_272 | -625_821_271 | -2_147_472_691 => Some("-infinity"),
            _ => None,
        }
    }
}
