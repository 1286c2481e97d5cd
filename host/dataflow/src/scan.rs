//! An ordinary load on a thread of its own, whose rows and rejects a query pulls.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use arrow_array::RecordBatch;
use penstock_core::{Cancel, Reject, Written};

use crate::error::LoadError;
use crate::sink::Sink;

type Result<T> = std::result::Result<T, String>;

/// What a [`Scan`] gives when it is asked for more.
pub enum Next {
    Rows(RecordBatch),
    Rejects(Vec<Reject>),
    /// Nothing came in the time given.
    Idle,
    Done,
}

/// A load on a thread of its own, whose rows and rejects the caller pulls. Dropping the scan stops
/// the load, and waits for its threads.
pub struct Scan {
    rounds: Option<Receiver<Vec<Next>>>,
    round: VecDeque<Next>,
    cancel: Cancel,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Scan {
    /// Runs `load` on a new thread, with a target that hands its rows over. `cancel` must be the
    /// one in the load's plan.
    pub fn start(
        cancel: Cancel,
        load: impl FnOnce(&mut dyn Sink) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let (sender, rounds) = mpsc::sync_channel(0);
        let thread = thread::Builder::new().name("penstock-load".into());
        let thread = thread.spawn(move || load(&mut ChannelTarget(sender)));
        let thread = thread.map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(Self { rounds: Some(rounds), round: VecDeque::new(), cancel, thread: Some(thread) })
    }

    /// Waits up to `timeout` for the next rows or rejects. The error is the load's.
    pub fn next(&mut self, timeout: Duration) -> Result<Next> {
        loop {
            if let Some(next) = self.round.pop_front() {
                return Ok(next);
            }
            match self.rounds.as_ref().map(|rounds| rounds.recv_timeout(timeout)) {
                Some(Ok(round)) => self.round = round.into(),
                Some(Err(RecvTimeoutError::Timeout)) => return Ok(Next::Idle),
                _ => break,
            }
        }
        let panicked = |_| Err("internal error: a thread of the load panicked".into());
        let ended = self.thread.take().map(|thread| thread.join().unwrap_or_else(panicked));
        ended.transpose().map(|_| Next::Done)
    }
}

impl Drop for Scan {
    fn drop(&mut self) {
        self.cancel.set();
        self.rounds = None;
        _ = self.thread.take().map(JoinHandle::join);
    }
}

struct ChannelTarget(SyncSender<Vec<Next>>);

impl Sink for ChannelTarget {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<Written, LoadError> {
        let round = batches.into_iter().map(Next::Rows).collect();
        self.0.send(round).map(|()| Written::default()).map_err(|_| LoadError::Cancelled)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        self.0.send(vec![Next::Rejects(rejects.to_vec())]).map_err(|_| LoadError::Cancelled)
    }
}
