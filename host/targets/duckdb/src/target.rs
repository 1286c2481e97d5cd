//! A table as the target of a load.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use penstock_dataflow::LoadError;

use crate::error::Result;
use crate::rounds::ROW_GROUP;
use crate::{Assignment, Connection, Mapping, Screen, Table, numbered};

/// Stands for a round, whose name is known only when it is written.
const ROUND: &str = "\0";

/// How the batches of a plan go into a table. It serves any number of loads.
pub struct Insertion {
    statement: String,
    multiplies: bool,
    is_upsert: bool,
    pub screen: Screen,
}

impl Insertion {
    /// Fails at once if an expression is wrong.
    pub fn new(
        connection: &Connection,
        table: &Table,
        schema: SchemaRef,
        mapping: &Mapping,
    ) -> Result<Self> {
        let is_upsert = !mapping.keys.is_empty();
        let value = |each: &Assignment| match table.column(&each.column).filter(|_| is_upsert) {
            Some(column) => format!("CAST({} AS {})", each.expression, column.type_name),
            None => each.expression.clone(),
        };
        let insertion = Self {
            statement: mapping.statement(table, value, ROUND),
            multiplies: mapping.assignments.iter().any(|each| each.multiplies),
            is_upsert,
            screen: Screen::for_nulls(table, mapping),
        };
        insertion.write(connection, vec![RecordBatch::new_empty(schema)]).map(|_| insertion)
    }

    /// Gives the rows that the statement has made or changed.
    fn write(&self, connection: &Connection, mut batches: Vec<RecordBatch>) -> Result<u64> {
        if self.is_upsert {
            batches = Vec::from_iter(numbered(&batches)?);
        }
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(0) };
        batches.retain(|batch| batch.num_rows() > 0);
        let (start, end) = self.statement.rsplit_once(ROUND).expect("it reads a round");
        connection.with_round(schema, batches, |round| {
            connection.execute(&format!("{start}{round}{end}"), &[])
        })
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

/// Writes rows in the connection's open transaction. Its methods are those of the pipeline's `Target`.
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

    pub fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        let made = self.insertion.write(self.connection, batches)?;
        // A record that a later one replaces has been loaded too.
        let made = if self.insertion.is_upsert { rows } else { made };
        if made != rows && !self.insertion.multiplies {
            return Err(LoadError::Target(format!(
                "the column expressions made {made} rows of {rows}"
            )));
        }
        self.written += made;
        Ok(())
    }

    /// In a file, compressing takes most of the time. In memory, small rounds are as fast.
    pub fn row_group(&self) -> Option<usize> {
        (self.connection.is_on_disk && !self.insertion.is_upsert).then_some(ROW_GROUP)
    }

    pub fn screen(
        &mut self,
        batches: &[RecordBatch],
    ) -> std::result::Result<Vec<(usize, String)>, LoadError> {
        Ok(self.insertion.screen.run(self.connection, self.aside, batches)?.into_iter().collect())
    }
}
