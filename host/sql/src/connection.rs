//! A session's connection to its database, whichever kind that is.

use penstock_duckdb::{EngineError, RowSink, Table, TableColumn};
use penstock_syntax::{Length, Name};

type Result<T> = std::result::Result<T, EngineError>;

pub(crate) struct Connection {
    /// Beside a server it is a database in memory, which runs plugins for the expressions of loads.
    pub embedded: penstock_duckdb::Connection,
    pub server: Option<penstock_postgres::Connection>,
}

/// Calls a method that both kinds have.
macro_rules! either {
    ($connection:ident.$method:ident($($argument:expr),*)) => {
        match &$connection.server {
            Some(server) => server.$method($($argument),*).map_err(EngineError::from),
            None => $connection.embedded.$method($($argument),*),
        }
    };
}

impl Connection {
    pub(crate) fn is_postgres(&self) -> bool {
        self.server.is_some()
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.server.as_ref().is_some_and(penstock_postgres::Connection::is_lost)
    }

    /// The one of two spellings that this database takes.
    pub(crate) fn spell<T>(&self, duckdb: T, postgres: T) -> T {
        if self.is_postgres() { postgres } else { duckdb }
    }

    /// A name of `sql` as the database would make a table of it. PostgreSQL folds what has no quotes.
    pub(crate) fn folded(&self, sql: &str, name: &Name) -> Name {
        let text = sql.get(name.span.clone()).unwrap_or_default();
        let fold = |part: &String| match text.contains(&penstock_syntax::quote_name(part)) {
            false if self.is_postgres() => part.to_ascii_lowercase(),
            _ => part.clone(),
        };
        Name { parts: name.parts.iter().map(fold).collect(), span: name.span.clone() }
    }

    /// Runs one statement with `texts` bound to `$1`, `$2` and so on. Gives the rows changed.
    pub(crate) fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        either!(self.execute(sql, texts))
    }

    /// Like [`Self::execute`], with `bytes` bound after the texts.
    pub(crate) fn execute_with_bytes(
        &self,
        sql: &str,
        texts: &[&str],
        bytes: Vec<u8>,
    ) -> Result<u64> {
        either!(self.execute_with_bytes(sql, texts, bytes))
    }

    pub(crate) fn execute_script(&self, script: &str) -> Result<()> {
        either!(self.execute_script(script))
    }

    /// The first value of a result, which is binary.
    pub(crate) fn bytes(&self, sql: &str, texts: &[&str]) -> Result<Option<Vec<u8>>> {
        either!(self.bytes(sql, texts))
    }

    /// The whole of a small result, as text.
    pub(crate) fn rows(&self, sql: &str, texts: &[&str]) -> Result<Vec<Vec<Option<String>>>> {
        either!(self.rows(sql, texts))
    }

    /// The first value of a result, as text. It is empty for NULL.
    pub(crate) fn value(&self, sql: &str, texts: &[&str]) -> Result<String> {
        either!(self.value(sql, texts))
    }

    /// Like [`Self::rows`], for a result of any size.
    pub(crate) fn stream(&self, sql: &str, sink: &mut dyn RowSink) -> Result<()> {
        match &self.server {
            Some(server) => server.query(sql, sink)?,
            None => self.embedded.query(sql, &[], sink)?,
        };
        Ok(())
    }

    pub(crate) fn table(&self, name: &[String]) -> Result<Table> {
        either!(self.table(name))
    }

    pub(crate) fn key_columns(&self, table: &Table) -> Result<Vec<String>> {
        either!(self.key_columns(table))
    }

    pub(crate) fn free_column(
        &self,
        name: &str,
        type_name: &str,
        length: Option<Length>,
    ) -> Result<TableColumn> {
        either!(self.free_column(name, type_name, length))
    }
}
