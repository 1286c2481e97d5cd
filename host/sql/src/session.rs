//! One user's connection: statements in, results out.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use penstock_duckdb::{Connection, Interrupt, Outcome};
use penstock_files::Fed;
use penstock_runtime::{Cancel, Runtime};
use penstock_syntax::{Copy, Outline, Statement};

use crate::copy::Load;
use crate::error::Result;
use crate::rewrite::{self, Rewrite};
use crate::transaction::{State, Transaction};
use crate::{Error, Heading, Progress, RowSink, catalog, definitions};

pub struct Database {
    engine: penstock_duckdb::Database,
    runtime: Arc<Runtime>,
}

impl Database {
    /// `location` is a DuckDB file or `:memory:`.
    pub fn open(location: &str, runtime: Arc<Runtime>) -> Result<Self> {
        // The rest of a URL may hold a password.
        if let Some((scheme, _)) = location.split_once("://") {
            return Err(Error::new(format!(
                "{scheme}:// is not supported; give a DuckDB file or :memory:"
            )));
        }
        let open = || {
            let engine = penstock_duckdb::Database::open(location, runtime.built_ins())?;
            catalog::open(&engine.connect()?)?;
            Ok(engine)
        };
        let engine = open()
            .map_err(|error: Error| Error::new(format!("cannot open {location}: {error}")))?;
        Ok(Self { engine, runtime })
    }

    pub fn session(&self) -> Result<Session> {
        let connection = self.engine.connect()?;
        connection.execute("SET search_path = 'public,main'", &[])?;
        Ok(Session {
            database_name: connection.value("SELECT current_database()", &[])?,
            connection,
            runtime: self.runtime.clone(),
            transaction: Transaction::default(),
            cancel: Cancel::default(),
            statements: 0,
        })
    }
}

/// The other end of a session. Warnings and notices go to `tracing`.
pub trait Client: RowSink {
    /// How far a load is, several times a second, and `None` when it has ended.
    fn progress(&mut self, progress: Option<Progress>);
}

#[derive(Debug, PartialEq, Eq)]
pub enum Done {
    /// The client has been given a result.
    Rows,
    /// There is no result; this says what was done, as `CREATE TABLE` does.
    Tag(String),
    Empty,
}

/// Stops what a session is running, from any thread: set the flag, then interrupt. The session
/// refuses statements until the flag is cleared.
pub struct Canceller {
    pub flag: Cancel,
    interrupt: Interrupt,
}

impl Canceller {
    /// Wakes the engine, which does not look at the flag.
    pub fn interrupt(&self) {
        self.interrupt.send();
    }
}

pub struct Session {
    pub(crate) connection: Connection,
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) transaction: Transaction,
    pub(crate) cancel: Cancel,
    pub(crate) database_name: String,
    pub(crate) statements: u64,
}

impl Session {
    pub fn canceller(&self) -> Canceller {
        Canceller { flag: self.cancel.clone(), interrupt: self.connection.interrupt() }
    }

    pub fn database_name(&self) -> &str {
        &self.database_name
    }

    pub fn has_open_transaction(&self) -> bool {
        self.transaction.state == State::Open
    }

    pub fn has_failed_transaction(&self) -> bool {
        self.transaction.state == State::Failed
    }

    /// Runs one statement. `stdin` is the data of a `COPY FROM STDIN`.
    pub fn execute(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.statements += 1;
        let (before, statement) = (self.transaction.state, penstock_syntax::parse(sql));
        let ends_transaction = matches!(statement, Ok(Statement::Commit | Statement::Rollback));
        let opens_transaction = matches!(&statement, Ok(Statement::Copy(copy)) if copy.no_commit);
        let result = statement
            .map_err(Error::from)
            .and_then(|statement| self.run(sql, statement, client, stdin));
        let Err(mut error) = result else { return result };

        if self.cancel.is_set() {
            error = Error::new("the statement was cancelled, and has changed nothing");
        }
        self.transaction.roll_back(&self.connection);
        if !ends_transaction && (before != State::Idle || opens_transaction) {
            self.transaction.state = State::Failed;
        }
        if before == State::Open {
            let advice = if ends_transaction { "" } else { "; end it with ROLLBACK" };
            error.detail = Some(format!(
                "the whole transaction is rolled back, earlier loads included{advice}"
            ));
        }
        Err(error)
    }

    fn run(
        &mut self,
        sql: &str,
        statement: Statement,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.check_cancel()?;
        let tag = match (statement, self.transaction.state) {
            (Statement::Empty, _) => return Ok(Done::Empty),
            (Statement::Commit, _) => {
                self.transaction.commit(&self.connection).map(|()| "COMMIT")?
            }
            (Statement::Rollback, state) => {
                if state == State::Idle {
                    tracing::warn!(
                        "nothing was undone: outside BEGIN or NO COMMIT, each statement commits by itself"
                    );
                }
                self.transaction.roll_back(&self.connection);
                "ROLLBACK"
            }
            (_, State::Failed) => {
                return Err(Error::new("the transaction has failed; end it with ROLLBACK"));
            }
            (Statement::Begin { read_only }, State::Idle) => {
                self.transaction.begin(&self.connection, read_only).map(|()| "BEGIN")?
            }
            (Statement::Begin { .. }, _) => {
                tracing::warn!("a transaction is already open");
                "BEGIN"
            }
            (Statement::CreateProjection, _) => {
                tracing::info!("projections do not apply to this database; nothing is created");
                "CREATE PROJECTION"
            }
            (Statement::Copy(copy), _) => return self.copy(sql, &copy, client, stdin),
            (Statement::Engine(outline), _) => return self.engine(sql, &outline, client),
        };
        Ok(Done::Tag(tag.to_owned()))
    }

    fn check_cancel(&self) -> Result<()> {
        if self.cancel.is_set() { Err(Error::new("cancelled")) } else { Ok(()) }
    }

    /// Does `work` in the open transaction, or else in a new one, which it commits unless told not to.
    fn atomically<T>(
        &mut self,
        commits: bool,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let is_own = self.transaction.state == State::Idle;
        if is_own {
            self.transaction.begin(&self.connection, false)?;
        }
        let result = work(self)?;
        // Ctrl-C also ends the program that feeds a pipe, which looks like the end of the data.
        self.check_cancel()?;
        if is_own && commits {
            self.transaction.commit(&self.connection)?;
        }
        Ok(result)
    }

    fn copy(
        &mut self,
        sql: &str,
        copy: &Copy,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        let load = self.atomically(!copy.no_commit, |session| {
            let load = Load::run(session, sql, copy, stdin, &mut |progress| {
                client.progress(Some(progress))
            });
            client.progress(None);
            load
        })?;
        load.warn();
        give_count(client, "Rows Loaded", load.rows())
    }

    fn engine(&mut self, sql: &str, outline: &Outline, client: &mut dyn Client) -> Result<Done> {
        rewrite::check_over(outline, &self.runtime)?;
        let rewrite = Rewrite::new(sql, outline, &self.runtime);
        let mut sink = Renamed { client, names: &outline.headings };
        let mut run = |connection: &Connection| {
            let located = |error: penstock_duckdb::EngineError| Error {
                at: error.at.map(|at| rewrite.original(at)),
                ..error.into()
            };
            connection.query(&rewrite.sql(), &mut sink).map_err(located)
        };
        let outcome = match &outline.definition {
            None => run(&self.connection)?,
            Some(definition) => self.atomically(true, |session| {
                definitions::define(&session.connection, definition, || run(&session.connection))
            })?,
        };
        if !outline.physical.is_empty() {
            tracing::info!(
                "clauses on physical storage, such as SEGMENTED BY and ENCODING, do not apply to this database"
            );
        }
        match outcome {
            Outcome::Rows => Ok(Done::Rows),
            Outcome::Changed(rows) => give_count(client, "OUTPUT", rows),
            Outcome::Nothing => Ok(Done::Tag(penstock_syntax::tag(sql))),
        }
    }
}

/// The work is done by now, so a client that cannot take the count must not undo it.
fn give_count(client: &mut dyn Client, heading: &str, count: u64) -> Result<Done> {
    let started = client.start(vec![Heading { name: heading.to_owned(), is_number: true }]);
    if let Err(error) = started.and_then(|()| client.row(&[Some(count.to_string().into())])) {
        tracing::warn!("cannot write the result ({heading}: {count}): {error}");
    }
    Ok(Done::Rows)
}

/// Heads the column of a call with the function's name, as Vertica does.
struct Renamed<'a> {
    client: &'a mut dyn Client,
    names: &'a [Option<String>],
}

impl RowSink for Renamed<'_> {
    fn start(&mut self, mut headings: Vec<Heading>) -> io::Result<()> {
        // With a `*` in the list, items and columns do not line up.
        if headings.len() == self.names.len() {
            for (heading, name) in headings.iter_mut().zip(self.names) {
                heading.name = name.clone().unwrap_or(std::mem::take(&mut heading.name));
            }
        }
        self.client.start(headings)
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        self.client.row(values)
    }
}
