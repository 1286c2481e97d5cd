//! The warnings of one connection's session, kept for its client.

use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{Warning, Warnings};

/// So many can wait for a client that does not read. Later ones are dropped.
const MOST: usize = 10_000;

#[derive(Clone, Default)]
pub(crate) struct Notices(Arc<Mutex<Vec<Warning>>>);

impl Notices {
    /// What adds to them.
    pub(crate) fn warnings(&self) -> Warnings {
        let waiting = self.0.clone();
        Warnings::to(move |warning| {
            let mut waiting = waiting.lock();
            if waiting.len() < MOST {
                waiting.push(warning);
            }
        })
    }

    pub(crate) fn take(&self) -> Vec<Warning> {
        std::mem::take(&mut self.0.lock())
    }
}
