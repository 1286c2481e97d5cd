//! Fails the build after an upgrade of duckdb-neo, since `src/direct.rs` reads a private field of it.

/// The version whose `Vector` was seen to be `repr(C)` and to start with its handle.
const CHECKED: &str = "0.20000.1";

const LOCK_FILE: &str = "../../../../Cargo.lock";

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed={LOCK_FILE}");
    let lock = std::fs::read_to_string(LOCK_FILE)?;
    let mut lines = lock.lines().skip_while(|line| *line != r#"name = "duckdb-neo""#);
    let locked = lines.nth(1).unwrap_or_default();
    if locked != format!(r#"version = "{CHECKED}""#)
        || lines.any(|line| line == r#"name = "duckdb-neo""#)
    {
        println!(
            "cargo::error=duckdb-neo is no longer {CHECKED}. Check `handle` in src/direct.rs against \
             the new layout of `Vector`, then change CHECKED in build.rs"
        );
    }
    Ok(())
}
