//! A thread for calls into a driver, which may block for as long as the remote database likes.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use penstock_core::Cancel;

use crate::Result;
use crate::remote::CancelHandle;

const TICK: Duration = Duration::from_millis(50);

const POLL: Duration = Duration::from_millis(5);
const POLLS_PER_CANCEL: u32 = 40;

/// How long a cancelled driver gets to return, before it is left to itself.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) struct Worker<T> {
    results: Receiver<Result<T>>,
    cancel_handle: CancelHandle,
    thread: Option<JoinHandle<()>>,
}

impl<T: Send + 'static> Worker<T> {
    /// `work` sends what it makes, and stops when that fails. It uses connections of `cancel_handle`.
    pub(crate) fn start(
        cancel_handle: CancelHandle,
        work: impl FnOnce(&Sender<Result<T>>) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let (sender, results) = crossbeam_channel::bounded(4);
        let thread = thread::Builder::new().name("odbc".into()).spawn(move || {
            if let Err(error) = work(&sender) {
                _ = sender.send(Err(error));
            }
        });
        let thread = thread.map_err(|error| format!("cannot start a thread: {error}"))?;
        Ok(Self { results, cancel_handle, thread: Some(thread) })
    }

    /// Gives `None` once the work is done.
    pub(crate) fn next(&mut self, cancel: &Cancel) -> Result<Option<T>> {
        while !cancel.is_set() {
            match self.results.recv_timeout(TICK) {
                Ok(result) => return result.map(Some),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    let joined = self.thread.take().map_or(Ok(()), JoinHandle::join);
                    return joined.map(|()| None).map_err(|_| "the driver's thread failed".into());
                }
            }
        }
        Err("cancelled".into())
    }
}

impl<T> Drop for Worker<T> {
    fn drop(&mut self) {
        self.results = crossbeam_channel::never();
        let Some(thread) = self.thread.take() else { return };
        let ((ended, wait), cancel_handle) =
            (crossbeam_channel::bounded::<()>(0), self.cancel_handle.clone());
        _ = thread::Builder::new().spawn(move || {
            // One that has not started its statement yet would miss a single cancel.
            for tick in (1_u32..).take_while(|_| !thread.is_finished()) {
                thread::sleep(POLL);
                if tick % POLLS_PER_CANCEL == 0 {
                    cancel_handle.cancel();
                }
            }
            drop(ended);
        });
        _ = wait.recv_timeout(GRACE);
    }
}

/// Does `work` on a thread of its own, and stops waiting for it on a cancel.
pub(crate) fn run<T: Send + 'static>(
    cancel: &Cancel,
    work: impl FnOnce(&CancelHandle) -> Result<T> + Send + 'static,
) -> Result<T> {
    let cancel_handle = CancelHandle::default();
    let mut worker = Worker::start(cancel_handle.clone(), move |sender| {
        _ = sender.send(work(&cancel_handle));
        Ok(())
    })?;
    let made = worker.next(cancel)?;
    worker.next(cancel)?;
    made.ok_or_else(|| "the driver's thread failed".into())
}
