//! One user's connection: what it holds from statement to statement.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use penstock_core::{Cancel, ClientEnvironment};
use penstock_duckdb::{Caller, Scope};
use penstock_files::{Fed, Settings};
use penstock_runtime::Plugins;
use penstock_syntax::quote_text;

use crate::connection::Connection;
use crate::database::Shared;
use crate::error::Result;
use crate::external::{Log, Reader};
use crate::libraries::{self, Libraries};
use crate::outbound::Pending;
use crate::secrets::{Keeper, KnownSecrets};
use crate::transaction::{State, Transaction};
use crate::ud_parameters::UdSettings;
use crate::{Client, Done, Error, Handle, Link, LoadRequest, Login, Proposal, Rows, copy, guessed};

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
    pub(crate) pending: Pending,
    pub(crate) scan_log: Arc<Log>,
    pub(crate) secrets: Arc<KnownSecrets>,
    /// Whether the open transaction has run a `CREATE`, an `ALTER` or a `DROP`.
    pub(crate) has_defined: bool,
    /// Whether the statement is one of [`Link::change`], which is never tried again with other names,
    /// and so needs no savepoint on a server.
    pub(crate) is_verbatim: bool,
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

    fn change(&mut self, sql: &str) -> Result<u64> {
        self.is_verbatim = true;
        let done = self.execute(sql, &mut Rows::default(), None);
        self.is_verbatim = false;
        Ok(done?.count())
    }

    fn database_name(&self) -> &str {
        &self.shared.name
    }

    fn is_postgres(&self) -> bool {
        self.connection.is_postgres()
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
        let sql = self.connection.spell(
            "SELECT DISTINCT unnest([table_name, column_name]) FROM duckdb_columns() \
             WHERE NOT internal AND schema_name <> 'penstock_catalog'",
            "SELECT DISTINCT unnest(ARRAY[table_name, column_name]) FROM information_schema.columns \
             WHERE table_schema NOT IN ('penstock_catalog', 'pg_catalog', 'information_schema')",
        );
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

    fn store_secrets(&mut self, sql: &str, scheduler: &str) -> Result<String> {
        self.refresh_libraries()?;
        self.without_secrets(sql, Keeper::Scheduler(scheduler))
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
        environment: Arc<ClientEnvironment>,
    ) -> Result<Self> {
        let mut session = Self::unlisted(shared, login)?;
        shared.sessions.add(session.handle.clone());
        session.adopt(environment).map(|()| session)
    }

    /// One that knows no plugins yet, and that other sessions do not see.
    pub(crate) fn unlisted(shared: &Arc<Shared>, login: Login) -> Result<Self> {
        let closed = Cancel::default();
        let cancel = closed.child();
        let connection = shared.connect(&login.label, cancel.clone())?;
        if !connection.is_postgres() {
            connection.execute("SET search_path = 'public,main'", &[])?;
        }
        let number = connection.spell("SELECT current_connection_id()", "SELECT pg_backend_pid()");
        let id = format!("{}:{}", std::process::id(), connection.value(number, &[])?);
        let handle =
            Arc::new(Handle::new(id, connection.embedded.interrupt(), login, closed, cancel));
        Ok(Self {
            scope: shared.engine.scope(&connection.embedded)?,
            connection,
            shared: shared.clone(),
            libraries: Libraries::default(),
            transaction: Transaction::default(),
            cancel: handle.cancel.clone(),
            handle,
            statements: 0,
            settings: Settings::default(),
            ud_settings: UdSettings::default(),
            pending: Pending::default(),
            scan_log: Arc::default(),
            secrets: Arc::default(),
            has_defined: false,
            is_verbatim: false,
        })
    }

    /// Takes relative paths, variables and the time zone from these from now on.
    pub fn adopt(&mut self, environment: Arc<ClientEnvironment>) -> Result<()> {
        if let Some(folder) = environment.folder().to_str().filter(|folder| !folder.is_empty()) {
            self.connection
                .execute(&format!("SET file_search_path = {}", quote_text(folder)), &[])?;
            // The engine passes over a zone that it does not know in its own environment too.
            let set = |zone: String| {
                self.connection.execute(&format!("SET TimeZone = {}", quote_text(&zone)), &[])
            };
            _ = environment.variable("TZ").map(set);
        }
        self.settings.environment = Arc::new(environment.with_secrets(self.secret_lookup()));
        self.show(self.libraries.plugins.clone());
        self.refresh_libraries()
    }

    pub fn time_zone(&self) -> Result<String> {
        Ok(self.connection.value("SELECT current_setting('TimeZone')", &[])?)
    }

    /// Whether its server has gone, so that only a new session can go on.
    pub fn is_lost(&self) -> bool {
        self.connection.is_lost()
    }

    pub fn environment(&self) -> &Arc<ClientEnvironment> {
        &self.settings.environment
    }

    /// Lets queries call these.
    pub(crate) fn show(&self, plugins: Arc<Plugins>) {
        self.scope.show(Caller {
            scanner: Some(Arc::new(Reader::new(self, plugins.clone()))),
            plugins,
            cancel: self.cancel.clone(),
            environment: self.environment().clone(),
        });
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
    pub(crate) fn settle(&mut self) {
        let is_open = self.transaction.state == State::Open;
        self.publish_libraries();
        if !is_open && std::mem::take(&mut self.has_defined) {
            self.shared.definition_changes.fetch_add(1, Ordering::SeqCst);
            // After a conflict or a cancel, the next change of a definition deletes them.
            _ = self.delete_unused_secrets();
        }
        self.handle.finish(is_open);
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
            self.transaction.begin(&self.connection, "BEGIN")?;
            self.transaction.is_implicit = commits;
        }
        let result = work(self)?;
        // Ctrl-C also ends the program that feeds a pipe, which looks like the end of the data.
        self.check_cancel()?;
        if is_own && commits {
            self.transaction.commit(&self.connection)?;
        }
        Ok(result)
    }
}
