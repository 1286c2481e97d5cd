//! A PostgreSQL server, as a database and a target. It needs no extension and no superuser.

mod address;
mod check;
mod client;
mod computed;
mod connection;
mod copy;
mod dialect;
mod error;
mod keywords;
mod lease;
mod pooler;
mod rejects;
mod replication;
mod results;
mod staging;
mod table;
mod wire;
mod writer;

pub use connection::PostgresDriver;
pub use keywords::{is_keyword_form, url_of_keywords};
