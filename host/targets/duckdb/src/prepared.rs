//! Statements with parameters, as a client of the server sends them.

use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::statement::SchemaBind;
use duckdb_neo::types::BlobValue;
use duckdb_neo::value::Value;
use duckdb_neo::{Parameters, QueryParameter, ToValue};

use crate::error::Result;
use crate::{Connection, EngineError, Heading, Outcome, RowSink};

#[derive(Clone, Debug)]
pub enum Parameter {
    Null,
    /// With DuckDB's name for its type. With none, the statement decides.
    Text(String, Option<String>),
    Bytes(Vec<u8>),
}

/// What a statement takes and gives.
#[derive(Default)]
pub struct Signature {
    /// DuckDB's names for the types of `$1`, `$2` and so on.
    pub parameters: Vec<String>,
    /// There are none unless it gives rows.
    pub headings: Option<Vec<Heading>>,
}

impl Connection {
    pub fn query(
        &self,
        sql: &str,
        parameters: &[Parameter],
        sink: &mut dyn RowSink,
    ) -> Result<Outcome> {
        let values = parameters
            .iter()
            .map(|parameter| self.value_of(parameter))
            .collect::<Result<Vec<_>>>()?;
        let bound: Vec<_> = values.iter().map(|value| value as &dyn QueryParameter).collect();
        let parameters =
            if bound.is_empty() { Parameters::None } else { Parameters::positional(&bound) };
        self.stream(self.inner.query(sql, parameters)?, sink)
    }

    /// It runs nothing. The headings are the engine's own, also for a statement that gives no rows.
    pub fn describe(&self, sql: &str) -> Result<Signature> {
        let statement =
            self.inner.parse(sql)?.next().ok_or_else(|| EngineError::new("it is empty"))??;
        let SchemaBind { schema, parameters } = statement.bind(&self.inner)?;
        let mut parameters = parameters.get_all()?;
        parameters.sort_by_key(|(name, _)| name.parse::<u32>().ok());
        let headings = schema.get_all()?.into_iter().map(|(name, of)| Heading::of(name, &of));
        Ok(Signature {
            parameters: parameters.iter().map(|(_, of)| of.to_text().unwrap_or_default()).collect(),
            headings: Some(headings.collect::<Result<_>>()?),
        })
    }

    fn value_of(&self, parameter: &Parameter) -> Result<Value> {
        let link = &self.inner;
        Ok(match parameter {
            Parameter::Null => Value::null(link, &LogicalType::from_text(link, "\"NULL\"")?)?,
            Parameter::Bytes(bytes) => BlobValue(bytes.clone()).value(link)?,
            Parameter::Text(text, None) => text.value(link)?,
            Parameter::Text(text, Some(name)) => {
                text.value(link)?.cast(link, &LogicalType::from_text(link, name)?)?
            }
        })
    }
}
