//! Tells a consumer group of committed offsets, on a thread of its own so that no load waits.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penstock_core::Warnings;
use penstock_dataflow::LoadError;

use crate::client::{Client, Partition};
use crate::progress::REPORT_WAIT;

/// Reports that come sooner after the last are gathered.
const INTERVAL: Duration = Duration::from_millis(500);

type Offsets = Vec<(Partition, i64)>;

/// Commits offsets to a consumer group in the background. Dropping it sends what is left, and waits
/// a bounded time for that.
pub(crate) struct Reporter {
    offsets: Option<Sender<Offsets>>,
    /// It is disconnected when the thread ends.
    ended: Mutex<Receiver<()>>,
}

impl Reporter {
    pub(crate) fn start(
        client: Arc<Client>,
        group: &str,
        warnings: Warnings,
    ) -> Result<Self, LoadError> {
        let group = group.to_owned();
        let ((offsets, due), (alive, ended)) = (mpsc::channel(), mpsc::channel());
        let thread = std::thread::Builder::new().name("group-report".into()).spawn(move || {
            report(&client, &group, &due, &warnings);
            drop((client, alive));
        });
        thread.map_err(|error| LoadError::Source(format!("cannot start a thread: {error}")))?;
        Ok(Self { offsets: Some(offsets), ended: Mutex::new(ended) })
    }

    /// Queues offsets for the group. Call this only after the rows before them have committed.
    pub(crate) fn send(&self, offsets: Offsets) {
        // The thread ends only when the sender does.
        _ = self.offsets.as_ref().map(|sender| sender.send(offsets));
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.offsets = None;
        _ = self.ended.get_mut().recv_timeout(REPORT_WAIT);
    }
}

fn report(client: &Client, group: &str, due: &Receiver<Offsets>, warnings: &Warnings) {
    let (mut owed, mut has_warned) = (HashMap::new(), false);
    let mut gathers_until = Instant::now();
    while let Ok(first) = due.recv() {
        let more =
            || due.recv_timeout(gathers_until.saturating_duration_since(Instant::now())).ok();
        owed.extend(first.into_iter().chain(std::iter::from_fn(more).flatten()));
        match client.report(&owed) {
            Ok(()) => (owed, has_warned) = (HashMap::new(), false),
            Err(_) if std::mem::replace(&mut has_warned, true) => {}
            Err(error) => warnings.warn(format!(
                "the rows are committed, but consumer group {group} was not told ({error})"
            )),
        }
        // Nothing else takes this client's events.
        client.hears_all_are_down();
        gathers_until = Instant::now() + INTERVAL;
    }
}
