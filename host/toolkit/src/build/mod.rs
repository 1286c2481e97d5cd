//! From a project's source to its component, through the language's own toolchain.

mod c;
mod go;
mod python;
mod rust;
mod typescript;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::SystemTime;
use std::{env, fs};

use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER;
use wit_component::ComponentEncoder;

use crate::{Language, Project, Result, cannot, embedded, failed};

impl Project {
    /// Builds the project with its language's toolchain, and gives the component's path.
    pub fn build(&self) -> Result<PathBuf> {
        // A Rust project's manifest says where its SDK is.
        if self.language != Language::Rust && !self.sdk().exists() {
            self.write_sdk()?;
        }
        let scratch = tempfile::tempdir().map_err(cannot("write in", &env::temp_dir()))?;
        let component = match self.language {
            Language::Rust => rust::build(self)?,
            Language::C => c::build(self, scratch.path())?,
            Language::Python => python::build(self, scratch.path())?,
            Language::Go => go::build(self, scratch.path())?,
            Language::TypeScript => typescript::build(self, scratch.path())?,
        };
        embedded::write(&self.component(), component)?;
        Ok(self.component())
    }

    /// Builds unless that is sure to change nothing. A component with an interpreter in it differs with each build, and
    /// would count as a new version.
    pub fn refresh(&self) -> Result<PathBuf> {
        let is_interpreted = matches!(self.language, Language::Python | Language::TypeScript);
        if is_interpreted && changed(&self.component()) > last_change(&self.folder) {
            Ok(self.component())
        } else {
            self.build()
        }
    }

    /// Gives the tool's standard output. Its errors go straight to the user.
    fn run(&self, command: &mut Command, remedy: &str) -> Result<String> {
        let tool = Path::new(command.get_program())
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let output = command
            .current_dir(&self.folder)
            .stdin(Stdio::null())
            .stderr(Stdio::inherit())
            .output();
        match output {
            Ok(output) if output.status.success() => {
                Ok(String::from_utf8_lossy(&output.stdout).into())
            }
            Ok(output) => {
                // Cargo's output is for programs, and TypeScript's holds its errors.
                if self.language == Language::TypeScript {
                    eprint!("{}", String::from_utf8_lossy(&output.stdout));
                }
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
fn wrap(module: &[u8]) -> Result<Vec<u8>> {
    let encoded = (ComponentEncoder::default().validate(true).module(module))
        .and_then(|encoder| {
            encoder.adapter("wasi_snapshot_preview1", WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER)
        })
        .and_then(|encoder| encoder.encode());
    encoded.map_err(|error| failed(format!("cannot make a component: {error:#}")))
}

fn has_extension(file: &Path, extension: &str) -> bool {
    file.extension().is_some_and(|own| own == extension)
}

fn changed(file: &Path) -> Option<SystemTime> {
    fs::metadata(file).ok()?.modified().ok()
}

/// When a source file or a list of packages at or below `path` last changed. Installed packages do not count.
fn last_change(path: &Path) -> Option<SystemTime> {
    if !fs::symlink_metadata(path).ok()?.is_dir() {
        return ["py", "txt", "ts", "js", "json"]
            .iter()
            .any(|extension| has_extension(path, extension))
            .then(|| changed(path))?;
    }
    let entries = fs::read_dir(path).ok()?.flatten();
    entries
        .filter(|entry| {
            entry.file_name() != "node_modules" && entry.file_name() != python::INSTALLED
        })
        .filter_map(|entry| last_change(&entry.path()))
        .max()
}
