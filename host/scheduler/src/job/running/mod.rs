//! A job's session, readers and plugin instances, and one frame's load with them.
//!
//! Rows, rejects, history and offsets commit in one transaction, the offsets last and only if nobody
//! else has moved them. After any error all of this is dropped, since the readers and the plugins
//! are then ahead of the database, and the offsets are read again.

mod checks;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use penstock_catalog::scheduler::{Batch, Entry, PartitionCheckpoint, Statements, Store};
use penstock_core::{Clock, Error, Position, quote_text};
use penstock_dataflow::{Account, Follower, Report, Split, Streams};
use penstock_load::ContinuousLoad;
use penstock_sdk::Arguments;
use penstock_session::Session;

use super::start::{self, Resolved};
use super::{Job, Memory};
use crate::board::{Frame, Turn};
use crate::retry::{Attempt, Retry, SOURCE_ISSUE};
use crate::shared::Level;
use crate::{discovery, faults};

/// A partition with nothing new gets a row of history at most this often.
const IDLE_HISTORY: Duration = Duration::from_secs(3600);

/// Between long frames, the lag is measured this often.
const LAG_INTERVAL: Duration = Duration::from_secs(2);

/// Rejects and changed values are told of at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// After a longer wait for a lane, the ends of the partitions are asked for again.
const FRESH: Duration = Duration::from_millis(20);

pub(super) struct RunningJob<'a> {
    job: &'a Job<'a>,
    session: Session,
    load: ContinuousLoad,
    libraries: Option<String>,
    streams: Arc<dyn Streams>,
    follower: Box<dyn Follower>,
    /// The partitions that it goes without until they have a leader.
    leaderless: Vec<Split>,
    /// These have an item for each other partition.
    partitions: Vec<Split>,
    checkpoints: Vec<PartitionCheckpoint>,
    ends: Vec<i64>,
    written: Vec<Option<Instant>>,
    /// The offsets at which the pipeline's time is over, as far as they exist.
    time_stops: Vec<Option<i64>>,
    /// Those, or the ends of a narrow load.
    stops: Vec<Option<i64>>,
    /// The time from which on no message is loaded.
    end_time: Option<i64>,
    /// When its last load started, unless that left messages.
    loaded: Option<Instant>,
    /// The time between two loads, unless its pipeline names one.
    interval: Duration,
    asked: Instant,
    opened: Instant,
    table_seen: Instant,
    config_version: i64,
    /// What has not been warned of yet, and when the last warnings were given.
    untold: (Report, Option<Instant>),
}

impl<'a> RunningJob<'a> {
    pub(super) fn open(job: &'a Job<'a>, memory: &mut Memory) -> Attempt<Self> {
        let (shared, microbatch, config_version) =
            (job.shared, &job.part.microbatch, job.shared.settings().version);
        let mut session = shared.open(&job.role())?;
        job.check_sources(&mut session)?;
        let spec = shared.load_spec(microbatch)?;
        let mut load = {
            let _alone = shared.planning.lock();
            let load = ContinuousLoad::new(&mut session, &spec, memory.validates)
                .map_err(Retry::of_plan)?;
            let [schema, table] = microbatch.rejects.each_ref().map(|name| quote_text(name));
            let (names, is_unnamed) = (
                vec![("rejection_schema", schema), ("rejection_table", table)],
                "rejection_schema IS NULL AND rejection_table IS NULL",
            );
            Store::new(&mut session, shared.name()).update(
                "stream_microbatches",
                &format!("id = {} AND {is_unnamed}", microbatch.id),
                names,
            )?;
            load
        };

        shared.note_commit(microbatch, load.table());
        let interval = match session.catalog_of(load.table())? {
            Some(catalog) if microbatch.pipeline.is_some() => catalog.load_interval(),
            _ => Duration::ZERO,
        };
        let source = &job.part.partitions[0].0;
        if let Some((other, _)) =
            job.part.partitions.iter().find(|(other, _)| other.cluster != source.cluster)
        {
            return Err(Retry::of_source(format!(
                "its sources are in two clusters, {} and {}",
                source.cluster, other.cluster
            )));
        }
        let streams = shared.connect(
            (&source.cluster, &source.hosts),
            microbatch.message_max_bytes,
            load.arguments(),
        )?;

        let Resolved { checkpoints, mut starts, ends, leaderless } =
            start::resolve(job, &mut session, load.table(), &*streams, load.is_upsert())?;
        let partitions: Vec<_> = checkpoints.iter().map(PartitionCheckpoint::split).collect();
        let end_time = microbatch
            .pipeline
            .as_ref()
            .map(|_| discovery::subscription(&session, &spec))
            .transpose()?
            .and_then(|all| all.end);
        let time_stops = end_time.map_or(Ok(vec![None; starts.len()]), |time| {
            streams.offsets_at(&partitions, time, &job.retire)
        })?;
        let mut stops = time_stops.clone();
        if memory.narrowing.is_on() {
            let positions: Vec<_> = starts.iter().map(|start| start.next).collect();
            stops = memory
                .narrowing
                .limit(&positions, &least(&ends, &stops))
                .into_iter()
                .map(Some)
                .collect();
            memory.narrowing.refusal().inspect(|&reason| load.refuse_rows(reason.clone()));
        }
        starts.iter_mut().zip(&stops).for_each(|(start, stop)| start.stop = *stop);
        let asked_for = load
            .arguments()
            .optional::<i64>("executionparallelism")
            .map_err(Error::invalid)?
            .map(|count| count as usize);
        let threads =
            asked_for.into_iter().chain(job.part.pool_threads).min().unwrap_or(job.part.threads);
        let is_upsert = load.is_upsert();
        Ok(Self {
            job,
            libraries: load.digests(),
            session,
            load,
            follower: streams.follow(
                starts,
                threads,
                shared.readers.load(Ordering::Relaxed),
                is_upsert,
            )?,
            streams,
            leaderless,
            partitions,
            ends,
            time_stops,
            stops,
            end_time,
            loaded: None,
            interval,
            written: vec![
                memory.narrowing.is_on().then(|| shared.clock().now());
                checkpoints.len()
            ],
            checkpoints,
            asked: shared.clock().now(),
            opened: shared.clock().now(),
            table_seen: shared.clock().now(),
            config_version,
            untold: (Report::default(), None),
        })
    }

    /// Takes a turn in each frame, until the job is to end.
    pub(super) fn follow(&mut self, memory: &mut Memory) -> Attempt<()> {
        let Job { shared, seat, retire, .. } = self.job;
        seat.set_away(false);
        while !retire.is_set() {
            let is_closing = shared.board.is_closing();
            match seat.next_frame() {
                Some(frame) => {
                    self.frame(frame, memory)?;
                    let goals =
                        memory.goals.get_or_insert_with(|| least(&self.ends, &self.time_stops));
                    if shared.is_once
                        && self
                            .follower
                            .positions()
                            .iter()
                            .zip(goals)
                            .all(|(next, goal)| next >= goal)
                    {
                        break;
                    }
                }
                None if is_closing => break,
                // A failure can wait for the next frame to be told of.
                None if self.clock().since(self.asked) > LAG_INTERVAL => drop(self.ask_ends(false)),
                _ => {}
            }
            if self.untold.1.is_none_or(|told| self.clock().since(told) > WARNING_INTERVAL) {
                self.warn();
            }
        }
        Ok(())
    }

    fn frame(&mut self, frame: Frame, memory: &mut Memory) -> Attempt<()> {
        let Job { shared, seat, retire, .. } = self.job;
        self.check_current()?;
        if !self.leaderless.is_empty() && self.has_other_leaders() {
            return Err(Retry::Stale);
        }
        self.ask_ends(true)?;
        let positions = self.follower.positions();
        // The topic was made anew or cut back, and a fresh start finds out which.
        if positions.iter().zip(&self.ends).any(|(next, end)| next > end) {
            return Err(Retry::Stale);
        }
        let has_new =
            positions.iter().zip(least(&self.ends, &self.stops)).any(|(&next, goal)| next < goal);
        let is_wanted = has_new
            || memory.narrowing.is_on()
            || self.written.iter().any(|written| self.is_due(*written));
        if !is_wanted || !self.job.is_due(self.loaded, self.interval) {
            seat.pass(frame);
            return self.check_table();
        }
        let Some(turn) = seat.take_turn(retire) else { return Ok(()) };
        if self.clock().since(self.asked) > FRESH {
            self.ask_ends(false)?;
        }
        let (goals, is_narrow) = (least(&self.ends, &self.stops), memory.narrowing.is_on());
        if !is_narrow {
            memory.narrowing.limit(&positions, &goals);
        }
        let has_more = self.load(&turn, &goals)?;
        self.job.succeed(memory);
        if is_narrow {
            // Its readers have thrown away what lay beyond their stops. The next load is in the same frame.
            memory.narrowing.widen(self.clock().since(turn.started));
            return Err(Retry::Stale);
        }
        self.loaded = Some(turn.started).filter(|_| !has_more);
        turn.finish(has_more);
        if self.clock().since(self.opened) > shared.refresh_interval {
            Err(Retry::Stale)
        } else {
            Ok(())
        }
    }

    fn ask_ends(&mut self, is_patient: bool) -> Attempt<()> {
        let ends = self.streams.ends(&self.partitions, is_patient.then_some(&self.job.retire));
        self.asked = self.clock().now();
        self.ends = ends.map_err(|error| self.of_source(error.into()))?;
        self.show_lag();
        Ok(())
    }

    fn show_lag(&self) {
        let (part, goals) = (&self.job.part, least(&self.ends, &self.time_stops));
        let lag = self
            .checkpoints
            .iter()
            .zip(goals)
            .map(|(checkpoint, goal)| (goal - checkpoint.position.offset).max(0))
            .sum();
        self.job
            .shared
            .figures(&part.microbatch, |figures| figures.set_lag(part.number.0, lag, self.clock()));
    }

    /// Says whether the slice was too short.
    fn load(&mut self, turn: &Turn<'_>, goals: &[i64]) -> Attempt<bool> {
        let Job { shared, part, retire, .. } = self.job;
        let libraries = self.libraries.clone();
        let batch = Batch {
            frame: turn.frame.times(),
            timeslice: turn.slice,
            libraries: libraries.as_deref(),
            ..part.batch(shared.clock().date())
        };
        Statements::begin(&mut self.session, "BEGIN")?;
        let is_over = || turn.is_over() || retire.is_set();
        let report = self.load.run(&mut self.session, &mut *self.follower.slice(goals, &is_over));
        let report = report.map_err(|error| match Retry::from(error) {
            retry @ Retry::Failed(SOURCE_ISSUE, _) => self.of_source(retry),
            other => other,
        })?;
        self.check_topics()?;

        let (positions, epochs) = (self.follower.positions(), self.follower.epochs());
        self.check_read(&epochs)?;
        let entry = |index: usize| {
            Some((
                index,
                self.entry(index, (positions[index], goals[index]), epochs[index], &report)?,
            ))
        };
        let (indexes, entries): (Vec<usize>, Vec<Entry>) =
            (0..positions.len()).filter_map(entry).unzip();
        self.commit(&batch, &entries, &report.events)?;

        for (index, Entry { checkpoint, .. }) in indexes.into_iter().zip(entries) {
            (self.checkpoints[index], self.written[index]) = (
                PartitionCheckpoint { version: checkpoint.version + 1, ..checkpoint },
                Some(self.clock().now()),
            );
        }
        if let Some(group) = &part.microbatch.group {
            self.streams.acknowledge(
                group,
                self.checkpoints
                    .iter()
                    .map(|checkpoint| (checkpoint.split(), checkpoint.position.offset))
                    .collect(),
            );
        }
        let frame = shared.settings().frame;
        shared.figures(&part.microbatch, |figures| {
            figures.add(
                &report,
                report.accounts.values().map(|account| account.messages).sum(),
                self.load.take_times(),
                frame,
                shared.clock(),
            )
        });
        self.show_lag();
        self.untold.0.add(report);
        Ok(positions.iter().zip(goals).any(|(next, end)| next < end))
    }

    fn commit(&mut self, batch: &Batch<'_>, entries: &[Entry], events: &[String]) -> Attempt<()> {
        if faults::writes_offsets_apart() {
            Statements::commit(&mut self.session)?;
            Statements::begin(&mut self.session, "BEGIN")?;
        }
        faults::linger();
        let now = self.clock().date();
        batch.advance(&mut Store::new(&mut self.session, self.job.shared.name()), entries, now)?;
        self.job.commit(&mut self.session, events)?;
        self.job.shared.note_commit(&self.job.part.microbatch, self.load.table());
        faults::linger();
        if faults::loses_reply() { Err(Retry::Stale) } else { Ok(()) }
    }

    /// A partition's row of history, if it is to have one.
    fn entry(
        &self,
        index: usize,
        (position, goal): (i64, i64),
        epoch: Option<i32>,
        report: &Report,
    ) -> Option<Entry> {
        let (checkpoint, nothing) = (&self.checkpoints[index], Account::default());

        let account = report.accounts.get(&checkpoint.place()).unwrap_or(&nothing);
        let (start, next) = (checkpoint.position.offset, account.held_from.unwrap_or(position));
        let Account {
            messages,
            bytes,
            rows,
            rejects,
            rejected,
            dropped,
            empty,
            changes,
            filtered,
            ..
        } = account;
        let mut state = start::state(checkpoint).unwrap_or_default();
        state.epoch = epoch.or(state.epoch);
        state.count(*rows, *rejects);
        (next > start || account.held_from.is_some() || self.is_due(self.written[index])).then(
            || Entry {
                checkpoint: PartitionCheckpoint {
                    position: Position {
                        first: checkpoint.position.first.or((next > start).then_some(start)),
                        ..Position::at(next, checkpoint.position.token.clone(), &state)
                    },
                    ..checkpoint.clone()
                },
                start,
                reason: if position < goal { "DEADLINE" } else { "END_OF_STREAM" },
                message: account.held_from.map(|first| {
                    format!("the record that is open from offset {first} on waits for its end")
                }),
                bytes: *bytes,
                rejects: *rejects,
                counts: [
                    *messages,
                    *rows,
                    rejected.len() as u64,
                    *dropped,
                    *empty,
                    0,
                    changes.cut,
                    changes.rounded,
                    changes.null,
                    *filtered,
                ],
            },
        )
    }

    /// Whether a partition with nothing new is to get a row of history.
    fn is_due(&self, written: Option<Instant>) -> bool {
        written.is_none_or(|written| self.clock().since(written) > IDLE_HISTORY)
    }

    fn clock(&self) -> &'a dyn Clock {
        self.job.shared.clock()
    }

    fn warn(&mut self) {
        let kept = format!("table {}", self.job.part.microbatch.rejects.join("."));
        for warning in penstock_dataflow::warnings(&std::mem::take(&mut self.untold.0), Some(&kept))
        {
            self.job.event(Level::Warn, &warning);
            self.untold.1 = Some(self.clock().now());
        }
    }
}

/// Each end, or its stop if that comes first.
fn least(ends: &[i64], stops: &[Option<i64>]) -> Vec<i64> {
    ends.iter().zip(stops).map(|(&end, stop)| stop.map_or(end, |stop| stop.min(end))).collect()
}

impl Drop for RunningJob<'_> {
    fn drop(&mut self) {
        self.warn();
    }
}
