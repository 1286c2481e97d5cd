//! What knows the current metadata of each table, and replaces it atomically: a REST server, or Penstock's database.

mod jdbc;
mod oauth;
mod rest;
mod table;

pub(crate) use jdbc::Jdbc;
pub(crate) use rest::Rest;
pub(crate) use table::{Commit, Pointers, StoredTable, TableDraft};
