//! The scripts of `tests/sql`, and what they are expected to print.
//! With `UPDATE_EXPECTED=1` the `.out` files are written anew; read the difference before you commit it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::root;

/// The scripts in a folder of the checkout.
pub fn scripts(folder: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|extension| extension == "sql")).collect();
    assert!(!scripts.is_empty());
    scripts
}

/// Whether the expected output is to be written anew.
pub fn is_updating() -> bool {
    std::env::var_os("UPDATE_EXPECTED").is_some()
}

/// All that `shell`, a `penstock sql` whose working folder is empty, prints for a script.
pub fn printed(mut shell: Command, script: &Path) -> String {
    let folder = shell.get_current_dir().unwrap().to_owned();
    std::os::unix::fs::symlink(root().join("tests/fixtures"), folder.join("fixtures")).unwrap();
    let printed = File::create(folder.join("printed")).unwrap();
    shell
        .args(["-A", "-q", "-e"])
        .stdin(File::open(script).unwrap())
        .stdout(printed.try_clone().unwrap())
        .stderr(printed)
        .status()
        .unwrap();
    fs::read_to_string(folder.join("printed")).unwrap()
}

/// Fails at the first line that differs from the file `expected`.
pub fn compare(printed: &str, expected: &Path, mode: &str) {
    let (name, expected) = (expected.display(), fs::read_to_string(expected).unwrap());
    for (number, (printed, expected)) in (1..).zip(printed.lines().zip(expected.lines())) {
        assert_eq!(printed, expected, "line {number} of {name} in mode {mode}");
    }
    assert_eq!(printed.len(), expected.len(), "{name} in mode {mode}");
}
