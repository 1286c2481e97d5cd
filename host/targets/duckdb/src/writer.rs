//! Writes the batches of a load into a table.

use std::sync::Arc;

use arrow_array::RecordBatch;
use penstock_core::{
    Assignment, Batches, Database, Error, Evaluator, Mapping, Result, Table, Transaction,
    WriteRequest, Writer, Written, numbered, quote_text,
};

use crate::rounds::{ROW_GROUP, Rounds};
use crate::shared::Shared;
use crate::validation::{Validator, without};

/// Stands for a round, whose name is known only when it is written.
const ROUND: &str = "\0";

pub(crate) struct TableWriter {
    /// The connection, for queries that read rows of a round.
    evaluator: Box<dyn Evaluator>,
    rounds: Arc<Rounds>,
    is_on_disk: bool,
    needs_exclusion: bool,
    statement: String,
    mapping: Mapping,
    validator: Validator,
    /// Where expressions are tried if any error of theirs is to refuse a row, since it would end a transaction.
    aside: Option<Box<dyn Evaluator>>,
}

impl TableWriter {
    pub(crate) fn new(
        connection: &(impl Database + Evaluator + Clone + 'static),
        shared: &Shared,
        request: WriteRequest<'_>,
    ) -> Result<Self> {
        let WriteRequest {
            table, schema, mapping, validates, search_limit, evaluator, cancel, ..
        } = request;
        let value = |each: &Assignment| match table
            .column(&each.column)
            .filter(|_| !mapping.keys.is_empty())
        {
            Some(column) => format!("CAST({} AS {})", each.expression, column.type_name),
            None => each.expression.clone(),
        };
        let validator = if validates {
            Validator::for_all(connection, table, &mapping, &cancel, search_limit)?
        } else {
            Validator::for_nulls(table, &mapping)
        };
        let writer = Self {
            evaluator: Box::new(connection.clone()),
            rounds: shared.rounds.clone(),
            is_on_disk: shared.is_on_disk,
            needs_exclusion: !mapping.keys.is_empty()
                && !is_unique(connection, table, &mapping.keys)?,
            statement: mapping.statement(table, value, ROUND),
            validator,
            aside: validates.then(evaluator).transpose()?,
            mapping,
        };
        let none = RecordBatch::new_empty(schema);
        let none = if writer.is_upsert() { numbered(&[none])? } else { Some(none) };
        writer.insert(connection, Vec::from_iter(none)).map(|_| writer)
    }

    fn is_upsert(&self) -> bool {
        !self.mapping.keys.is_empty()
    }

    /// Gives the rows that the statement has made or changed.
    fn insert(&self, database: &dyn Database, mut batches: Vec<RecordBatch>) -> Result<u64> {
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(0) };
        batches.retain(|batch| batch.num_rows() > 0);
        let (start, end) = self.statement.rsplit_once(ROUND).expect("it reads a round");
        self.rounds
            .with(schema, batches, |round| database.execute(&format!("{start}{round}{end}"), &[]))
    }

    /// Gives those of the [`numbered`] rows that may be written.
    fn examine(&self, mut rows: RecordBatch, written: &mut Written) -> Result<RecordBatch> {
        let own = &*self.evaluator;
        if self.validator.is_needed() {
            let refused = self.validator.run(own, self.aside.as_deref().unwrap_or(own), &rows)?;
            rows = without(&rows, &refused)?;
            written.refused = refused.into_iter().collect();
        }
        if self.mapping.changes_query("").is_some() {
            let query = |round: &str| self.mapping.changes_query(round).unwrap_or_default();
            written.changed = self
                .mapping
                .read_changes(Batches::numbered_texts(|sink| own.evaluate(&rows, &query, sink))?);
        }
        Ok(rows)
    }
}

/// Whether a constraint lets no two rows have the same values in these columns.
fn is_unique(connection: &dyn Database, table: &Table, columns: &[String]) -> Result<bool> {
    let columns: Vec<_> = columns.iter().map(|column| quote_text(column)).collect();
    let sql = format!(
        "SELECT 1 FROM duckdb_constraints() WHERE database_name = $1 AND schema_name = $2 AND table_name = $3 \
         AND constraint_type IN ('PRIMARY KEY', 'UNIQUE') AND list_has_all([{}], constraint_column_names)",
        columns.join(", ")
    );
    connection.exists(&sql, &table.parts.iter().map(String::as_str).collect::<Vec<_>>())
}

impl Writer for TableWriter {
    fn names_rows(&self) -> bool {
        self.validator.is_needed() || self.mapping.changes_query("").is_some()
    }

    fn needs_exclusion(&self) -> bool {
        self.needs_exclusion
    }

    /// In a file, compressing takes most of the time. In memory, small rounds are as fast.
    fn row_group(&self) -> Option<usize> {
        (self.is_on_disk && !self.is_upsert()).then_some(ROW_GROUP)
    }

    fn write(
        &mut self,
        transaction: &dyn Transaction,
        mut batches: Vec<RecordBatch>,
    ) -> Result<Written> {
        let mut written = Written::default();
        if (self.is_upsert() || self.names_rows())
            && let Some(rows) = numbered(&batches)?
        {
            batches = vec![self.examine(rows, &mut written)?];
        }
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        let made = self.insert(transaction.database(), batches)?;
        // A record that a later one replaces has been loaded too.
        written.rows = if self.is_upsert() { rows } else { made };
        if written.rows != rows && !self.mapping.assignments.iter().any(|each| each.multiplies) {
            return Err(Error::invalid(format!(
                "the column expressions made {made} rows of {rows}"
            )));
        }
        Ok(written)
    }
}
