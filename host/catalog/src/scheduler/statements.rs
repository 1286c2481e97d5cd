//! The connection through which a scheduler's schema is reached.

use penstock_core::{
    Checkpoint, CheckpointTable, Dialect, Result, ResultSink, TransactionState, Warnings,
};

/// Runs statements on a database. A running scheduler has a session of its own; `vkconfig` may have only a link to
/// the process that has the database open.
pub trait Statements {
    /// How the database spells things.
    fn dialect(&self) -> &'static dyn Dialect;

    /// The name of the database that holds the catalog.
    fn database_name(&self) -> &str;

    /// Where the user's warnings go.
    fn warnings(&self) -> &Warnings;

    /// Whether a transaction is open.
    fn state(&self) -> TransactionState;

    /// Runs a query.
    fn select(&mut self, sql: &str, sink: &mut dyn ResultSink) -> Result<()>;

    /// Runs a statement with no result, and gives the number of rows that it changed.
    fn change(&mut self, sql: &str) -> Result<u64>;

    /// Starts a transaction. `statement` is `BEGIN`, with any options.
    fn begin(&mut self, statement: &str) -> Result<()>;

    /// Ends the transaction, also if that fails.
    fn commit(&mut self) -> Result<()>;

    /// Ends the transaction, if there is one.
    fn roll_back(&mut self);

    /// Moves checkpoints in the open transaction, as [`Transaction::advance`](penstock_core::Transaction::advance) does.
    fn advance(&mut self, table: &CheckpointTable, moves: &[Checkpoint]) -> Result<()> {
        table.advance(moves, |sql| self.change(sql))
    }
}
