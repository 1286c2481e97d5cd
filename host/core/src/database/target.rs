//! What takes the rows of a table.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::Transaction;
use crate::batches::Check;
use crate::cancel::Cancel;
use crate::error::{Error, ErrorKind, Result};
use crate::mapping::{ChangedValue, Mapping};
use crate::names::{quote_name, quote_text};
use crate::results::ResultSink;
use crate::table::{Table, TableColumn};
use crate::warning::Warnings;

/// A place whose tables can be loaded: a [`Database`](crate::Database), or an [`ExternalCatalog`](crate::ExternalCatalog).
pub trait Target: Send + Sync {
    /// Finds a table as a query would. If there is none, an open transaction goes on.
    fn describe(&self, name: &[String]) -> Result<Table>;

    /// The names of the columns in a table's primary, unique and foreign keys.
    fn key_columns(&self, _: &Table) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// The names of the columns of a table's primary key.
    fn primary_key(&self, _: &Table) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Changes a table in the open transaction. Its writers are of no use afterwards.
    fn alter(&self, table: &Table, _: &[Alteration]) -> Result<()> {
        Err(Error::invalid(format!(
            "the columns of table {} cannot be changed",
            table.parts.join(".")
        )))
    }

    /// Whether a column can [be widened](Alteration::Widen) to `wider`, which an index or a view may prevent.
    fn can_widen(&self, _: &Table, _wider: &TableColumn) -> Result<bool> {
        Ok(false)
    }

    /// What tells a table from an earlier one of its name, where other programs can replace it. Otherwise it is empty.
    fn identity(&self, _: &Table) -> Result<String> {
        Ok(String::new())
    }

    /// For a table that the session may write but cannot query, whether it can have any row.
    fn may_have_hidden_rows(&self, _: &Table) -> Result<Option<bool>> {
        Ok(None)
    }

    /// Whether a table's committed rows outlive a crash, as its checkpoints do.
    fn is_durable(&self, table: &Table) -> Result<bool> {
        Ok(!table.is_temporary)
    }

    /// Whether it cannot hold some values that a parser can write, so that any row may become a reject.
    fn refuses_values(&self) -> bool {
        false
    }

    /// Prepares to write to a table. It fails at once if an expression is wrong, or the user may not write.
    fn writer(&self, request: WriteRequest<'_>) -> Result<Box<dyn Writer>>;
}

/// A change by which a table grows.
pub enum Alteration {
    /// Adds a column, with the text of its value in the rows that the table has.
    Add(TableColumn, Option<String>),
    /// Gives the column of this name a type that holds all of its values.
    Widen(TableColumn),
}

impl Alteration {
    /// The statements that make it, in standard SQL.
    pub fn statements(&self, table: &Table) -> Vec<String> {
        let (Self::Add(column, _) | Self::Widen(column)) = self;
        let (name, type_name) = (quote_name(&column.name), &column.type_name);
        let clauses = match self {
            Self::Add(_, None) => vec![format!("ADD COLUMN {name} {type_name}")],
            Self::Add(_, Some(value)) => vec![
                format!("ADD COLUMN {name} {type_name} DEFAULT {}", quote_text(value)),
                format!("ALTER COLUMN {name} DROP DEFAULT"),
            ],
            Self::Widen(_) => vec![format!("ALTER COLUMN {name} TYPE {type_name}")],
        };
        clauses.iter().map(|clause| format!("ALTER TABLE {} {clause}", table.sql_name)).collect()
    }
}

/// What a [`Writer`] is to write, and what it may use for that.
pub struct WriteRequest<'a> {
    pub table: &'a Table,
    /// The columns of the batches that it will get.
    pub schema: SchemaRef,
    pub mapping: Mapping,
    /// Whether a row that fails an expression or a constraint is to be refused. Otherwise it fails the
    /// write, which is faster.
    pub validates: bool,
    /// If the search for the refused rows of one write takes longer, the write fails with [`too_many_refused`].
    pub search_limit: Option<Duration>,
    /// Opens an [`Evaluator`] that knows the session's plugins and time zone.
    pub evaluator: &'a dyn Fn() -> Result<Box<dyn Evaluator>>,
    pub cancel: Cancel,
    pub warnings: Warnings,
}

/// Writes batches to one table. It serves any number of transactions of the connection that it was made for.
///
/// Nothing that it writes is seen by anybody else until the transaction commits, and all of it is seen then.
/// After an error the caller must drop the transaction.
pub trait Writer: Send {
    /// The test for values that the target cannot hold. The caller leaves their rows out of its batches.
    fn check(&self) -> Option<Arc<Check>> {
        None
    }

    /// Whether [`Written`] may name rows, so that the caller must keep each row's record until it is written.
    fn names_rows(&self) -> bool {
        false
    }

    /// The rows of a group, if the target stores rows in groups and can write whole groups side by side.
    fn row_group(&self) -> Option<usize> {
        None
    }

    /// Whether two transactions that it serves at once could both commit, and leave one key in two rows.
    fn needs_exclusion(&self) -> bool {
        false
    }

    /// Comes first in each transaction. It fails with [`ErrorKind::Conflict`](crate::ErrorKind::Conflict) if
    /// it finds that the table is no longer as it was described.
    fn start(&mut self, _: &dyn Transaction) -> Result<()> {
        Ok(())
    }

    /// Writes every row that it does not refuse. Without keys, the rows may be stored in any order.
    fn write(
        &mut self,
        transaction: &dyn Transaction,
        batches: Vec<RecordBatch>,
    ) -> Result<Written>;

    /// Comes after the last write of each load, and before the table is altered. It writes what it has held back.
    fn finish(&mut self, _: &dyn Transaction) -> Result<()> {
        Ok(())
    }
}

/// What became of the rows of one write. Rows are counted over all of its batches.
#[derive(Debug, Default, PartialEq)]
pub struct Written {
    /// How many rows were made. An expression can make several of one, and a trigger none.
    pub rows: u64,
    /// The rows that were left out, each once and with its reason.
    pub refused: Vec<(usize, String)>,
    pub changed: Vec<ChangedValue>,
    /// The rows that the load's `WHERE` has left out. A [`Writer`] never sees those.
    pub filtered: Vec<usize>,
}

impl Written {
    /// For a write of only some rows, gives each row that it names its number among all.
    pub fn renumber(&mut self, number: impl Fn(usize) -> usize) {
        let refused = self.refused.iter_mut().map(|(row, _)| row);
        let changed = self.changed.iter_mut().map(|changed| &mut changed.row);
        refused.chain(changed).chain(&mut self.filtered).for_each(|row| *row = number(*row));
    }
}

/// The error of a write that has passed its [`WriteRequest::search_limit`]. Fewer rows may succeed.
pub fn too_many_refused() -> Error {
    Error::of(ErrorKind::Data, "the table refuses too many rows to find them in time")
}

/// Runs queries in the embedded engine's SQL, with plugins and outside any transaction.
pub trait Evaluator: Send {
    /// Runs the query that `sql` writes around the SQL by which it can read `rows` once.
    fn evaluate(
        &self,
        rows: &RecordBatch,
        sql: &dyn Fn(&str) -> String,
        sink: &mut dyn ResultSink,
    ) -> Result<()>;
}
