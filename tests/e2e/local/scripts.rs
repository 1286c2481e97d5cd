//! Each script in `tests/sql` also prints what its `.out` file holds with components, and through a server.

use penstock_test_support::scripts::{compare, printed, scripts};

use crate::common::scratch::Scratch;

#[test]
fn scripts_print_what_is_expected() {
    for script in scripts("tests/sql") {
        for (mode, database) in [("wasm", ":memory:"), ("auto", "memory.duckdb")] {
            let scratch = Scratch::new();
            let _server = (mode == "auto").then(|| scratch.serve(&["-d", database]));
            let printed =
                printed(scratch.command(&["-d", database, "--plugin-mode", mode]), &script);
            compare(&printed, &script.with_extension("out"), mode);
        }
    }
}
