//! What earlier releases made still works. `tests/fixtures/README.md` says where each file is from.

use std::process::Command;

use penstock_test_support::root;

use crate::common::scratch::{Scratch, assert_has};
use crate::common::toolchains::succeed;

pub fn unpacked(name: &str) -> Vec<u8> {
    let packed = root().join(format!("tests/fixtures/{name}.gz"));
    let output = Command::new("gzip").arg("-dc").arg(packed).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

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
    for kind in ["filter", "parser", "rust-parser", "function", "rewriter", "probe"] {
        let file = fixtures.join(format!("{kind}/{kind}.wasm")).display().to_string();
        assert_has(&succeed(&mut scratch.plugin(&["test", &file])), " passed, 0 failed");
        scratch.rows(&format!("CREATE LIBRARY \"{kind}\" AS '{file}'"));
    }
}

#[test]
fn a_database_of_the_released_format_opens_whole() {
    let scratch = Scratch::new();
    scratch.write("penstock.duckdb", unpacked("format-5.duckdb"));
    scratch.write("in", "2|toolong\nbad\n");
    let rows = scratch.rows(
        "COPY t FROM 'in' ALLOW (CUT) REJECTED DATA AS TABLE r; SELECT list(s ORDER BY n) FROM t; SELECT count(*) FROM r;
         SELECT * FROM v; SELECT version FROM penstock_catalog.format_version",
    );
    assert_eq!(rows, "1\n[one, too]\n2\nann\n6");
    assert_eq!(scratch.rows("SELECT Words('a b'), memory_limit FROM user_libraries"), "2|67108864");

    scratch.write("in", r#"{"user":{"name":"cy"}}"#);
    let rows = scratch.rows(
        r#"COPY f FROM 'in' PARSER FJSONPARSER(); SELECT list("user.name" ORDER BY __identity__) FROM f;
           SELECT accepted_row_count FROM load_streams WHERE stream_name = 'first'"#,
    );
    assert_eq!(rows, "1\n[bo, cy]\n1");

    let rows = scratch.rows(
        "ALTER NOTIFIER n MAXPAYLOAD '2K'; SELECT tls_configuration, parameters FROM notifiers;
         SELECT GET_DATA_COLLECTOR_NOTIFY_POLICY('LoginFailures')",
    );
    assert_eq!(rows, "c|acks=1\nNotifiable; Notifier: n; Channel: logins");

    scratch.write("outside", "5|fiv\n");
    let rows = scratch.rows(
        "FROM e; SELECT name FROM resource_pools WHERE name = 'loads';
         SELECT microbatch FROM stream_config.stream_microbatches",
    );
    assert_eq!(rows, "5|fiv\nloads\nm");
    let mut read = scratch.program(env!("CARGO_BIN_EXE_vkconfig"));
    assert_has(&succeed(read.args(["source", "--read"])), "hits");
}
