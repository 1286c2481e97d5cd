//! Plugins as DuckDB functions, and Arrow batches as DuckDB chunks.

mod arguments;
mod chunks;
mod direct;
mod names;
mod predicates;
mod settings;
mod types;

pub use chunks::{Chunks, declare_columns};
pub use names::external::{EXTERNAL, ExternalScan, ScanBatches, Scanner};
pub use names::function::{Chooser, register_built_ins, register_chosen};
pub use names::{Caller, Functions, Scope};
pub use types::{data_type, narrowing, nesting};

/// Makes a DuckDB error, of the kind for invalid input, with this text.
pub fn failed(error: impl ToString) -> duckdb_neo::Error {
    duckdb_neo::Error::invalid_input(error.to_string())
}
