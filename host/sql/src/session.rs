//! One user's connection: statements in, results out.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use penstock_duckdb::{Caller, Connection, Parameter, Scope, Signature};
use penstock_files::{Fed, Settings};
use penstock_runtime::{Cancel, Plugins, Surroundings};
use penstock_syntax::{
    Copy, LibraryAction, LibraryStatement, NamedValue, Outline, Statement, quote_text,
};

use crate::copy::{self, Load};
use crate::database::Shared;
use crate::error::Result;
use crate::external::{Log, Reader, UdSettings};
use crate::libraries::{self, Libraries};
use crate::transaction::{State, Transaction};
use crate::{
    Client, Error, ErrorKind, Handle, Heading, Link, LoadRequest, Login, Proposal, flex, guessed,
};

#[derive(Debug, PartialEq, Eq)]
pub enum Done {
    /// The client has been given a result.
    Rows,
    /// So many rows were loaded or changed. Vertica shows that under this heading.
    Count(String, u64),
    /// There is no result; this says what was done, as `CREATE TABLE` does.
    Tag(String),
    Empty,
}

pub struct Session {
    pub(crate) connection: Connection,
    pub(crate) shared: Arc<Shared>,
    pub(crate) libraries: Libraries,
    scope: Scope,
    pub(crate) transaction: Transaction,
    pub(crate) handle: Arc<Handle>,
    pub(crate) cancel: Cancel,
    pub(crate) statements: u64,
    pub(crate) settings: Settings,
    pub(crate) ud_settings: UdSettings,
    pub(crate) scan_log: Arc<Log>,
    /// Whether the open transaction has run a `CREATE`, an `ALTER` or a `DROP`.
    has_defined: bool,
}

impl Link for Session {
    fn execute(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.execute_with(sql, &[], client, stdin)
    }

    fn database_name(&self) -> &str {
        &self.shared.name
    }

    fn state(&self) -> State {
        self.transaction.state
    }

    fn cancel(&self) -> Cancel {
        self.cancel.clone()
    }

    fn handle(&self) -> Option<Arc<Handle>> {
        Some(self.handle.clone())
    }

    fn names(&mut self) -> Vec<String> {
        let sql = "SELECT DISTINCT unnest([table_name, column_name]) FROM duckdb_columns() \
                   WHERE NOT internal AND schema_name <> 'penstock_catalog'";
        let stored =
            self.connection.rows(sql, &[]).unwrap_or_default().into_iter().flatten().flatten();
        stored
            .chain(self.libraries.plugins.0.iter().map(|plugin| plugin.name().to_owned()))
            .collect()
    }

    fn mask_secrets(&mut self, sql: &str) -> String {
        libraries::mask_secrets(&self.libraries.plugins, sql)
    }

    fn has_secret(&mut self, text: &str) -> bool {
        libraries::has_secret(&self.libraries.plugins, text)
    }

    fn propose(&mut self, request: &LoadRequest) -> Result<Proposal> {
        guessed::propose(self, request)
    }

    fn check_load(&mut self, sql: &str, has_table: bool) -> Result<()> {
        copy::check(self, sql, has_table)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.transaction.roll_back(&self.connection);
        self.shared.sessions.remove(&self.handle);
    }
}

impl Session {
    pub(crate) fn open(
        shared: &Arc<Shared>,
        login: Login,
        surroundings: Arc<Surroundings>,
    ) -> Result<Self> {
        let mut session = Self::unlisted(shared, login)?;
        shared.sessions.add(session.handle.clone());
        session.adopt(surroundings).map(|()| session)
    }

    /// One that knows no plugins yet, and that other sessions do not see.
    pub(crate) fn unlisted(shared: &Arc<Shared>, login: Login) -> Result<Self> {
        let connection = shared.engine.connect()?;
        connection.execute("SET search_path = 'public,main'", &[])?;
        let id = format!(
            "{}:{}",
            std::process::id(),
            connection.value("SELECT current_connection_id()", &[])?
        );
        let handle = Arc::new(Handle::new(id, connection.interrupt(), login));
        Ok(Self {
            scope: shared.engine.scope(&connection)?,
            connection,
            shared: shared.clone(),
            libraries: Libraries::default(),
            transaction: Transaction::default(),
            cancel: handle.cancel.clone(),
            handle,
            statements: 0,
            settings: Settings::default(),
            ud_settings: UdSettings::default(),
            scan_log: Arc::default(),
            has_defined: false,
        })
    }

    /// Takes relative paths, variables and the time zone from these from now on.
    pub fn adopt(&mut self, surroundings: Arc<Surroundings>) -> Result<()> {
        if let Some(folder) = surroundings.folder().to_str().filter(|folder| !folder.is_empty()) {
            self.connection
                .execute(&format!("SET file_search_path = {}", quote_text(folder)), &[])?;
            // The engine passes over a zone that it does not know in its own environment too.
            let set = |zone: String| {
                self.connection.execute(&format!("SET TimeZone = {}", quote_text(&zone)), &[])
            };
            _ = surroundings.variable("TZ").map(set);
        }
        self.settings.surroundings = surroundings;
        self.show(self.libraries.plugins.clone());
        self.refresh_libraries()
    }

    pub fn time_zone(&self) -> Result<String> {
        Ok(self.connection.value("SELECT current_setting('TimeZone')", &[])?)
    }

    pub fn surroundings(&self) -> &Arc<Surroundings> {
        &self.settings.surroundings
    }

    /// Lets queries call these.
    pub(crate) fn show(&self, plugins: Arc<Plugins>) {
        self.scope.show(Caller {
            scanner: Some(Arc::new(Reader::new(self, plugins.clone()))),
            plugins,
            cancel: self.cancel.clone(),
            surroundings: self.surroundings().clone(),
        });
    }

    /// Like [`Link::execute`], with values for `$1`, `$2` and so on.
    pub fn execute_with(
        &mut self,
        sql: &str,
        parameters: &[Parameter],
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.statements += 1;
        self.handle.start(sql, &self.libraries.plugins);
        let (before, statement) = (self.transaction.state, penstock_syntax::parse(sql));
        let ends_transaction = matches!(statement, Ok(Statement::Commit | Statement::Rollback));
        let opens_transaction = matches!(&statement, Ok(Statement::Copy(copy)) if copy.no_commit);
        let result = statement
            .map_err(Error::from)
            .and_then(|statement| self.run(sql, statement, parameters, client, stdin));
        let mut warnings = self.scan_log.take().warnings;
        warnings.dedup();
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.has_defined |= matches!(&result, Ok(Done::Tag(tag)) if ["CREATE", "ALTER", "DROP"].iter().any(|verb| tag.starts_with(verb)));
        let result = result.map_err(|mut error| {
            if self.cancel.is_set() && !matches!(error.kind, ErrorKind::Lost) {
                error = Error::of(
                    ErrorKind::Cancelled,
                    "the statement was cancelled, and has changed nothing",
                );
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
            error
        });
        self.settle();
        result
    }

    /// What a statement takes and gives, without running it.
    pub fn describe(&mut self, sql: &str) -> Result<Signature> {
        self.refresh_libraries()?;
        let headings = match penstock_syntax::parse(sql)? {
            Statement::Engine(outline) => return self.describe_engine(sql, &outline),
            Statement::Flex(function, _) => Some(vec![flex_heading(function)]),
            Statement::Close(id) => Some(vec![close_heading(id.is_some())]),
            Statement::ShowUdParameters => Some(UdSettings::headings()),
            _ => None,
        };
        Ok(Signature { parameters: Vec::new(), headings })
    }

    /// Rolls an open transaction back, and has the next statement fail with this reason.
    pub fn abandon(&mut self, reason: String) {
        if self.transaction.state == State::Open {
            self.transaction.roll_back(&self.connection);
            (self.transaction.state, self.transaction.abandoned) = (State::Failed, Some(reason));
            self.settle();
        }
    }

    /// Tells the other sessions what a statement has changed, once its transaction has ended.
    fn settle(&mut self) {
        let is_open = self.transaction.state == State::Open;
        self.publish_libraries();
        if !is_open && std::mem::take(&mut self.has_defined) {
            self.shared.definition_changes.fetch_add(1, Ordering::SeqCst);
        }
        self.handle.finish(is_open);
    }

    fn run(
        &mut self,
        sql: &str,
        statement: Statement,
        parameters: &[Parameter],
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done> {
        self.check_cancel()?;
        self.refresh_libraries()?;
        if !parameters.is_empty() && !matches!(statement, Statement::Engine(_)) {
            return Err(Error::new("this kind of statement takes no bound values"));
        }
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
                let why =
                    self.transaction.abandoned.as_deref().unwrap_or("the transaction has failed");
                return Err(Error::of(ErrorKind::Aborted, format!("{why}; end it with ROLLBACK")));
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
            (Statement::UdParameters(statement), _) => {
                self.set_ud_parameters(&statement).map(|()| "ALTER SESSION")?
            }
            (Statement::ShowUdParameters, _) => return self.ud_settings.show(client),
            (Statement::External(external), _) => {
                self.create_external(sql, &external).map(|()| "CREATE TABLE")?
            }
            (Statement::Flex(function, names), _) => {
                let said = self.atomically(true, |session| flex::run(session, function, &names))?;
                return give_value(client, flex_heading(function), said);
            }
            (Statement::Close(id), _) => {
                let said = self.shared.sessions.close(id.as_deref(), &self.handle)?;
                return give_value(client, close_heading(id.is_some()), said);
            }
            (Statement::Pool(statement), _) => {
                self.atomically(true, |session| session.change_pool(&statement))?;
                return Ok(Done::Tag(penstock_syntax::tag(sql)));
            }
            (Statement::Copy(copy), _) => return self.copy(sql, &copy, client, stdin),
            (Statement::Library(statement), _) => {
                return self.library_statement(sql, &statement, client);
            }
            (Statement::Engine(outline), _) if outline.stores_expressions => {
                return self.without_libraries(|session| {
                    session.engine(sql, &outline, parameters, client)
                });
            }
            (Statement::Engine(outline), _) => {
                return self.engine(sql, &outline, parameters, client);
            }
        };
        Ok(Done::Tag(tag.to_owned()))
    }

    fn alter(&mut self, parameters: &[NamedValue]) -> Result<()> {
        let (mut settings, mut ud_settings) = (self.settings.clone(), self.ud_settings.clone());
        for parameter in parameters {
            let value = copy::resolve(self, "ALTER SESSION", parameter)?.value;
            let value = value.as_deref().map(String::from_utf8_lossy);
            let set = match parameter.name.eq_ignore_ascii_case(UdSettings::MAX_SIZE) {
                true => ud_settings.set_max_size(value.as_deref()),
                false => {
                    settings.set(&parameter.name, value.as_deref()).map_err(|it| it.to_string())
                }
            };
            set.map_err(|error| Error::at(parameter.span.start, error))?;
        }
        (self.settings, self.ud_settings) = (settings, ud_settings);
        self.show(self.libraries.plugins.clone());
        Ok(())
    }

    pub(crate) fn check_cancel(&self) -> Result<()> {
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
        Ok(Done::Count("Rows Loaded".into(), load.rows()))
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
            return self.engine(sql, &Outline::default(), &[], client);
        }
        self.atomically(true, |session| session.change_libraries(statement))?;
        // The shell masks the next statement before it runs.
        self.publish_libraries();
        self.refresh_libraries()?;
        Ok(Done::Tag(penstock_syntax::tag(sql)))
    }
}

fn flex_heading(function: &str) -> Heading {
    Heading::text(&function.to_lowercase())
}

fn close_heading(is_one: bool) -> Heading {
    Heading::text(if is_one { "close_session" } else { "close_all_sessions" })
}

/// The work is done by now, so a client that cannot take the result must not undo it.
fn give_value(client: &mut dyn Client, heading: Heading, value: String) -> Result<Done> {
    let started = client.start(vec![heading.clone()]);
    if let Err(error) = started.and_then(|()| client.row(&[Some(value.as_str().into())])) {
        tracing::warn!("cannot write the result ({}: {value}): {error}", heading.name);
    }
    Ok(Done::Rows)
}
