//! What a program asks of a database, whether it has that open or another process has.

use std::sync::Arc;

use penstock_catalog::scheduler::Statements;
use penstock_core::{
    Cancel, Dialect, Error, Fed, LoadSpec, Name, Result, ResultSink, Rows, TransactionState,
    Warnings,
};
use penstock_dataflow::{Coverage, Finished};
use penstock_guess::{LoadRequest, NewTable, Proposal};
use penstock_load::ContinuousLoad;
use penstock_session::{Handle, SecretScope, Session};
use serde::{Deserialize, Serialize};

use crate::client::{Client, Unwatched};
use crate::{Done, catalogs, dispatch};

/// How many rows a load has made, and how many records it has rejected.
#[derive(Deserialize, Serialize)]
pub struct Totals {
    pub rows: u64,
    pub rejects: u64,
    /// How many rows its `WHERE` has left out.
    pub filtered: u64,
    pub coverage: Coverage,
    /// The place and the reason of the first reject.
    pub first_reject: Option<String>,
}

/// A session, in this process or in the one that has the database open.
pub trait Link {
    /// Runs one statement. `stdin` is the data of a `COPY FROM STDIN`.
    fn execute(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done>;

    /// Runs a load, as the `COPY` that gives its spec would.
    fn load(
        &mut self,
        spec: &LoadSpec,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Totals>;

    /// The name of the database that holds the catalog.
    fn database_name(&self) -> &str;

    /// How that database spells things.
    fn dialect(&self) -> &'static dyn Dialect;

    /// Where the session's warnings go.
    fn warnings(&self) -> &Warnings;

    /// Whether the session has a transaction.
    fn state(&self) -> TransactionState;

    /// Setting it stops the running statement, and refuses others until it is cleared.
    fn cancel(&self) -> Cancel;

    /// Where the engine runs in this process, what wakes it for a cancel.
    fn handle(&self) -> Option<Arc<Handle>>;

    /// The names of tables, columns and plugins, for a shell to complete.
    fn names(&mut self) -> Vec<String>;

    /// The statement with asterisks in place of each secret.
    fn mask_secrets(&mut self, sql: &str) -> String;

    /// Whether a statement or a backslash command should be kept out of a history.
    fn has_secret(&mut self, text: &str) -> bool;

    /// Stores the secrets of a scheduler's `COPY` in the open transaction, and gives the statement with
    /// a reference in place of each.
    fn store_secrets(&mut self, sql: &str, scheduler: &str) -> Result<String>;

    /// Reads the input to its end, unless it has a schema, and changes nothing.
    fn propose(&mut self, request: &LoadRequest) -> Result<Proposal>;

    /// Makes a table that has been proposed, in the open transaction.
    fn create_table(&mut self, table: &NewTable) -> Result<()>;

    /// Fails as a scheduler's load of this spec would before it reads. Unless
    /// `has_table`, it checks only what does not depend on the table.
    fn check_load(&mut self, spec: &LoadSpec, has_table: bool) -> Result<()>;

    /// `None` unless a name is that of a table in an external catalog. Otherwise whether that table exists.
    fn has_external_table(&mut self, name: &Name) -> Result<Option<bool>>;

    /// The whole of a small result.
    fn query(&mut self, sql: &str) -> Result<Rows> {
        let mut rows = Rows::default();
        self.execute(sql, &mut rows, None).map(|_| rows)
    }

    /// Runs a statement with no result, and gives the number of rows that it changed.
    fn change(&mut self, sql: &str) -> Result<u64> {
        Ok(match self.execute(sql, &mut Rows::default(), None)? {
            Done::Count(_, count) => count,
            _ => 0,
        })
    }
}

impl Link for Session {
    fn execute(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        dispatch::execute(self, sql, &[], client, stdin)
    }

    fn load(
        &mut self,
        spec: &LoadSpec,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Totals> {
        dispatch::execute_load(self, spec, client, stdin).map(
            |Finished { report, coverage, .. }| Totals {
                rows: report.rows,
                rejects: report.rejects,
                filtered: report.filtered,
                first_reject: report.first_rejects.into_iter().next(),
                coverage,
            },
        )
    }

    fn database_name(&self) -> &str {
        self.instance().name()
    }

    fn dialect(&self) -> &'static dyn Dialect {
        self.database().dialect()
    }

    fn warnings(&self) -> &Warnings {
        Session::warnings(self)
    }

    fn state(&self) -> TransactionState {
        Session::state(self)
    }

    fn cancel(&self) -> Cancel {
        Session::cancel(self).clone()
    }

    fn handle(&self) -> Option<Arc<Handle>> {
        Some(Session::handle(self).clone())
    }

    fn names(&mut self) -> Vec<String> {
        let columns = self.database().dialect().listings().columns;
        let sql = format!(
            "SELECT DISTINCT unnest(ARRAY[name, column_name]) FROM ({columns}) AS listed WHERE NOT is_internal"
        );
        let stored =
            self.database().rows(&sql, &[]).unwrap_or_default().into_iter().flatten().flatten();
        stored.chain(self.plugins().0.iter().map(|plugin| plugin.name().to_owned())).collect()
    }

    fn mask_secrets(&mut self, sql: &str) -> String {
        self.secrets().mask(sql)
    }

    fn has_secret(&mut self, text: &str) -> bool {
        self.secrets().has_secret(text)
    }

    fn store_secrets(&mut self, sql: &str, scheduler: &str) -> Result<String> {
        self.refresh_libraries()?;
        self.without_secrets(sql, SecretScope::Scheduler(scheduler))
    }

    fn propose(&mut self, request: &LoadRequest) -> Result<Proposal> {
        penstock_guess::propose(self, request).map_err(Error::unplaced)
    }

    fn create_table(&mut self, table: &NewTable) -> Result<()> {
        Link::change(self, &table.sql)?;
        table.own.store(self, &self.table(&table.name)?)
    }

    fn has_external_table(&mut self, name: &Name) -> Result<Option<bool>> {
        let exists = |_| Ok(catalogs::described(self, name).map_err(Error::unplaced)?.is_some());
        self.external(&name.parts)?.map(exists).transpose()
    }

    fn check_load(&mut self, spec: &LoadSpec, has_table: bool) -> Result<()> {
        ContinuousLoad::check(self, spec, has_table).map_err(Error::unplaced)
    }
}

/// A scheduler's schema is made and changed in Vertica's SQL, as a user would write it.
impl Statements for dyn Link + '_ {
    fn dialect(&self) -> &'static dyn Dialect {
        Link::dialect(self)
    }

    fn database_name(&self) -> &str {
        Link::database_name(self)
    }

    fn warnings(&self) -> &Warnings {
        Link::warnings(self)
    }

    fn state(&self) -> TransactionState {
        Link::state(self)
    }

    fn select(&mut self, sql: &str, sink: &mut dyn ResultSink) -> Result<()> {
        self.execute(sql, &mut Unwatched(sink), None).map(drop)
    }

    fn change(&mut self, sql: &str) -> Result<u64> {
        Link::change(self, sql)
    }

    fn begin(&mut self, statement: &str) -> Result<()> {
        Link::change(self, statement).map(drop)
    }

    fn commit(&mut self) -> Result<()> {
        Link::change(self, "COMMIT").map(drop)
    }

    fn roll_back(&mut self) {
        if Link::state(self) != TransactionState::Idle {
            // It fails only if the session has ended, and its transaction with it.
            _ = Link::change(self, "ROLLBACK");
        }
    }
}
