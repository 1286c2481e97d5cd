//! A load that is planned once and run many times, as a scheduler does.

use std::collections::BTreeSet;
use std::time::Duration;

use penstock_core::{
    Error, Fill, LoadSpec, RejectDestination, Result, SourceSpec, Table, TableColumn,
};
use penstock_dataflow::{Finished, Pipeline, Plan, Report, Source};

use penstock_runtime::Plugin;
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, DataType, Shape};
use penstock_session::{Definitions, Session};
use penstock_syntax::{calls_in, show_load};

use crate::columns::{Planning, TablePlan, plan_table};
use crate::destination::Destination;
use crate::growth::name_once;
use crate::host::SessionHost;
use crate::kept_rejects::{KeptRejects, open_rejects};
use crate::plan::{check_durable, plan_stages};
use crate::summary::explain_failure;

/// A run fails if it takes longer to find the rows that the table refuses, so that a smaller one can commit.
const SEARCH_LIMIT: Duration = Duration::from_secs(2);

/// A planned load whose plugin instances last from run to run. It belongs to the session that made it.
pub struct ContinuousLoad {
    /// The load as the view `sessions` shows it.
    shown: String,
    pipeline: Pipeline,
    destination: Destination,

    validates: bool,
    /// Every plugin that it runs, as a stage or in an expression.
    plugins: Vec<Plugin>,
    /// The instance's count of changes at which it was last known to be current.
    seen: u64,
    arguments: Vec<Argument>,
}

impl ContinuousLoad {
    /// Makes the table of rejects if there is none. If it `validates`, a row that the table would refuse is
    /// a reject; otherwise it fails the run, which is faster.
    pub fn new(session: &mut Session, spec: &LoadSpec, validates: bool) -> Result<Self> {
        let seen = session.instance().definition_changes();
        session.refresh_libraries()?;
        let planned = plan_whole_rows(session, spec, validates)?;
        let rejects = match &spec.rejects.destination {
            Some(RejectDestination::Table(name)) => {
                KeptRejects::named(session, name, spec, &planned.table)?
            }
            _ => KeptRejects::beside(session, spec, &planned.table),
        };
        let destination = Destination::new(session, spec, planned, Some(rejects))?;
        let plan = destination.read.clone();
        let arguments = Self::source_arguments(session, spec)?;
        let stages = plan.steps().map(|step| step.plugin.clone());
        let plugins = stages.chain(called_in_expressions(session, spec)).collect();
        let connector = SessionHost::new(session, None).connector(&spec.source)?;
        let pipeline =
            Pipeline::continuous(plan, connector).map_err(|error| explain_failure(error, spec))?;
        Ok(Self {
            shown: show_load(spec),
            pipeline,
            destination,

            validates,
            plugins,
            seen,
            arguments,
        })
    }

    /// Fails as [`Self::new`] would. Unless it `has_table`, it checks only what does not depend on the table.
    /// An open transaction outlives the error.
    pub fn check(session: &mut Session, spec: &LoadSpec, has_table: bool) -> Result<()> {
        session.refresh_libraries()?;
        session.attempt(|| {
            let plan = if has_table {
                plan_to_check(session, spec)?
            } else {
                plan_without_table(session, spec)?
            };
            let connector = SessionHost::new(session, None).connector(&spec.source)?;
            if connector.shape() == Shape::Messages {
                Self::source_arguments(session, spec)?;
            } else if plan.parser.is_none() {
                return Ok(());
            }
            Pipeline::check(&plan, connector).map_err(|error| explain_failure(error, spec))
        })
    }

    /// What [`Self::arguments`] would give, without a plan.
    pub fn source_arguments(session: &Session, spec: &LoadSpec) -> Result<Vec<Argument>> {
        let SourceSpec::Call(call) = &spec.source else {
            return Err(Error::invalid("a scheduler loads from a SOURCE only"));
        };
        let host = SessionHost::new(session, None);
        host.connector(&spec.source)?.stream_arguments(call, &host)
    }

    /// The arguments of its source, checked and with their references fetched.
    pub fn arguments(&self) -> &[Argument] {
        &self.arguments
    }

    /// Whether the table and the libraries are still as it was planned for. Ask between transactions. Another
    /// process's change to the table is found when a run starts.
    pub fn is_current(&mut self, session: &mut Session) -> Result<bool> {
        let changes = session.instance().definition_changes();
        let may_have_changed = std::mem::replace(&mut self.seen, changes) != changes;
        session.refresh_libraries()?;
        let is_same = |plugin: &Plugin| {
            session
                .plugins()
                .find(plugin.name())
                .is_some_and(|now| now == plugin && now.limits() == plugin.limits())
        };
        // Validation also knows the constraints, and the tables that they name.
        let has_same_table = || !self.validates && self.has_same_table(session);
        Ok(!self.destination.has_grown
            && self.plugins.iter().all(is_same)
            && (!may_have_changed || has_same_table()))
    }

    /// Asks the database whether the table still has the columns that were planned for.
    pub fn has_same_table(&self, session: &Session) -> bool {
        session.table(&self.destination.spec.table).is_ok_and(|now| now == *self.table())
    }

    /// Each user's library that it runs, as `name=digest`, with commas between.
    pub fn digests(&self) -> Option<String> {
        let libraries =
            self.plugins.iter().filter(|plugin| !plugin.is_built_in()).map(Plugin::library);
        let all: BTreeSet<_> =
            libraries.map(|library| format!("{}={}", library.name, library.digest())).collect();
        (!all.is_empty()).then(|| Vec::from_iter(all).join(","))
    }

    /// Loads inside the session's open transaction. After an error or a rollback, drop the load.
    pub fn run(&mut self, session: &mut Session, source: &mut dyn Source) -> Result<Report> {
        session.run_own(&self.shown, |session| {
            let mut sink = self.destination.start(session)?;
            let mut report = self.pipeline.run(source, &mut sink, &mut |_| {})?;
            sink.finish()?;
            report.add(sink.report);
            let table = &self.destination.output.table;
            name_once(session, table, &mut report)?;
            if self.destination.has_grown {
                session.note_change(Definitions::Relations);
            }
            let mut finished = Finished { report, ..Finished::default() };
            if finished.report.rows + finished.report.rejects > 0 {
                session.note_load(table, None, &mut finished)?;
            }
            Ok(finished.report)
        })
    }

    /// Has every row of the runs that follow be a reject with this reason. The load must validate.
    pub fn refuse_rows(&mut self, reason: String) {
        self.destination.refusal = Some(reason);
    }

    /// The table that it loads.
    pub fn table(&self) -> &Table {
        &self.destination.output.table
    }

    /// Whether it replaces and deletes rows by key, so that each partition's messages must come in their order.
    pub fn is_upsert(&self) -> bool {
        self.destination.read.upsert.is_some()
    }

    /// Each filter and the parser, and the time spent in it since this was last asked.
    pub fn take_times(&self) -> Vec<(String, Duration)> {
        self.pipeline.take_times()
    }
}

fn called_in_expressions(session: &Session, spec: &LoadSpec) -> Vec<Plugin> {
    let expressions = spec.columns.iter().filter_map(|column| match &column.fill {
        Fill::Expression(text) => Some(text),
        _ => None,
    });
    let calls = expressions.chain(&spec.condition).flat_map(|(text, _)| calls_in(text));
    calls.filter_map(|(function, _)| session.plugins().find(&function).cloned()).collect()
}

/// Refuses a load whose every row would fail for a column that gets no value.
fn plan_whole_rows(session: &Session, spec: &LoadSpec, validates: bool) -> Result<TablePlan> {
    let planned = plan_table(
        session,
        spec,
        Planning { validates, search_limit: validates.then_some(SEARCH_LIMIT), fields: None },
    )?;
    check_durable(session, &planned.table)?;
    let is_unfilled = |column: &&TableColumn| {
        column.not_null
            && column.default.is_none()
            && planned.mapping.assignments.iter().all(|each| each.column != column.name)
    };
    match planned.table.columns.iter().find(is_unfilled) {
        Some(column) => Err(Error::invalid(format!(
            "column \"{}\" is NOT NULL, and the load gives it no value",
            column.name
        ))),
        None => Ok(planned),
    }
}

/// Where there are roles it makes the table of rejects, which whoever runs the load may not be allowed to.
fn plan_to_check(session: &Session, spec: &LoadSpec) -> Result<Plan> {
    let planned = plan_whole_rows(session, spec, false)?;
    if let Some(RejectDestination::Table(name)) = &spec.rejects.destination
        && (session.database().dialect().roles().is_some() || session.table(name).is_ok())
    {
        open_rejects(session, name)?;
    }
    Destination::new(session, spec, planned, None).map(|destination| destination.read)
}

fn plan_without_table(session: &Session, spec: &LoadSpec) -> Result<Plan> {
    let mut plan = plan_stages(session, spec)?;
    // A parser that does not go by names may refuse a column that its table will not have.
    if plan.parser.as_ref().is_some_and(|step| step.plugin.reports_new_fields()) {
        plan.columns.push(Column::new("value", DataType::Text).into());
    }
    Ok(plan)
}
