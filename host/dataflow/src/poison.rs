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
const MAX_CONSECUTIVE_SLOW: u64 = 1;

/// How many messages one stage has taken and trapped on, over all partitions of a load.
#[derive(Default)]
pub(crate) struct TrapCounts {
    /// Messages, or calls where a stream has no marks.
    taken: AtomicU64,
    poison: AtomicU64,
    first: std::sync::OnceLock<(String, PluginError)>,
}

impl TrapCounts {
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

/// The search for poison messages in one stage of one partition.
pub(crate) struct PoisonSearch {
    trap_counts: Arc<TrapCounts>,
    /// How many messages are still to be given one at a time.
    suspects: usize,
    is_fresh: bool,
    consecutive: u64,
    consecutive_slow: u64,
}

impl PoisonSearch {
    pub(crate) fn new(trap_counts: Arc<TrapCounts>) -> Self {
        Self { trap_counts, suspects: 0, is_fresh: true, consecutive: 0, consecutive_slow: 0 }
    }

    /// Whether the next call gets one message only.
    pub(crate) fn is_active(&self) -> bool {
        self.suspects > 0
    }

    /// Notes a call that took so many messages and did not trap.
    pub(crate) fn passed(&mut self, messages: usize) {
        self.is_fresh = false;
        if messages > 0 {
            self.trap_counts.taken.fetch_add(messages as u64, Ordering::Relaxed);
            self.suspects = self.suspects.saturating_sub(messages);
            (self.consecutive, self.consecutive_slow) = (0, 0);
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
        self.consecutive += 1;
        self.consecutive_slow += u64::from(was_slow);
        self.trap_counts.first.get_or_init(trap);
        let poison = self.trap_counts.poison.fetch_add(1, Ordering::Relaxed) + 1;
        if self.consecutive > limits.poison || self.consecutive_slow > MAX_CONSECUTIVE_SLOW {
            Verdict::Fail(format!("it trapped on {} messages in a row", self.consecutive))
        } else if poison >= MANY && poison > self.trap_counts.taken.load(Ordering::Relaxed) {
            Verdict::Fail(format!("it trapped on {poison} messages, which is most of them"))
        } else {
            Verdict::Reject
        }
    }
}
