//! A table as the target of a load.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use penstock_pipeline::{LoadError, Reject, Target};
use penstock_syntax::quote_name;

use crate::error::Result;
use crate::{Connection, EngineError, RejectTable, Table};

/// A column of the table, and the SQL that gives its value from the columns of a batch.
pub struct Assignment {
    pub column: String,
    pub expression: String,
    /// Whether it can make several rows of one.
    pub multiplies: bool,
}

/// Writes in the connection's open transaction.
pub struct TableTarget<'a> {
    connection: &'a Connection,
    insert: String,
    rejects: Option<RejectTable>,
    multiplies: bool,
    written: u64,
}

impl<'a> TableTarget<'a> {
    /// Fails at once if an expression is wrong. With no table for them, rejects are not kept.
    pub fn new(
        connection: &'a Connection,
        table: &Table,
        schema: SchemaRef,
        assignments: &[Assignment],
        rejects: Option<RejectTable>,
    ) -> Result<Self> {
        let columns: Vec<String> =
            assignments.iter().map(|each| quote_name(&each.column)).collect();
        let expressions: Vec<&str> = assignments.iter().map(|each| &*each.expression).collect();
        let insert = format!(
            "INSERT INTO {} ({}) SELECT {}",
            table.sql_name,
            columns.join(", "),
            expressions.join(", ")
        );
        connection.insert(&insert, schema, Vec::new())?;
        let multiplies = assignments.iter().any(|each| each.multiplies);
        Ok(Self { connection, insert, rejects, multiplies, written: 0 })
    }

    pub fn rows_written(&self) -> u64 {
        self.written
    }
}

impl Target for TableTarget<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(()) };
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        let made = self.connection.insert(&self.insert, schema, batches).map_err(failed)?;
        if made != rows && !self.multiplies {
            return Err(LoadError::Target(format!(
                "the column expressions made {made} rows of {rows}"
            )));
        }
        self.written += made;
        Ok(())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        self.rejects
            .as_ref()
            .map_or(Ok(()), |table| table.write(self.connection, rejects))
            .map_err(failed)
    }
}

fn failed(error: EngineError) -> LoadError {
    LoadError::Target(error.message)
}
