//! Lets the binaries find libduckdb: beside themselves, or where it was linked from.

use std::env;
use std::error::Error;
use std::path::PathBuf;
use std::process::{Command, Stdio};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=DUCKDB_LIB_DIR");
    let linked = env::var("DUCKDB_LIB_DIR").or_else(|_| fetch())?;
    let is_apple = env::var("CARGO_CFG_TARGET_VENDOR")? == "apple";
    let origin = if is_apple { "@executable_path" } else { "$ORIGIN" };
    for folder in [origin.to_owned(), format!("{origin}/../lib"), linked] {
        println!("cargo::rustc-link-arg-bins=-Wl,-rpath,{folder}");
    }
    Ok(())
}

/// `cargo install --git` does not read `.cargo/config.toml`, and keeps nothing but the binaries. So
/// the library goes into cargo's own folder, which outlasts the build. Gives the library's folder.
fn fetch() -> Result<String, Box<dyn Error>> {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo")));
    let parent = home.ok_or("set CARGO_HOME or DUCKDB_LIB_DIR")?.join("lib/penstock");
    let mut setup = Command::new("../../scripts/setup");
    let output = setup.arg("duckdb").arg(parent).stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err("cannot fetch libduckdb".into());
    }
    let folder = String::from_utf8(output.stdout)?.trim_end().to_owned();
    println!("cargo::rerun-if-env-changed=CARGO_HOME");
    println!("cargo::rerun-if-changed=../../scripts/setup");
    println!("cargo::rerun-if-changed={folder}/libduckdb.so");
    println!("cargo::rustc-link-search=native={folder}");
    println!("cargo::warning=the commands need {folder}/libduckdb.so, which must stay there");
    Ok(folder)
}
