//! Where a load's rows and rejects go.

use std::time::Duration;

use arrow_array::RecordBatch;
use penstock_core::{
    Checkpoint, Error, ErrorKind, LoadSpec, Mapping, Name, Reject, RejectTable, Result, Table,
    WriteRequest, Writer, Written,
};
use penstock_dataflow::{LoadError, Plan, Sink};
use penstock_session::Session;

use crate::condition::Condition;
use crate::settings;

/// Follows a table's name in the name of its default table of rejects.
pub const REJECTED: &str = "_rejected";

/// The split whose checkpoint every upsert moves, if the table does not keep upserts apart itself.
const UPSERTS: &str = "upsert:";

/// The table that keeps a load's rejects.
pub(crate) struct KeptRejects {
    /// What the user is told that it is called.
    pub shown_name: String,
    name: Vec<String>,
    /// There is none until a table that is made at the first reject has one. It is given the number of the settings.
    opened: Option<(Box<dyn RejectTable>, i64)>,
    /// What is stored for a replay, unless the load's table is in another database.
    settings: Option<LoadSpec>,
}

impl KeptRejects {
    /// The table that a spec names. It is made now, if there is none.
    pub(crate) fn named(
        session: &Session,
        name: &Name,
        spec: &LoadSpec,
        table: &Table,
    ) -> Result<Self> {
        let settings = settings::of(session, spec, table);
        let mut kept =
            Self { shown_name: name.to_string(), name: name.parts.clone(), opened: None, settings };
        kept.opened = Some(kept.open(session).map_err(|error| error.placed(name.span.start))?);
        Ok(kept)
    }

    /// The table `<table>_rejected`, which is made at the first reject. The rejects of a temporary table, and of one
    /// that is in no database, are in the default schema.
    pub(crate) fn beside(session: &Session, spec: &LoadSpec, table: &Table) -> Self {
        let written = &spec.table;
        let is_apart = table.is_temporary || session.other_target(&written.parts).is_some();
        let parts = table.parts[if is_apart { table.parts.len() - 1 } else { 0 }..].to_vec();
        let name = Name { parts, ..Name::default() }.with_suffix(REJECTED).parts;
        let shown_name = name[name.len().saturating_sub(written.parts.len())..].join(".");
        Self { shown_name, name, opened: None, settings: settings::of(session, spec, table) }
    }

    fn open(&self, session: &Session) -> Result<(Box<dyn RejectTable>, i64)> {
        let table = session.database().reject_table(&self.name, session.statement_number())?;
        Ok((
            table,
            self.settings
                .as_ref()
                .map_or(Ok(0), |spec| settings::store(session, &self.name, spec))?,
        ))
    }

    fn write(&mut self, session: &Session, rejects: &[Reject]) -> Result<()> {
        let Some(first) = rejects.first() else { return Ok(()) };
        let opened = self.opened.take().map_or_else(|| self.open(session), Ok);
        let written = opened.and_then(|opened| {
            let (table, settings) = self.opened.insert(opened);
            table.write(rejects, *settings)
        });
        written.map_err(|error| {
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
    condition: Option<Condition>,
    table: Table,
    /// If it is set, every row is a reject with this reason.
    pub refusal: Option<String>,
}

/// A plan whose columns are those of a table.
pub(crate) struct TablePlan {
    pub table: Table,
    pub plan: Plan,
    pub mapping: Mapping,
    /// The SQL of its `WHERE`.
    pub condition: Option<String>,
    /// Whether any row that the table would refuse is a reject.
    pub validates: bool,
}

impl Destination {
    /// Also gives the table, and the plan with what the writer needs of it.
    pub(crate) fn new(
        session: &Session,
        spec: &LoadSpec,
        planned: TablePlan,
        rejects: Option<KeptRejects>,
        search_limit: Option<Duration>,
    ) -> Result<(Self, Table, Plan)> {
        let TablePlan { table, plan, mapping, condition, validates } = planned;
        let at = spec.condition.as_ref().map_or(0, |(_, at)| *at);
        let condition = condition
            .map(|sql| {
                Condition::new(session, &sql, plan.schema()).map_err(|error| error.placed(at))
            })
            .transpose()?;
        let writer = session.target(&spec.table.parts).writer(WriteRequest {
            table: &table,
            schema: plan.schema(),
            mapping,
            validates,
            search_limit,
            evaluator: &|| session.evaluator(),
            cancel: session.cancel().clone(),
            warnings: session.warnings().clone(),
        })?;
        let plan = Plan {
            check: writer.check(),
            keeps_records: writer.names_rows() || condition.is_some(),
            ..plan
        };
        Ok((Self { writer, rejects, condition, table: table.clone(), refusal: None }, table, plan))
    }

    /// The sink of one load in the session's open transaction.
    pub(crate) fn start<'a>(&'a mut self, session: &'a Session) -> Result<TableSink<'a>> {
        self.writer.start(session.transaction()?)?;
        if self.writer.needs_exclusion()
            && let Some(checkpoints) = session.checkpoints(&self.table)?
        {
            // Of two transactions that move one checkpoint, only one commits.
            let shared =
                checkpoints.all(UPSERTS)?.pop().unwrap_or_else(|| Checkpoint::new(UPSERTS.into()));
            checkpoints.advance(session.transaction()?, vec![shared]).map_err(|error| match error.kind {
                ErrorKind::Conflict => Error::of(error.kind, "another upsert is writing to the table, which has no unique key to keep the two apart"),
                _ => error,
            })?;
        }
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
        let Destination { writer, condition, refusal, .. } = self.destination;
        let mut write = |batches: Vec<RecordBatch>| match refusal {
            Some(reason) => {
                let rows = 0..batches.iter().map(RecordBatch::num_rows).sum();
                Ok(Written {
                    refused: rows.map(|row| (row, reason.clone())).collect(),
                    ..Written::default()
                })
            }
            None => writer.write(self.session.transaction()?, batches),
        };
        let written = match condition {
            Some(condition) => condition.apply(&batches, write)?,
            None => write(batches)?,
        };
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
