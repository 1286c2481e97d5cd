//! What a query may reach outside the database.

use std::path::Path;

use duckdb_neo::Result;
use duckdb_neo::connection::Context;
use penstock_core::ClientEnvironment;
use penstock_duckdb_functions::failed;
use penstock_runtime::Library;

/// The extension reads past DuckDB's file system, so it must keep to this setting by itself.
pub(crate) fn check_access(context: &Context, function: &str) -> Result<()> {
    match context.config()?.get_value("enable_external_access")?.0.get::<bool>()? {
        Some(true) => Ok(()),
        _ => Err(failed(format!("{function} cannot be used, since enable_external_access is off"))),
    }
}

pub(crate) fn load(paths: &[String]) -> penstock_udx::Result<Vec<Library>> {
    let load = |path: &String| {
        let whole = std::path::absolute(Path::new(path));
        penstock_udx::load(&whole.map_err(|error| format!("cannot read '{path}': {error}"))?)
    };
    paths.iter().map(load).collect()
}

pub(crate) fn fetch(kind: &str, name: &str, _: bool) -> penstock_udx::Result<Vec<u8>> {
    ClientEnvironment::default().resolve(kind, name)
}
