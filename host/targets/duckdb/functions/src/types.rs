//! DuckDB's types as the columns that a parser is asked for.

use duckdb_neo::Result;
use duckdb_neo::logical_type::{LogicalType, LogicalTypeID as Id};
use duckdb_neo::types::DecimalSignature;
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, DataType, Nesting, Wanted};

/// The items or members that a parser is asked for in a DuckDB type. An inner type that no parser
/// writes is read as text, and DuckDB casts it.
pub fn nesting(logical_type: &LogicalType) -> Result<Nesting> {
    let id = logical_type.id()?;
    if !matches!(id, Id::List | Id::Struct | Id::Map) {
        return Ok(Nesting::Flat);
    }
    let mut members = Vec::new();
    for (index, (name, value)) in logical_type.get_params()?.into_iter().enumerate() {
        let Some(inner) = value.get::<LogicalType>()? else { return Ok(Nesting::Flat) };
        let name = match id {
            Id::List => "item",
            Id::Map => ["key", "value"][index.min(1)],
            _ => &name,
        };
        members.push(match nesting(&inner)? {
            Nesting::Flat => Wanted {
                options: narrowing(&inner)?,
                ..Column::new(name, data_type(&inner)?.unwrap_or(DataType::Text)).into()
            },
            nested => Wanted::nested(name, nested),
        });
    }
    Ok(match id {
        _ if members.is_empty() => Nesting::Flat,
        Id::List => Nesting::List(members.remove(0).into()),
        Id::Map => Nesting::List(Wanted::nested("item", Nesting::Struct(members)).into()),
        _ => Nesting::Struct(members),
    })
}

/// The options of a column that holds fewer values than its [`data_type`] does.
pub fn narrowing(logical_type: &LogicalType) -> Result<Vec<Property>> {
    Ok(match logical_type.id()? {
        Id::Float => vec![Property::new("bits", 32)],
        Id::TimestampSec => vec![Property::new("precision", 0)],
        Id::TimestampMs => vec![Property::new("precision", 3)],
        _ => Vec::new(),
    })
}

/// The type in which a parser writes a column. DuckDB casts it where the two differ.
pub fn data_type(logical_type: &LogicalType) -> Result<Option<DataType>> {
    const LARGEST: i128 = 10_i128.pow(38) - 1;
    let integer = |min: i64, max: i64| DataType::Integer { min, max };
    Ok(Some(match logical_type.id()? {
        Id::Boolean => DataType::Boolean,
        Id::TinyInt => integer(i8::MIN.into(), i8::MAX.into()),
        Id::SmallInt => integer(i16::MIN.into(), i16::MAX.into()),
        Id::Integer => integer(i32::MIN.into(), i32::MAX.into()),
        Id::BigInt => DataType::INTEGER,
        Id::UTinyInt => integer(0, u8::MAX.into()),
        Id::USmallInt => integer(0, u16::MAX.into()),
        Id::UInteger => integer(0, u32::MAX.into()),
        Id::UBigInt => DataType::WideInteger { min: 0, max: u64::MAX.into() },
        Id::HugeInt => DataType::WideInteger { min: -LARGEST, max: LARGEST },
        Id::UHugeInt => DataType::WideInteger { min: 0, max: LARGEST },
        Id::Float | Id::Double => DataType::Float,
        Id::Decimal => {
            let DecimalSignature { width, scale } =
                DecimalSignature::from_logical_type(logical_type)?;
            DataType::Numeric { precision: width, scale }
        }
        Id::Varchar if logical_type.name()?.eq_ignore_ascii_case("json") => DataType::Json,
        Id::Varchar => DataType::Text,
        Id::Blob => DataType::Binary,
        Id::Date => DataType::Date,
        Id::Time => DataType::Time,
        Id::TimeTz => DataType::TimeTz,
        Id::Timestamp | Id::TimestampSec | Id::TimestampMs | Id::TimestampNs => DataType::Timestamp,
        Id::TimestampTz => DataType::TimestampTz,
        Id::Interval => DataType::Interval,
        Id::Uuid => DataType::Uuid,
        _ => return Ok(None),
    }))
}
