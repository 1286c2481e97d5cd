//! Python, whose interpreter componentize-py puts into the component with all the modules that have been imported.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::changed;
use crate::project::{PACKAGES, WORLD};
use crate::{Project, Result, cannot, embedded};

const REMEDY: &str =
    "run `pip install componentize-py`, in a virtual environment that is on the PATH";
const REQUIREMENTS: &str = "requirements.txt";
/// The project's folder for the packages that it requires.
pub(crate) const INSTALLED: &str = ".packages";

pub(super) fn build(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    install(project)?;
    let output = scratch.join("plugin.wasm");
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
    if project.folder.join(INSTALLED).exists() {
        tool.args(["-p", INSTALLED]);
    }
    project.run(tool.arg("--output").arg(&output), REMEDY)?;
    fs::read(&output).map_err(cannot("read", &output))
}

/// Installs what `requirements.txt` lists, if that has changed. Only packages of pure Python can run in the sandbox.
fn install(project: &Project) -> Result<()> {
    let (list, folder) = (project.folder.join(REQUIREMENTS), project.folder.join(INSTALLED));
    if changed(&list) <= changed(&folder.join(REQUIREMENTS)) {
        return Ok(());
    }
    _ = fs::remove_dir_all(&folder);
    let text = fs::read_to_string(&list).map_err(cannot("read", &list))?;
    if text.lines().any(|line| !line.trim().is_empty() && !line.starts_with('#')) {
        let mut pip = Command::new("python3");
        pip.args([
            "-m",
            "pip",
            "install",
            "--quiet",
            "--disable-pip-version-check",
            "--no-compile",
            "--no-warn-conflicts",
            "--platform=any",
            "--only-binary=:all:",
        ]);
        project.run(
            pip.args(["--target", INSTALLED, "--requirement", REQUIREMENTS]),
            "install Python 3 with pip",
        )?;
    }
    embedded::write(&folder.join(REQUIREMENTS), text)
}
