//! odbc-sys asks the linker for `libodbc`. It gets an empty one; see `src/manager.rs`.

use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = env::var("OUT_DIR")?;
    fs::write(Path::new(&folder).join("libodbc.a"), "!<arch>\n")?;
    println!("cargo::rustc-link-search=native={folder}");
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}
