//! Avro as Apache's Python library writes it.

use std::process::Command;

use penstock_test_support::root;

use crate::common::scratch::Scratch;

pub fn write(form: &str, schema: &str, records: &str) -> Vec<u8> {
    let (mut python, folder) =
        (Command::new(root().join(".deps/python/bin/python")), Scratch::new());
    python
        .arg(root().join("tests/e2e/common/write_avro.py"))
        .args([form, schema, records])
        .current_dir(folder.path(""));
    let output = python.output().expect("cannot run Python; run `scripts/setup test`");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

pub fn framed(id: u32, schema: &str, record: &str) -> Vec<u8> {
    [&[0], &id.to_be_bytes()[..], &write("datum", schema, &format!("[{record}]"))].concat()
}
