//! Where the readers' threads leave rows and rejects for the one thread that writes.
//!
//! The writer takes a round of everything at once, and readers wait while a round is ready and not
//! taken. So a load holds two rounds at most, and the target never waits for a source.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use arrow_array::RecordBatch;
use penstock_runtime::Cancel;
use penstock_sdk::contract::Warning;

use crate::{LoadError, Progress, Reject, Report};

/// How often a waiting thread looks for a cancel, and the writer reports progress.
const TICK: Duration = Duration::from_millis(50);

/// A slow source's rows are written after this long, so that a target's error is not long delayed.
const MAX_ROUND_TIME: Duration = Duration::from_secs(1);

/// What one call of a stage gave.
#[derive(Default)]
pub(crate) struct Delivery {
    pub rows: Option<RecordBatch>,
    pub rejects: Vec<Reject>,
    pub warnings: Vec<Warning>,
    pub empty: u64,
    pub dropped: Option<(Arc<str>, u64)>,
}

#[derive(Default)]
pub(crate) struct Round {
    pub batches: Vec<RecordBatch>,
    pub rejects: Vec<Reject>,
    pub is_last: bool,
    bytes: usize,
}

pub(crate) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
    round_bytes: usize,
    reject_limit: Option<u64>,
    /// Set when any thread fails, or the user cancels.
    stop: Cancel,
}

struct State {
    round: Round,
    last_taken: Instant,
    readers: usize,
    done: u64,
    report: Report,
    failure: Option<LoadError>,
}

impl Queue {
    pub(crate) fn new(
        readers: usize,
        round_bytes: usize,
        reject_limit: Option<u64>,
        stop: Cancel,
    ) -> Self {
        let state = State {
            round: Round::default(),
            last_taken: Instant::now(),
            readers,
            done: 0,
            report: Report::default(),
            failure: None,
        };
        Self { state: Mutex::new(state), changed: Condvar::new(), round_bytes, reject_limit, stop }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait<'a>(&self, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        self.changed.wait_timeout(state, TICK).unwrap_or_else(PoisonError::into_inner).0
    }

    pub(crate) fn deliver(&self, delivery: Delivery) -> Result<(), LoadError> {
        let Delivery { rows, rejects, warnings, empty, dropped } = delivery;
        let mut state = self.lock();
        while state.round.bytes >= self.round_bytes && !self.stop.is_set() {
            state = self.wait(state);
        }
        if self.stop.is_set() {
            return Err(LoadError::Cancelled);
        }
        let State { round, report, .. } = &mut *state;
        report.empty += empty;
        warnings.into_iter().for_each(|warning| report.add_warning(warning));
        if let Some((stage, count)) = dropped {
            report.count_dropped(&stage, count);
        }
        for reject in rejects {
            report.count_reject(&reject);
            if self.reject_limit.is_some_and(|limit| report.rejects >= limit) {
                return Err(LoadError::Rejected(reject.into()));
            }
            round.bytes += size_of::<Reject>() + reject.data.len() + reject.reason.len();
            round.rejects.push(reject);
        }
        if let Some(rows) = rows {
            report.rows += rows.num_rows() as u64;
            round.bytes += rows.get_array_memory_size();
            round.batches.push(rows);
        }
        if round.bytes >= self.round_bytes {
            self.changed.notify_all();
        }
        Ok(())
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
                || state.round.bytes >= self.round_bytes
                || state.last_taken.elapsed() > MAX_ROUND_TIME
        };
        let mut state = self.lock();
        if !is_ready(&state) {
            state = self.wait(state);
        }
        if self.stop.is_set() {
            return Err(state.failure.take().unwrap_or(LoadError::Cancelled));
        }
        if !is_ready(&state) {
            return Ok(None);
        }
        state.last_taken = Instant::now();
        self.changed.notify_all();
        Ok(Some(Round { is_last: state.readers == 0, ..std::mem::take(&mut state.round) }))
    }

    pub(crate) fn progress(&self, total: Option<u64>) -> Progress {
        let state = self.lock();
        Progress { rows: state.report.rows, rejects: state.report.rejects, done: state.done, total }
    }

    pub(crate) fn into_report(self) -> Report {
        std::mem::take(&mut self.lock().report)
    }
}
