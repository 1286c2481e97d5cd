//! Writes a jump for each function of DuckDB's table; see `src/api.rs`.

use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let list = fs::read_to_string("api.txt")?;
    let names: Vec<&str> = list.lines().filter(|line| !line.starts_with('#')).collect();
    let is_arm = match &*env::var("CARGO_CFG_TARGET_ARCH")? {
        "x86_64" => false,
        "aarch64" => true,
        other => return Err(format!("the extension cannot be built for {other}").into()),
    };
    let mut jumps = String::from(".hidden {table}\n.balign 4\n");
    for (index, name) in names.iter().enumerate() {
        let (name, slot) = (format!("duckdb_v2_{name}"), format!("{{table}} + {}", 8 * index));
        let jump = match is_arm {
            true => format!("adrp x16, {slot}\nldr x16, [x16, :lo12:{slot}]\nbr x16"),
            false => format!("jmp qword ptr [rip + {slot}]"),
        };
        jumps += &format!(".globl {name}\n.hidden {name}\n{name}:\n{jump}\n");
    }
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("jumps.s"), jumps)?;
    fs::write(out.join("count"), names.len().to_string())?;
    // Its threads outlive a query, and the C functions of its crates are its own business.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete,--exclude-libs,ALL");
    println!("cargo::rerun-if-changed=api.txt");
    Ok(())
}
