//! A table as the target of a load.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use penstock_pipeline::{LoadError, Reject, Target};
use penstock_syntax::{quote_name, quote_text};

use crate::error::Result;
use crate::{Connection, EngineError, RejectTable, Table};

/// A column of the table, and the SQL that gives its value from the columns of a batch.
pub struct Assignment {
    pub column: String,
    pub expression: String,
    /// Whether it can make several rows of one.
    pub multiplies: bool,
    /// Why a row is rejected if it gives NULL, where nothing has checked that before.
    pub null_reason: Option<String>,
}

/// Writes in the connection's open transaction.
pub struct TableTarget<'a> {
    connection: &'a Connection,
    insert: String,
    rejects: Option<RejectTable>,
    assignments: &'a [Assignment],
    written: u64,
}

impl<'a> TableTarget<'a> {
    /// Fails at once if an expression is wrong. With no table for them, rejects are not kept.
    pub fn new(
        connection: &'a Connection,
        table: &Table,
        schema: SchemaRef,
        assignments: &'a [Assignment],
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
        Ok(Self { connection, insert, rejects, assignments, written: 0 })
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
        if made != rows && !self.assignments.iter().any(|each| each.multiplies) {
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
        let mut next = 0;
        let number = |batch: &RecordBatch| {
            let numbers: ArrayRef =
                Arc::new(Int64Array::from_iter_values((next..).take(batch.num_rows())));
            next += batch.num_rows() as i64;
            let names = batch.schema_ref().fields().iter().cloned();
            let fields: Vec<_> =
                names.chain([Field::new("penstock row", DataType::Int64, true).into()]).collect();
            RecordBatch::try_new(Schema::new(fields).into(), [batch.columns(), &[numbers]].concat())
        };
        let batches = batches.iter().map(number).collect::<std::result::Result<Vec<_>, _>>();
        let batches = batches.map_err(|error| LoadError::Target(error.to_string()))?;
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(Vec::new()) };
        let (mut values, mut cases) = (String::new(), String::new());
        for (index, assignment) in self.assignments.iter().enumerate() {
            values += &format!(", {} AS \"penstock {index}\"", assignment.expression);
            if let Some(reason) = &assignment.null_reason {
                cases += &format!(" WHEN \"penstock {index}\" IS NULL THEN {}", quote_text(reason));
            }
        }
        let refused = self.connection.with_round(schema, batches, |round| {
            let sql = format!(
                "SELECT \"penstock row\", min(CASE{cases} END) AS reason \
                 FROM (SELECT \"penstock row\"{values} FROM {round}) GROUP BY 1 HAVING reason IS NOT NULL ORDER BY 1"
            );
            self.connection.rows(&sql, &[])
        });
        let read =
            |mut row: Vec<Option<String>>| Some((row[0].as_ref()?.parse().ok()?, row[1].take()?));
        Ok(refused.map_err(failed)?.into_iter().filter_map(read).collect())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        self.rejects
            .as_mut()
            .map_or(Ok(()), |table| table.write(self.connection, rejects))
            .map_err(failed)
    }
}

fn failed(error: EngineError) -> LoadError {
    LoadError::Target(error.message)
}
