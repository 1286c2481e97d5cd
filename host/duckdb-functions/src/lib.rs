//! Plugins as DuckDB functions, and Arrow batches as DuckDB chunks.

mod arguments;
mod bind;
mod chunks;
mod function;
mod names;
mod settings;

pub use chunks::{importer, lend, to_chunks};
pub use names::{Caller, Functions, Scope};

fn failed(error: impl ToString) -> duckdb_neo::Error {
    duckdb_neo::Error::invalid_input(error.to_string())
}
