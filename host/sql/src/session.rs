//! One user's connection: statements in, results out.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use penstock_duckdb::{Connection, Interrupt, Scope};
use penstock_files::{Fed, Settings};
use penstock_runtime::{Cancel, Runtime};
use penstock_syntax::{
    Copy, LibraryAction, LibraryStatement, NamedValue, Outline, Statement, quote_name,
};

use crate::copy::{self, Load};
use crate::error::Result;
use crate::libraries::Libraries;
use crate::transaction::{State, Transaction};
use crate::{Error, Heading, HeadingKind, Progress, RowSink, catalog, flex};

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
            settings: Settings::default(),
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
    pub(crate) settings: Settings,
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
            (Statement::Session(parameters), _) => {
                self.alter(&parameters).map(|()| "ALTER SESSION")?
            }
            (Statement::Flex(function, names), _) => {
                let said = self.atomically(true, |session| flex::run(session, function, &names))?;
                return give_value(
                    client,
                    Heading { name: function.to_lowercase(), kind: HeadingKind::Other },
                    said,
                );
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

    fn alter(&mut self, parameters: &[NamedValue]) -> Result<()> {
        let mut settings = self.settings.clone();
        for parameter in parameters {
            let value = copy::resolve("ALTER SESSION", parameter)?.value;
            let set = settings
                .set(&parameter.name, value.as_deref().map(String::from_utf8_lossy).as_deref());
            set.map_err(|error| Error::at(parameter.span.start, error))?;
        }
        self.settings = settings;
        Ok(())
    }

    /// The names of tables, columns and plugins, for a shell to complete.
    pub fn names(&self) -> Vec<String> {
        let sql = "SELECT DISTINCT unnest([table_name, column_name]) FROM duckdb_columns() \
                   WHERE NOT internal AND schema_name <> 'penstock_catalog'";
        let stored =
            self.connection.rows(sql, &[]).unwrap_or_default().into_iter().flatten().flatten();
        stored
            .chain(self.libraries.plugins.0.iter().map(|plugin| plugin.name().to_owned()))
            .collect()
    }

    fn check_cancel(&self) -> Result<()> {
        if self.cancel.is_set() { Err(Error::new("cancelled")) } else { Ok(()) }
    }

    /// Does `work` in the open transaction, or else in a new one, which it commits unless told not to.
    pub(crate) fn atomically<T>(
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
}

pub(crate) fn give_count(client: &mut dyn Client, heading: &str, count: u64) -> Result<Done> {
    give_value(
        client,
        Heading { name: heading.to_owned(), kind: HeadingKind::Number },
        count.to_string(),
    )
}

/// The work is done by now, so a client that cannot take the result must not undo it.
fn give_value(client: &mut dyn Client, heading: Heading, value: String) -> Result<Done> {
    let started = client.start(vec![heading.clone()]);
    if let Err(error) = started.and_then(|()| client.row(&[Some(value.as_str().into())])) {
        tracing::warn!("cannot write the result ({}: {value}): {error}", heading.name);
    }
    Ok(Done::Rows)
}
