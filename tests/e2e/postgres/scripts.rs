//! The scripts of `tests/sql` on PostgreSQL. What they print differently there is in a file of the same
//! name in `tests/sql/postgres`, beside the scripts for PostgreSQL alone.

use std::fs::{self};
use std::path::PathBuf;

use penstock_test_support::{Postgres, root};

use crate::common::scratch::Scratch;
use penstock_test_support::scripts::{compare, is_updating, printed, scripts};

/// These are about plugins in queries, and about DuckDB's own SQL.
const NOT_ON_POSTGRES: [&str; 5] =
    ["conversions", "dialect", "from_vertica", "json_functions", "libraries"];

#[test]
fn scripts_print_what_is_expected() {
    let is_run =
        |script: &PathBuf| NOT_ON_POSTGRES.iter().all(|it| script.file_stem().unwrap() != *it);
    for script in
        scripts("tests/sql").into_iter().filter(is_run).chain(scripts("tests/sql/postgres"))
    {
        let (scratch, text) =
            (Scratch::on(Postgres::shared()).0, fs::read_to_string(&script).unwrap());
        let parts =
            text.split("-- On both:\n").map(|it| it.split("-- Embedded only:\n").next().unwrap());
        scratch.write("script", parts.collect::<String>());
        let printed = printed(scratch.command(&[]), &scratch.path("script"));

        let common = script.with_extension("out");
        let own = root().join("tests/sql/postgres").join(common.file_name().unwrap());
        if is_updating() {
            _ = fs::remove_file(&own);
            if fs::read_to_string(&common).ok().as_ref() != Some(&printed) {
                fs::write(&own, &printed).unwrap();
            }
        }
        compare(&printed, if own.exists() { &own } else { &common }, "postgres");
    }
}
