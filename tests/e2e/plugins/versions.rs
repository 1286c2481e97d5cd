//! Sharing a library, upgrading it, and compiling it under caps.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::tools;
use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

const DIGEST: &str = "SELECT sha256 FROM user_libraries";

fn digest(version: usize) -> String {
    penstock_runtime::digest(&std::fs::read(tools(version)).unwrap())
}

/// The URL of a server that gives every request the first version.
fn served() -> String {
    let (listener, code) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), std::fs::read(tools(1)).unwrap());
    let url = format!("http://{}/tools.wasm", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            _ = write!(
                stream,
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                code.len()
            );
            _ = stream.write_all(if head[0].starts_with("GET") { &code } else { b"" });
        }
    });
    url
}

on_both_targets!(a_library_comes_from_a_url_with_its_digest_and_goes_back_to_a_file);
fn a_library_comes_from_a_url_with_its_digest_and_goes_back_to_a_file(target: Target) {
    let (scratch, url) = (target.scratch(), served());
    let create = |tail: &str| format!("CREATE LIBRARY tools AS '{url}?token=Sesame' {tail}");
    assert_has(&scratch.error(&create("")), "a library from a URL needs SHA256");
    let wrong = scratch.error(&create(&format!("SHA256 '{}'", digest(2))));
    assert_has(&wrong, &format!("has another SHA256: {}", digest(1)));
    assert!(!wrong.contains("Sesame"), "{wrong}");
    scratch.rows(&create(&format!("SHA256 '{}'", digest(1).to_uppercase())));
    assert!(!scratch.rows("SELECT lib_file_name FROM user_libraries").contains("Sesame"));
    assert_eq!(scratch.line("plugin export Tools -o copy.wasm").rows(), "Wrote copy.wasm");
    assert!(scratch.read("copy.wasm") == std::fs::read(tools(1)).unwrap());
    assert_has(&scratch.refused("plugin export other"), "no file or library named other");
}

on_both_targets!(an_upgrade_is_tried_in_each_pipeline_and_can_be_rolled_back);
fn an_upgrade_is_tried_in_each_pipeline_and_can_be_rolled_back(target: Target) {
    let scratch = target.scratch().with_tools();
    let alter = |version: usize| format!("ALTER LIBRARY tools AS '{}'", tools(version));
    assert_has(&scratch.error("ALTER LIBRARY tools ROLLBACK"), "has no earlier version");
    scratch.write("in/a", "1\n");
    scratch.rows(&format!(
        "CREATE TABLE t (id INT); CREATE PIPELINE p AS COPY t FROM '{}' FILTER Changing(by='name')",
        scratch.path("in").display()
    ));
    let refused = scratch.error(&alter(3));
    assert_has(&refused, "pipeline p of scheduler");
    assert_has(&refused, "would fail with this version: Changing: by must be a whole number");
    assert_eq!(scratch.rows(DIGEST), digest(1));
    assert_eq!(scratch.rows(&format!("{0}; {0}; {DIGEST}", alter(2))), digest(2));
    assert_eq!(scratch.rows(&format!("ALTER LIBRARY tools ROLLBACK; {DIGEST}; SELECT count(*) FROM penstock_catalog.components")), digest(1) + "\n1");
    scratch.line("run --once").rows();
    assert_eq!(scratch.rows("SELECT id FROM t"), "1");
}

#[test]
fn compiling_ends_at_its_caps() {
    for (name, limit, cause) in [
        ("compile_bytes", 1 << 20, "the cap of 1 MiB of memory"),
        ("compile_seconds", 0, "the cap of 0 seconds"),
    ] {
        let scratch = Scratch::new().with_limit(name, limit);
        let mut command =
            scratch.command(&["-Atq", "-c", &format!("CREATE LIBRARY tools AS '{}'", tools(1))]);
        let ran = Ran::fed(command.env("PENSTOCK_CACHE_DIR", scratch.path("cache")), b"");
        assert_has(&ran.err, &format!("compiling it takes more than {cause}"));
    }
}

#[test]
fn plugins_run_under_a_limit_on_addresses() {
    let scratch = Scratch::new();
    scratch.write("in", "id=1\n");
    let line = format!(
        "ulimit -v 4000000; exec \"$0\" load in --library {} --parser 'Pairs()' --into t",
        tools(1)
    );
    let ran =
        Ran::fed(scratch.program("sh").args(["-c", &line, crate::common::scratch::PENSTOCK]), b"");
    assert_has(&ran.rows(), "1 loaded");
}
