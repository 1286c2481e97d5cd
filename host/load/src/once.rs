//! A load that runs once: `COPY`, `penstock load`, and each poll of a pipeline's files or query.

use std::time::{Duration, Instant};

use penstock_catalog::loads::{self, LoadRecord, MAX_STREAM_NAME_BYTES};
use penstock_core::{
    Error, ErrorKind, Fed, LoadSpec, Name, Pace, RejectDestination, Repeat, Result, SourceSpec,
    Table,
};
use penstock_dataflow::{Finished, Input, Load, LoadHost, Pipeline, Plan, Report, Sink, Watch};
use penstock_rewrite::COUNTERS;
use penstock_session::{Definitions, Session};
use penstock_syntax::show_load;

use crate::columns::{Planning, plan_table};
use crate::destination::Destination;
use crate::growth::name_once;
use crate::host::SessionHost;
use crate::kept_rejects::{KeptRejects, open_rejects};
use crate::lookups::WithLookups;
use crate::plan::{check_durable, partition_columns};
use crate::reject_files::RejectFiles;
use crate::replay::Replay;
use crate::settings;
use crate::source_fields;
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
    let (table, mut loaded) = match &spec.source {
        SourceSpec::Rejects(rejects) => replay(session, spec, rejects, watch)?,
        _ => run(session, spec, Reading { stdin, ..Reading::default() }, watch)?,
    };
    record(session, spec, &table, &loaded.finished, started.elapsed())?;
    if loaded.has_grown {
        session.note_change(Definitions::Relations);
    }
    session.note_load(&table, stream_name(spec), &mut loaded.finished).map(|()| loaded)
}

/// One load of a pipeline whose source is polled, inside the session's open transaction. If it `validates`, a row that
/// the table would refuse is a reject.
pub fn poll(
    session: &mut Session,
    spec: &LoadSpec,
    validates: bool,
    watch: Watch<'_>,
) -> Result<Finished> {
    session.refresh_libraries()?;
    session.run_own(&show_load(spec), |session| {
        let (table, Loaded { mut finished, has_grown, .. }) =
            run(session, spec, Reading { validates, ..Reading::default() }, watch)?;
        name_once(session, &table, &mut finished.report)?;
        if has_grown {
            session.note_change(Definitions::Relations);
        }
        if finished.report.rows + finished.report.rejects > 0 {
            session.note_load(&table, stream_name(spec), &mut finished)?;
        }
        Ok(finished)
    })
}

/// What one run needs beside its spec.
#[derive(Default)]
struct Reading<'a, 'stdin> {
    stdin: Option<&'a mut (dyn Fed + 'stdin)>,
    /// The `batch_number` of the rejects that it reads again.
    settings: i64,
    validates: bool,
}

/// Loads each reject with the settings of the load that had it.
fn replay(
    session: &Session,
    given: &LoadSpec,
    rejects: &Name,
    watch: Watch<'_>,
) -> Result<(Table, Loaded)> {
    let given = &match given.replay.is_of_pipeline {
        true => settings::for_replay(session, given, rejects.clone()),
        false => given.clone(),
    };
    let mut total = Loaded::default();
    for (settings, mut spec) in settings::replays(session, given, rejects)? {
        // The places of what was stored are in no statement of the user's.
        let is_as_given = spec == *given;
        spec.rejects.max =
            spec.rejects.max.map(|most| most.saturating_sub(total.finished.report.rejects));
        // Their messages are known by now, so a row that the table still refuses stays a reject.
        let validates = given.replay.is_of_pipeline
            || (given.stream_name.is_none() && spec.stream_name.is_some());
        let ran = run(session, &spec, Reading { settings, validates, stdin: None }, watch);
        let (_, loaded) =
            ran.map_err(|error| if is_as_given { error } else { error.unplaced() })?;
        total.finished.report.add(loaded.finished.report);
        total.kept = loaded.kept;
        total.has_grown |= loaded.has_grown;
    }
    Ok((session.table(&given.table)?, total))
}

fn run(
    session: &Session,
    spec: &LoadSpec,
    reading: Reading<'_, '_>,
    watch: Watch<'_>,
) -> Result<(Table, Loaded)> {
    let planning = Planning {
        validates: reading.validates,
        search_limit: None,
        fields: source_fields::names(session, spec)?,
    };
    let planned = plan_table(session, spec, planning)?;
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
    let mut destination = Destination::new(session, spec, planned, rejects)?;
    let table = destination.output.table.clone();

    let host = SessionHost::new(session, Some(&table));
    if spec.resume.is_some_and(|resume| resume.pace != Pace::Once) {
        check_durable(session, &table)?;
    }
    if spec.resume.is_some_and(|resume| resume.repeat == Repeat::Replace) {
        match session.catalog_of(&table)? {
            Some(catalog) => catalog.truncate(&table.parts)?,
            None => {
                _ = session.database().execute(&format!("DELETE FROM {}", table.sql_name), &[])?
            }
        }
        host.checkpoints()?.forget_inputs()?;
    }
    let mut table_sink = destination.start(session)?;
    table_sink.meet_unread_fields()?;
    let plan = table_sink.destination.read.clone();
    let input = open_input(&host, session, spec, &plan, reading)?;
    let mut sink = RejectFiles::create(table_sink, session, spec, &plan, input.files())?;
    let mut finished =
        input.read(&mut sink, watch).map_err(|error| explain_failure(error, spec))?;
    let is_text = plan.parser.as_ref().is_some_and(|parser| !parser.plugin.is_binary());
    let assumes_utf8 = spec.source.is_file() && is_text && spec.encoding.is_none();
    let is_replay = matches!(spec.source, SourceSpec::Rejects(_));
    if finished.report.has_only_rejects() && spec.rejects.destination.is_none() && !is_replay {
        return Err(all_rejected(&finished.report, assumes_utf8));
    }
    sink.inner.finish()?;
    let kept = kept.or(sink.path());
    finished.report.rows = sink.inner.rows;
    finished.report.add(std::mem::take(&mut sink.inner.report));
    let has_grown = sink.inner.destination.output.table != table;
    if !finished.moves.is_empty() && host.has_checkpoints() {
        host.checkpoints()?.advance(session.transaction()?, std::mem::take(&mut finished.moves))?;
    }
    Ok((table.clone(), Loaded { finished, kept, assumes_utf8, has_grown }))
}

/// Reads what a load would, into a sink that is no table.
pub fn read_into(
    session: &Session,
    spec: &LoadSpec,
    plan: &Plan,
    sink: &mut dyn Sink,
) -> Result<Report> {
    let host = SessionHost::new(session, None);
    let finished = open_input(&host, session, spec, plan, Reading::default())?
        .read(&mut WithLookups(sink, session), &mut |_| {});
    Ok(finished.map_err(|error| explain_failure(error, spec))?.report)
}

fn open_input<'a>(
    host: &'a SessionHost<'_>,
    session: &Session,
    spec: &'a LoadSpec,
    plan: &'a Plan,
    Reading { stdin, settings, .. }: Reading<'a, '_>,
) -> Result<Box<dyn Input + 'a>> {
    if let SourceSpec::Rejects(name) = &spec.source {
        return Ok(Box::new(Replay::new(
            open_rejects(session, name)?,
            settings,
            spec,
            plan,
            row_format(session, spec)?,
        )?));
    }
    let partition_columns = partition_columns(session, spec)?;
    let connector = host.connector(&spec.source)?;
    connector.open(Load { spec, plan, host, partition_columns, stdin }).map_err(|error| {
        // A fault in the statement says more than a source that does not answer.
        let is_checked = error.kind == ErrorKind::Unreachable && plan.parser.is_some();
        let fault = is_checked.then(|| Pipeline::check(plan, connector).err()).flatten();
        fault.map_or(error, |fault| explain_failure(fault, spec))
    })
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
            KeptRejects::named(session, name, spec, table).map(Some)
        }
        (Some(RejectDestination::File(_)), None) => Ok(None),
        (None | Some(RejectDestination::DefaultTable), _) => {
            Ok(Some(KeptRejects::beside(session, spec, table)))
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
    if table.parts[0] == session.instance().name() || table.is_external {
        loads::add(session.catalog(), &load)
    } else {
        session.instance().with_catalog(|catalog| loads::add(catalog, &load))
    }
}
