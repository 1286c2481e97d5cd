//! A remote column: its type, and how to get its values past the driver unchanged.

use odbc_api::sys::{CDataType, SqlDataType as Sql};
use penstock_odbc_rewrite::Dialect;
use penstock_sdk::contract::{Field, Property};
use penstock_sdk::{Column, DataType};

use crate::Result;

/// What psqlODBC says of a `numeric` with no declared size.
const POSTGRES_UNSIZED: (usize, i16) = (28, 6);

/// What databases call types that hold decimal digits exactly.
const DECIMAL_NAMES: [&str; 4] = ["number", "numeric", "decimal", "decfloat"];

/// A result column as the driver describes it.
#[derive(Clone)]
pub(crate) struct DriverColumn {
    pub name: String,
    pub type_name: String,
    pub code: Sql,
    pub size: usize,
    pub scale: i16,
    pub is_unsigned: bool,
}

#[derive(Clone)]
pub(crate) struct RemoteColumn {
    pub described: DriverColumn,
    /// The type that holds its values.
    pub data_type: DataType,
    /// Whether it holds exact numbers for which no type is known to be large enough.
    pub is_unsized: bool,
}

impl RemoteColumn {
    pub(crate) fn new(described: DriverColumn, dialect: Dialect, is_oracle: bool) -> Self {
        let DriverColumn { code, size, scale, is_unsigned, .. } = described;
        let unsigned = DataType::WideInteger { min: 0, max: u64::MAX.into() };
        let data_type = match (dialect, &*described.type_name, code) {
            (Dialect::PostgreSql, "bool", _) | (_, _, Sql::EXT_BIT) => Some(DataType::Boolean),
            (Dialect::PostgreSql, "money", _) => None,
            (Dialect::PostgreSql, "numeric", _) if (size, scale) == POSTGRES_UNSIZED => None,
            (Dialect::PostgreSql, "timestamptz", _) | (Dialect::MariaDb, "timestamp", _) => {
                Some(DataType::TimestampTz)
            }
            // Oracle's driver calls a NUMBER with no size a float. Only its BINARY_ types are.
            (Dialect::Other, name, Sql::FLOAT | Sql::REAL | Sql::DOUBLE)
                if DECIMAL_NAMES.contains(&name) || (is_oracle && !name.starts_with("binary_")) =>
            {
                None
            }
            // Microsoft's driver has codes of its own for these two.
            (Dialect::SqlServer, "datetimeoffset", _) => Some(DataType::TimestampTz),
            (Dialect::SqlServer, "time", _) => Some(DataType::Time),
            (Dialect::MariaDb, "bit", _) => Some(unsigned),
            // It may be negative, or longer than a day.
            (Dialect::MariaDb, "time", _) => Some(DataType::Interval),
            (_, _, Sql::EXT_BIG_INT) if is_unsigned && dialect != Dialect::Sqlite => Some(unsigned),
            (_, _, Sql::EXT_TINY_INT | Sql::SMALLINT | Sql::INTEGER | Sql::EXT_BIG_INT) => {
                Some(DataType::INTEGER)
            }
            (_, _, Sql::NUMERIC | Sql::DECIMAL) => ((1..=38).contains(&size)
                && (0..=size as i16).contains(&scale))
            .then_some(DataType::Numeric { precision: size as u8, scale: scale as u8 }),
            (_, _, code) => Some(match code {
                Sql::FLOAT | Sql::REAL | Sql::DOUBLE => DataType::Float,
                Sql::DATE | Sql::DATETIME => DataType::Date,
                Sql::TIME => DataType::Time,
                Sql::TIMESTAMP | Sql::EXT_TIMESTAMP => DataType::Timestamp,
                Sql::EXT_BINARY | Sql::EXT_VAR_BINARY | Sql::EXT_LONG_VAR_BINARY => {
                    DataType::Binary
                }
                Sql::EXT_GUID => DataType::Uuid,
                _ => DataType::Text,
            }),
        };
        Self {
            described,
            data_type: data_type.unwrap_or(DataType::Text),
            is_unsized: data_type.is_none(),
        }
    }

    pub(crate) fn is_integer(&self) -> bool {
        matches!(
            self.data_type,
            DataType::Integer { .. }
                | DataType::WideInteger { .. }
                | DataType::Numeric { scale: 0, .. }
        )
    }

    pub(crate) fn is_number(&self) -> bool {
        self.is_integer()
            || self.is_unsized
            || matches!(self.data_type, DataType::Numeric { .. } | DataType::Float)
    }

    pub(crate) fn field(&self) -> Field {
        let mut field = Column::new(&self.described.name, self.data_type).to_field();
        field.properties.push(Property::new("type", &self.described.type_name));
        field.properties.extend(self.is_unsized.then(|| Property::new("number", true)));
        field
    }

    /// What to select in place of `name`, if the driver would change the value on its way to `target`.
    pub(crate) fn exact(&self, name: &str, dialect: Dialect, target: DataType) -> Option<String> {
        Some(match (dialect, &*self.described.type_name) {
            (Dialect::PostgreSql, "int2" | "int4" | "int8" | "float8" | "numeric") => return None,
            (Dialect::PostgreSql, "text" | "varchar" | "char" | "bytea") => return None,
            (Dialect::PostgreSql, "float4") => format!("{name}::float8"),
            (Dialect::PostgreSql, "money") => format!("{name}::numeric"),
            (Dialect::PostgreSql, _) => format!("{name}::text"),
            (Dialect::MariaDb, "float") => format!("{name} + 0e0"),
            (Dialect::MariaDb, "bit")
                if !matches!(target, DataType::Binary | DataType::PaddedBinary) =>
            {
                format!("CAST({name} AS UNSIGNED)")
            }
            // The server's own spelling has no offset, and repeats an hour each autumn.
            (Dialect::MariaDb, "timestamp") if target == DataType::TimestampTz => format!(
                "IF(UNIX_TIMESTAMP({name}) > 0, CONCAT(TIMESTAMP '1970-01-01 00:00:00' + \
                 INTERVAL UNIX_TIMESTAMP({name}) SECOND, '+00'), CAST({name} AS CHAR))"
            ),
            (Dialect::MariaDb, "date" | "time" | "datetime" | "timestamp") => {
                format!("CAST({name} AS CHAR)")
            }
            // The driver rounds a float, ends text at NUL, and takes X'00' in text for bytes.
            // `batch` reads the letter in front.
            (Dialect::Sqlite, _) => format!(
                "CASE WHEN typeof({name}) = 'real' THEN 't' || quote({name}) \
                 WHEN typeof({name}) = 'blob' OR instr({name}, char(0)) THEN 'x' || hex({name}) \
                 ELSE 't' || {name} END"
            ),
            _ => return None,
        })
    }

    /// Whether the driver may change a value on its way to `target`, where a statement cannot be
    /// made to select what [`Self::exact`] gives.
    pub(crate) fn is_changed_by_driver(&self, dialect: Dialect, target: DataType) -> bool {
        match (dialect, &*self.described.type_name) {
            (Dialect::PostgreSql, "date" | "timestamp" | "timestamptz" | "money") => true,
            (Dialect::MariaDb, "float") => true,
            (Dialect::MariaDb, "bit") => {
                !matches!(target, DataType::Binary | DataType::PaddedBinary)
            }
            (Dialect::MariaDb, "timestamp") => target == DataType::TimestampTz,
            _ => false,
        }
    }

    /// The type in which values are fetched. Text is exact for any other.
    pub(crate) fn c_type(
        &self,
        dialect: Dialect,
        integers_as_text: bool,
        is_wide: bool,
    ) -> CDataType {
        match self.data_type {
            _ if dialect == Dialect::Sqlite => CDataType::Char,
            DataType::Integer { .. } if !integers_as_text => CDataType::SBigInt,
            DataType::Float => CDataType::Double,
            DataType::Binary => CDataType::Binary,
            _ if self.described.code == Sql::EXT_BINARY => CDataType::Binary,
            DataType::Text if is_wide => CDataType::WChar,
            _ => CDataType::Char,
        }
    }

    /// The most bytes of a value's text, if the driver gives a size that can be believed.
    pub(crate) fn longest(&self) -> Option<usize> {
        let is_long = [Sql::EXT_LONG_VARCHAR, Sql::EXT_W_LONG_VARCHAR, Sql::EXT_LONG_VAR_BINARY];
        match (self.data_type, self.described.size) {
            _ if self.is_unsized || is_long.contains(&self.described.code) => None,
            (DataType::Text | DataType::Binary, size @ 1..=2048) => Some(size * 4),
            (DataType::Text | DataType::Binary, _) => None,
            _ => Some(64),
        }
    }
}

/// The place of the column that a parameter names.
pub(crate) fn find(columns: &[RemoteColumn], name: &str, parameter: &str) -> Result<usize> {
    let names: Vec<&str> = columns.iter().map(|column| &*column.described.name).collect();
    let place = names.iter().position(|it| *it == name);
    place.or_else(|| names.iter().position(|it| it.eq_ignore_ascii_case(name))).ok_or_else(|| {
        format!("{parameter} is \"{name}\", but the query's columns are {:.300}", names.join(", "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decimal_that_a_driver_calls_a_float_is_fetched_as_text() {
        for (type_name, is_oracle, fetched) in [
            ("number", true, CDataType::Char),
            ("double precision", true, CDataType::Char),
            ("binary_double", true, CDataType::Double),
            ("decfloat", false, CDataType::Char),
            ("float", false, CDataType::Double),
        ] {
            let described = DriverColumn {
                name: "id".into(),
                type_name: type_name.into(),
                code: Sql::FLOAT,
                size: 38,
                scale: 0,
                is_unsigned: false,
            };
            let column = RemoteColumn::new(described, Dialect::Other, is_oracle);
            assert_eq!(column.c_type(Dialect::Other, false, false), fetched, "{type_name}");
        }
    }
}
