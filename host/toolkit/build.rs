//! Embeds the SDKs, the WIT and the templates, so that `plugin new` needs no checkout.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs, io};

const EMBEDDED: [&str; 11] = [
    "Cargo.lock",
    "plugins/sdk/Cargo.toml",
    "plugins/sdk/derive/Cargo.toml",
    "plugins/sdk/derive/src",
    "plugins/sdk/src",
    "plugins/sdk-c",
    "plugins/sdk-go",
    "plugins/sdk-python",
    "plugins/sdk-ts",
    "plugins/templates",
    "wit",
];

fn main() -> io::Result<()> {
    let mut entries = String::new();
    for name in EMBEDDED {
        println!("cargo::rerun-if-changed=../../{name}");
        add(name, &mut entries)?;
    }
    fs::write(
        Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("files.rs"),
        format!("&[{entries}]"),
    )
}

fn add(name: &str, entries: &mut String) -> io::Result<()> {
    let path = Path::new("../..").join(name);
    if path.is_file() {
        let path = format!("/../../{name}");
        _ = write!(
            entries,
            r#"({name:?}, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), {path:?}))),"#
        );
        return Ok(());
    }
    for entry in fs::read_dir(path)? {
        let child = entry?.file_name().to_string_lossy().into_owned();
        if !child.starts_with('.') && child != "__pycache__" && child != "node_modules" {
            add(&format!("{name}/{child}"), entries)?;
        }
    }
    Ok(())
}
