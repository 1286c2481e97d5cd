//! Plugins as DuckDB functions, and Arrow batches as DuckDB chunks.

mod chunks;
mod function;
mod settings;

pub use chunks::{importer, lend, to_chunks};
use duckdb_neo::Result;
use duckdb_neo::connection::Connection;
use penstock_runtime::{Kind, Plugin};

/// Makes the scalar and table-valued functions among `plugins` usable in the whole database.
/// DuckDB sees a table-valued one as a scalar that gives each input row's results as a list.
pub fn register(connection: &Connection, plugins: &[Plugin]) -> Result<()> {
    let functions =
        || plugins.iter().filter(|plugin| matches!(plugin.kind(), Kind::Scalar | Kind::Table));
    settings::register(connection, functions())?;
    functions().try_for_each(|plugin| function::register(connection, plugin))
}
