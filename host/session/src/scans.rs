//! What the scans of external tables leave for the statement that runs them.

use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{Warning, Warnings};
use penstock_duckdb::ExternalScan;

/// The scans that a statement has bound, and their warnings. Those wait for the statement's end, since a query
/// may plan one scan many times.
#[derive(Default)]
pub struct ScanLog {
    bound: Mutex<Vec<Arc<ExternalScan>>>,
    warnings: Mutex<Vec<Warning>>,
}

impl ScanLog {
    /// Notes a scan, and gives its place among those that [`Self::take_bound`] will give.
    pub fn add(&self, scan: Arc<ExternalScan>) -> usize {
        let mut bound = self.bound.lock();
        bound.push(scan);
        bound.len() - 1
    }

    /// The scans since the last call, in the order in which they were bound.
    pub fn take_bound(&self) -> Vec<Arc<ExternalScan>> {
        std::mem::take(&mut self.bound.lock())
    }

    pub(crate) fn warnings(self: Arc<Self>) -> Warnings {
        Warnings::to(move |warning| self.warnings.lock().push(warning))
    }

    /// Empties it, and passes on its warnings without repeats.
    pub(crate) fn flush(&self, to: &Warnings) {
        self.take_bound();
        let mut warnings = std::mem::take(&mut *self.warnings.lock());
        warnings.dedup();
        warnings.into_iter().for_each(|warning| to.send(warning));
    }
}
