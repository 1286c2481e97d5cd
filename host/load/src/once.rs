//! A load that runs once: `COPY`, and `penstock load`.

use crate::plan::partition_columns;
use std::time::{Duration, Instant};

use penstock_catalog::loads::{self, LoadRecord, MAX_STREAM_NAME_BYTES};
use penstock_core::{Error, Fed, LoadSpec, RejectDestination, Result, SourceSpec, Table};
use penstock_dataflow::{Finished, Input, Load, Plan, Report, Sink, Watch};
use penstock_rewrite::COUNTERS;
use penstock_session::Session;

use crate::columns::plan_table;
use crate::destination::{Destination, KeptRejects, open_rejects};
use crate::host::SessionHost;
use crate::reject_files::RejectFiles;
use crate::replay::Replay;
use crate::steps::row_format;
use crate::summary::{Loaded, all_rejected, explain_failure};

/// Loads inside the session's open transaction, which the caller must roll back after an error. `stdin` is what
/// the client sends, and `watch` is told several times a second how far the load is.
pub fn load(
    session: &mut Session,
    spec: &LoadSpec,
    stdin: Option<&mut dyn Fed>,
    watch: Watch<'_>,
) -> Result<Loaded> {
    let started = Instant::now();
    let planned = plan_table(session, spec, false)?;
    if let Some((_, at)) =
        spec.stream_name.as_ref().filter(|(name, _)| name.len() > MAX_STREAM_NAME_BYTES)
    {
        return Err(Error::invalid_at(
            *at,
            format!("a STREAM NAME has at most {MAX_STREAM_NAME_BYTES} bytes"),
        ));
    }
    let rejects = table_of_rejects(session, spec, &planned.table)?;
    let kept = rejects.as_ref().map(|table| format!("table {}", table.shown_name));
    let (mut destination, table, plan) = Destination::new(session, &spec.table, planned, rejects)?;

    let host = SessionHost::new(session, Some(&table));
    let input = open_input(&host, session, spec, &plan, stdin)?;
    let mut sink =
        RejectFiles::create(destination.start(session)?, session, spec, &plan, input.files())?;
    let mut finished =
        input.read(&mut sink, watch).map_err(|error| explain_failure(error, spec))?;
    let is_text = plan.parser.as_ref().is_some_and(|parser| !parser.plugin.is_binary());
    let assumes_utf8 = spec.source.is_file() && is_text && spec.encoding.is_none();
    let is_replay = matches!(spec.source, SourceSpec::Rejects(_));
    if finished.report.has_only_rejects() && spec.rejects.destination.is_none() && !is_replay {
        return Err(all_rejected(&finished.report, assumes_utf8));
    }
    let kept = kept.or(sink.path());
    finished.report.rows = sink.inner.rows;
    host.advance(&finished)?;
    record(session, spec, &table, &finished, started.elapsed())?;
    session.note_load(&table, stream_name(spec), &mut finished)?;
    Ok(Loaded { report: finished.report, kept, assumes_utf8 })
}

/// Reads what a load would, into a sink that is no table.
pub fn read_into(
    session: &Session,
    spec: &LoadSpec,
    plan: &Plan,
    sink: &mut dyn Sink,
) -> Result<Report> {
    let host = SessionHost::new(session, None);
    let finished = open_input(&host, session, spec, plan, None)?.read(sink, &mut |_| {});
    Ok(finished.map_err(|error| explain_failure(error, spec))?.report)
}

fn open_input<'a>(
    host: &'a SessionHost<'_>,
    session: &Session,
    spec: &'a LoadSpec,
    plan: &'a Plan,
    stdin: Option<&'a mut (dyn Fed + '_)>,
) -> Result<Box<dyn Input + 'a>> {
    if let SourceSpec::Rejects(name) = &spec.source {
        return Ok(Box::new(Replay::new(
            open_rejects(session, name)?,
            spec,
            plan,
            row_format(session, spec)?,
        )?));
    }
    let partition_columns = partition_columns(session, spec)?;
    host.connector(&spec.source)?.open(Load { spec, plan, host, partition_columns, stdin })
}

/// There is none where rejects go to a file. Those that are read again go back where they were.
fn table_of_rejects(
    session: &Session,
    spec: &LoadSpec,
    table: &Table,
) -> Result<Option<KeptRejects>> {
    let replayed = match &spec.source {
        SourceSpec::Rejects(name) => Some(session.table(name).map(|_| name)?),
        _ => None,
    };
    match (&spec.rejects.destination, replayed) {
        (Some(RejectDestination::Table(name)), _)
        | (None | Some(RejectDestination::File(_)), Some(name)) => {
            KeptRejects::named(session, name).map(Some)
        }
        (Some(RejectDestination::File(_)), None) => Ok(None),
        (None | Some(RejectDestination::DefaultTable), _) => {
            Ok(Some(KeptRejects::beside(session, table, &spec.table)))
        }
    }
}

fn stream_name(spec: &LoadSpec) -> Option<&str> {
    spec.stream_name.as_ref().map(|(name, _)| name.as_str())
}

/// Sets the session's counts, and adds the load's row to `load_streams`.
fn record(
    session: &Session,
    spec: &LoadSpec,
    table: &Table,
    finished: &Finished,
    duration: Duration,
) -> Result<()> {
    let Report { rows, rejects, changes, .. } = finished.report;
    let database = session.database();
    for (counter, count) in COUNTERS.into_iter().zip([rows, rejects]) {
        database.execute(&database.dialect().set_counter(counter, count), &[])?;
    }
    let load = LoadRecord {
        session_id: &session.handle().id,
        statement: session.statement_number(),
        stream_name: stream_name(spec),
        table,
        duration,
        rows,
        rejects,
        changes,
        bytes: finished.bytes,
    };
    // A transaction can write to one database only.
    if table.parts[0] == session.instance().name()
        || session.other_target(&spec.table.parts).is_some()
    {
        loads::add(session.catalog(), &load)
    } else {
        session.instance().with_catalog(|catalog| loads::add(catalog, &load))
    }
}
