//! What `penstock plugin new` makes builds and works, in each language.

use std::path::Path;

use penstock_test_support::root;

use crate::common::scratch::{Scratch, assert_has};
use crate::common::toolchains::{succeed, tool};

fn mentions(path: &Path, text: &str) -> bool {
    assert!(!path.is_symlink(), "{}", path.display());
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().any(|entry| mentions(&entry.path(), text)),
        Err(_) => String::from_utf8_lossy(&std::fs::read(path).unwrap()).contains(text),
    }
}

/// Each kind passes its own test, and works in SQL.
fn every_kind(language: &str) -> Scratch {
    let scratch = Scratch::new();
    let has_rewriters = !["go", "ts"].contains(&language);
    for kind in
        ["filter", "parser", "function"].into_iter().chain(has_rewriters.then_some("rewriter"))
    {
        let name = format!("new-{kind}");
        succeed(&mut scratch.plugin(&["new", &name, "--kind", kind, "--lang", language]));
        assert!(!mentions(&scratch.path(&name), root().to_str().unwrap()));
        assert_has(&succeed(&mut scratch.plugin(&["test", &name])), "1 passed, 0 failed");
        scratch.rows(&format!("CREATE LIBRARY {kind} AS '{name}/{name}.wasm'"));
    }
    scratch.write("in", "id=1;name=an error\nid=2;name=fine\nerror\n");
    let rows = scratch.rows(
        "CREATE TABLE t (id INT, name VARCHAR, words INT);
         COPY t (id, name, words AS NewFunction(name)) FROM 'in' FILTER NewFilter(text='error')
              PARSER NewParser(separator=';') REJECTED DATA AS TABLE r;
         FROM t; SELECT row_number, rejected_reason FROM r",
    );
    assert_eq!(rows, "1\n1|an error|2\n3|a pair has no =");
    scratch
}

#[test]
fn every_kind_in_rust() {
    let scratch = every_kind("rust");
    assert_has(
        &succeed(tool("cargo", &scratch.path("new-filter")).args(["test", "--locked"])),
        "1 passed",
    );
}

#[test]
fn every_kind_in_c() {
    every_kind("c");
}

#[test]
fn every_kind_in_python() {
    every_kind("python");
}

#[test]
fn every_kind_in_go() {
    every_kind("go");
}

#[test]
fn every_kind_in_typescript() {
    let scratch = every_kind("ts");
    assert_has(
        &scratch.refused("plugin new other --kind rewriter --lang ts"),
        "a rewriter is written in rust, c or python",
    );
}
