//! Typed access to all that Penstock stores in a user's database, and its migrations.
//!
//! The *catalog* is the schema `penstock_catalog`, which each function here reaches through a [`Catalog`]. Each
//! [`scheduler`] has a schema of its own. `ddl/` defines both.

pub mod checkpoints;
pub mod external;
mod format;
pub mod libraries;
pub mod loads;
pub mod notifiers;
pub mod pools;
pub mod scheduler;
pub mod secrets;
pub mod states;

use penstock_core::{Database, Result, quote_name};

pub use format::open;

/// The name of the catalog's schema.
pub const SCHEMA: &str = "penstock_catalog";

/// The catalog as one connection sees it. What is changed belongs to that connection's open transaction.
#[derive(Clone, Copy)]
pub struct Catalog<'a> {
    pub database: &'a dyn Database,
    /// The name of the database that holds the catalog, which need not be the connection's default.
    pub database_name: &'a str,
}

impl Catalog<'_> {
    /// One of the catalog's tables, as SQL.
    fn table(&self, name: &str) -> String {
        table(self.database_name, name)
    }

    /// The rows of a query, with NULL as empty text.
    fn texts<const COLUMNS: usize>(
        &self,
        sql: &str,
        texts: &[&str],
    ) -> Result<Vec<[String; COLUMNS]>> {
        let values = |mut row: Vec<Option<String>>| {
            std::array::from_fn(|index| row[index].take().unwrap_or_default())
        };
        Ok(self.database.rows(sql, texts)?.into_iter().map(values).collect())
    }

    /// Reads one row, to find out whether the database still answers.
    pub fn probe(&self) -> Result<()> {
        self.database
            .value(&format!("SELECT version FROM {}", self.table("format_version")), &[])
            .map(drop)
    }
}

fn table(database: &str, name: &str) -> String {
    format!("{}.{SCHEMA}.{name}", quote_name(database))
}
