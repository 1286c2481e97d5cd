//! What the connections of one engine have in common.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use penstock_core::{Database, DatabaseFiles, Result};
use penstock_duckdb_functions::Functions;

use crate::lock::FileLock;
use crate::rounds::Rounds;

/// It lasts until the engine and its last connection are dropped.
pub(crate) struct Shared {
    pub rounds: Arc<Rounds>,
    pub functions: Arc<Functions>,
    pub is_on_disk: bool,
    /// The files of all its databases, those of `ATTACH` among them.
    pub files: Mutex<Vec<DatabaseFiles>>,
    /// For each table whose lease is held, how many share it, or 0 if one holds it alone.
    pub leases: Arc<Mutex<HashMap<String, usize>>>,
    pub lock: OnceLock<FileLock>,
}

/// The files of the attached databases.
pub(crate) fn paths(connection: &dyn Database) -> Result<Vec<PathBuf>> {
    let rows = connection.rows("SELECT path FROM duckdb_databases()", &[])?;
    let paths = rows.into_iter().flatten().flatten().map(PathBuf::from);
    Ok(paths.filter(|path| path.is_file()).collect())
}
