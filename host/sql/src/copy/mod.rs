//! `COPY`: from its syntax to a plan, a source and a target.

mod columns;
mod steps;
mod summary;

use columns::Columns;
use penstock_duckdb::{RejectTable, TableTarget};
use penstock_files::{Fed, FileSource, StreamSource};
use penstock_kafka::KafkaSource;
use penstock_pipeline::{LoadError, Plan, Progress, Source};
use penstock_runtime::{Context, Kind};
use penstock_syntax::{Call, Copy, CopyInput};
pub(crate) use summary::Load;

use crate::error::Result;
use crate::{Error, Session};

impl Load {
    /// Loads inside the session's open transaction.
    pub(crate) fn run(
        session: &mut Session,
        sql: &str,
        copy: &Copy,
        stdin: Option<&mut dyn Fed>,
        watch: &mut dyn FnMut(Progress),
    ) -> Result<Self> {
        let Session { connection, runtime, .. } = &*session;
        let table = connection
            .table(&copy.table.parts)
            .map_err(|error| Error::at(copy.table.span.start, error))?;
        let Columns { parsed, side, assignments } = Columns::new(session, sql, copy, &table)?;
        let plan = Plan {
            filters: copy
                .filters
                .iter()
                .map(|call| steps::step(runtime, call, Kind::Filter))
                .collect::<Result<_>>()?,
            parser: steps::parser(runtime, copy)?,
            columns: parsed,
            side_columns: side,
            time_zone: connection.value("SELECT current_setting('TimeZone')", &[])?,
            line_end: line_end(copy),
            reject_limit: if copy.abort_on_error { Some(1) } else { copy.reject_max },
            context: Context { cancel: session.cancel.clone(), ..Context::default() },
        };
        let rejects = copy.rejected_table.as_ref().map(|name| {
            RejectTable::open(connection, &name.parts, session.statements)
                .map_err(|error| Error::at(name.span.start, error))
        });
        let mut target = TableTarget::new(
            connection,
            &table,
            plan.schema(),
            &assignments,
            rejects.transpose()?,
        )?;
        if let Some(hint) = &copy.storage_hint {
            tracing::info!("{} does not apply to this database", sql[hint.clone()].to_uppercase());
        }

        let mut run = |source: &mut dyn Source| {
            penstock_pipeline::run(&plan, source, &mut target, watch)
                .map_err(|error| explain(error, copy))
        };
        let report = match &copy.input {
            CopyInput::Stdin => run(&mut StreamSource(
                stdin.ok_or_else(|| Error::new("this client sends no STDIN"))?,
            ))?,
            CopyInput::Files(paths) => {
                for (path, at) in paths {
                    FileSource::check(path).map_err(|error| Error::at(*at, error))?;
                }
                run(&mut FileSource::new(paths.iter().map(|(path, _)| path.clone()).collect()))?
            }
            CopyInput::Source(call) => {
                let mut source = kafka_source(session, call)?;
                let report = run(&mut source)?;
                let (offsets, group_report) = source.finish();
                session.transaction.note_load(&session.connection, offsets, group_report)?;
                report
            }
        };
        Ok(Self { report, rejected_table: copy.rejected_table.as_ref().map(ToString::to_string) })
    }
}

fn kafka_source(session: &Session, call: &Call) -> Result<KafkaSource> {
    let (name, at) = (KafkaSource::NAME, call.name.span.start);
    if !call.name.last().eq_ignore_ascii_case(name) {
        return Err(Error::at(
            at,
            format!("there is no source named {}; the only one is {name}", call.name),
        ));
    }
    let arguments = steps::arguments(
        name,
        &KafkaSource::parameters(&session.database_name),
        &call.arguments,
        at,
    )?;
    KafkaSource::new(&arguments, &session.transaction.group_reports)
        .map_err(|error| Error::at(at, format!("{name}: {error}")))
}

/// A file's lines are what an editor shows, unless its records end with something else altogether.
fn line_end(copy: &Copy) -> Vec<u8> {
    let terminator = copy.format.iter().find(|option| option.name == "record_terminator");
    let other = terminator
        .and_then(|option| option.value.clone())
        .filter(|end| !end.is_empty() && !end.contains(&b'\n'));
    other.unwrap_or_else(|| b"\n".to_vec())
}

fn explain(error: LoadError, copy: &Copy) -> Error {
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
        (other, _) => Error::new(other),
    }
}
