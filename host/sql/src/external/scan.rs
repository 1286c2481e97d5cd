//! Reads an external table for a query: a load on a thread of its own, whose sink is the query.
//!
//! The query's connection is busy, so each scan plans on a session of its own, with the same settings.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use penstock_core::{Error, LoadSpec, Reject, Result, Written};
use penstock_dataflow::{Connector, LoadError, Next, Plan, Report, Scan, Sink};
use penstock_duckdb::{ExternalScan, ScanBatches, Scanner};
use penstock_load::{explain_failure, read_into};
use penstock_odbc::{OdbcConnector, OdbcSource};
use penstock_session::{Session, SessionSnapshot};

use super::{definition, remote};

/// The engine is told so many rows, so that it builds a join from the local table and streams this one.
pub(super) const GUESSED_ROWS: usize = 1_000_000;

/// Reads external tables with the settings of a session.
pub(crate) struct Reader(pub SessionSnapshot);

impl Reader {
    pub(super) fn plan(&self, scan: &ExternalScan) -> Result<(Session, LoadSpec, Plan)> {
        let external = definition::stored(&scan.definition)?;
        let session = self.0.open(&scan.time_zone)?;
        let (_, plan, _) = definition::plan(&session, &scan.definition, &external)?;
        Ok((session, external.copy.spec, plan))
    }

    fn read(&self, scan: &ExternalScan, wanted: &[usize], sink: &mut dyn Sink) -> Result<()> {
        let (session, spec, mut plan) = self.plan(scan)?;
        let schema = plan.schema();
        let mut query = Query {
            names: wanted.iter().map(|&it| schema.field(it).name().clone()).collect(),
            may_leave_out: plan.reject_limit.is_some(),
            sink,
        };
        let report: Report = if OdbcConnector.reads(&spec.source) {
            let prepared = remote::prepare(&session, &spec, &plan, scan, wanted)?;
            prepared.notes.iter().for_each(|note| session.warnings().warn(note));
            plan.columns = prepared.columns.iter().map(|&it| plan.columns[it].clone()).collect();
            let mut source = OdbcSource::new(prepared, &plan);
            penstock_dataflow::run(&plan, &mut source, &mut query, &mut |_| {})
                .map_err(|error| explain_failure(error, &spec))?
        } else {
            read_into(&session, &spec, &plan, &mut query)?
        };
        let (count, first) = (report.rejects, report.first_rejects.join("\n  "));
        for warning in penstock_dataflow::warnings(
            &Report { rejects: 0, first_rejects: Vec::new(), ..report },
            None,
        ) {
            session.warnings().warn(warning);
        }
        if count > 0 {
            session
                .warnings()
                .warn(format!("an external table leaves out {count} of its records\n  {first}"));
        }
        Ok(())
    }
}

impl Scanner for Reader {
    fn bind(&self, scan: &Arc<ExternalScan>) -> Result<(SchemaRef, usize), String> {
        let (.., plan) = self.plan(scan).map_err(|error| error.message)?;
        // `EXPLAIN` knows each scan in a plan by this number.
        Ok((plan.schema(), GUESSED_ROWS + self.0.scans.add(scan.clone())))
    }

    fn start(&self, scan: &Arc<ExternalScan>, wanted: Vec<usize>) -> ScanBatches {
        let cancel = self.0.cancel.child();
        let (mut reader, scan) = (Self(self.0.clone()), scan.clone());
        reader.0.cancel = cancel.clone();
        let read = move |sink: &mut dyn Sink| {
            reader.read(&scan, &wanted, sink).map_err(|error| error.message)
        };
        match Scan::start(cancel, read) {
            Ok(mut running) => Box::new(std::iter::from_fn(move || next_rows(&mut running))),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }
    }
}

fn next_rows(scan: &mut Scan) -> Option<Result<RecordBatch, String>> {
    loop {
        match scan.next(Duration::MAX) {
            Ok(Next::Rows(batch)) => return Some(Ok(batch)),
            Ok(Next::Idle | Next::Rejects(_)) => {}
            Ok(Next::Done) => return None,
            Err(error) => return Some(Err(error)),
        }
    }
}

/// Passes on the columns that the query wants, and no rejects.
struct Query<'a> {
    names: Vec<String>,
    /// Whether `REJECTMAX` lets records be left out. Otherwise the first reject fails the query.
    may_leave_out: bool,
    sink: &'a mut dyn Sink,
}

impl Sink for Query<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        let project = |batch: &RecordBatch| {
            let places = self.names.iter().map(|name| batch.schema_ref().index_of(name));
            batch.project(&places.collect::<Result<Vec<_>, _>>()?)
        };
        let batches = batches.iter().map(project).collect::<Result<_, _>>();
        self.sink.write_rows(batches.map_err(Error::from)?)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        match rejects.first() {
            Some(reject) if !self.may_leave_out => Err(LoadError::Sink(Error::invalid(format!(
                "an external table cannot read {reject}\nWith REJECTMAX it would leave such records out."
            )))),
            _ => Ok(()),
        }
    }
}
