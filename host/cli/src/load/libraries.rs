//! `--library`: the plugins that a load brings with it.

use std::path::{Path, PathBuf};

use penstock_core::{Error, Result, quote_name, quote_text};
use penstock_sql::Link;
use penstock_toolkit::Project;

/// A component that is to be stored.
pub(super) struct Library {
    name: String,
    path: PathBuf,
    digest: String,
}

impl Library {
    /// A project's folder is built first. The library has the name of its file.
    pub(super) fn of(path: &Path) -> Result<Self> {
        let built = if path.is_dir() {
            Project::open(path).and_then(|project| project.refresh()).map_err(Error::invalid)?
        } else {
            path.to_owned()
        };
        let digest = penstock_runtime::digest(
            &penstock_runtime::read_component(&built).map_err(Error::invalid)?,
        );
        let name = built
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase()
            .replace(|it: char| !it.is_alphanumeric(), "_");
        Ok(Self { name, path: std::path::absolute(built).map_err(Error::io)?, digest })
    }

    /// Stores it, unless the database has this very version. Gives the statement that did so.
    pub(super) fn store(&self, link: &mut dyn Link) -> Result<Option<String>> {
        let Self { name, path, digest } = self;
        let stored = link.query(&format!(
            "SELECT sha256 FROM penstock_catalog.user_libraries WHERE lower(lib_name) = {}",
            quote_text(name)
        ))?;
        if stored.value() == Some(digest) {
            return Ok(None);
        }
        let sql = format!(
            "CREATE OR REPLACE LIBRARY {} AS {};",
            quote_name(name),
            quote_text(&path.to_string_lossy())
        );
        link.change(&sql).map_err(|error| Error { at: None, detail: None, ..error })?;
        if stored.value().is_some() {
            tracing::info!(
                "this version takes the place of library {name}; ALTER LIBRARY {name} ROLLBACK goes back"
            );
        }
        Ok(Some(sql))
    }
}
