//! `plugin inspect`: what a component holds and what it can reach.

use std::collections::BTreeSet;

use penstock_runtime::{Kind, Plugin, show_arguments, show_parameter};
use penstock_sdk::contract::Properties;

use crate::{Result, Subject, failed};

/// Describes a library for people: its version, its imports, and each function with its parameters.
pub fn inspect(subject: &Subject) -> Result<String> {
    let library = subject.library.as_ref().unwrap_or_else(|| subject.plugins.0[0].library());
    let (described, links) = (library.described(), library.links().map_err(failed)?);
    let mut lines = vec![format!("library   {} {}", described.name, described.version)];
    lines.extend(links.contract().map(|version| format!("contract  {version}")));
    lines.extend(subject.library.iter().map(|library| format!("sha256    {}", library.digest())));
    let (wasi, own): (Vec<&str>, Vec<&str>) =
        links.imports.iter().map(String::as_str).partition(|name| name.starts_with("wasi:"));
    lines.push(format!(
        "imports   {}",
        if own.is_empty() { "nothing of Penstock's".into() } else { own.join(", ") }
    ));
    let packages: BTreeSet<&str> = wasi.iter().filter_map(|name| name.split('/').next()).collect();
    if !packages.is_empty() {
        let packages = Vec::from_iter(packages).join(", ");
        lines.push(format!(
            "          {packages} (with no file, network or environment behind them)"
        ));
    }
    subject.plugins.0.iter().for_each(|plugin| function(plugin, &mut lines));
    // The text is the component's own, and must not drive the terminal.
    Ok(lines
        .iter()
        .map(|line| line.replace(char::is_control, " ").trim_end().to_owned() + "\n")
        .collect())
}

fn function(plugin: &Plugin, lines: &mut Vec<String>) {
    let described = plugin.description();
    let property = |name: &str| described.properties.value(name).unwrap_or("stream");
    let mut notes = match plugin.kind() {
        Kind::Filter => {
            vec![format!("takes {}", property("input")), format!("gives {}", property("output"))]
        }
        Kind::Parser => vec![format!("takes {}", property("input"))],
        _ => Vec::new(),
    };
    let flags = ["stateless", "state", "splitter", "tombstones", "volatile", "called-on-null"];
    notes.extend(
        flags.into_iter().filter(|flag| described.properties.is_set(flag)).map(str::to_owned),
    );
    notes.extend(described.properties.value("framing").map(|framing| format!("framing {framing}")));
    notes.extend(plugin.side_columns().map(|name| format!("reads {name}")));
    let notes = if notes.is_empty() { String::new() } else { format!(" [{}]", notes.join(", ")) };
    let heading = format!(
        "{} {}({}){notes}",
        plugin.kind(),
        plugin.name(),
        show_arguments(&described.arguments)
    );
    lines.extend([String::new(), heading]);
    lines.extend((!described.summary.is_empty()).then(|| format!("  {}", described.summary)));
    lines.extend(plugin.declared_columns().map(|columns| format!("  columns: {columns}")));
    let shown: Vec<String> = described.parameters.iter().map(show_parameter).collect();
    let width = shown.iter().map(String::len).max().unwrap_or(0);
    lines.extend(
        shown
            .iter()
            .zip(&described.parameters)
            .map(|(shown, each)| format!("    {shown:width$}  {}", each.summary)),
    );
}
