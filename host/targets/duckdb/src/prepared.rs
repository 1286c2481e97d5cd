//! Statements with parameters, as a client of the server sends them.

use duckdb_neo::ToValue;
use duckdb_neo::connection::Connection;
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::statement::SchemaBind;
use duckdb_neo::types::BlobValue;
use duckdb_neo::value::Value;
use penstock_core::{BoundValue, Heading, Result};

use crate::error::statement_error;
use crate::results::heading;

/// What a statement takes and gives.
#[derive(Default)]
pub struct Signature {
    /// DuckDB's names for the types of `$1`, `$2` and so on.
    pub parameters: Vec<String>,
    /// There are none unless it gives rows.
    pub headings: Option<Vec<Heading>>,
}

pub(crate) fn signature(connection: &Connection, sql: &str) -> Result<Signature> {
    let describe = || {
        let Some(statement) = connection.parse(sql)?.next() else {
            return Ok(Signature::default());
        };
        let SchemaBind { schema, parameters } = statement?.bind(connection)?;
        let mut parameters = parameters.get_all()?;
        parameters.sort_by_key(|(name, _)| name.parse::<u32>().ok());
        let headings = schema.get_all()?.into_iter().map(|(name, of)| heading(name, &of));
        Ok(Signature {
            parameters: parameters.iter().map(|(_, of)| of.to_text().unwrap_or_default()).collect(),
            headings: Some(headings.collect::<duckdb_neo::Result<_>>()?),
        })
    };
    describe().map_err(|error| statement_error(error, sql))
}

pub(crate) fn bound_value(
    connection: &Connection,
    value: &BoundValue,
) -> duckdb_neo::Result<Value> {
    match value {
        BoundValue::Null => {
            Value::null(connection, &LogicalType::from_text(connection, "\"NULL\"")?)
        }
        BoundValue::Bytes(bytes) => BlobValue(bytes.clone()).value(connection),
        BoundValue::Text(text, None) => text.value(connection),
        BoundValue::Text(text, Some(name)) => {
            text.value(connection)?.cast(connection, &LogicalType::from_text(connection, name)?)
        }
    }
}
