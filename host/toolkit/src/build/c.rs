//! C, through clang and wasi-libc.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use super::has_extension;
use crate::{Project, Result, cannot, failed};

const REMEDY: &str = "on Debian or Ubuntu, run `sudo apt-get install clang lld wasi-libc \
                         libclang-rt-dev-wasm32`; elsewhere, unpack wasi-sdk and set WASI_SDK_PATH to its folder";

pub(super) fn build(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    let output = &scratch.join("module.wasm");
    let clang = || {
        let of_sdk = env::var_os("WASI_SDK_PATH")
            .map(|sdk| Path::new(&sdk).join("bin/clang").into_os_string());
        let mut clang = Command::new(of_sdk.unwrap_or_else(|| OsString::from("clang")));
        clang.args(["--target=wasm32-wasi", "-mexec-model=reactor", "-o"]).arg(output);
        clang
    };
    let mut build = clang();
    build.args(["-O2", "-msimd128", "-Wall", "-Isdk"]);
    // With the stack first, running over it traps and does not overwrite data.
    build.arg("-Wl,--stack-first,-z,stack-size=1048576,--strip-debug");
    for folder in ["", "sdk"] {
        let entries =
            fs::read_dir(project.folder.join(folder)).map_err(cannot("read", &project.folder))?;
        let mut files: Vec<PathBuf> = entries
            .flatten()
            .map(|entry| Path::new(".").join(folder).join(entry.file_name()))
            .collect();
        files.sort();
        build
            .args(files.iter().filter(|file| has_extension(file, "c") || has_extension(file, "o")));
    }
    project.run(&mut build, REMEDY).map(drop).map_err(|error| {
        // If not even an empty file links, the fault is not the author's.
        let mut probe = clang();
        let probe =
            probe.args(["-x", "c", "-include", "stdio.h", "-"]).stdin(Stdio::null()).output();
        if probe.is_ok_and(|probe| !probe.status.success()) {
            failed(format!("clang cannot build for WebAssembly yet; {REMEDY}"))
        } else {
            error
        }
    })?;
    super::wrap(&fs::read(output).map_err(cannot("read", output))?)
}
