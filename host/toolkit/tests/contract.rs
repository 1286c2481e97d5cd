//! `wit/` keeps all that was released, which `tests/fixtures/wit-1.0.0` holds.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use wit_bindgen_core::wit_parser::Resolve;
use wit_component::WitPrinter;

const RELEASED: &str = "1.0.0";

/// The package `penstock:plugin`, and then `penstock:rewriter`.
fn sources(folder: &str) -> [String; 2] {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder);
    ["plugin", "rewriter"].map(|package| {
        let mut resolve = Resolve::default();
        let mut id = resolve.push_dir(folder.join("plugin")).unwrap().0;
        if package != "plugin" {
            id = resolve.push_dir(folder.join(package)).unwrap().0;
        }
        let mut printer = WitPrinter::default();
        printer.emit_docs(false).print(&resolve, id, &[]).unwrap();
        printer.output.to_string()
    })
}

/// Each type, function, import and export after its interface or world, with its package's version.
/// It takes WIT as it is printed: an item starts on a line that is indented once.
fn items(sources: &[String; 2]) -> BTreeMap<String, String> {
    let mut items = BTreeMap::new();
    for source in sources {
        let (header, body) = source.split_once(";\n").unwrap();
        let version = header.split_once('@').unwrap().1;
        let (mut owner, mut item) = ("", String::new());
        for line in body.lines().filter(|line| !line.trim().is_empty()) {
            let Some(inner) = line.strip_prefix("  ") else {
                owner = line.trim_end_matches(" {");
                continue;
            };
            item += inner.trim();
            if inner.starts_with(' ') || inner.ends_with('{') {
                continue;
            }
            let item = without_versions(&std::mem::take(&mut item));
            let mut add = |item: &str| items.insert(format!("{owner}: {item}"), version.to_owned());
            match item.strip_suffix("};").and_then(|it| it.split_once(".{")) {
                Some((from, names)) => {
                    names.split(", ").for_each(|it| _ = add(&format!("{from}.{it}")))
                }
                None => _ = add(&item),
            }
        }
    }
    items
}

/// Without `@since(…)`, and with `@1` for any version 1.x.y.
fn without_versions(item: &str) -> String {
    let item = item.strip_prefix("@since(").map_or(item, |rest| rest.split_once(')').unwrap().1);
    match item.split_once("@1.") {
        Some((name, rest)) => {
            let end = rest.find([';', '{']).unwrap();
            format!("{name}@1{}", &rest[rest[..end].trim_end_matches('.').len()..])
        }
        None => item.to_owned(),
    }
}

/// What a component that was built for `released` would stumble over in `current`.
fn breaks(released: &[String; 2], current: &[String; 2]) -> Vec<String> {
    let (released, current) = (items(released), items(current));
    let gone = released.keys().filter(|item| !current.contains_key(*item));
    let mut breaks: Vec<_> = gone.map(|item| format!("changed or gone: {item}")).collect();
    for (item, version) in current.iter().filter(|(item, _)| !released.contains_key(*item)) {
        let (owner, own) = item.split_once(": ").unwrap();
        let export = format!(": export {};", owner.trim_start_matches("interface "));
        let is_exported = released.keys().any(|it| it.ends_with(&export));
        let is_old_world = released.keys().any(|it| it.starts_with(&format!("{owner}: export ")));
        if version == RELEASED || !version.starts_with("1.") {
            breaks.push(format!("needs a later version 1: {item}"));
        } else if (is_exported && (own.contains(": func(") || own.starts_with("resource ")))
            || (is_old_world && own.starts_with("export "))
        {
            breaks.push(format!("older components lack: {item}"));
        }
    }
    breaks
}

#[test]
fn the_released_contract_stands() {
    assert_eq!(breaks(&sources("tests/fixtures/wit-1.0.0"), &sources("wit")), [""; 0]);
}

#[test]
fn a_change_is_found_and_a_later_version_may_add() {
    let released = sources("tests/fixtures/wit-1.0.0");
    let after = |version: &str, old: &str, new: &str| {
        assert!(released.concat().contains(old), "{old}");
        let folder = tempfile::tempdir().unwrap();
        for (package, source) in ["plugin", "rewriter"].iter().zip(&released) {
            let changed = source.replace(RELEASED, version).replace(old, new);
            fs::create_dir(folder.path().join(package)).unwrap();
            fs::write(folder.path().join(package).join("all.wit"), changed).unwrap();
        }
        breaks(&released, &sources(folder.path().to_str().unwrap())).join("\n")
    };
    let (log, describe) = ("log: func(", "describe: func(");
    let later = "@since(version = 1.1.0) now: func() -> u64; log: func(";
    for (version, old, new, found) in [
        ("1.0.0", log, "/// Words.\nlog: func(", ""),
        ("1.1.0", log, later, ""),
        ("1.1.0", "interface host {", "interface split { cut: func(); } interface host {", ""),
        ("1.0.0", log, "now: func(); log: func(", "needs a later version 1: interface host: now"),
        ("1.1.0", describe, "more: func(); describe: func(", "older components lack"),
        ("1.1.0", "export parser;", "export parser; export filter;", "older components lack"),
        ("1.1.0", "level: string", "level: u8", "changed or gone: interface host: log"),
        (
            "1.1.0",
            "sql: string,",
            "sql: string, more: u8,",
            "changed or gone: interface rewriter: record",
        ),
        ("1.1.0", "call: func(", "run: func(", "changed or gone: interface function: resource"),
    ] {
        let breaks = after(version, old, new);
        assert!(
            breaks.starts_with(found) && breaks.is_empty() == found.is_empty(),
            "{new}: {breaks}"
        );
    }
}
