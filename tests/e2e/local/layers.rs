//! The table of crates in `docs/architecture.md` is true.

use std::path::Path;
use std::process::Command;

use penstock_test_support::root;
use serde_json::Value;

/// The folders of each row.
fn table() -> Vec<Vec<String>> {
    let page = std::fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Crates\n")).unwrap();
    let cells = section.lines().filter(|line| line.starts_with("| `"));
    let cells = cells.map(|line| line.split('|').nth(1).unwrap());
    cells.map(|cell| cell.split('`').skip(1).step_by(2).map(Into::into).collect()).collect()
}

fn crates() -> Vec<Value> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--format-version=1", "--no-deps", "--offline"]).current_dir(root());
    let output = cargo.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    metadata["packages"].as_array().unwrap().clone()
}

/// The row whose folder is nearest to the path.
fn row_of(table: &[Vec<String>], path: &Value) -> usize {
    let path = Path::new(path.as_str().unwrap()).strip_prefix(root()).unwrap();
    let row =
        |folder: &Path| table.iter().position(|row| row.iter().any(|it| folder == Path::new(it)));
    path.ancestors().find_map(row).unwrap_or_else(|| panic!("{path:?} is not in the table"))
}

/// The tests of a crate may use more.
#[test]
fn each_crate_uses_only_those_above_it() {
    let (table, mut uses) = (table(), 0);
    for folder in table.concat() {
        assert!(root().join(&folder).is_dir(), "there is no {folder}");
    }
    for user in crates() {
        let row = row_of(&table, &user["manifest_path"]);
        let dependencies = user["dependencies"].as_array().unwrap().iter();
        for used in dependencies.filter(|it| it["path"].is_string() && it["kind"] != "dev") {
            let is_above = row_of(&table, &used["path"]) < row;
            assert!(is_above, "{} uses {}, which is not above it", user["name"], used["name"]);
            uses += 1;
        }
    }
    assert!(uses > 0);
}

#[test]
fn only_the_runtime_knows_wasmtime() {
    let is_wasmtime = |used: &Value| used["name"].as_str().unwrap().starts_with("wasmtime");
    let mut users = crates();
    users.retain(|user| user["dependencies"].as_array().unwrap().iter().any(is_wasmtime));
    assert_eq!(users.iter().map(|user| &user["name"]).collect::<Vec<_>>(), ["penstock-runtime"]);
}
