//! A job's session, consumers and plugin instances, and one frame's load with them.
//!
//! Rows, rejects, history and offsets commit in one transaction, the offsets last and only if nobody
//! else has moved them. After any error all of this is dropped, since the consumers and the plugins
//! are then ahead of the database, and the offsets are read again.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use penstock_core::Place;
use penstock_dataflow::{Account, Report};
use penstock_kafka::{Cluster, Follower, Partition, Reporter};
use penstock_sdk::Arguments;
use penstock_sql::{Error, Link, Session, StandingLoad};
use penstock_syntax::quote_text;

use super::board::{Frame, Turn};
use super::job::{Job, Memory};
use super::shared::{Level, lock};
use super::trouble::{Attempt, Trouble};
use super::{faults, start};
use crate::history::{Batch, Cursor, Entry};
use crate::store::Store;

/// A partition with nothing new gets a row of history at most this often.
const IDLE_HISTORY: Duration = Duration::from_secs(5);

/// Between long frames, the lag is measured this often.
const LAG_INTERVAL: Duration = Duration::from_secs(2);

/// Rejects and changed values are told of at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// After a longer wait for a lane, the ends of the partitions are asked for again.
const FRESH: Duration = Duration::from_millis(20);

pub(super) struct Warm<'a> {
    job: &'a Job<'a>,
    session: Session,
    load: StandingLoad,
    libraries: Option<String>,
    cluster: Arc<Cluster>,
    reporter: Option<Arc<Reporter>>,
    follower: Follower,
    /// These four have an item for each partition.
    partitions: Vec<Partition>,
    cursors: Vec<Cursor>,
    ends: Vec<i64>,
    written: Vec<Option<Instant>>,
    asked: Instant,
    opened: Instant,
    config_version: i64,
    /// What has not been warned of yet, and when the last warnings were given.
    untold: (Report, Option<Instant>),
}

impl<'a> Warm<'a> {
    pub(super) fn open(job: &'a Job<'a>, screens: bool) -> Attempt<Self> {
        let (shared, microbatch, config_version) =
            (job.shared, &job.part.microbatch, job.shared.settings().version);
        let mut session = shared.keeper(&job.role()).open()?;
        let sql = microbatch.copy(session.database_name())?;
        let load = {
            let _alone = lock(&shared.planning);
            let load = StandingLoad::new(&mut session, &sql, screens)?;
            let [schema, table] = microbatch.rejects.each_ref().map(|name| quote_text(name));
            let (names, is_unnamed) = (
                vec![("rejection_schema", schema), ("rejection_table", table)],
                "rejection_schema IS NULL AND rejection_table IS NULL",
            );
            Store::new(&mut session, shared.name).update(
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
            return Err(Trouble::of_source(format!(
                "its sources are in two clusters, {} and {}",
                source.cluster, other.cluster
            )));
        }
        let cluster = shared.cluster(source, microbatch.message_max_bytes, load.arguments())?;

        let (cursors, positions) =
            start::resolve(job, &mut Store::new(&mut session, shared.name), &cluster)?;
        let asked_for = load
            .arguments()
            .optional::<i64>("executionparallelism")
            .map_err(Error::new)?
            .map(|count| count as usize);
        let threads =
            asked_for.into_iter().chain(job.part.pool_threads).min().unwrap_or(job.part.threads);
        Ok(Self {
            job,
            libraries: load.digests(&session),
            session,
            load,
            reporter: microbatch
                .group
                .as_ref()
                .map(|group| shared.reporter(&cluster, group))
                .transpose()?,
            follower: Follower::start(
                &cluster,
                positions,
                threads,
                shared.consumers.load(Ordering::Relaxed),
            )?,
            cluster,
            partitions: cursors.iter().map(start::partition).collect(),
            ends: Vec::new(),
            written: vec![None; cursors.len()],
            cursors,
            asked: Instant::now(),
            opened: Instant::now(),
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
                None if self.asked.elapsed() > LAG_INTERVAL => drop(self.ask_ends(false)),
                _ => {}
            }
            if self.untold.1.is_none_or(|told| told.elapsed() > WARNING_INTERVAL) {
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
            && !self.written.iter().any(is_due)
        {
            // An end that has gone back is that of a topic which was made anew.
            if positions.iter().zip(&self.ends).any(|(next, end)| next > end) {
                self.check_topics()?;
            }
            seat.pass(frame);
            return Ok(false);
        }
        let Some(turn) = seat.take_turn(retire) else { return Ok(false) };
        if self.asked.elapsed() > FRESH {
            self.ask_ends(false)?;
        }
        let has_more = self.load(&turn)?;
        turn.finish(has_more);
        if self.opened.elapsed() > shared.refresh_interval {
            return Err(Trouble::Stale);
        }
        Ok(true)
    }

    fn check_current(&mut self) -> Attempt<()> {
        let Job { shared, part, .. } = self.job;
        if self.session.cancel().is_set() || !self.load.is_current(&mut self.session)? {
            return Err(Trouble::Stale);
        }
        let version = shared.settings().version;
        if std::mem::replace(&mut self.config_version, version) != version {
            let stored = Cursor::read(
                &mut Store::new(&mut self.session, shared.name),
                part.microbatch.id,
                &part.partitions,
            )?;
            if stored.iter().zip(&self.cursors).any(|(stored, own)| stored.version != own.version) {
                return Err(Trouble::Stale);
            }
        }
        Ok(())
    }

    /// Ask after reading: the messages of a new topic could have the offsets that were wanted.
    fn check_topics(&self) -> Attempt<()> {
        for cursors in self.cursors.chunk_by(|one, other| one.source.id == other.source.id) {
            let topic = self.cluster.topic(&cursors[0].source.topic, None)?;
            let is_back = |(cursor, end): (&Cursor, &i64)| {
                cursor.topic_id.as_deref() == Some("") && cursor.next > *end
            };
            if topic.map(|topic| topic.id) != cursors[0].topic_id
                || self.cursors.iter().zip(&self.ends).any(is_back)
            {
                return Err(Trouble::Stale);
            }
        }
        Ok(())
    }

    fn ask_ends(&mut self, is_patient: bool) -> Attempt<()> {
        let ends = self.cluster.ends(&self.partitions, is_patient.then_some(&self.job.retire));
        self.asked = Instant::now();
        self.ends = ends.map_err(|error| self.of_broker(error.into()))?;
        self.show_lag();
        Ok(())
    }

    /// Where the cause is a topic that has changed, a fresh start says so better.
    fn of_broker(&self, trouble: Trouble) -> Trouble {
        let is_gone = |earliest: Vec<i64>| {
            self.cursors.iter().zip(earliest).any(|(cursor, earliest)| cursor.next < earliest)
        };
        match self.check_topics() {
            Err(Trouble::Stale) => Trouble::Stale,
            Ok(()) if self.cluster.earliest(&self.partitions, None).is_ok_and(is_gone) => {
                Trouble::Stale
            }
            _ => trouble,
        }
    }

    fn show_lag(&self) {
        let (part, lags) = (
            &self.job.part,
            self.cursors.iter().zip(&self.ends).map(|(cursor, end)| (end - cursor.next).max(0)),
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
            ..part.batch()
        };
        self.session.change("BEGIN")?;
        let is_over = || turn.is_over() || retire.is_set();
        let report = self.load.run(&self.session, &mut self.follower.slice(&self.ends, &is_over));
        let report = report.map_err(|error| match Trouble::from(error) {
            trouble @ Trouble::Failed("SOURCE_ISSUE", _) => self.of_broker(trouble),
            other => other,
        })?;
        self.check_topics()?;

        let positions = self.follower.positions();
        let entry = |index: usize| Some((index, self.entry(index, positions[index], &report)?));
        let (indexes, entries): (Vec<usize>, Vec<Entry>) =
            (0..positions.len()).filter_map(entry).unzip();
        self.commit(&batch, &entries)?;

        for (index, Entry { cursor, .. }) in indexes.into_iter().zip(entries) {
            (self.cursors[index], self.written[index]) =
                (Cursor { version: cursor.version + 1, ..cursor }, Some(Instant::now()));
        }
        if let Some(reporter) = &self.reporter {
            reporter.send(
                self.cursors.iter().map(|cursor| (start::partition(cursor), cursor.next)).collect(),
            );
        }
        let frame = shared.settings().frame;
        shared.figures(&part.microbatch, |figures| {
            figures.add(&report, self.load.take_times(), frame)
        });
        self.show_lag();
        self.untold.0.add(report);
        Ok(positions.iter().zip(&self.ends).any(|(next, end)| next < end))
    }

    fn commit(&mut self, batch: &Batch<'_>, entries: &[Entry]) -> Attempt<()> {
        let mut store = Store::new(&mut self.session, self.job.shared.name);
        if faults::writes_offsets_apart() {
            store.change("COMMIT").and_then(|_| store.change("BEGIN"))?;
        }
        faults::linger();
        if !entries.is_empty() {
            batch.write_history(&mut store, entries)?;
            batch.move_offsets(&mut store, entries)?.then_some(()).ok_or(Trouble::Stale)?;
        }
        store.change("COMMIT")?;
        faults::linger();
        if faults::loses_reply() { Err(Trouble::Stale) } else { Ok(()) }
    }

    /// A partition's row of history, if it is to have one.
    fn entry(&self, index: usize, position: i64, report: &Report) -> Option<Entry> {
        let (cursor, nothing) = (&self.cursors[index], Account::default());
        let place =
            Place::Partition { topic: cursor.source.topic.clone(), partition: cursor.partition };
        let account = report.accounts.get(&place).unwrap_or(&nothing);
        let (start, next) = (cursor.next, account.held_from.unwrap_or(position));
        let Account { messages, bytes, rows, rejects, rejected, dropped, empty, changes, .. } =
            account;
        (next > start || is_due(&self.written[index])).then(|| Entry {
            cursor: Cursor {
                next,
                first: cursor.first.or((next > start).then_some(start)),
                ..cursor.clone()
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

    fn warn(&mut self) {
        let kept = format!("table {}", self.job.part.microbatch.rejects.join("."));
        for warning in penstock_sql::warnings(&std::mem::take(&mut self.untold.0), Some(&kept)) {
            self.job.event(Level::Warn, &warning);
            self.untold.1 = Some(Instant::now());
        }
    }
}

fn is_due(written: &Option<Instant>) -> bool {
    written.is_none_or(|written| written.elapsed() > IDLE_HISTORY)
}

impl Drop for Warm<'_> {
    fn drop(&mut self) {
        self.warn();
    }
}
