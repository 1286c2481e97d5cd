//! Real services and real data, for tests and benchmarks. Whatever fails here panics.

#[cfg(feature = "servers")]
mod broker;
#[cfg(feature = "servers")]
pub mod connect;
#[cfg(feature = "servers")]
mod daemon;
#[cfg(feature = "servers")]
pub mod databases;
#[cfg(feature = "servers")]
pub mod namespaces;
#[cfg(feature = "servers")]
pub mod network;
#[cfg(feature = "servers")]
mod postgres;
pub mod scripts;
#[cfg(feature = "servers")]
pub mod secured;
#[cfg(feature = "servers")]
mod server;
#[cfg(feature = "servers")]
pub mod servers;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

#[cfg(feature = "servers")]
pub use broker::{Broker, Message, Writer};
#[cfg(feature = "servers")]
pub use daemon::{Daemon, signal};
#[cfg(feature = "servers")]
pub use postgres::Postgres;
use serde_json::value::RawValue;
#[cfg(feature = "servers")]
pub use server::{QUICK_JVM, installed};

const DATA: &str = "PENSTOCK_TEST_DATA";

/// The root of the checkout.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().expect("the checkout exists")
}

/// Whether `PENSTOCK_TEST_DATA` names a folder of real data.
pub fn has_real_data() -> bool {
    std::env::var_os(DATA).is_some_and(|folder| !folder.is_empty())
}

/// A file of the real data. A test that calls this is marked `#[ignore = "needs PENSTOCK_TEST_DATA"]`.
pub fn real_data(name: &str) -> PathBuf {
    assert!(has_real_data(), "{name} is real data; set {DATA} to the folder that has it");
    root().join(std::env::var_os(DATA).unwrap()).join(name)
}

pub fn real_text(name: &str) -> String {
    std::fs::read_to_string(real_data(name)).unwrap()
}

/// The records of a file in `json-real` as they are written: its lines, the elements of its array,
/// or its GeoJSON features.
pub fn real_records(name: &str) -> Vec<String> {
    let json = real_text(&format!("json-real/{name}"));
    if !name.ends_with(".json") {
        return json.lines().map(str::to_owned).collect();
    }
    let members = serde_json::from_str::<HashMap<&str, &RawValue>>(&json);
    let array = members.map_or(&*json, |members| members["features"].get());
    serde_json::from_str::<Vec<&RawValue>>(array).unwrap().iter().map(ToString::to_string).collect()
}

/// Tries until `attempt` gives something. The deadline only keeps a broken test from hanging.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(started.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        // An attempt often starts a process, which takes the time of what it waits for.
        std::thread::sleep(
            Duration::from_millis(50) + (started.elapsed() / 5).min(Duration::from_millis(400)),
        );
    }
}
