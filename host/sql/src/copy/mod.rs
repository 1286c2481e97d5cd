//! `COPY`: from its syntax to a plan, a source and a target.

mod columns;
mod steps;
mod summary;

use columns::Columns;
use penstock_duckdb::{RejectTable, TableTarget};
use penstock_files::{Fed, FileSource, StreamSource};
use penstock_kafka::KafkaSource;
use penstock_pipeline::{LineEnd, LoadError, Plan, Progress, Source};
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
        let (connection, plugins) = (&session.connection, &session.libraries.plugins);
        let table = connection
            .table(&copy.table.parts)
            .map_err(|error| Error::at(copy.table.span.start, error))?;
        let Columns { parsed, side, assignments } = Columns::new(session, sql, copy, &table)?;
        let filters = copy.filters.iter().map(|call| steps::step(plugins, call, Kind::Filter));
        let (filters, mut parser) =
            (filters.collect::<Result<Vec<_>>>()?, steps::parser(plugins, copy)?);
        let is_file = !matches!(copy.input, CopyInput::Source(_));
        let skips_first = is_file && copy.parser.is_none() && Plan::splits_lines(&filters);
        let terminator = copy.format.iter().find(|option| option.name == "record_terminator");
        let plan = Plan {
            skipped_lines: if skips_first { steps::take_skip(&mut parser) } else { 0 },
            filters,
            parser,
            columns: parsed,
            side_columns: side,
            time_zone: connection.value("SELECT current_setting('TimeZone')", &[])?,
            line_end: LineEnd(terminator.and_then(|option| option.value.clone())),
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
        let mut report = match &copy.input {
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
        report.rows = target.rows_written();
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
        &KafkaSource::parameters(&session.shared.name),
        &call.arguments,
        at,
    )?;
    KafkaSource::new(&arguments, &session.transaction.group_reports)
        .map_err(|error| Error::at(at, format!("{name}: {error}")))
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
