//! Reads an external table for a query: a load on a thread of its own, whose target is the query.
//!
//! The query's connection is busy, so each scan plans on a session of its own, with the same settings.

use std::sync::{Arc, Weak};
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, Reject};
use penstock_dataflow::{LoadError, Next, Plan, Report, Scan, Target};
use penstock_duckdb::{Batches, ExternalScan, Scanner};
use penstock_files::Settings;
use penstock_odbc::OdbcSource;
use penstock_runtime::Plugins;
use penstock_syntax::{Copy, Statement, quote_text};

use super::remote;
use crate::copy::{self, odbc};
use crate::database::Shared;
use crate::error::Result;
use crate::ud_parameters::UdSettings;
use crate::{Error, Login, Session};

/// The engine is told so many rows, so that it builds a join from the local table and streams this one.
pub(super) const GUESSED_ROWS: usize = 1_000_000;

/// What the scans of a session's statement leave for it.
#[derive(Default)]
pub(crate) struct Log(Mutex<Entries>);

#[derive(Default)]
pub(crate) struct Entries {
    pub warnings: Vec<String>,
    /// In the order in which they were bound.
    pub scans: Vec<Arc<ExternalScan>>,
}

impl Log {
    fn lock(&self) -> MutexGuard<'_, Entries> {
        self.0.lock()
    }

    pub(crate) fn take(&self) -> Entries {
        std::mem::take(&mut self.lock())
    }

    pub(super) fn take_scans(&self) -> Vec<Arc<ExternalScan>> {
        std::mem::take(&mut self.lock().scans)
    }
}

#[derive(Clone)]
pub(crate) struct Reader {
    shared: Weak<Shared>,
    plugins: Arc<Plugins>,
    settings: Settings,
    ud_settings: UdSettings,
    cancel: Cancel,
    log: Arc<Log>,
}

impl Reader {
    pub(crate) fn new(session: &Session, plugins: Arc<Plugins>) -> Self {
        Self {
            shared: Arc::downgrade(&session.shared),
            plugins,
            settings: session.settings.clone(),
            ud_settings: session.ud_settings.clone(),
            cancel: session.cancel.clone(),
            log: session.scan_log.clone(),
        }
    }

    pub(super) fn plan(&self, scan: &ExternalScan) -> Result<(Session, Copy, Plan)> {
        let Statement::External(external) = penstock_syntax::parse(&scan.definition)? else {
            return Err(Error::new("this is not the definition of an external table"));
        };
        let shared = self.shared.upgrade().ok_or_else(|| Error::new("the database is closed"))?;
        let mut session = Session::unlisted(&shared, Login::default())?;
        session
            .connection
            .execute(&format!("SET TimeZone = {}", quote_text(&scan.time_zone)), &[])?;
        (session.settings, session.ud_settings) = (self.settings.clone(), self.ud_settings.clone());
        (session.libraries.plugins, session.cancel) = (self.plugins.clone(), self.cancel.clone());
        let (_, plan, _) = super::plan(&session, &scan.definition, &external)?;
        Ok((session, external.copy, plan))
    }

    fn read(&self, scan: &ExternalScan, wanted: &[usize], target: &mut dyn Target) -> Result<()> {
        let (session, copy, mut plan) = self.plan(scan)?;
        let schema = plan.schema();
        let mut query = Query {
            names: wanted.iter().map(|&it| schema.field(it).name().clone()).collect(),
            may_leave_out: plan.reject_limit.is_some(),
            target,
        };
        let report: Report = if odbc::is_source(&copy) {
            let mut prepared = remote::prepare(&session, &copy, &plan, scan, wanted)?;
            self.log.lock().warnings.append(&mut prepared.notes);
            plan.columns = prepared.columns.iter().map(|&it| plan.columns[it].clone()).collect();
            let mut source = OdbcSource::new(prepared, &plan);
            penstock_dataflow::run(&plan, &mut source, &mut query, &mut |_| {})
                .map_err(|error| copy::explain(error, &copy))?
        } else {
            copy::read_files(&session, &copy, &plan, &mut query)?
        };
        let (count, first) = (report.rejects, report.first_rejects.join("\n  "));
        let mut warnings =
            copy::warnings(&Report { rejects: 0, first_rejects: Vec::new(), ..report }, None);
        if count > 0 {
            warnings
                .push(format!("an external table leaves out {count} of its records\n  {first}"));
        }
        self.log.lock().warnings.append(&mut warnings);
        Ok(())
    }
}

impl Scanner for Reader {
    fn bind(&self, scan: &Arc<ExternalScan>) -> std::result::Result<(SchemaRef, usize), String> {
        let (.., plan) = self.plan(scan).map_err(|error| error.message)?;
        let scans = &mut self.log.lock().scans;
        scans.push(scan.clone());
        // `EXPLAIN` knows each scan in a plan by this number.
        Ok((plan.schema(), GUESSED_ROWS + scans.len() - 1))
    }

    fn start(&self, scan: &Arc<ExternalScan>, wanted: Vec<usize>) -> Batches {
        let cancel = self.cancel.child();
        let (reader, scan) = (Self { cancel: cancel.clone(), ..self.clone() }, scan.clone());
        let read = move |target: &mut dyn Target| {
            reader.read(&scan, &wanted, target).map_err(|error| error.message)
        };
        match Scan::start(cancel, read) {
            Ok(mut running) => Box::new(std::iter::from_fn(move || next_rows(&mut running))),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }
    }
}

fn next_rows(scan: &mut Scan) -> Option<std::result::Result<RecordBatch, String>> {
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
    target: &'a mut dyn Target,
}

impl Target for Query<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        let project = |batch: &RecordBatch| {
            let places = self.names.iter().map(|name| batch.schema_ref().index_of(name));
            batch.project(&places.collect::<std::result::Result<Vec<_>, _>>()?)
        };
        let batches = batches.iter().map(project).collect::<std::result::Result<_, _>>();
        self.target.write_rows(batches.map_err(|error| LoadError::Target(error.to_string()))?)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        match rejects.first() {
            Some(reject) if !self.may_leave_out => Err(LoadError::Target(format!(
                "an external table cannot read {reject}\nWith REJECTMAX it would leave such records out."
            ))),
            _ => Ok(()),
        }
    }
}
