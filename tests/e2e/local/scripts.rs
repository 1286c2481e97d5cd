//! Each script in `tests/sql` prints what its `.out` file holds, natively, as components, and
//! through a server.
//! With `UPDATE_EXPECTED=1` the files are written anew; read the difference before you commit it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use penstock_test_support::root;

use crate::common::scratch::Scratch;

pub fn scripts(folder: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|extension| extension == "sql")).collect();
    assert!(!scripts.is_empty());
    scripts
}

pub fn is_updating() -> bool {
    std::env::var_os("UPDATE_EXPECTED").is_some()
}

pub fn printed(scratch: &Scratch, script: &Path, arguments: &[&str]) -> String {
    std::os::unix::fs::symlink(root().join("tests/fixtures"), scratch.path("fixtures")).unwrap();
    let printed = File::create(scratch.path("printed")).unwrap();
    scratch
        .command(&[arguments, &["-A", "-q", "-e"]].concat())
        .stdin(File::open(script).unwrap())
        .stdout(printed.try_clone().unwrap())
        .stderr(printed)
        .status()
        .unwrap();
    fs::read_to_string(scratch.path("printed")).unwrap()
}

pub fn compare(printed: &str, expected: &Path, mode: &str) {
    let (name, expected) = (expected.display(), fs::read_to_string(expected).unwrap());
    for (number, (printed, expected)) in (1..).zip(printed.lines().zip(expected.lines())) {
        assert_eq!(printed, expected, "line {number} of {name} in mode {mode}");
    }
    assert_eq!(printed.len(), expected.len(), "{name} in mode {mode}");
}

#[test]
fn scripts_print_what_is_expected() {
    for script in scripts("tests/sql") {
        for mode in ["native", "wasm", "auto"] {
            let scratch = Scratch::new();
            let database = if mode == "auto" { "memory.duckdb" } else { ":memory:" };
            let _server = (mode == "auto").then(|| scratch.serve(&["-d", database]));
            let printed = printed(&scratch, &script, &["-d", database, "--plugin-mode", mode]);
            if is_updating() && mode == "native" {
                fs::write(script.with_extension("out"), &printed).unwrap();
            }
            compare(&printed, &script.with_extension("out"), mode);
        }
    }
}
