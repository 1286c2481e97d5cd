//! Each script in `tests/sql` prints what its `.out` file holds, natively, as components, and
//! through a server.
//! With `UPDATE_EXPECTED=1` the files are written anew; read the difference before you commit it.

use std::fs::{self, File};

use penstock_test_support::root;

use crate::scratch::Scratch;

#[test]
fn scripts_print_what_is_expected() {
    let files = fs::read_dir(root().join("tests/sql")).unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|extension| extension == "sql")).collect();
    assert!(!scripts.is_empty());
    for script in scripts {
        for mode in ["native", "wasm", "auto"] {
            let scratch = Scratch::new();
            std::os::unix::fs::symlink(root().join("tests/fixtures"), scratch.path("fixtures"))
                .unwrap();
            let printed = File::create(scratch.path("printed")).unwrap();
            let database = if mode == "auto" { "memory.duckdb" } else { ":memory:" };
            let _server = (mode == "auto").then(|| scratch.serve(&["-d", database]));
            let mut command =
                scratch.command(&["-d", database, "-A", "-q", "-e", "--plugin-mode", mode]);
            command
                .stdin(File::open(&script).unwrap())
                .stdout(printed.try_clone().unwrap())
                .stderr(printed)
                .status()
                .unwrap();

            let (printed, expected) = (
                fs::read_to_string(scratch.path("printed")).unwrap(),
                script.with_extension("out"),
            );
            if std::env::var_os("UPDATE_EXPECTED").is_some() && mode == "native" {
                fs::write(&expected, &printed).unwrap();
            }
            let expected = fs::read_to_string(expected).unwrap();
            for (number, (printed, expected)) in (1..).zip(printed.lines().zip(expected.lines())) {
                assert_eq!(
                    printed,
                    expected,
                    "line {number} for {} in mode {mode}",
                    script.display()
                );
            }
            assert_eq!(printed.len(), expected.len(), "{} in mode {mode}", script.display());
        }
    }
}
