//! Real services and real data, for tests and benchmarks. Whatever fails here panics.

mod broker;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use broker::{Broker, Message, Writer};

/// The root of the checkout.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().expect("the checkout exists")
}

/// A file of the real data that `PENSTOCK_TEST_DATA` names. With none, it says so.
pub fn real_data(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("PENSTOCK_TEST_DATA");
    if folder.is_none() {
        // Written past the test runner, which would hide what a passing test prints.
        let note = format!("skipped: {name} needs PENSTOCK_TEST_DATA\n");
        _ = std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes());
    }
    Some(root().join(folder?).join(name))
}

/// Tries until `attempt` gives something. The deadline only keeps a broken test from hanging.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}
