//! The embedded DuckDB: queries, the tables' descriptions, and the target of a load.
//!
//! It uses DuckDB's second C API, through duckdb-neo, because only that one shows a table function
//! the query's filters (`tests/pushdown.rs`).

mod computed;
mod database;
mod error;
mod lock;
mod mapping;
mod prepared;
pub mod rejects;
mod results;
mod rounds;
mod screen;
mod system_views;
mod table;
mod target;

pub use database::{Connection, Database, Interrupt};
pub use error::{EngineError, ErrorKind};
pub use mapping::{Assignment, Mapping, ROW, numbered, row_numbers};
pub use penstock_duckdb_functions::{Batches, Caller, EXTERNAL, ExternalScan, Scanner, Scope};
pub use prepared::{Parameter, Signature};
pub use rejects::RejectTable;
pub use results::{Heading, HeadingKind, Outcome, RowSink, read_binary};
pub use screen::Screen;
pub use system_views::{LiveView, stored_view};
pub use table::{IDENTITY_MARK, Table, TableColumn};
pub use target::{Insertion, TableTarget};
