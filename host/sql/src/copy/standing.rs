//! A `COPY` from Kafka that is planned once and run many times, as a scheduler does.

use std::sync::atomic::Ordering;
use std::time::Duration;

use penstock_dataflow::{LoadError, Pipeline, Plan, Report, Source, Step};
use penstock_delimited::FIXED_WIDTH;
use penstock_duckdb::{Mapping, Table};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, DataType};
use penstock_syntax::{Call, Copy, CopyInput, Name, Statement};

use super::columns::Columns;
use super::reject_table::RejectTable;
use super::writer::Insertion;
use super::{explain, kafka_arguments, kafka_source, plan};
use crate::error::Result;
use crate::{Error, Login, Session, State};

/// It belongs to the session that made it. Its plugin instances last from run to run.
pub struct StandingLoad {
    sql: String,
    pipeline: Pipeline,
    insertion: Insertion,
    table: Table,
    /// The database's count of changes at which it was last known to be current.
    seen: u64,
    /// Where expressions are tried, if it screens rows.
    aside: Option<Session>,
    arguments: Vec<Argument>,
}

impl StandingLoad {
    /// Makes the table of rejects if there is none. If it `screens`, a row that the table would
    /// refuse is a reject; otherwise it fails the run with [`LoadError::Row`], which is faster.
    pub fn new(session: &mut Session, sql: &str, screens: bool) -> Result<Self> {
        let seen = session.shared.definition_changes.load(Ordering::SeqCst);
        session.refresh_libraries()?;
        let copy = parse(sql)?;
        let (table, mut plan, mapping) = plan_with_table(session, sql, &copy, screens)?;
        let rejects = copy
            .rejected_table
            .as_ref()
            .map(|name| RejectTable::named(session, name))
            .transpose()?;
        let insertion = Insertion::new(session, &table, &mut plan, mapping, rejects, screens)?;
        let mut aside = None;
        if screens && !session.connection.is_postgres() {
            let login =
                Login { label: session.handle.login().label + "_screen", ..Login::default() };
            aside = Some(Session::open(&session.shared, login, session.environment().clone())?);
        }
        let pipeline = Pipeline::standing(plan, &kafka_source(session, source(&copy)?)?);
        let (pipeline, arguments) = (
            pipeline.map_err(|error| explain(error, &copy))?,
            kafka_arguments(session, source(&copy)?)?,
        );
        Ok(Self { sql: sql.to_owned(), pipeline, insertion, table, seen, aside, arguments })
    }

    /// What [`Self::arguments`] would give, without a plan.
    pub fn source_arguments(session: &Session, sql: &str) -> Result<Vec<Argument>> {
        kafka_arguments(session, source(&*parse(sql)?)?)
    }

    /// Those of its `KafkaSource`, checked and with `ENV` and `FILE` resolved.
    pub fn arguments(&self) -> &[Argument] {
        &self.arguments
    }

    /// Whether the table and the libraries are still as it was planned for. Ask between transactions.
    pub fn is_current(&mut self, session: &mut Session) -> Result<bool> {
        let changes = session.shared.definition_changes.load(Ordering::SeqCst);
        if self.aside.as_ref().is_some_and(|aside| aside.handle.is_closed()) {
            return Ok(false);
        } else if changes == self.seen && !session.connection.is_postgres() {
            return Ok(true);
        }
        session.refresh_libraries()?;
        let is_same = |Step { plugin, .. }: &Step| {
            let now = session.libraries.plugins.find(plugin.name());
            now.is_some_and(|now| now == plugin && now.limits() == plugin.limits())
        };
        self.seen = changes;
        // A screen also knows the constraints, and the tables that they name. A server's table is
        // looked at in each run.
        Ok(self.aside.is_none()
            && self.pipeline.plan().steps().all(is_same)
            && (session.connection.is_postgres()
                || session.connection.table(&self.table.parts).is_ok_and(|it| it == self.table)))
    }

    /// Each user's library that it runs, as `name=digest`, with commas between.
    pub fn digests(&self, session: &Session) -> Option<String> {
        let named = penstock_syntax::words(&self.sql, usize::MAX);
        let called = named
            .windows(2)
            .filter(|pair| pair[1] == "(")
            .filter_map(|pair| session.libraries.plugins.find(&pair[0]));
        let libraries =
            called.filter(|plugin| !plugin.is_built_in()).map(|plugin| plugin.library());
        let mut all: Vec<_> =
            libraries.map(|library| format!("{}={}", library.name, library.digest())).collect();
        all.sort();
        all.dedup();
        (!all.is_empty()).then(|| all.join(","))
    }

    /// Loads inside the session's open transaction. After an error or a rollback, drop it.
    pub fn run(
        &mut self,
        session: &Session,
        source: &mut dyn Source,
    ) -> std::result::Result<Report, LoadError> {
        session.handle.start(&self.sql, &session.libraries.plugins);
        let target = self.insertion.target(session, &self.table, self.aside.as_ref());
        let report =
            target.and_then(|mut target| self.pipeline.run(source, &mut target, &mut |_| {}));
        session.handle.finish(true);
        if let Some(report) = report.as_ref().ok().filter(|it| it.rows + it.rejects > 0) {
            session.note_load(&self.table.parts, None, report);
        }
        report
    }

    /// Each filter and the parser, and the time spent in it since this was last asked.
    pub fn take_times(&self) -> Vec<(String, Duration)> {
        self.pipeline.take_times()
    }
}

/// On a server it makes the table of rejects, which whoever runs the load may not be allowed to.
pub(crate) fn check(session: &mut Session, sql: &str, has_table: bool) -> Result<()> {
    session.refresh_libraries()?;
    let (session, copy) = (&*session, parse(sql)?);
    let check = || check_plan(session, sql, &copy, has_table);
    match &session.connection.server {
        Some(server) if session.transaction.state == State::Open => server.attempt(check),
        _ => check(),
    }
}

fn check_plan(session: &Session, sql: &str, copy: &Copy, has_table: bool) -> Result<()> {
    let plan = if has_table {
        let (table, mut plan, mapping) = plan_with_table(session, sql, copy, false)?;
        let is_opened =
            |name: &&Name| session.connection.is_postgres() || session.table(name).is_ok();
        let rejects = copy.rejected_table.as_ref().filter(is_opened);
        let rejects = rejects.map(|name| RejectTable::named(session, name)).transpose()?;
        Insertion::new(session, &table, &mut plan, mapping, rejects, false)?;
        plan
    } else {
        // Any other parser may refuse a column that its table will not have.
        let mut plan = plan::plan(session, copy)?;
        let takes_any =
            |step: &Step| step.plugin.is_built_in() && step.plugin.name() != FIXED_WIDTH;
        if plan.parser.as_ref().is_some_and(takes_any) {
            plan.columns.push(Column::new("value", DataType::Text).into());
        }
        plan
    };
    Pipeline::check(&plan, &kafka_source(session, source(copy)?)?)
        .map_err(|error| explain(error, copy))
}

fn plan_with_table(
    session: &Session,
    sql: &str,
    copy: &Copy,
    screens_rows: bool,
) -> Result<(Table, Plan, Mapping)> {
    let (table, mut plan) =
        (session.table(&copy.table)?, Plan { screens_rows, ..plan::plan(session, copy)? });
    let mapping = Columns::fill(session, sql, copy, &table, &mut plan)?;
    let mut required =
        table.columns.iter().filter(|column| column.not_null && column.default.is_none());
    match required.find(|column| mapping.assignments.iter().all(|each| each.column != column.name))
    {
        Some(column) => Err(Error::new(format!(
            "column \"{}\" is NOT NULL, and the load gives it no value",
            column.name
        ))),
        None => Ok((table, plan, mapping)),
    }
}

fn parse(sql: &str) -> Result<Box<Copy>> {
    let Statement::Copy(copy) = penstock_syntax::parse(sql)? else {
        return Err(Error::new("it does not make a COPY"));
    };
    let refused = [
        ("ABORT ON ERROR", copy.abort_on_error),
        ("REJECTMAX", copy.reject_max.is_some()),
        ("EXCEPTIONS", copy.exceptions_file.is_some()),
        ("REJECTED DATA in a file", copy.rejected_file.is_some()),
        ("STREAM NAME", copy.stream_name.is_some()),
        ("NO COMMIT", copy.no_commit),
    ];
    match refused.iter().find(|(_, is_given)| *is_given) {
        Some((option, _)) => {
            Err(Error::new(format!("{option} does not apply to a scheduler's loads")))
        }
        None => Ok(copy),
    }
}

fn source(copy: &Copy) -> Result<&Call> {
    match &copy.input {
        CopyInput::Source(call) => Ok(call),
        _ => Err(Error::new("a scheduler loads from KafkaSource only")),
    }
}
