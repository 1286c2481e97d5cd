//! A table as the target of a load.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use penstock_pipeline::{LoadError, Reject, Target};
use penstock_syntax::quote_name;

use crate::error::Result;
use crate::{Connection, EngineError, RejectTable, Screen, Table};

/// A column of the table, and the SQL that gives its value from the columns of a batch.
pub struct Assignment {
    pub column: String,
    pub expression: String,
    /// Whether it can make several rows of one.
    pub multiplies: bool,
    /// Why a row is rejected if it gives NULL, where nothing has checked that before.
    pub null_reason: Option<String>,
}

/// How the batches of a plan go into a table. It serves any number of loads.
pub struct Insertion {
    insert: String,
    multiplies: bool,
    rejects: Option<RejectTable>,
    pub screen: Screen,
}

impl Insertion {
    /// Fails at once if an expression is wrong. With no table for them, rejects are not kept.
    pub fn new(
        connection: &Connection,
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
        Ok(Self { insert, multiplies, rejects, screen: Screen::for_nulls(table, assignments) })
    }

    /// [`Screen::for_all`] needs a connection `aside`, which has no transaction open.
    pub fn target<'a>(
        &'a mut self,
        connection: &'a Connection,
        aside: Option<&'a Connection>,
    ) -> TableTarget<'a> {
        TableTarget { insertion: self, connection, aside: aside.unwrap_or(connection), written: 0 }
    }
}

/// Writes in the connection's open transaction.
pub struct TableTarget<'a> {
    insertion: &'a mut Insertion,
    connection: &'a Connection,
    aside: &'a Connection,
    written: u64,
}

impl TableTarget<'_> {
    pub fn rows_written(&self) -> u64 {
        self.written
    }
}

impl Target for TableTarget<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(()) };
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        let made = self.connection.insert(&self.insertion.insert, schema, batches);
        let made = made.map_err(|error| {
            if error.kind.is_of_row() { LoadError::Row(error.message) } else { failed(error) }
        })?;
        if made != rows && !self.insertion.multiplies {
            return Err(LoadError::Target(format!(
                "the column expressions made {made} rows of {rows}"
            )));
        }
        self.written += made;
        Ok(())
    }

    fn screen(
        &mut self,
        batches: &[RecordBatch],
    ) -> std::result::Result<Vec<(usize, String)>, LoadError> {
        match self.insertion.screen.run(self.connection, self.aside, batches) {
            Ok(refused) => Ok(refused.into_iter().collect()),
            Err(error) if error.kind.is_of_row() => Err(LoadError::Row(error.message)),
            Err(error) => Err(failed(error)),
        }
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        let table = self.insertion.rejects.as_mut();
        table.map_or(Ok(()), |table| table.write(self.connection, rejects)).map_err(failed)
    }
}

fn failed(error: EngineError) -> LoadError {
    LoadError::Target(error.message)
}
