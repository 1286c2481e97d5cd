//! Finds the message on which a plugin traps, so that only that one is rejected.
//!
//! After a call traps, its output is lost with its instance. A fresh instance then gets the same
//! input one message a call. A message is poison only if it traps as the first that an instance
//! sees, since a leak can make any message trap.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use penstock_runtime::{Limits, PluginError};

/// From so many poison messages on, they must be fewer than the others.
const MANY: u64 = 100;

/// Each of these holds the load up for the whole time cap.
const MAX_SLOW_IN_A_ROW: u64 = 1;

/// One stage's account over all partitions of a load.
#[derive(Default)]
pub(crate) struct Tally {
    /// Messages, or calls where a stream has no marks.
    taken: AtomicU64,
    poison: AtomicU64,
    first: std::sync::OnceLock<(String, PluginError)>,
}

impl Tally {
    /// The place and the trap, if the plugin has trapped on all that it was given.
    pub(crate) fn only_traps(&self) -> Option<&(String, PluginError)> {
        self.first.get().filter(|_| self.taken.load(Ordering::Relaxed) == 0)
    }
}

/// What to do after a trap. The instance is replaced in any case.
pub(crate) enum Verdict {
    Retry,
    Reject,
    /// The fault is the plugin's, for this reason.
    Fail(String),
}

/// One partition's search.
pub(crate) struct Hunt {
    tally: Arc<Tally>,
    /// How many messages are still to be given one at a time.
    suspects: usize,
    is_fresh: bool,
    in_a_row: u64,
    slow_in_a_row: u64,
}

impl Hunt {
    pub(crate) fn new(tally: Arc<Tally>) -> Self {
        Self { tally, suspects: 0, is_fresh: true, in_a_row: 0, slow_in_a_row: 0 }
    }

    /// Whether the next call gets one message only.
    pub(crate) fn is_on(&self) -> bool {
        self.suspects > 0
    }

    /// Notes a call that took so many messages and did not trap.
    pub(crate) fn passed(&mut self, messages: usize) {
        self.is_fresh = false;
        if messages > 0 {
            self.tally.taken.fetch_add(messages as u64, Ordering::Relaxed);
            self.suspects = self.suspects.saturating_sub(messages);
            (self.in_a_row, self.slow_in_a_row) = (0, 0);
        }
    }

    /// Notes a call that was given so many messages, the first of them from `place`, and trapped.
    pub(crate) fn trapped(
        &mut self,
        messages: usize,
        was_slow: bool,
        limits: &Limits,
        trap: impl FnOnce() -> (String, PluginError),
    ) -> Verdict {
        if !std::mem::replace(&mut self.is_fresh, true) || messages > 1 {
            self.suspects = self.suspects.max(messages);
            return Verdict::Retry;
        }
        self.suspects = 0;
        self.in_a_row += 1;
        self.slow_in_a_row += u64::from(was_slow);
        self.tally.first.get_or_init(trap);
        let poison = self.tally.poison.fetch_add(1, Ordering::Relaxed) + 1;
        if self.in_a_row > limits.poison || self.slow_in_a_row > MAX_SLOW_IN_A_ROW {
            Verdict::Fail(format!("it trapped on {} messages in a row", self.in_a_row))
        } else if poison >= MANY && poison > self.tally.taken.load(Ordering::Relaxed) {
            Verdict::Fail(format!("it trapped on {poison} messages, which is most of them"))
        } else {
            Verdict::Reject
        }
    }
}
