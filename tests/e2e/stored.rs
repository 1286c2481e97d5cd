//! What earlier releases made still works. `tests/fixtures/README.md` says where each file is from.

use std::process::Command;

use penstock_test_support::root;

use crate::scratch::{Scratch, assert_has};
use crate::toolchains::succeed;

#[test]
fn a_component_of_each_kind_still_loads_and_runs() {
    let (scratch, fixtures) = (Scratch::new(), root().join("tests/fixtures"));
    assert!(
        Command::new("sha256sum")
            .args(["--check", "--quiet", "SHA256SUMS"])
            .current_dir(&fixtures)
            .status()
            .unwrap()
            .success()
    );
    for kind in ["filter", "parser", "function", "rewriter", "probe"] {
        let file = fixtures.join(format!("{kind}/{kind}.wasm")).display().to_string();
        assert_has(&succeed(&mut scratch.plugin(&["test", &file])), " passed, 0 failed");
        scratch.rows(&format!("CREATE LIBRARY {kind} AS '{file}'"));
    }
}

#[test]
fn a_database_of_each_earlier_format_opens_whole() {
    for version in 1..=4 {
        let scratch = Scratch::new();
        let packed = root().join(format!("tests/fixtures/format-{version}.duckdb.gz"));
        scratch.write(
            "penstock.duckdb",
            Command::new("gzip").arg("-dc").arg(packed).output().unwrap().stdout,
        );
        scratch.write("in", "2|toolong\nbad\n");
        let rows = scratch.rows(
            "COPY t FROM 'in' REJECTED DATA AS TABLE r; SELECT list(s ORDER BY n) FROM t; SELECT count(*) FROM r;
             SELECT * FROM v; SELECT version FROM penstock_catalog.format_version",
        );
        assert_eq!(rows, "1\n[one, too]\n2\nann\n4");
        match version {
            1 => assert_eq!(scratch.rows("SELECT count(*) FROM user_libraries"), "0"),
            _ => assert_eq!(
                scratch.rows("SELECT Words('a b'), memory_limit FROM user_libraries"),
                "2|67108864"
            ),
        }
        if version >= 3 {
            scratch.write("in", r#"{"user":{"name":"cy"}}"#);
            let rows = scratch.rows(
                r#"COPY f FROM 'in' PARSER FJSONPARSER(); SELECT list("user.name" ORDER BY __identity__) FROM f;
                   SELECT accepted_row_count FROM load_streams WHERE stream_name = 'first'"#,
            );
            assert_eq!(rows, "1\n[bo, cy]\n1");
        }
        if version >= 4 {
            scratch.write("outside", "5|fives\n");
            let rows = scratch.rows(
                "FROM e; SELECT name FROM resource_pools WHERE name = 'loads';
                 SELECT microbatch FROM stream_config.stream_microbatches",
            );
            assert_eq!(rows, "5|fiv\nloads\nm");
            let mut read = scratch.program(env!("CARGO_BIN_EXE_vkconfig"));
            assert_has(&succeed(read.args(["source", "--read"])), "hits");
        }
    }
}
