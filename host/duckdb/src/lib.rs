//! The embedded DuckDB: queries, the tables' descriptions, and the target of a load.
//!
//! It uses DuckDB's second C API, through duckdb-neo, because only that one shows a table function
//! the query's filters (`tests/pushdown.rs`).

mod database;
mod error;
mod prepared;
mod rejects;
mod results;
mod rounds;
mod screen;
mod system_views;
mod table;
mod target;

pub use database::{Connection, Database, Interrupt};
pub use error::{EngineError, ErrorKind};
pub use penstock_duckdb_functions::{Batches, Caller, EXTERNAL, ExternalScan, Scanner, Scope};
pub use prepared::{Parameter, Signature};
pub use rejects::{RejectTable, StoredReject};
pub use results::{Heading, HeadingKind, Outcome, RowSink};
pub use screen::Screen;
pub use system_views::LiveView;
pub use table::{Table, TableColumn};
pub use target::{Assignment, Insertion, TableTarget};
