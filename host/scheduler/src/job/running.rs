//! A job's session, readers and plugin instances, and one frame's load with them.
//!
//! Rows, rejects, history and offsets commit in one transaction, the offsets last and only if nobody
//! else has moved them. After any error all of this is dropped, since the readers and the plugins
//! are then ahead of the database, and the offsets are read again.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use penstock_catalog::scheduler::{Batch, Entry, PartitionCheckpoint, Statements, Store};
use penstock_core::{Clock, Error, Position, quote_text};
use penstock_dataflow::{Account, Follower, Report, Split, Streams};
use penstock_load::ContinuousLoad;
use penstock_sdk::Arguments;
use penstock_session::Session;

use super::{Job, Memory, start};
use crate::board::{Frame, Turn};
use crate::faults;
use crate::retry::{Attempt, Retry, SOURCE_ISSUE};
use crate::shared::Level;

/// A partition with nothing new gets a row of history at most this often.
const IDLE_HISTORY: Duration = Duration::from_secs(5);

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
    /// These four have an item for each partition.
    partitions: Vec<Split>,
    checkpoints: Vec<PartitionCheckpoint>,
    ends: Vec<i64>,
    written: Vec<Option<Instant>>,
    asked: Instant,
    opened: Instant,
    config_version: i64,
    /// What has not been warned of yet, and when the last warnings were given.
    untold: (Report, Option<Instant>),
}

impl<'a> RunningJob<'a> {
    pub(super) fn open(job: &'a Job<'a>, validates: bool) -> Attempt<Self> {
        let (shared, microbatch, config_version) =
            (job.shared, &job.part.microbatch, job.shared.settings().version);
        let mut session = shared.open(&job.role())?;
        let spec = shared.load_spec(microbatch)?;
        let load = {
            let _alone = shared.planning.lock();
            let load =
                ContinuousLoad::new(&mut session, &spec, validates).map_err(Retry::of_plan)?;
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

        let source = &job.part.partitions[0].0;
        if let Some((other, _)) =
            job.part.partitions.iter().find(|(other, _)| other.cluster != source.cluster)
        {
            return Err(Retry::of_source(format!(
                "its sources are in two clusters, {} and {}",
                source.cluster, other.cluster
            )));
        }
        let streams = shared.connect(source, microbatch.message_max_bytes, load.arguments())?;

        let (checkpoints, starts) =
            start::resolve(job, &mut Store::new(&mut session, shared.name()), &*streams)?;
        let asked_for = load
            .arguments()
            .optional::<i64>("executionparallelism")
            .map_err(Error::invalid)?
            .map(|count| count as usize);
        let threads =
            asked_for.into_iter().chain(job.part.pool_threads).min().unwrap_or(job.part.threads);
        Ok(Self {
            job,
            libraries: load.digests(),
            session,
            load,
            follower: streams.follow(starts, threads, shared.readers.load(Ordering::Relaxed))?,
            streams,
            partitions: checkpoints.iter().map(PartitionCheckpoint::split).collect(),
            ends: Vec::new(),
            written: vec![None; checkpoints.len()],
            checkpoints,
            asked: shared.clock().now(),
            opened: shared.clock().now(),
            config_version,
            untold: (Report::default(), None),
        })
    }

    /// Takes a turn in each frame, until the job is to end.
    pub(super) fn follow(&mut self, memory: &mut Memory) -> Attempt<()> {
        let Job { shared, seat, retire, part } = self.job;
        seat.set_away(false);
        while !retire.is_set() {
            let is_closing = shared.board.is_closing();
            match seat.next_frame() {
                Some(frame) if self.frame(frame)? => {
                    if std::mem::take(&mut memory.failures) > 0 {
                        shared.figures(&part.microbatch, |figures| {
                            drop(figures.failures.remove(&part.number.0))
                        });
                        self.job.event(Level::Info, "it loads again");
                    }
                    memory.restarts = 0;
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

    /// Says whether it has committed.
    fn frame(&mut self, frame: Frame) -> Attempt<bool> {
        let Job { shared, seat, retire, .. } = self.job;
        self.check_current()?;
        self.ask_ends(true)?;
        let positions = self.follower.positions();
        if positions.iter().zip(&self.ends).all(|(next, end)| next >= end)
            && !self.written.iter().any(|written| self.is_due(*written))
        {
            // An end that has gone back is that of a topic which was made anew.
            if positions.iter().zip(&self.ends).any(|(next, end)| next > end) {
                self.check_topics()?;
            }
            seat.pass(frame);
            return Ok(false);
        }
        let Some(turn) = seat.take_turn(retire) else { return Ok(false) };
        if self.clock().since(self.asked) > FRESH {
            self.ask_ends(false)?;
        }
        let has_more = self.load(&turn)?;
        turn.finish(has_more);
        if self.clock().since(self.opened) > shared.refresh_interval {
            return Err(Retry::Stale);
        }
        Ok(true)
    }

    fn check_current(&mut self) -> Attempt<()> {
        let Job { shared, part, .. } = self.job;
        if self.session.cancel().is_set() || !self.load.is_current(&mut self.session)? {
            return Err(Retry::Stale);
        }
        let version = shared.settings().version;
        if std::mem::replace(&mut self.config_version, version) != version {
            let stored = PartitionCheckpoint::read(
                &mut Store::new(&mut self.session, shared.name()),
                part.microbatch.id,
                &part.partitions,
            )?;
            if stored
                .iter()
                .zip(&self.checkpoints)
                .any(|(stored, own)| stored.version != own.version)
            {
                return Err(Retry::Stale);
            }
        }
        Ok(())
    }

    /// Ask after reading: the messages of a new topic could have the offsets that were wanted.
    fn check_topics(&self) -> Attempt<()> {
        for checkpoints in self.checkpoints.chunk_by(|one, other| one.source.id == other.source.id)
        {
            let topic = self.streams.describe(&checkpoints[0].source.topic, None)?;
            let is_back = |(checkpoint, end): (&PartitionCheckpoint, &i64)| {
                checkpoint.position.token.as_deref() == Some("")
                    && checkpoint.position.offset > *end
            };
            if topic.map(|topic| topic.id) != checkpoints[0].position.token
                || self.checkpoints.iter().zip(&self.ends).any(is_back)
            {
                return Err(Retry::Stale);
            }
        }
        Ok(())
    }

    fn ask_ends(&mut self, is_patient: bool) -> Attempt<()> {
        let ends = self.streams.ends(&self.partitions, is_patient.then_some(&self.job.retire));
        self.asked = self.clock().now();
        self.ends = ends.map_err(|error| self.of_source(error.into()))?;
        self.show_lag();
        Ok(())
    }

    /// Where the cause is a topic that has changed, a fresh start says so better.
    fn of_source(&self, retry: Retry) -> Retry {
        let is_gone = |earliest: Vec<i64>| {
            self.checkpoints
                .iter()
                .zip(earliest)
                .any(|(checkpoint, earliest)| checkpoint.position.offset < earliest)
        };
        match self.check_topics() {
            Err(Retry::Stale) => Retry::Stale,
            Ok(()) if self.streams.earliest(&self.partitions, None).is_ok_and(is_gone) => {
                Retry::Stale
            }
            _ => retry,
        }
    }

    fn show_lag(&self) {
        let (part, lags) = (
            &self.job.part,
            self.checkpoints
                .iter()
                .zip(&self.ends)
                .map(|(checkpoint, end)| (end - checkpoint.position.offset).max(0)),
        );
        self.job.shared.figures(&part.microbatch, |figures| {
            _ = figures.lags.insert(part.number.0, lags.sum())
        });
    }

    /// Says whether the slice was too short.
    fn load(&mut self, turn: &Turn<'_>) -> Attempt<bool> {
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
        let report =
            self.load.run(&mut self.session, &mut *self.follower.slice(&self.ends, &is_over));
        let report = report.map_err(|error| match Retry::from(error) {
            retry @ Retry::Failed(SOURCE_ISSUE, _) => self.of_source(retry),
            other => other,
        })?;
        self.check_topics()?;

        let positions = self.follower.positions();
        let entry = |index: usize| Some((index, self.entry(index, positions[index], &report)?));
        let (indexes, entries): (Vec<usize>, Vec<Entry>) =
            (0..positions.len()).filter_map(entry).unzip();
        self.commit(&batch, &entries)?;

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
            figures.add(&report, self.load.take_times(), frame, shared.clock())
        });
        self.show_lag();
        self.untold.0.add(report);
        Ok(positions.iter().zip(&self.ends).any(|(next, end)| next < end))
    }

    fn commit(&mut self, batch: &Batch<'_>, entries: &[Entry]) -> Attempt<()> {
        if faults::writes_offsets_apart() {
            Statements::commit(&mut self.session)?;
            Statements::begin(&mut self.session, "BEGIN")?;
        }
        faults::linger();
        let now = self.clock().date();
        batch.advance(&mut Store::new(&mut self.session, self.job.shared.name()), entries, now)?;
        Statements::commit(&mut self.session)?;
        faults::linger();
        if faults::loses_reply() { Err(Retry::Stale) } else { Ok(()) }
    }

    /// A partition's row of history, if it is to have one.
    fn entry(&self, index: usize, position: i64, report: &Report) -> Option<Entry> {
        let (checkpoint, nothing) = (&self.checkpoints[index], Account::default());

        let account = report.accounts.get(&checkpoint.place()).unwrap_or(&nothing);
        let (start, next) = (checkpoint.position.offset, account.held_from.unwrap_or(position));
        let Account { messages, bytes, rows, rejects, rejected, dropped, empty, changes, .. } =
            account;
        (next > start || self.is_due(self.written[index])).then(|| Entry {
            checkpoint: PartitionCheckpoint {
                position: Position {
                    offset: next,
                    first: checkpoint.position.first.or((next > start).then_some(start)),
                    ..checkpoint.position.clone()
                },
                ..checkpoint.clone()
            },
            start,
            reason: if position < self.ends[index] { "DEADLINE" } else { "END_OF_STREAM" },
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
            ],
        })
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

impl Drop for RunningJob<'_> {
    fn drop(&mut self) {
        self.warn();
    }
}
