//! No two sibling modules of the host import each other, directly or round a longer cycle.
//!
//! Every path that starts with `crate::` or `super::` counts, and a re-export counts as an import of
//! the module that defines the item. A module and its own children may use each other.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// The names that lead from a crate's root to a module or an item.
type ItemPath = Vec<String>;

/// The tokens of each module of a crate.
struct Crate(BTreeMap<ItemPath, Vec<String>>);

impl Crate {
    /// Takes each file's path below `src/`, without `.rs`, and its text.
    fn new(files: impl IntoIterator<Item = (String, String)>) -> Self {
        let module = |(file, text): (String, String)| {
            let names = file.split('/').filter(|name| !["lib", "mod"].contains(name));
            (names.map(str::to_owned).collect(), tokens(&text))
        };
        Self(files.into_iter().map(module).collect())
    }

    /// The module that defines what `path` names in `module`.
    fn resolve(&self, mut module: ItemPath, path: &[String]) -> ItemPath {
        for name in path {
            let child = [&module[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => module.clear(),
                "super" => _ = module.pop(),
                "self" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ => {
                    let imports = paths(&self.0[&module], |before, _| before == "use");
                    let is_it =
                        |(import, alias): &&(ItemPath, String)| alias == name && import.len() > 1;
                    return match imports.iter().find(is_it) {
                        Some((import, _)) if self.is_local(&module, &import[0]) => {
                            self.resolve(module, import)
                        }
                        _ => module,
                    };
                }
            }
        }
        module
    }

    /// Whether a path in `module` that starts with `first` stays inside the crate.
    fn is_local(&self, module: &[String], first: &str) -> bool {
        ["crate", "super", "self"].contains(&first)
            || self.0.contains_key(&[module, &[first.to_owned()]].concat())
    }

    /// For each module, the siblings that it or any module inside it uses.
    fn imports(&self) -> BTreeMap<String, BTreeSet<String>> {
        let mut imports: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for (user, tokens) in &self.0 {
            let is_start =
                |before: &str, first: &str| before != "::" && ["crate", "super"].contains(&first);
            for (path, _) in paths(tokens, is_start) {
                let used = self.resolve(user.clone(), &path);
                if let Some(depth) = user.iter().zip(&used).position(|(one, other)| one != other) {
                    imports
                        .entry(user[..=depth].join("::"))
                        .or_default()
                        .insert(used[..=depth].join("::"));
                }
            }
        }
        imports
    }

    /// The shortest cycle through each module that is on one, as in `a -> b -> a`.
    fn cycles(&self) -> Vec<String> {
        let imports = self.imports();
        let cycle = |start: &String| {
            let mut routes = std::collections::VecDeque::from([(start, start.clone())]);
            let mut seen = BTreeSet::new();
            while let Some((last, route)) = routes.pop_front() {
                for next in imports.get(last).into_iter().flatten() {
                    if next == start {
                        return Some(format!("{route} -> {next}"));
                    } else if seen.insert(next) {
                        routes.push_back((next, format!("{route} -> {next}")));
                    }
                }
            }
            None
        };
        imports.keys().filter_map(cycle).collect()
    }
}

/// The words and punctuation of a file, without its lines of comment and its unit tests.
fn tokens(text: &str) -> Vec<String> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut tokens = Vec::new();
    for mut rest in code.lines().map(str::trim).filter(|line| !line.starts_with("//")) {
        while let Some(first) = rest.chars().next() {
            let length = match rest.find(|c: char| !c.is_alphanumeric() && c != '_') {
                Some(0) if rest.starts_with("::") => 2,
                Some(0) => first.len_utf8(),
                end => end.unwrap_or(rest.len()),
            };
            tokens.push(rest[..length].to_owned());
            rest = rest[length..].trim_start();
        }
    }
    tokens
}

/// Each path whose first token `is_start` takes, given the token before, with the name that it binds.
fn paths(tokens: &[String], is_start: impl Fn(&str, &str) -> bool) -> Vec<(ItemPath, String)> {
    let mut found = Vec::new();
    for at in 1..tokens.len().saturating_sub(1) {
        if is_start(&tokens[at - 1], &tokens[at]) && tokens[at + 1] == "::" {
            expand(&mut &tokens[at..], Vec::new(), &mut found);
        }
    }
    found
}

/// Reads one tree, such as `a::{b, c::D as E}`, off the front of `rest`.
fn expand(rest: &mut &[String], mut path: ItemPath, found: &mut Vec<(ItemPath, String)>) {
    let take = |rest: &mut &[String], token: &str| {
        rest.first().is_some_and(|first| first == token) && rest.split_off_first().is_some()
    };
    if take(rest, "{") {
        while !take(rest, "}") {
            expand(rest, path.clone(), found);
            take(rest, ",");
        }
        return;
    }
    let mut name = rest.split_off_first().unwrap();
    path.push(name.clone());
    if take(rest, "::") {
        return expand(rest, path, found);
    }
    if take(rest, "as") {
        name = rest.split_off_first().unwrap();
    }
    found.push((path, name.clone()));
}

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}

#[test]
fn no_crate_of_the_host_has_a_cycle_of_imports() {
    let host = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let files = files_below(host);
    let roots: Vec<_> = files.iter().filter(|file| file.ends_with("src/lib.rs")).collect();
    assert!(!roots.is_empty());
    let mut cycles = Vec::new();
    for sources in roots.into_iter().map(|root| root.parent().unwrap()) {
        let name = sources.parent().unwrap().strip_prefix(host).unwrap().to_str().unwrap();
        let read = |file: &PathBuf| {
            let module = file.strip_prefix(sources).ok()?.to_str()?.strip_suffix(".rs")?;
            (!module.starts_with("bin/"))
                .then(|| (module.to_owned(), fs::read_to_string(file).unwrap()))
        };
        let found = Crate::new(files.iter().filter_map(read)).cycles();
        cycles.extend(found.iter().map(|cycle| format!("host/{name}: {cycle}")));
    }
    assert!(cycles.is_empty(), "modules import each other:\n{}", cycles.join("\n"));
}

#[test]
fn a_cycle_is_found_through_re_exports_and_children() {
    let cycles = |a: &str, inner: &str| {
        let files = [
            ("lib", "mod a; mod b; pub use a::{One as A, Two}; pub struct Root;"),
            ("a", a),
            ("b/mod", "mod inner; pub use inner::B; pub struct Parent;"),
            ("b/inner", inner),
        ];
        Crate::new(files.map(|(file, text)| (file.into(), text.into()))).cycles()
    };
    let both = ["a -> b -> a", "b -> a -> b"];
    assert_eq!(cycles("use crate::b::B;", "use crate::{Root, A};"), both);
    assert_eq!(cycles("use super::b::{self};", "fn f() { super::super::a::f() }"), both);
    assert_eq!(cycles("use crate::b::B;", "use crate::Root; use super::Parent;"), [""; 0]);
    assert_eq!(cycles("// crate::b\nuse crate::Root;", "use crate::A;"), [""; 0]);
}
