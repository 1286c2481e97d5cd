//! From a project's source to its component, through the language's own toolchain.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::SystemTime;
use std::{env, fs};

use serde_json::Value;
use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER;
use wit_component::ComponentEncoder;

use crate::project::{PACKAGES, WORLD};
use crate::{Language, Project, Result, cannot, embedded, failed};

const RUST_TARGET: &str = "wasm32-unknown-unknown";

const GET_RUST: &str =
    "install Rust with rustup, then run `rustup target add wasm32-unknown-unknown`";
const GET_CLANG: &str = "on Debian or Ubuntu, run `sudo apt-get install clang lld wasi-libc \
                         libclang-rt-dev-wasm32`; elsewhere, unpack wasi-sdk and set WASI_SDK_PATH to its folder";
const GET_PYTHON: &str =
    "run `pip install componentize-py`, in a virtual environment that is on the PATH";

impl Project {
    /// Builds the project with its language's toolchain, and gives the component's path.
    pub fn build(&self) -> Result<PathBuf> {
        // A Rust project's manifest says where its SDK is.
        if self.language != Language::Rust && !self.sdk().exists() {
            self.write_sdk()?;
        }
        let scratch = tempfile::tempdir().map_err(cannot("write in", &env::temp_dir()))?;
        let output = scratch.path().join("built.wasm");
        let component = match self.language {
            Language::Rust => wrap(&self.build_rust()?)?,
            Language::C => self.build_c(&output).and_then(|()| wrap(&output))?,
            Language::Python => {
                self.build_python(&output)?;
                fs::read(&output).map_err(cannot("read", &output))?
            }
        };
        embedded::write(&self.component(), component)?;
        Ok(self.component())
    }

    /// Builds unless that is sure to change nothing. A Python component differs with each build,
    /// and would have to be compiled again.
    pub(crate) fn refresh(&self) -> Result<PathBuf> {
        let built = fs::metadata(self.component()).and_then(|file| file.modified()).ok();
        match self.language {
            Language::Python if built > last_change(&self.folder) => Ok(self.component()),
            _ => self.build(),
        }
    }

    /// Gives the core module's path.
    fn build_rust(&self) -> Result<PathBuf> {
        let mut rustc = Command::new("rustc");
        rustc.args(["--print", "target-libdir", "--target", RUST_TARGET]);
        if !Path::new(self.run(&mut rustc, GET_RUST)?.trim()).exists() {
            return Err(failed(format!(
                "Rust cannot build for WebAssembly yet; run `rustup target add {RUST_TARGET}`"
            )));
        }
        let mut cargo = Command::new("cargo");
        cargo.args(["build", "--release", "--lib", "--target", RUST_TARGET]);
        cargo.arg("--message-format=json-render-diagnostics");
        cargo.arg(format!("--config=target.{RUST_TARGET}.rustflags=['-Ctarget-feature=+simd128']"));
        let printed = self.run(&mut cargo, GET_RUST)?;
        let messages = printed.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        let files =
            messages.filter_map(|message| message["filenames"].as_array().cloned()).flatten();
        let module = files
            .filter_map(|file| file.as_str().map(PathBuf::from))
            .rfind(|file| has_extension(file, "wasm"));
        module.ok_or_else(|| {
            failed(
                "cargo made no .wasm file; add crate-type = [\"cdylib\"] under [lib] in Cargo.toml",
            )
        })
    }

    fn build_c(&self, output: &Path) -> Result<()> {
        let clang = || {
            let of_sdk = env::var_os("WASI_SDK_PATH")
                .map(|sdk| Path::new(&sdk).join("bin/clang").into_os_string());
            let mut clang = Command::new(of_sdk.unwrap_or_else(|| OsString::from("clang")));
            clang.args(["--target=wasm32-wasi", "-mexec-model=reactor", "-o"]).arg(output);
            clang
        };
        let mut build = clang();
        build.args(["-O2", "-msimd128", "-Wall", "-Isdk"]);
        // With the stack first, running over it traps and does not overwrite data.
        build.arg("-Wl,--stack-first,-z,stack-size=1048576,--strip-debug");
        for folder in ["", "sdk"] {
            let entries =
                fs::read_dir(self.folder.join(folder)).map_err(cannot("read", &self.folder))?;
            let mut files: Vec<PathBuf> = entries
                .flatten()
                .map(|entry| Path::new(".").join(folder).join(entry.file_name()))
                .collect();
            files.sort();
            build.args(
                files.iter().filter(|file| has_extension(file, "c") || has_extension(file, "o")),
            );
        }
        self.run(&mut build, GET_CLANG).map(drop).map_err(|error| {
            // If not even an empty file links, the fault is not the author's.
            let mut probe = clang();
            let probe =
                probe.args(["-x", "c", "-include", "stdio.h", "-"]).stdin(Stdio::null()).output();
            if probe.is_ok_and(|probe| !probe.status.success()) {
                failed(format!("clang cannot build for WebAssembly yet; {GET_CLANG}"))
            } else {
                error
            }
        })
    }

    fn build_python(&self, output: &Path) -> Result<()> {
        let mut tool = Command::new("componentize-py");
        tool.args(PACKAGES.map(|package| format!("--wit-path=sdk/wit/{package}")));
        tool.args([
            "--quiet",
            "--world",
            WORLD,
            "componentize",
            "penstock_exports",
            "-p",
            "sdk",
            "-p",
            ".",
        ]);
        self.run(tool.arg("--output").arg(output), GET_PYTHON).map(drop)
    }

    /// Gives the tool's standard output. Its errors go straight to the user.
    fn run(&self, command: &mut Command, remedy: &str) -> Result<String> {
        let tool = command.get_program().to_string_lossy().into_owned();
        let output = command
            .current_dir(&self.folder)
            .stdin(Stdio::null())
            .stderr(Stdio::inherit())
            .output();
        match output {
            Ok(output) if output.status.success() => {
                Ok(String::from_utf8_lossy(&output.stdout).into())
            }
            Ok(_) => {
                Err(failed(format!("{tool} could not build {}; its errors are above", self.name)))
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(failed(format!("{tool} is not installed; {remedy}")))
            }
            Err(error) => Err(failed(format!("cannot run {tool}: {error}"))),
        }
    }
}

/// Makes a component of a core module. The adapter is left out unless the module calls WASI.
fn wrap(module: &Path) -> Result<Vec<u8>> {
    let bytes = fs::read(module).map_err(cannot("read", module))?;
    let encoded = (ComponentEncoder::default().validate(true).module(&bytes))
        .and_then(|encoder| {
            encoder.adapter("wasi_snapshot_preview1", WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER)
        })
        .and_then(|encoder| encoder.encode());
    encoded.map_err(|error| failed(format!("cannot make a component: {error:#}")))
}

fn has_extension(file: &Path, extension: &str) -> bool {
    file.extension().is_some_and(|own| own == extension)
}

/// When a Python file at or below `path` last changed.
fn last_change(path: &Path) -> Option<SystemTime> {
    let metadata = fs::symlink_metadata(path).ok()?;
    if metadata.is_dir() {
        fs::read_dir(path).ok()?.flatten().filter_map(|entry| last_change(&entry.path())).max()
    } else {
        has_extension(path, "py").then(|| fs::metadata(path).ok()?.modified().ok())?
    }
}
