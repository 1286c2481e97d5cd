//! `COPY`: from its syntax to a plan, a source and a target.

mod assignment;
mod columns;
mod expressions;
mod files;
mod history;
mod marks;
pub(crate) mod odbc;
mod plan;
mod reject_files;
mod reject_table;
mod replay;
mod standing;
mod steps;
mod summary;
mod upsert;
mod writer;

use std::time::Instant;

use columns::Columns;
use files::Files;
pub use penstock_dataflow::warnings;
use penstock_dataflow::{LoadError, Plan, Progress, Report, Target};
use penstock_duckdb::{Mapping, Table};
use penstock_files::{Fed, StreamSource};
use penstock_kafka::KafkaSource;
use penstock_sdk::Wanted;
use penstock_sdk::contract::Argument;
use penstock_syntax::{Call, Copy, CopyInput};
use reject_files::RejectFiles;
pub(crate) use reject_table::REJECTED;
use reject_table::{RejectTable, Stored};
pub use standing::StandingLoad;
pub(crate) use standing::check;
pub(crate) use steps::{arguments, resolve, step};
pub(crate) use summary::Load;
use writer::Insertion;

use crate::error::Result;
use crate::{Error, ErrorKind, Session};

type Watch<'a> = &'a mut dyn FnMut(Progress);

impl Load {
    /// Loads inside the session's open transaction.
    pub(crate) fn run(
        session: &mut Session,
        sql: &str,
        copy: &Copy,
        stdin: Option<&mut dyn Fed>,
        watch: Watch<'_>,
    ) -> Result<Self> {
        let started = Instant::now();
        let table = session.table(&copy.table)?;
        let (mut plan, mapping) = plan_for(session, sql, copy, &table)?;
        history::check_name(copy)?;
        let replayed = if let CopyInput::Rejects(name) = &copy.input {
            Some(session.table(name).map(|_| name)?)
        } else {
            None
        };
        let rejects =
            match copy.rejected_table.as_ref().or(replayed.filter(|_| !copy.keeps_rejects)) {
                Some(name) => {
                    Some(RejectTable::named(session, &session.connection.folded(sql, name))?)
                }
                None if copy.rejected_file.is_some() => None,
                None => Some(RejectTable::beside(&table, &copy.table)),
            };
        let kept = rejects.as_ref().map(|table| format!("table {}", table.shown_name));
        let mut insertion = Insertion::new(session, &table, &mut plan, mapping, rejects, false)?;
        if let Some(hint) = &copy.storage_hint {
            tracing::info!("{} does not apply to this database", sql[hint.clone()].to_uppercase());
        }
        if copy.names_nodes {
            tracing::info!("there are no nodes; this process reads and writes each file");
        }

        let files = Files::find(session, copy, &plan)?;
        let target =
            insertion.target(session, &table, None).map_err(|error| explain(error, copy))?;
        let mut target = RejectFiles::create(target, session, copy, &plan, &files)?;
        let (mut report, kafka) = match replayed {
            Some(name) => {
                (replay::run(Stored::open(session, name)?, copy, &plan, &mut target, watch)?, None)
            }
            None if odbc::is_source(copy) => {
                (odbc::load(session, copy, &table, &plan, &mut target, watch)?, None)
            }
            None => read(session, copy, &plan, &files, stdin, &mut target, watch)?,
        };
        if report.has_only_rejects() && !copy.says_where_rejects_go() && replayed.is_none() {
            return Err(summary::all_rejected(&report, assumes_utf8(copy, &plan)));
        }
        let kept = kept.or(target.path());
        report.rows = target.inner.rows_written();
        history::record(session, copy, &table, &report, files.bytes(), started)?;
        session.note_load(
            &table.parts,
            copy.stream_name.as_ref().map(|(name, _)| &**name),
            &report,
        );
        if let Some((offsets, group_report)) = kafka.map(KafkaSource::finish) {
            session.transaction.note_load(&session.connection, offsets, group_report)?;
        }
        Ok(Self { report, kept, assumes_utf8: assumes_utf8(copy, &plan) })
    }
}

/// Whether the input is files of text, for which the statement names no `ENCODING`.
fn assumes_utf8(copy: &Copy, plan: &Plan) -> bool {
    let is_text = plan.parser.as_ref().is_some_and(|parser| !parser.plugin.is_binary());
    copy.input.is_file() && is_text && copy.encoding.is_none()
}

/// Reads what a `COPY` would, into one column of a target that is no table.
pub(crate) fn scan(
    session: &Session,
    copy: &Copy,
    column: Wanted,
    target: &mut dyn Target,
) -> Result<()> {
    let plan = Plan { columns: vec![column], ..plan::plan(session, copy)? };
    read_files(session, copy, &plan, target).map(drop)
}

pub(crate) fn read_files(
    session: &Session,
    copy: &Copy,
    plan: &Plan,
    target: &mut dyn Target,
) -> Result<Report> {
    read(session, copy, plan, &Files::find(session, copy, plan)?, None, target, &mut |_| {})
        .map(|(report, _)| report)
}

/// The plan of a `COPY`, and how the table gets its columns from the plan's.
pub(crate) fn plan_for(
    session: &Session,
    sql: &str,
    copy: &Copy,
    table: &Table,
) -> Result<(Plan, Mapping)> {
    let mut plan = plan::plan(session, copy)?;
    let mapping = Columns::fill(session, sql, copy, table, &mut plan)?;
    Ok((plan, mapping))
}

fn read(
    session: &Session,
    copy: &Copy,
    plan: &Plan,
    files: &Files,
    stdin: Option<&mut dyn Fed>,
    target: &mut dyn Target,
    watch: Watch<'_>,
) -> Result<(Report, Option<KafkaSource>)> {
    let mut kafka = None;
    let report = match &copy.input {
        CopyInput::Stdin(compression) => {
            let stdin = stdin.ok_or_else(|| Error::new("this client sends no STDIN"))?;
            penstock_dataflow::run(
                plan,
                &mut StreamSource(stdin, files::decoding(copy, plan, *compression)?),
                target,
                watch,
            )
        }
        CopyInput::Source(call) => {
            penstock_dataflow::run(plan, kafka.insert(kafka_source(session, call)?), target, watch)
        }
        _ => files.run(plan, target, watch),
    };
    Ok((report.map_err(|error| explain(error, copy))?, kafka))
}

fn kafka_source(session: &Session, call: &Call) -> Result<KafkaSource> {
    KafkaSource::new(&kafka_arguments(session, call)?, &session.transaction.group_reports)
        .map_err(|error| error.to_string())
        .and_then(|source| Ok(source.above(session.ud_settings.kafka()?)))
        .map_err(|error| Error::at(call.name.span.start, format!("{}: {error}", KafkaSource::NAME)))
}

fn kafka_arguments(session: &Session, call: &Call) -> Result<Vec<Argument>> {
    let (name, at) = (KafkaSource::NAME, call.name.span.start);
    if !call.name.last().eq_ignore_ascii_case(name) {
        return Err(Error::at(
            at,
            format!(
                "there is no source named {}; there are {name} and {}",
                call.name,
                penstock_odbc::SOURCE
            ),
        ));
    }
    steps::arguments(
        session,
        name,
        &KafkaSource::parameters(&session.shared.name),
        &call.arguments,
        at,
    )
}

pub(crate) fn explain(error: LoadError, copy: &Copy) -> Error {
    match (error, copy.reject_max) {
        (LoadError::Rejected(reject), Some(limit)) if !copy.abort_on_error => {
            Error::new(format!("the load reached REJECTMAX {limit} with {reject}"))
        }
        (LoadError::Rejected(reject), _) => {
            Error::new(format!("ABORT ON ERROR stopped the load at {reject}"))
        }
        (LoadError::Plugin { place, error }, _) if place.is_empty() => {
            let mut calls = copy.filters.iter().chain(&copy.parser);
            let call = calls.find(|call| call.name.last().eq_ignore_ascii_case(&error.function));
            Error { at: call.map(|call| call.name.span.start), ..Error::new(error) }
        }
        (LoadError::Row(message), _) => Error::of(ErrorKind::Data, message),
        (LoadError::Stale(message), _) => Error::of(ErrorKind::Conflict, message),
        (other, _) => Error::new(other),
    }
}
