//! Rust, through cargo.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use serde_json::Value;

use super::has_extension;
use crate::{Project, Result, cannot, failed};

/// Its standard library has a clock, random bytes and printing, and its linker makes a component.
const TARGET: &str = "wasm32-wasip2";
const REMEDY: &str = "install Rust with rustup, then run `rustup target add wasm32-wasip2`";

pub(super) fn build(project: &Project) -> Result<Vec<u8>> {
    let mut rustc = Command::new("rustc");
    rustc.args(["--print", "target-libdir", "--target", TARGET]);
    if !Path::new(project.run(&mut rustc, REMEDY)?.trim()).exists() {
        return Err(failed(format!(
            "Rust cannot build for WebAssembly yet; run `rustup target add {TARGET}`"
        )));
    }
    let mut cargo = Command::new("cargo");
    cargo.args([
        "build",
        "--release",
        "--lib",
        "--target",
        TARGET,
        "--message-format=json-render-diagnostics",
    ]);
    cargo.arg(format!("--config=target.{TARGET}.rustflags={}", toml::Value::from(flags())));
    cargo.arg("--config=profile.release.strip='debuginfo'");
    let printed = project.run(&mut cargo, REMEDY)?;
    let messages = printed.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let files = messages.filter_map(|message| message["filenames"].as_array().cloned()).flatten();
    let built = files
        .filter_map(|file| file.as_str().map(PathBuf::from))
        .rfind(|file| has_extension(file, "wasm"));
    let built = built.ok_or_else(|| {
        failed("cargo made no .wasm file; add crate-type = [\"cdylib\"] under [lib] in Cargo.toml")
    })?;
    fs::read(&built).map_err(cannot("read", &built))
}

/// Turns on vectors, and keeps the author's folders out of the messages of panics. Of two prefixes that match, the later counts.
fn flags() -> Vec<String> {
    let home = env::home_dir().unwrap_or_default();
    let cargo_home = env::var_os("CARGO_HOME").map_or(home.join(".cargo"), PathBuf::from);
    let registries = fs::read_dir(cargo_home.join("registry/src")).into_iter().flatten().flatten();
    let folders = [(home, "~"), (cargo_home, "cargo")]
        .into_iter()
        .chain(registries.map(|registry| (registry.path(), "crates")));
    let remapped =
        folders.map(|(folder, name)| format!("--remap-path-prefix={}={name}", folder.display()));
    ["-Ctarget-feature=+simd128".to_owned()].into_iter().chain(remapped).collect()
}
