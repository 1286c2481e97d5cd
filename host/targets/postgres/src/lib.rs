//! A PostgreSQL server: queries, the tables' descriptions, and the target of a load.
//!
//! It needs no extension and no superuser. It describes tables and results in the types of
//! `penstock-duckdb`, whose engine also computes the expressions that call a plugin.

mod address;
mod binary;
mod check;
mod connection;
mod error;
mod insertion;
mod keywords;
mod passwords;
mod rejects;
mod results;
mod staging;
mod table;
mod target;
mod tls;
mod wire;

pub use address::Address;
pub use connection::Connection;
pub use error::{Missing, ServerError};
pub use insertion::Insertion;
pub use keywords::{is_keyword_form, url_of_keywords};
pub use rejects::RejectTable;
pub use table::{MAX_NAME_BYTES, MAX_VARCHAR};
pub use target::TableTarget;
