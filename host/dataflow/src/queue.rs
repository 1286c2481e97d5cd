//! Where the readers' threads leave rows and rejects for the one thread that writes.
//!
//! The writer takes a round of everything at once, and readers wait while a round is ready and not
//! taken. So a load holds two rounds at most, and the target never waits for a source.
//!
//! While a round is written, the readers leave a core free. Otherwise they would crowd the writer,
//! fill the next round early, and then all stand idle.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use arrow_array::RecordBatch;
use parking_lot::{Condvar, Mutex, MutexGuard};
use penstock_core::{Cancel, ChangedValue, Changes, Place, Reject, Result, Written};
use penstock_sdk::contract::Warning;

use crate::error::LoadError;
use crate::report::{Progress, Report};
use crate::round::{Round, RoundSize};
use crate::sink::{FoundRows, Question};

/// How often a waiting thread looks for a cancel, and the writer reports progress.
const TICK: Duration = Duration::from_millis(50);

/// A slow source's rows are written after this long, so that a target's error is not long delayed.
const MAX_ROUND_TIME: Duration = Duration::from_secs(1);

/// What one call of a stage gave.
#[derive(Default)]
pub(crate) struct Delivery {
    pub rows: Option<RecordBatch>,
    /// If the plan keeps records or the rows have extras, the reject that each would be, with no reason yet.
    pub records: Vec<Reject>,
    pub rejects: Vec<Reject>,
    pub warnings: Vec<Warning>,
    pub empty: u64,
    pub dropped: Option<(Arc<str>, u64)>,
    /// The input, if the report keeps an account of each.
    pub account: Option<Arc<Place>>,
    /// For that account, the messages that were read and their bytes.
    pub read: (u64, u64),
}

impl Delivery {
    /// The bytes of memory that the delivery holds.
    pub(crate) fn size(&self) -> usize {
        let rows = self.rows.as_ref().map_or(0, RecordBatch::get_array_memory_size);
        rows + self.rejects.iter().chain(&self.records).map(Reject::size).sum::<usize>()
    }
}

pub(crate) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
    size: RoundSize,
    /// How many readers may run beside the writer.
    beside_writer: usize,
    reject_limit: Option<u64>,
    /// Set when any thread fails, or the user cancels.
    stop: Cancel,
}

/// A question for the writer, with the way back to the reader that waits.
pub(crate) type Asked = (Question, Sender<FoundRows>);

struct State {
    round: Round,
    last_taken: Instant,
    readers: usize,
    /// While a round is written, the readers that go on. They are the first to deliver anything, so
    /// an idle one never keeps a busy one waiting.
    running: Option<Vec<ThreadId>>,
    done: u64,
    report: Report,
    failure: Option<LoadError>,
    questions: Vec<Asked>,
}

impl Queue {
    pub(crate) fn new(
        readers: usize,
        reject_limit: Option<u64>,
        row_group: Option<usize>,
        stop: Cancel,
    ) -> Self {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let state = State {
            round: Round::default(),
            last_taken: Instant::now(),
            readers,
            running: None,
            done: 0,
            report: Report::default(),
            failure: None,
            questions: Vec::new(),
        };
        Self {
            state: Mutex::new(state),
            changed: Condvar::new(),
            size: RoundSize::new(cores, row_group),
            beside_writer: (cores - 1).max(1),
            reject_limit,
            stop,
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    fn wait(&self, state: &mut MutexGuard<'_, State>) {
        self.changed.wait_for(state, TICK);
    }

    pub(crate) fn deliver(&self, delivery: Delivery) -> Result<(), LoadError> {
        let size = delivery.size();
        let Delivery { rows, records, rejects, warnings, empty, dropped, account, read } = delivery;
        let mut state = self.lock();
        while self.size.is_full(&state.round) && !self.stop.is_set() {
            self.wait(&mut state);
        }
        if self.stop.is_set() {
            return Err(LoadError::Cancelled);
        }
        let State { round, report, .. } = &mut *state;
        let changes = Changes::of(&warnings);
        report.changes.add(changes);
        if let Some(place) = account {
            let account = report.accounts.entry(place).or_default();
            account.messages += read.0;
            account.bytes += read.1;
            account.rows += rows.as_ref().map_or(0, RecordBatch::num_rows) as u64;
            account.empty += empty;
            account.changes.add(changes);
            account.dropped += dropped.as_ref().map_or(0, |(_, count)| *count);
        }
        report.empty += empty;
        warnings.into_iter().for_each(|warning| report.add_warning(warning));
        if let Some((stage, count)) = dropped {
            report.count_dropped(&stage, count);
        }
        round.bytes += size;
        round.records.extend((!records.is_empty()).then_some((round.rows, records)));
        self.admit(rejects, &mut round.rejects, report)?;
        if let Some(rows) = rows {
            report.rows += rows.num_rows() as u64;
            round.rows += rows.num_rows();
            round.batches.push(rows);
        }
        if self.size.is_full(round) {
            self.changed.notify_all();
        }
        self.yield_to_writer(state);
        Ok(())
    }

    /// Waits for the writer, if enough other readers are running beside it.
    fn yield_to_writer(&self, mut state: MutexGuard<'_, State>) {
        let reader = thread::current().id();
        while let Some(running) = state.running.as_mut().filter(|it| !it.contains(&reader)) {
            if running.len() < self.beside_writer || self.stop.is_set() {
                return running.push(reader);
            }
            self.wait(&mut state);
        }
    }

    /// Counts rejects, and fails at the one that reaches the limit.
    fn admit(
        &self,
        rejects: Vec<Reject>,
        kept: &mut Vec<Reject>,
        report: &mut Report,
    ) -> Result<(), LoadError> {
        for reject in rejects {
            report.count_reject(&reject);
            let last =
                self.reject_limit.filter(|&limit| report.rejects >= limit).map(|_| reject.clone());
            kept.push(reject);
            last.map_or(Ok(()), |reject| Err(LoadError::Rejected(reject.into())))?;
        }
        Ok(())
    }

    /// Counts the values of a round that the sink has changed, and takes back the rows that it has left out.
    pub(crate) fn settle(&self, written: Written, round: &mut Round) -> Result<(), LoadError> {
        let report = &mut self.lock().report;
        for ChangedValue { row, column, change } in written.changed {
            report.count_change(round.record(row)?, &column, change);
        }
        for row in written.filtered {
            (report.rows, report.filtered) = (report.rows - 1, report.filtered + 1);
            if let Some(account) = report.accounts.get_mut(&round.record(row)?.place) {
                (account.rows, account.filtered) = (account.rows - 1, account.filtered + 1);
            }
        }
        let reject =
            |(row, reason): (usize, String)| Ok(Reject { reason, ..round.record(row)?.clone() });
        let rejects: Vec<Reject> =
            written.refused.into_iter().map(reject).collect::<Result<_, LoadError>>()?;
        report.rows -= rejects.len() as u64;
        for reject in &rejects {
            report
                .accounts
                .get_mut(&reject.place)
                .into_iter()
                .for_each(|account| account.rows -= 1);
        }
        self.admit(rejects, &mut round.rejects, report)
    }

    /// Waits for the writer's answer.
    pub(crate) fn ask(&self, question: Question) -> Result<FoundRows, LoadError> {
        let (sender, answer) = mpsc::channel();
        self.lock().questions.push((question, sender));
        self.changed.notify_all();
        loop {
            match answer.recv_timeout(TICK) {
                Err(RecvTimeoutError::Timeout) if !self.stop.is_set() => {}
                other => return other.map_err(|_| LoadError::Cancelled),
            }
        }
    }

    pub(crate) fn take_questions(&self) -> Vec<Asked> {
        std::mem::take(&mut self.lock().questions)
    }

    /// The rejects that no round has taken.
    pub(crate) fn take_rejects(&self) -> Vec<Reject> {
        std::mem::take(&mut self.lock().round.rejects)
    }

    pub(crate) fn count_read(&self, progress: u64) {
        self.lock().done += progress;
    }

    /// A reader's last word. The first failure is the one that the user sees.
    pub(crate) fn finish(&self, result: Result<(), LoadError>) {
        let mut state = self.lock();
        state.readers -= 1;
        if let Err(error) = result {
            state.failure.get_or_insert(error);
            self.stop.set();
        }
        self.changed.notify_all();
    }

    /// Waits a moment for a round to be ready.
    pub(crate) fn take(&self) -> Result<Option<Round>, LoadError> {
        let is_ready = |state: &State| {
            state.readers == 0
                || self.size.is_full(&state.round)
                || state.last_taken.elapsed() > MAX_ROUND_TIME
        };
        let mut state = self.lock();
        state.running = None;
        if !is_ready(&state) && state.questions.is_empty() {
            self.changed.notify_all();
            self.wait(&mut state);
        }
        if self.stop.is_set() {
            return Err(state.failure.take().unwrap_or(LoadError::Cancelled));
        }
        if !is_ready(&state) {
            return Ok(None);
        }
        (state.last_taken, state.running) = (Instant::now(), Some(Vec::new()));
        self.changed.notify_all();
        let is_last = state.readers == 0;
        let rest = if is_last { Round::default() } else { self.size.split_rest(&mut state.round) };
        Ok(Some(Round { is_last, ..std::mem::replace(&mut state.round, rest) }))
    }

    pub(crate) fn progress(&self, total: Option<u64>) -> Progress {
        let state = self.lock();
        Progress { rows: state.report.rows, rejects: state.report.rejects, done: state.done, total }
    }

    pub(crate) fn take_report(&self) -> Report {
        std::mem::take(&mut self.lock().report)
    }
}
