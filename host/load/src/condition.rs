//! A load's `WHERE`. The embedded engine evaluates it, so it means the same for every target.

use arrow_array::{BooleanArray, RecordBatch};
use arrow_schema::SchemaRef;
use arrow_select::filter::filter_record_batch;
use penstock_core::{Batches, DELETED, Evaluator, ROW, Result, Written, numbered, row_numbers};
use penstock_session::Session;

/// Leaves out the rows that do not meet a condition.
pub(crate) struct Condition {
    /// The SQL that is true of a row that is left out.
    is_left_out: String,
    evaluator: Box<dyn Evaluator>,
}

impl Condition {
    /// Fails if `sql` is no condition on batches with this schema.
    pub(crate) fn new(session: &Session, sql: &str, schema: SchemaRef) -> Result<Self> {
        // A tombstone has only its key, and always counts.
        let is_row = schema
            .field_with_name(DELETED)
            .map_or(String::new(), |_| format!(" AND \"{DELETED}\" IS NOT TRUE"));
        let condition = Self {
            is_left_out: format!("({sql}) IS NOT TRUE{is_row}"),
            evaluator: session.evaluator()?,
        };
        if let Some(none) = numbered(&[RecordBatch::new_empty(schema)])? {
            condition.left_out(&none).map_err(|error| {
                error.concerning("WHERE, which sees the columns that are read and each FILLER")
            })?;
        }
        Ok(condition)
    }

    /// Has `write` write the rows that meet it. One for which it fails is refused.
    pub(crate) fn apply(
        &self,
        batches: &[RecordBatch],
        write: impl FnOnce(Vec<RecordBatch>) -> Result<Written>,
    ) -> Result<Written> {
        let Some(rows) = numbered(batches)? else { return Ok(Written::default()) };
        let mut own = Written::default();
        self.examine(&rows, &mut own)?;
        let mut is_kept = vec![true; rows.num_rows()];
        own.filtered
            .iter()
            .chain(own.refused.iter().map(|(row, _)| row))
            .for_each(|&row| is_kept[row] = false);
        let mut kept = filter_record_batch(&rows, &BooleanArray::from(is_kept))?;
        let numbers = row_numbers(&kept).to_vec();
        kept.remove_column(kept.num_columns() - 1);

        let mut written = write(vec![kept])?;
        written.renumber(|row| numbers[row] as usize);
        written.refused.append(&mut own.refused);
        Ok(Written { filtered: own.filtered, ..written })
    }

    /// After an error it tries each half, down to the rows that cause one.
    fn examine(&self, rows: &RecordBatch, found: &mut Written) -> Result<()> {
        match (self.left_out(rows), rows.num_rows()) {
            (Ok(left_out), _) => found.filtered.extend(left_out.into_iter().map(|(row, _)| row)),
            (Err(error), count) if count == 0 || !error.kind.is_of_row() => return Err(error),
            (Err(error), 1) => {
                found.refused.push((row_numbers(rows)[0] as usize, format!("WHERE: {error}")))
            }
            (Err(_), count) => {
                self.examine(&rows.slice(0, count / 2), found)?;
                self.examine(&rows.slice(count / 2, count - count / 2), found)?;
            }
        }
        Ok(())
    }

    fn left_out(&self, rows: &RecordBatch) -> Result<Vec<(usize, String)>> {
        let query =
            |round: &str| format!("SELECT \"{ROW}\", '' FROM {round} WHERE {}", self.is_left_out);
        Batches::numbered_texts(|sink| self.evaluator.evaluate(rows, &query, sink))
    }
}
