//! What a program asks of a database, whether it has that open or another process has.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use penstock_core::Cancel;
use penstock_files::Fed;

use crate::error::Result;
use crate::{Done, Handle, Heading, LoadRequest, Progress, Proposal, RowSink, State};

/// The other end of a session. Warnings and notices go to `tracing`.
pub trait Client: RowSink {
    /// How far a load is, several times a second, and `None` when it has ended.
    fn progress(&mut self, _: Option<Progress>) {}
}

pub trait Link {
    /// Runs one statement. `stdin` is the data of a `COPY FROM STDIN`.
    fn execute(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done>;

    fn database_name(&self) -> &str;

    fn is_postgres(&self) -> bool {
        false
    }

    fn state(&self) -> State;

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

    /// Fails as a [`StandingLoad`](crate::StandingLoad) of this `COPY` would before it reads. Unless
    /// `has_table`, it checks only what does not depend on the table.
    fn check_load(&mut self, sql: &str, has_table: bool) -> Result<()>;

    /// The whole of a small result.
    fn query(&mut self, sql: &str) -> Result<Rows> {
        let mut rows = Rows::default();
        self.execute(sql, &mut rows, None).map(|_| rows)
    }

    /// Runs a statement with no result, and gives the number of rows that it changed. It must name
    /// no key of a flex table and no system view.
    fn change(&mut self, sql: &str) -> Result<u64> {
        Ok(self.execute(sql, &mut Rows::default(), None)?.count())
    }
}

#[derive(Default)]
pub struct Rows {
    pub headings: Vec<Heading>,
    pub rows: Vec<Vec<Option<String>>>,
}

impl Rows {
    /// The first value of the first row.
    pub fn value(&self) -> Option<&str> {
        self.rows.first()?.first()?.as_deref()
    }
}

impl RowSink for Rows {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.headings = headings;
        Ok(())
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        self.rows.row(values)
    }
}

impl Client for Rows {}
