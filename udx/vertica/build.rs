//! Compiles the C++ half of the bridge, and leaves its header beside the archive for `link`.

use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    cxx_build::bridge("src/bridge.rs").std("c++11").compile("penstock-bridge");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let profile = out.ancestors().nth(3).ok_or("OUT_DIR is not inside a profile's folder")?;
    let read = |name: &str| fs::read(out.join("cxxbridge/include").join(name));
    let header = [read("rust/cxx.h")?, read("penstock-vertica/src/bridge.rs.h")?].concat();
    fs::write(profile.join("penstock-bridge.h"), header)?;
    println!("cargo::rerun-if-changed=src/bridge.rs");
    Ok(())
}
