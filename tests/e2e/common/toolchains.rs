//! Builds plugins as a user would, with the toolchains that `scripts/setup` installs.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex, Once};

use penstock_test_support::root;

use crate::common::scratch::{CACHE, PENSTOCK, Ran, Scratch};

/// All projects share it, so that the SDK's dependencies are compiled once.
const TARGET: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/plugins");

/// A program that finds `penstock` and the toolchains on its PATH.
pub fn tool(program: &str, folder: &Path) -> Command {
    let own = [
        Path::new(PENSTOCK).parent().unwrap().to_owned(),
        root().join(".deps/python/bin"),
        root().join(".deps/go/bin"),
    ];
    let path = std::env::var_os("PATH").unwrap();
    let mut command = Command::new(program);
    command.env(
        "PATH",
        std::env::join_paths(own.into_iter().chain(std::env::split_paths(&path))).unwrap(),
    );
    command
        .env("CARGO_TARGET_DIR", TARGET)
        .env("PENSTOCK_CACHE_DIR", CACHE)
        .env("TZ", "UTC")
        .env_remove("PENSTOCK_DB");
    command.current_dir(folder).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let ran = Ran::of(command.spawn().unwrap());
    assert_eq!(ran.status, Some(0), "{:?}\n{}{}", command.get_args(), ran.out, ran.err);
    ran.out
}

impl Scratch {
    pub fn plugin(&self, arguments: &[&str]) -> Command {
        let mut command = tool(PENSTOCK, &self.path(""));
        command.arg("plugin").args(arguments);
        command
    }

    /// Builds `name/name.wasm` from a C template, after `edit` has changed its source.
    pub fn build_c(&self, name: &str, kind: &str, edit: impl Fn(String) -> String) {
        succeed(&mut self.plugin(&["new", name, "--kind", kind, "--lang", "c"]));
        let source = format!("{name}/plugin.c");
        self.write(&source, edit(std::fs::read_to_string(self.path(&source)).unwrap()));
        succeed(&mut self.plugin(&["build", name]));
    }

    /// It has the library `faulty`, which cargo alone has built.
    pub fn with_faulty(self, limits: &str) -> Self {
        self.rows(&format!("CREATE LIBRARY faulty AS '{}' {limits}", faulty()));
        self
    }
}

/// The path of that component.
pub fn faulty() -> &'static str {
    static BUILT: LazyLock<String> = LazyLock::new(|| {
        let mut cargo = tool(env!("CARGO"), &root());
        cargo.env("PATH", std::env::var_os("PATH").unwrap());
        succeed(cargo.args([
            "build",
            "--locked",
            "--release",
            "-p",
            "faulty",
            "--target",
            "wasm32-wasip2",
        ]));
        format!("{TARGET}/wasm32-wasip2/release/faulty.wasm")
    });
    &BUILT
}

/// Builds a plugin of `plugins/examples` once, so that no test reads it while another writes it.
/// Gives the component's path.
pub fn example(scratch: &Scratch, name: &str) -> String {
    static BUILT: Mutex<BTreeMap<String, Arc<Once>>> = Mutex::new(BTreeMap::new());
    let folder = root().join("plugins/examples").join(name).display().to_string();
    let once = BUILT.lock().unwrap().entry(name.into()).or_insert(Once::new().into()).clone();
    once.call_once(|| {
        // A fresh copy of the SDK, where the build writes one.
        _ = std::fs::remove_dir_all(format!("{folder}/sdk"));
        succeed(&mut scratch.plugin(&["build", &folder]));
    });
    format!("{folder}/{name}.wasm")
}
