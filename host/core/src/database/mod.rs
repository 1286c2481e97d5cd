//! What holds the catalog, runs users' SQL, and commits loads.
//!
//! One suite, `tests/e2e/targets.rs`, holds every implementation to what is promised here.

mod external;
mod target;

use std::sync::Arc;
use std::time::Duration;

use crate::cancel::Cancel;
use crate::checkpoint::{Checkpoint, CheckpointTable};
use crate::dialect::Dialect;
use crate::error::Result;
use crate::rejects::RejectTable;
use crate::results::{Outcome, ResultSink, Rows};
use crate::table::TableColumn;
use crate::types::Length;
use crate::warning::Warnings;

pub use external::{
    CatalogRequest, CatalogType, ExternalCatalog, PartitionTerm, TableAction, TransactionEnd,
    external_name,
};
pub use target::{Alteration, Evaluator, Target, WriteRequest, Writer, Written, too_many_refused};

/// One connection to a database. In `sql`, `$1`, `$2` and so on stand for `texts`.
///
/// After an error, an open [`Transaction`] can only be dropped, unless the statement ran inside
/// [`Transaction::attempt`].
pub trait Database: Target {
    /// How this kind of database spells what differs between kinds.
    fn dialect(&self) -> &'static dyn Dialect;

    /// Runs a user's statement. An error has its place in `sql`.
    fn run(
        &self,
        sql: &str,
        parameters: &[BoundValue],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome>;

    /// Runs a query of Penstock's own. The headings may say that every column is text.
    fn query(&self, sql: &str, texts: &[&str], sink: &mut dyn ResultSink) -> Result<()>;

    /// Runs a statement of Penstock's own, and gives the number of rows that it changed.
    fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64>;

    /// Like [`Self::execute`], with `bytes` bound after the texts.
    fn execute_with_bytes(&self, sql: &str, texts: &[&str], bytes: Vec<u8>) -> Result<u64>;

    /// Runs several statements.
    fn execute_script(&self, script: &str) -> Result<()>;

    /// The first value of a result, which is binary and may be large.
    fn bytes(&self, sql: &str, texts: &[&str]) -> Result<Option<Vec<u8>>>;

    /// Starts a transaction, to which all statements of this connection belong until it ends.
    /// `statement` is `BEGIN`, with any options.
    fn begin(&self, statement: &str) -> Result<Box<dyn Transaction>>;

    /// Takes the right that a table stands for, alone or beside others who share it. There is none while
    /// another holder is in the way. It is free again once the lease and this connection are dropped.
    fn lease(&self, table: &str, is_shared: bool) -> Result<Option<Box<dyn Lease>>>;

    /// Opens a table of rejects, which is made if there is none. `statement` is the load's number in its session.
    fn reject_table(&self, name: &[String], statement: u64) -> Result<Box<dyn RejectTable>>;

    /// A column that belongs to no table, from the database's name for its type.
    fn column_of_type(
        &self,
        name: &str,
        type_name: &str,
        length: Option<Length>,
    ) -> Result<TableColumn>;

    /// The type and the default of an identity column of a table that is about to be made.
    fn identity_column(
        &self,
        table: &[String],
        is_temporary: bool,
        start: u64,
        increment: u64,
    ) -> Result<String>;

    /// Drops what [`Self::identity_column`] has made for columns that are gone.
    fn drop_unused_identities(&self) -> Result<()> {
        Ok(())
    }

    /// Whether users have defined a function of this name in SQL.
    fn has_function(&self, name: &str) -> Result<bool>;

    /// The names of users' macros in lower case. They win over Vertica's functions.
    fn macros(&self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// The views and macros whose text may call a plugin or refer to a secret.
    fn stored_queries(&self) -> Result<Vec<StoredQuery>> {
        Ok(Vec::new())
    }

    /// A number that is another after any process has changed the libraries. There is none where only this
    /// process can change them.
    fn libraries_version(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    /// The database's number for this connection.
    fn connection_id(&self) -> Result<String>;

    /// Whether the connection has broken, so that only a new one can go on.
    fn is_lost(&self) -> bool {
        false
    }

    /// The whole of a small result, as text.
    fn rows(&self, sql: &str, texts: &[&str]) -> Result<Vec<Vec<Option<String>>>> {
        let mut rows = Rows::default();
        self.query(sql, texts, &mut rows).map(|()| rows.rows)
    }

    /// The first value of a result, as text. It is empty for NULL, and if there is no row.
    fn value(&self, sql: &str, texts: &[&str]) -> Result<String> {
        Ok(self.rows(sql, texts)?.into_iter().flatten().next().flatten().unwrap_or_default())
    }

    /// Whether a query gives any row.
    fn exists(&self, sql: &str, texts: &[&str]) -> Result<bool> {
        Ok(!self.rows(&format!("SELECT 1 FROM ({sql}) AS found LIMIT 1"), texts)?.is_empty())
    }
}

/// An open transaction. Dropping it rolls it back.
///
/// **Exactly once** rests on this: the rows that writers were given, the rejects, and the moves of checkpoints
/// all land at [`Self::commit`], or none of them does. Of two transactions that move one checkpoint, at most one
/// commits. A load that fails in any way, even in its commit, must read its checkpoints again before it goes on.
pub trait Transaction: Send {
    /// The connection whose statements belong to this transaction.
    fn database(&self) -> &dyn Database;

    /// Moves checkpoints. It fails with [`ErrorKind::Conflict`] if any has moved since it was read.
    ///
    /// The moves are rows like any other, so a rollback to a savepoint takes them back with the load's rows.
    fn advance(&self, table: &CheckpointTable, moves: &[Checkpoint]) -> Result<()> {
        table.advance(moves, |sql| self.database().execute(sql, &[]))
    }

    /// Waits until no other transaction holds this name, and holds it to the end. A database whose
    /// transactions fail with a conflict in place of waiting need do nothing.
    fn lock(&self, _name: &str) -> Result<()> {
        Ok(())
    }

    /// Like [`Self::lock`], but it does not wait. Says whether it holds the name.
    fn try_lock(&self, _name: &str) -> Result<bool> {
        Ok(true)
    }

    /// Does `work`. If one of its statements cannot be parsed or bound, the transaction goes on.
    fn attempt(&self, work: &mut dyn FnMut() -> Result<()>) -> Result<()>;

    /// Commits. After an error of the kind [`ErrorKind::Lost`] it may have committed or not; after any other
    /// it has not.
    fn commit(self: Box<Self>) -> Result<()>;
}

/// The right to run a scheduler.
///
/// It does not keep loads exactly once; checkpoints do. It bounds how long a frozen process is in the way.
/// The defaults suit a database that only one process can write to.
pub trait Lease: Send + Sync {
    /// Ties another connection of this process to the lease, so that others may end it once the lease is gone.
    /// `frame` is how long its transactions may be idle.
    fn enlist(&self, _: &dyn Database, _frame: Duration) -> Result<()> {
        Ok(())
    }

    /// Ends the connections that have outlived their lease, and gives how many there were. The holder calls
    /// it every second. Where many share the lease, they may take turns.
    fn sweep(&self) -> Result<usize> {
        Ok(0)
    }

    /// Shows other processes the rows of `scheduler_status` and `microbatch_status`, each as JSON.
    fn publish(&self, _process: &str, _rows: &dyn Fn() -> [String; 2]) -> Result<()> {
        Ok(())
    }

    /// A short text that all who share the lease have in common, and no holder of another lease anywhere.
    fn digest(&self) -> Result<String> {
        Ok(String::new())
    }
}

/// A kind of database that runs in a server of its own.
pub trait Driver: Send + Sync {
    /// Whether `location`, the value of `--database`, names such a server.
    fn accepts(&self, location: &str) -> bool;

    /// Logs in, and gives `set_up` the first connection. An error names the server, and holds no password.
    fn open(
        &self,
        location: &str,
        set_up: &mut dyn FnMut(&dyn Database) -> Result<()>,
    ) -> Result<Box<dyn DatabaseServer>>;
}

/// A database on a server, to which any number of connections can be made.
pub trait DatabaseServer: Send + Sync {
    /// `label` is what the server calls the connection. Setting `cancel` stops its statement.
    fn connect(&self, label: &str, cancel: Cancel, warnings: Warnings)
    -> Result<Arc<dyn Database>>;
}

/// The value of a parameter such as `$1` in a user's statement.
#[derive(Clone, Debug)]
pub enum BoundValue {
    Null,
    /// With DuckDB's name for its type. With none, the statement decides.
    Text(String, Option<String>),
    Bytes(Vec<u8>),
}

/// A view or a macro.
pub struct StoredQuery {
    pub database: String,
    pub schema: String,
    pub name: String,
    pub is_view: bool,
    /// Whether its name alone would find it.
    pub is_on_path: bool,
    pub sql: String,
}

/// Whether a session has a transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TransactionState {
    /// Each statement commits by itself.
    #[default]
    Idle,
    Open,
    /// The transaction has been rolled back, and the user has yet to end it.
    Failed,
}
