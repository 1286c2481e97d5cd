//! Each script in `tests/sql` prints what its `.out` file holds. This takes no server and no built component.

use std::process::Command;

use penstock_test_support::scripts::{compare, is_updating, printed, scripts};

#[test]
fn scripts_print_what_is_expected() {
    for script in scripts("tests/sql") {
        let folder = tempfile::tempdir().unwrap();
        let mut shell = Command::new(env!("CARGO_BIN_EXE_penstock"));
        shell.args(["sql", "-d", ":memory:", "--plugin-mode", "native"]).current_dir(&folder);
        shell
            .env("TZ", "UTC")
            .env("PENSTOCK_CACHE_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/cache"));
        let (printed, expected) = (printed(shell, &script), script.with_extension("out"));
        if is_updating() {
            std::fs::write(&expected, &printed).unwrap();
        }
        compare(&printed, &expected, "native");
    }
}
