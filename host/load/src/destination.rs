//! Where a load's rows and rejects go.

use arrow_array::RecordBatch;
use penstock_core::{
    Error, ErrorKind, Mapping, Name, Reject, RejectTable, Result, Table, WriteRequest, Writer,
    Written,
};
use penstock_dataflow::{LoadError, Plan, Sink};
use penstock_session::Session;

/// Follows a table's name in the name of its default table of rejects.
pub const REJECTED: &str = "_rejected";

/// The table that keeps a load's rejects.
pub(crate) struct KeptRejects {
    /// What the user is told that it is called.
    pub shown_name: String,
    name: Vec<String>,
    /// There is none until a table that is made at the first reject has one.
    opened: Option<Box<dyn RejectTable>>,
}

impl KeptRejects {
    /// The table that a spec names. It is made now, if there is none.
    pub(crate) fn named(session: &Session, name: &Name) -> Result<Self> {
        Ok(Self {
            shown_name: name.to_string(),
            name: name.parts.clone(),
            opened: Some(open_rejects(session, name)?),
        })
    }

    /// The table `<table>_rejected`, which is made at the first reject. `written` is how the spec names `table`.
    /// The rejects of a temporary table, and of one that is in no database, are in the default schema.
    pub(crate) fn beside(session: &Session, table: &Table, written: &Name) -> Self {
        let is_apart = table.is_temporary || session.other_target(&written.parts).is_some();
        let parts = table.parts[if is_apart { table.parts.len() - 1 } else { 0 }..].to_vec();
        let name = Name { parts, ..Name::default() }.with_suffix(REJECTED).parts;
        let shown_name = name[name.len().saturating_sub(written.parts.len())..].join(".");
        Self { shown_name, name, opened: None }
    }

    fn write(&mut self, session: &Session, rejects: &[Reject]) -> Result<()> {
        let Some(first) = rejects.first() else { return Ok(()) };
        let mut write = || match &mut self.opened {
            Some(table) => table.write(rejects),
            none => none
                .insert(session.database().reject_table(&self.name, session.statement_number())?)
                .write(rejects),
        };
        write().map_err(|error| {
            // No row of the load's own table is to blame.
            let kind = if error.kind.is_of_row() { ErrorKind::Database } else { error.kind };
            let table = &self.shown_name;
            Error::of(kind, format!("cannot keep a reject in table {table}: {error}; REJECTED DATA names another place\n  {first}"))
        })
    }
}

/// Opens a table of rejects, which is made if there is none.
pub(crate) fn open_rejects(session: &Session, name: &Name) -> Result<Box<dyn RejectTable>> {
    session
        .database()
        .reject_table(&name.parts, session.statement_number())
        .map_err(|error| error.placed(name.span.start))
}

/// A table's writer, and the table of its rejects. It serves any number of its session's transactions.
pub(crate) struct Destination {
    writer: Box<dyn Writer>,
    /// There is none where rejects go to a file.
    rejects: Option<KeptRejects>,
}

/// A plan whose columns are those of a table.
pub(crate) struct TablePlan {
    pub table: Table,
    pub plan: Plan,
    pub mapping: Mapping,
    /// Whether any row that the table would refuse is a reject.
    pub validates: bool,
}

impl Destination {
    /// Also gives the table, and the plan with what the writer needs of it.
    pub(crate) fn new(
        session: &Session,
        name: &Name,
        planned: TablePlan,
        rejects: Option<KeptRejects>,
    ) -> Result<(Self, Table, Plan)> {
        let TablePlan { table, plan, mapping, validates } = planned;
        let writer = session.target(&name.parts).writer(WriteRequest {
            table: &table,
            schema: plan.schema(),
            mapping,
            validates,
            evaluator: &|| session.evaluator(),
            cancel: session.cancel().clone(),
            warnings: session.warnings().clone(),
        })?;
        let plan = Plan { check: writer.check(), keeps_records: writer.names_rows(), ..plan };
        Ok((Self { writer, rejects }, table, plan))
    }

    /// The sink of one load in the session's open transaction.
    pub(crate) fn start<'a>(&'a mut self, session: &'a Session) -> Result<TableSink<'a>> {
        self.writer.start(session.transaction()?)?;
        Ok(TableSink { session, destination: self, rows: 0 })
    }
}

pub(crate) struct TableSink<'a> {
    session: &'a Session,
    destination: &'a mut Destination,
    /// How many rows the table has got.
    pub rows: u64,
}

impl Sink for TableSink<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        let written = self.destination.writer.write(self.session.transaction()?, batches)?;
        self.rows += written.rows;
        Ok(written)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        Ok(self
            .destination
            .rejects
            .as_mut()
            .map_or(Ok(()), |table| table.write(self.session, rejects))?)
    }

    fn row_group(&self) -> Option<usize> {
        self.destination.writer.row_group()
    }
}
