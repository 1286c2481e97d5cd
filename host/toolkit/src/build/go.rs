//! Go, whose own compiler makes a module for WASI 0.1.

use std::fs;
use std::path::Path;
use std::process::Command;

use wit_component::{StringEncoding, embed_component_metadata};

use crate::project::WORLD_WITHOUT_REWRITER;
use crate::{Project, Result, cannot, failed};

const REMEDY: &str = "install Go 1.24 or later";

pub(super) fn build(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    let output = scratch.join("module.wasm");
    let mut go = Command::new("go");
    go.envs([("GOOS", "wasip1"), ("GOARCH", "wasm")]);
    go.args(["build", "-buildmode=c-shared", "-trimpath", "-buildvcs=false", "-ldflags=-w", "-o"])
        .arg(&output);
    project.run(&mut go, REMEDY)?;
    let mut module = fs::read(&output).map_err(cannot("read", &output))?;
    let (resolve, world) = project.world(WORLD_WITHOUT_REWRITER)?;
    embed_component_metadata(&mut module, &resolve, world, StringEncoding::UTF8).map_err(failed)?;
    super::wrap(&module)
}
