//! The embedded DuckDB, as a database and a target. It also runs plugins in queries, and so evaluates
//! expressions for targets that cannot.
//!
//! It uses DuckDB's second C API, through duckdb-neo, because only that one shows a table function
//! the query's filters (`tests/pushdown.rs`).

mod connection;
mod dialect;
mod engine;
mod error;
mod identities;
mod lease;
mod lock;
mod prepared;
mod rejects;
mod results;
mod rounds;
mod shared;
mod system_views;
mod table;
mod validation;
mod writer;

pub use connection::{Connection, Interrupt};
pub use dialect::DuckDb;
pub use engine::Engine;
pub use penstock_duckdb_functions::{Caller, EXTERNAL, ExternalScan, ScanBatches, Scanner};
pub use prepared::Signature;
pub use system_views::LiveView;
