//! TypeScript: checked by tsc, bundled by esbuild, and put into QuickJS. The project's `package.json` lists all three.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::{changed, last_change};
use crate::project::{PACKAGES, WORLD_WITHOUT_REWRITER};
use crate::{Project, Result, cannot, embedded};

const REMEDY: &str = "install Node.js 20 or later, with npm";

pub(super) fn build(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    let modules = project.folder.join("node_modules");
    if changed(&modules.join(".package-lock.json"))
        < last_change(&project.folder.join("package.json"))
    {
        project.run(
            Command::new("npm").args(["install", "--no-audit", "--no-fund", "--loglevel=error"]),
            REMEDY,
        )?;
    }
    let modules = modules.canonicalize().map_err(cannot("open", &modules))?;
    let tool = |name: &str| Command::new(modules.join(".bin").join(name));
    project.run(tool("tsc").args(["--noEmit", "--pretty", "false"]), REMEDY)?;

    let [bundle, map, output] =
        ["plugin.js", "plugin.js.map", "plugin.wasm"].map(|name| scratch.join(name));
    let mut esbuild = tool("esbuild");
    esbuild.args([
        "sdk/main.ts",
        "--bundle",
        "--format=esm",
        "--external:penstock:*",
        "--log-level=warning",
        "--sourcemap=external",
    ]);
    project.run(esbuild.arg(format!("--outfile={}", bundle.display())), REMEDY)?;
    let read = |path: &Path| fs::read_to_string(path).map_err(cannot("read", path));
    embedded::write(&bundle, read(&bundle)? + &lines(&read(&map)?))?;

    for package in PACKAGES {
        let to = if package == "sdk" { "wit".into() } else { format!("wit/deps/{package}") };
        for entry in fs::read_dir(project.sdk().join("wit").join(package))
            .map_err(cannot("read", &project.sdk()))?
            .flatten()
        {
            embedded::write(&scratch.join(&to).join(entry.file_name()), read(&entry.path())?)?;
        }
    }
    let mut quickjs = tool("componentize-qjs");
    quickjs.args(["--sync", "--world", WORLD_WITHOUT_REWRITER, "--wit"]).arg(scratch.join("wit"));
    project.run(quickjs.arg("--js").arg(&bundle).arg("--output").arg(&output), REMEDY)?;
    fs::read(&output).map_err(cannot("read", &output))
}

/// The statement that tells the SDK which line of the author's each line of the bundle is. A file keeps only its own name.
fn lines(source_map: &str) -> String {
    let map: Value = serde_json::from_str(source_map).unwrap_or_default();
    let paths = map["sources"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let name = |path: &str| {
        Some(path.rsplit('/').next()?.to_owned())
            .filter(|name| !path.ends_with(&format!("/sdk/{name}")))
    };
    format!(
        "\nglobalThis.penstockLines = {};\n",
        json!({"mappings": map["mappings"], "sources": paths.map(name).collect::<Vec<_>>()})
    )
}
