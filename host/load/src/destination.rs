//! Where a load's rows and rejects go.

use std::cell::RefCell;
use std::collections::HashMap;

use arrow_array::RecordBatch;
use penstock_core::{Checkpoint, Error, ErrorKind, LoadSpec, Reject, Result, Written};
use penstock_dataflow::{FoundRows, LoadError, Plan, Question, Report, Sink, StateStore};
use penstock_sdk::NewFields;
use penstock_session::Session;

use crate::columns::{Planning, TablePlan, plan_table};
use crate::extras::{entries, has_extras};
use crate::kept_rejects::KeptRejects;
use crate::lookups;
use crate::mirror::Mirror;
use crate::output::Output;
use crate::patch::Patch;

/// The split whose checkpoint every upsert moves, if the table does not keep upserts apart itself.
const UPSERTS: &str = "upsert:";

/// A table's writer, and the table of its rejects. It serves any number of its session's transactions.
pub(crate) struct Destination {
    pub spec: LoadSpec,
    /// The plan by which rows are parsed.
    pub read: Plan,
    pub output: Output,
    /// Whether the table has changed since [`Self::read`] was made.
    pub has_grown: bool,
    planning: Planning,
    /// There is none where rejects go to a file.
    rejects: Option<KeptRejects>,
    /// If it is set, every row is a reject with this reason.
    pub refusal: Option<String>,
    /// The version that the checkpoint of each plugin's state has, by its split.
    pub state_versions: RefCell<HashMap<String, i64>>,
}

impl Destination {
    pub(crate) fn new(
        session: &Session,
        spec: &LoadSpec,
        planned: TablePlan,
        rejects: Option<KeptRejects>,
    ) -> Result<Self> {
        let planning = planned.planning.clone();
        let output = Output::new(session, spec, planned)?;
        Ok(Self {
            spec: spec.clone(),
            read: output.plan.clone(),
            output,
            has_grown: false,
            planning,
            rejects,
            refusal: None,
            state_versions: RefCell::default(),
        })
    }

    /// Makes a new writer for a table that the open transaction has altered.
    pub(crate) fn plan_again(&mut self, session: &Session) -> Result<()> {
        self.output = Output::new(
            session,
            &self.spec,
            plan_table(session, &self.spec, self.planning.clone())?,
        )?;
        self.has_grown = true;
        self.output.writer.start(session.transaction()?)
    }

    /// The sink of one load in the session's open transaction.
    pub(crate) fn start<'a>(&'a mut self, session: &'a Session) -> Result<TableSink<'a>> {
        let Output { writer, table, .. } = &mut self.output;
        writer.start(session.transaction()?)?;
        if writer.needs_exclusion()
            && let Some(checkpoints) = session.checkpoints(table)?
        {
            // Of two transactions that move one checkpoint, only one commits.
            let shared =
                checkpoints.all(UPSERTS)?.pop().unwrap_or_else(|| Checkpoint::new(UPSERTS.into()));
            checkpoints.advance(session.transaction()?, vec![shared]).map_err(|error| match error.kind {
                ErrorKind::Conflict => Error::of(error.kind, "another upsert is writing to the table, which has no unique key to keep the two apart"),
                _ => error,
            })?;
        }
        Ok(TableSink { session, destination: self, rows: 0, report: Report::default() })
    }
}

pub(crate) struct TableSink<'a> {
    pub session: &'a Session,
    pub destination: &'a mut Destination,
    /// How many rows the table has got.
    pub rows: u64,
    /// Its own events and warnings, which belong to the load's report.
    pub report: Report,
}

impl TableSink<'_> {
    /// Has the writer write what it has held back.
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.destination.output.writer.finish(self.session.transaction()?)
    }

    fn write(&mut self, batches: Vec<RecordBatch>) -> Result<Written> {
        let (session, Destination { read, output, has_grown, refusal, .. }) =
            (self.session, &mut *self.destination);
        let mut mirror = read.parser_deletes().then(|| Mirror::new(session, output)).transpose()?;
        if !*has_grown
            && !batches.iter().any(has_extras)
            && !mirror.as_ref().is_some_and(Mirror::is_waiting)
        {
            return output.write(session, refusal.as_ref(), batches);
        }
        let (entries, mut patch) = (entries(&batches)?, Patch::new(&batches, &read.schema())?);
        let columns = if read.new_fields == NewFields::Add {
            self.grow(&entries, &mut patch)?
        } else {
            Default::default()
        };
        let Destination { output, refusal, .. } = self.destination;
        let mut rows = patch.checked(output.plan.schema(), output.plan.check.as_deref())?;
        if let Some(mirror) = &mut mirror {
            self.report
                .events
                .extend(mirror.prepare(session, output, &entries, &columns, &mut patch)?);
            rows = patch.checked(output.plan.schema(), None)?;
        }
        let written =
            patch.write(&rows, |batches| output.write(session, refusal.as_ref(), batches))?;
        self.report
            .events
            .extend(mirror.map_or(Ok(Vec::new()), |mirror| mirror.finish(session, output))?);
        Ok(written)
    }
}

impl Sink for TableSink<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        let written = self.write(batches)?;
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

    fn states(&self) -> Option<&dyn StateStore> {
        Some(self)
    }

    fn look_up(&self, question: &Question) -> Result<FoundRows> {
        lookups::answer(self.session, question)
    }

    fn row_group(&self) -> Option<usize> {
        self.destination.output.writer.row_group()
    }
}
