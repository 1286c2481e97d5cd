//! A job whose source is opened again for each load, and goes on from its table's checkpoints: files, or a query.
//!
//! Those checkpoints keep it exactly once. Its history numbers the records that it has read, as if they were the
//! offsets of one partition, so the audit accounts for them in the same way.

use penstock_catalog::scheduler::{Batch, Entry, PartitionCheckpoint, Statements, Store};
use penstock_core::{LoadSpec, Pace, Position, Repeat, Resume, quote_text};
use penstock_dataflow::streams::PartitionState;
use penstock_dataflow::{Finished, Report};
use penstock_load::SessionHost;
use penstock_session::Session;

use super::{Job, Memory};
use crate::board::Turn;
use crate::faults;
use crate::retry::{Attempt, Retry};
use crate::shared::Level;

/// After a load of more records, the memory that it has freed is worth giving back.
const MANY_RECORDS: u64 = 10_000;

/// Takes a turn whenever one is due, until the job is to end.
pub(super) fn follow(job: &Job<'_>, memory: &mut Memory) -> Attempt<()> {
    let Job { shared, part, seat, retire } = job;
    let mut session = shared.open(&job.role())?;
    job.check_sources(&mut session)?;
    let (spec, changes) =
        (shared.load_spec(&part.microbatch)?, session.instance().definition_changes());
    let table = session.table(&spec.table)?;
    job.mark(&mut session, &table, &[(part.partitions[0].0.id, String::new(), String::new())])?;
    let interval = SessionHost::new(&session, None).connector(&spec.source)?.poll_interval();
    let interval = session
        .catalog_of(&table)?
        .map_or(interval, |catalog| catalog.load_interval().max(interval));
    let mut last = None;
    seat.set_away(false);
    while !retire.is_set() {
        let is_closing = shared.board.is_closing();
        match seat.next_frame() {
            None if is_closing => break,
            None => {}
            Some(frame) if !job.is_due(last, interval) => seat.pass(frame),
            Some(_)
                if session.cancel().is_set()
                    || session.instance().definition_changes() != changes =>
            {
                memory.restarts = 0;
                return Err(Retry::Stale);
            }
            Some(_) => {
                let Some(turn) = seat.take_turn(retire) else { break };
                let has_more = poll(job, &mut session, &spec, memory.validates, &turn)?;
                shared.note_commit(&part.microbatch, &table);
                job.succeed(memory);
                last = Some(turn.started).filter(|_| !has_more);
                if !has_more || turn.is_over() {
                    turn.finish(has_more);
                }
                if shared.is_once && !has_more {
                    break;
                }
            }
        }
    }
    Ok(())
}

/// Loads what is new in one transaction. Says whether more could be loaded at once.
fn poll(
    job: &Job<'_>,
    session: &mut Session,
    spec: &LoadSpec,
    validates: bool,
    turn: &Turn<'_>,
) -> Attempt<bool> {
    let Job { shared, part, retire, .. } = job;
    let (microbatch, is_it) = (&part.microbatch, format!("id = {}", part.microbatch.id));
    let batch = Batch {
        frame: turn.frame.times(),
        timeslice: turn.slice,
        ..part.batch(shared.clock().date())
    };
    Statements::begin(session, "BEGIN")?;
    let is_alone = session.transaction()?.try_lock(&format!("{} {is_it}", shared.name()))?;
    let mut store = Store::new(session, shared.name());
    let is_unchanged = format!(
        "{is_it} AND enabled AND definition = {}",
        quote_text(microbatch.pipeline.as_ref().map_or("", |pipeline| &pipeline.definition))
    );
    let Some(row) = store.find("stream_microbatches", &is_unchanged)?.filter(|_| is_alone) else {
        Statements::roll_back(session);
        return Ok(false);
    };
    let mut checkpoint =
        PartitionCheckpoint::read(&mut store, microbatch.id, &part.partitions)?.remove(0);
    let (repeat, start) = match row.get("pending") {
        Some("RESET") => (Repeat::Again, row.get("start_at")),
        Some(_) => (Repeat::Skip, row.get("declared_start")),
        None => (Repeat::Skip, None),
    };
    let pace = if shared.is_once { Pace::CatchUp } else { Pace::Follow };
    let spec = LoadSpec {
        resume: Some(Resume { repeat, start: start.map(str::parse).transpose()?, pace }),
        ..spec.clone()
    };
    let cancel = session.cancel().clone();
    let watch = &mut |_| {
        if retire.is_set() {
            cancel.set()
        }
    };
    let Finished { report, coverage, bytes, .. } =
        penstock_load::poll(session, &spec, validates, watch)?;

    let Report { rows, rejects, filtered, empty, changes, .. } = report;
    let dropped = report.dropped.values().sum();
    let records = rows + rejects + filtered + empty + dropped;
    let mut store = Store::new(session, shared.name());
    if records > 0 || checkpoint.version == 0 {
        let (start, mut state) = (
            checkpoint.position.offset.max(0),
            checkpoint.position.state::<PartitionState>()?.unwrap_or_default(),
        );
        state.count(rows, rejects);
        checkpoint.position = Position {
            first: Some(0),
            ..Position::at(start + records as i64, Some(String::new()), &state)
        };
        let entry = Entry {
            start,
            bytes: bytes.unwrap_or(0),
            rejects,
            counts: [
                records,
                rows,
                rejects,
                dropped,
                empty,
                0,
                changes.cut,
                changes.rounded,
                changes.null,
                filtered,
            ],
            ..Entry::at(
                checkpoint,
                if coverage.has_more { "DEADLINE" } else { "END_OF_STREAM" },
                coverage.read,
            )
        };
        faults::linger();
        batch.advance(&mut store, &[entry], shared.clock().date())?;
    }
    if let Some(pending) = row.get("pending") {
        let is_same = format!(
            "{is_it} AND pending = {} AND start_at = {}",
            quote_text(pending),
            quote_text(row.text("start_at"))
        );
        store.update("stream_microbatches", &is_same, vec![("pending", "NULL".into())])?;
    }
    coverage.losses.iter().try_for_each(|loss| store.note_loss(microbatch.id, loss))?;
    job.commit(session, &report.events)?;
    faults::linger();
    if coverage.has_more || records > MANY_RECORDS {
        release_freed_memory();
    }

    let frame = shared.settings().frame;
    shared.figures(microbatch, |figures| {
        if records > 0 {
            figures.add(&report, records, Vec::new(), frame, shared.clock());
        }
        figures.set_lag(part.number.0, coverage.waiting as i64, shared.clock());
    });
    coverage.losses.iter().for_each(|loss| job.event(Level::Error, loss));
    let kept = format!("table {}", microbatch.rejects.join("."));
    penstock_dataflow::warnings(&report, Some(&kept))
        .iter()
        .for_each(|warning| job.event(Level::Warn, warning));
    if faults::loses_reply() { Err(Retry::Stale) } else { Ok(coverage.has_more) }
}

/// Each load has new threads, and glibc keeps what they free in a heap for each, so that a backlog would grow the process.
fn release_freed_memory() {
    // SAFETY: it takes no pointer, and may be called from any thread.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}
