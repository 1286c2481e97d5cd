//! Faults around a commit, for tests. `PENSTOCK_FAULTS` names them, and a release build has none.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

static NAMED: LazyLock<String> =
    LazyLock::new(|| std::env::var("PENSTOCK_FAULTS").unwrap_or_default());

fn is_on(fault: &str) -> bool {
    cfg!(debug_assertions) && NAMED.split(',').any(|named| named == fault)
}

/// Gives a kill the time to land between two steps.
pub(crate) fn linger() {
    if is_on("linger") {
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// Whether to break the promise, to show that the tests would notice.
pub(crate) fn writes_offsets_apart() -> bool {
    is_on("offsets-apart")
}

/// Whether to take a commit that has succeeded for one that failed.
pub(crate) fn loses_reply() -> bool {
    static COMMITS: AtomicU32 = AtomicU32::new(0);
    is_on("lost-reply") && COMMITS.fetch_add(1, Ordering::Relaxed) % 7 == 3
}
