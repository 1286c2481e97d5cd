//! What `make dist` packs, made of the debug build and then moved.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use penstock_test_support::{installed, root};

use crate::common::scratch::{CACHE, Ran, Scratch, assert_has};
use crate::common::toolchains::{succeed, tool};
use crate::common::udx::{build_folder, vertica_archive};

const EXTENSION: &str = "udx/duckdb/penstock.duckdb_extension";

/// The libraries that the smallest Debian has, since apt needs them.
const OF_ANY_SYSTEM: [&str; 7] =
    ["libc", "libdl", "libgcc_s", "libm", "libpthread", "libstdc++", "libz"];

#[test]
fn the_package_runs_wherever_it_is_put() {
    let scratch = Scratch::new();
    pack(&scratch);
    let package = scratch.path("moved here");
    fs::rename(scratch.path("package"), &package).unwrap();
    // Cargo's own path to libduckdb goes with the environment.
    let sh = |line: &str| {
        let mut sh = scratch.program("bash");
        sh.env_clear().env("PATH", "/usr/bin:/bin").env("HOME", scratch.path(""));
        sh.env("PENSTOCK_CACHE_DIR", CACHE).current_dir(&package);
        Ran::fed(sh.args(["-ec", line]), b"").rows()
    };

    for file in ["bin/penstock", EXTENSION] {
        for folder in sh(&format!("patchelf --print-rpath {file}")).split(':') {
            assert!(folder.starts_with("$ORIGIN/") || folder == "/usr/$LIB", "{file}: {folder}");
        }
        for line in sh(&format!("ldd {file}")).lines() {
            let Some((name, found)) = line.trim().split_once(" => ") else { continue };
            let is_there = found.contains("moved here/")
                || package.join("lib/fallback").join(name).exists()
                || OF_ANY_SYSTEM.contains(&name.split_once(".so").unwrap().0);
            assert!(is_there, "{file} needs {line}");
        }
    }

    assert_has(&sh("bin/penstock demo"), " alpha     | 59100.00\n");
    assert_has(&sh("ln -s \"$PWD/bin/vkconfig\" ../vk; ../vk --version"), "vkconfig ");
    let query = format!("LOAD '{EXTENSION}'; SELECT JsonQuery('[5, 7]', '1')");
    let duckdb = installed("python/bin/duckdb");
    assert_eq!(sh(&format!("{duckdb} -unsigned -list -noheader -c \"{query}\"")), "7");

    let complete = |command: &str, start: &str| {
        sh(&format!(
            "source share/bash-completion/completions/{command}
             COMP_WORDS=({command} {start}) COMP_CWORD=1
             _{command} {command} {start} {command}
             echo \"${{COMPREPLY[@]}}\""
        ))
    };
    assert_eq!(complete("penstock", "lo"), "load");
    assert_eq!(complete("vkconfig", "mic"), "microbatch");

    for (file, text) in [
        ("share/zsh/site-functions/_vkconfig", "--config-schema"),
        ("share/fish/vendor_completions.d/penstock.fish", "-l into"),
        ("share/man/man1/penstock-plugin-new.1", r"\-\-lang"),
        ("share/man/man1/vkconfig-launch.1", r"\-\-conf"),
        ("deploy/penstock.service", "ExecStart="),
        ("wit/plugin/interfaces.wit", "interface "),
        ("udx/vertica/ddl/install.sql", "CREATE OR REPLACE LIBRARY"),
        ("udx/vertica/penstock-bridge.h", "namespace rust"),
        ("licences/DuckDB", "Permission is hereby granted"),
        ("licences/crates.tsv", "\nwasmtime-"),
    ] {
        assert_has(&fs::read_to_string(package.join(file)).unwrap(), text);
    }
    assert_has(&sh("cat licences/crates/rdkafka-sys-*/librdkafka/LICENSE"), "Magnus Edenhill");

    succeed(tool("scripts/wheel", &root()).arg(&package).arg(scratch.path("")));
    sh(
        "python3 -m venv ../venv; ../venv/bin/pip install --quiet --no-index ../penstock-*.whl; rm -r bin lib",
    );
    assert_has(&sh("ldd ../venv/bin/penstock"), "venv/bin/../lib/penstock/libduckdb.so");
    assert_eq!(sh("../venv/bin/penstock sql -Atc 'SELECT 6 * 7'"), "42");
    assert_has(&sh("../venv/bin/vkconfig --version"), "vkconfig ");
}

/// A test build leaves the two libraries in `deps`, so the files are gathered first.
fn pack(scratch: &Scratch) {
    let built = scratch.path("built");
    fs::create_dir(&built).unwrap();
    for file in
        ["penstock", "vkconfig", "penstock-bridge.h", "deps/libpenstock_duckdb_extension.so"]
    {
        let name = Path::new(file).file_name().unwrap();
        symlink(build_folder().join(file), built.join(name)).unwrap();
    }
    symlink(vertica_archive(), built.join("libpenstock_vertica.a")).unwrap();
    let mut package = tool("scripts/package", &root());
    succeed(package.arg(built).arg(scratch.path("package")).env_remove("SDK_HOME"));
}
