//! Keeps what plugins and loads have to say, until the host's own thread takes it to the host's log.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::Cancel;
use penstock_dataflow::{Report, Scan, Sink, warnings};
use tracing::Dispatch;

use crate::Result;

#[derive(Clone)]
pub struct Log {
    lines: Lines,
    dispatch: Dispatch,
}

#[derive(Clone, Default)]
struct Lines(Arc<Mutex<Vec<String>>>);

impl Default for Log {
    fn default() -> Self {
        let lines = Lines::default();
        let writer = lines.clone();
        let subscriber = tracing_subscriber::fmt().without_time().with_level(false);
        let subscriber = subscriber.with_target(false).with_writer(move || writer.clone());
        Self { lines, dispatch: subscriber.into() }
    }
}

impl Log {
    pub fn add(&self, line: String) {
        self.lines.add(line);
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.lines.0.lock())
    }

    /// What `work` logs comes here.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        tracing::dispatcher::with_default(&self.dispatch, work)
    }

    /// Starts a load whose messages and warnings come here. `cancel` is that of its plan.
    pub fn scan(
        &self,
        cancel: Cancel,
        load: impl FnOnce(&mut dyn Sink) -> Result<Report> + Send + 'static,
    ) -> Result<Scan> {
        let log = self.clone();
        Scan::start(cancel, move |target| {
            let report = log.during(|| load(target))?;
            // The host gives its own account of the rejects.
            let notes = warnings(&Report { rejects: 0, ..report }, None);
            notes.into_iter().for_each(|note| log.add(note));
            Ok(())
        })
    }
}

impl Lines {
    fn add(&self, line: String) {
        self.0.lock().push(line);
    }
}

/// The subscriber writes each event in one piece.
impl io::Write for Lines {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        self.add(String::from_utf8_lossy(event).trim().to_owned());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
