//! The files that the binary carries for new projects, and writing them out.

use std::fs;
use std::path::Path;

use crate::{Result, cannot};

/// Each under its path in the source tree.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

pub(crate) fn file(name: &str) -> &'static str {
    FILES.iter().find(|(path, _)| *path == name).expect("the build script embeds it").1
}

/// The files below `folder`, each with the rest of its path.
pub(crate) fn below(folder: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    FILES.iter().filter_map(move |(path, text)| {
        Some((path.strip_prefix(folder)?.strip_prefix('/')?, *text))
    })
}

pub(crate) fn copy_folder(folder: &str, to: &Path) -> Result<()> {
    below(folder).try_for_each(|(name, text)| write(&to.join(name), text))
}

pub(crate) fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    let created = path.parent().map_or(Ok(()), fs::create_dir_all);
    created.and_then(|()| fs::write(path, bytes)).map_err(cannot("write", path))
}
