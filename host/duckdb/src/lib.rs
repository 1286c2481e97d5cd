//! The embedded DuckDB: queries, the tables' descriptions, and the target of a load.
//!
//! It uses DuckDB's second C API, through duckdb-neo, because only that one shows a table function
//! the query's filters (`tests/pushdown.rs`).

mod database;
mod error;
mod rejects;
mod results;
mod rounds;
mod system_views;
mod table;
mod target;

pub use database::{Connection, Database, Interrupt};
pub use error::EngineError;
pub use penstock_duckdb_functions::Scope;
pub use rejects::{RejectTable, StoredReject};
pub use results::{Heading, HeadingKind, Outcome, RowSink};
pub use table::{Table, TableColumn};
pub use target::{Assignment, TableTarget};
