//! One user's connection: statements in, results out.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use penstock_duckdb::{Connection, Interrupt, Outcome, Scope};
use penstock_files::Fed;
use penstock_runtime::{Cancel, Runtime};
use penstock_syntax::{Copy, LibraryAction, LibraryStatement, Outline, Statement, quote_name};

use crate::copy::Load;
use crate::error::Result;
use crate::headings::Renamed;
use crate::libraries::Libraries;
use crate::rewrite::{self, Place, Rewrite};
use crate::transaction::{State, Transaction};
use crate::{Error, Heading, Progress, RowSink, catalog, definitions};

pub struct Database(Arc<Shared>);

/// What all sessions of a database have in common.
pub(crate) struct Shared {
    pub engine: penstock_duckdb::Database,
    pub runtime: Arc<Runtime>,
    pub name: String,
    /// The catalog's schema, with the database's name, since `USE` can change the default.
    pub catalog: String,
    pub library_changes: AtomicU64,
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
            let connection = engine.connect()?;
            catalog::open(&connection)?;
            let name = connection.value("SELECT current_database()", &[])?;
            let catalog = format!("{}.penstock_catalog", quote_name(&name));
            Ok(Self(Arc::new(Shared { engine, runtime, name, catalog, library_changes: 0.into() })))
        };
        open().map_err(|error: Error| Error::new(format!("cannot open {location}: {error}")))
    }

    pub fn session(&self) -> Result<Session> {
        let connection = self.0.engine.connect()?;
        connection.execute("SET search_path = 'public,main'", &[])?;
        let mut session = Session {
            scope: self.0.engine.scope(&connection)?,
            connection,
            shared: self.0.clone(),
            libraries: Libraries::default(),
            transaction: Transaction::default(),
            cancel: Cancel::default(),
            statements: 0,
        };
        session.refresh_libraries()?;
        Ok(session)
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
    pub(crate) shared: Arc<Shared>,
    pub(crate) libraries: Libraries,
    pub(crate) scope: Scope,
    pub(crate) transaction: Transaction,
    pub(crate) cancel: Cancel,
    pub(crate) statements: u64,
}

impl Session {
    pub fn canceller(&self) -> Canceller {
        Canceller { flag: self.cancel.clone(), interrupt: self.connection.interrupt() }
    }

    pub fn database_name(&self) -> &str {
        &self.shared.name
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
        self.publish_libraries();
        let Err(mut error) = result else { return result };

        if self.cancel.is_set() {
            error = Error::new("the statement was cancelled, and has changed nothing");
        }
        self.transaction.roll_back(&self.connection);
        self.publish_libraries();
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
        self.refresh_libraries()?;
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
            (Statement::Library(statement), _) => {
                return self.library_statement(sql, &statement, client);
            }
            (Statement::Engine(outline), _) if outline.stores_expressions => {
                return self.without_libraries(|session| session.engine(sql, &outline, client));
            }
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

    fn library_statement(
        &mut self,
        sql: &str,
        statement: &LibraryStatement,
        client: &mut dyn Client,
    ) -> Result<Done> {
        // `DROP FUNCTION` is also how DuckDB drops a macro.
        if matches!(statement.action, LibraryAction::DropFunction { kind: "scalar", .. })
            && !self.libraries.has_function(statement.name.last())
        {
            return self.engine(sql, &Outline::default(), client);
        }
        self.atomically(true, |session| session.change_libraries(statement))?;
        // The shell masks the next statement before it runs.
        self.publish_libraries();
        self.refresh_libraries()?;
        Ok(Done::Tag(penstock_syntax::tag(sql)))
    }

    fn engine(&mut self, sql: &str, outline: &Outline, client: &mut dyn Client) -> Result<Done> {
        rewrite::check_over(outline, &self.libraries.plugins)?;
        let rewrite = Rewrite::new(sql, outline, &self.libraries.plugins, Place::Query);
        let plugins = self.libraries.plugins.clone();
        let mut sink = Renamed { client, names: &outline.headings, plugins: &plugins };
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
        let tag = penstock_syntax::tag(sql);
        if matches!(&*tag, "CREATE VIEW" | "CREATE MACRO" | "CREATE FUNCTION")
            && !outline.parameters.is_empty()
            && self.has_secret(sql)
        {
            tracing::warn!(
                "a secret is now stored where every user can read it; ENV('name') or FILE('path') would keep it out"
            );
        }
        match outcome {
            Outcome::Rows => Ok(Done::Rows),
            Outcome::Changed(rows) => give_count(client, "OUTPUT", rows),
            Outcome::Nothing => Ok(Done::Tag(tag)),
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
