//! Plugins as DuckDB functions, and Arrow batches as DuckDB chunks.

mod arguments;
mod bind;
mod chunks;
mod external;
mod function;
mod names;
mod predicates;
mod settings;

pub use chunks::{declare_columns, give_chunk, importer, lend, to_chunks};
pub use external::{Batches, EXTERNAL, ExternalScan, Scanner};
pub use names::{Caller, Functions, Scope};

fn failed(error: impl ToString) -> duckdb_neo::Error {
    duckdb_neo::Error::invalid_input(error.to_string())
}
