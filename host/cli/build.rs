//! Lets the binary find libduckdb: beside itself once it is installed, or where it was linked from.

fn main() {
    println!("cargo::rerun-if-env-changed=DUCKDB_LIB_DIR");
    let is_apple = std::env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor == "apple");
    let origin = if is_apple { "@executable_path" } else { "$ORIGIN" };
    let folders = [origin.to_owned(), format!("{origin}/../lib")];
    for folder in folders.into_iter().chain(std::env::var("DUCKDB_LIB_DIR")) {
        println!("cargo::rustc-link-arg-bins=-Wl,-rpath,{folder}");
    }
}
