//! One connection to a database, and what it holds from statement to statement.

mod libraries;
mod snapshot;
mod targets;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use penstock_catalog::Catalog;
use penstock_catalog::checkpoints::TableCheckpoints;
use penstock_catalog::scheduler::Statements;
use penstock_core::{
    Acknowledgement, Cancel, Checkpoint, CheckpointTable, ClientEnvironment, Database, Dialect,
    Error, ErrorKind, Evaluator, Feature, Name, NamedValue, Reference, Result, ResultSink,
    SessionParameters, SplitReport, Table, TableColumn, Target, Transaction, TransactionEnd,
    TransactionState, Warnings, quote_name, quote_text,
};
use penstock_dataflow::{Connector, Finished};
use penstock_duckdb::{Caller, Connection};
use penstock_rewrite::{Rewrite, Site, Vocabulary};
use penstock_runtime::Plugins;
use penstock_sdk::Parameter;
use penstock_sdk::contract::Argument;
use penstock_syntax::{Outline, SecretLiteral};

use crate::Registry;
use crate::events::{Author, Event, EventKind};
use crate::handle::{Handle, Login};
use crate::instance::{Instance, Shared, upgraded};
use crate::scans::ScanLog;
use crate::secrets::{KnownSecrets, SecretFinder, SecretScope, reference_to, referred_url};
use crate::transaction::{OpenTransaction, SessionTransaction, show_splits};

pub use libraries::Libraries;
pub use snapshot::SessionSnapshot;
pub use targets::ExternalTable;
use targets::OpenCatalogs;

/// How much of a failed statement its event holds.
const EVENT_BYTES: usize = 4000;

/// A connection with its transaction, its plugins and its client's settings. Dropping it rolls back.
pub struct Session {
    transaction: SessionTransaction,
    database: Arc<dyn Database>,
    /// The same connection, or beside a server one to an engine in memory.
    embedded: Connection,
    instance: Instance,
    handle: Arc<Handle>,
    cancel: Cancel,
    warnings: Warnings,
    environment: Arc<ClientEnvironment>,
    parameters: SessionParameters,
    libraries: Libraries,
    /// The version of the libraries, if the session has seen all of it.
    seen_libraries: Option<u64>,
    finder: SecretFinder,
    secrets: Arc<KnownSecrets>,
    scans: Arc<ScanLog>,
    statements: u64,
    /// What other sessions hear of once the transaction has ended.
    changed: Vec<Definitions>,
    /// What the listener hears of once the statement has ended.
    due: Vec<Event>,
    /// What `KafkaOffsets()` shows outside a transaction.
    committed_splits: Vec<SplitReport>,
    catalogs: OpenCatalogs,
    defers_publishing: bool,
}

/// A kind of thing in the database of which this process keeps a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Definitions {
    /// Tables, views and macros.
    Relations,
    Libraries,
    /// What the [`Listener`](crate::Listener) reads.
    Notifiers,
}

impl Session {
    /// Opens a session for this process itself, whose warnings go to its log.
    pub fn new(instance: &Instance) -> Result<Self> {
        Self::open(instance, Login::default(), Arc::default(), Warnings::default())
    }

    /// Opens a session for a client.
    pub fn open(
        instance: &Instance,
        login: Login,
        environment: Arc<ClientEnvironment>,
        warnings: Warnings,
    ) -> Result<Self> {
        let mut session = Self::unlisted(instance.clone(), login, warnings)?;
        instance.0.sessions.add(session.handle.clone());
        session.adopt(&environment).map(|()| session)
    }

    /// A session that knows no plugins yet, and that other sessions do not see.
    fn unlisted(instance: Instance, login: Login, warnings: Warnings) -> Result<Self> {
        let closed = Cancel::default();
        let cancel = closed.child();
        let (database, embedded) =
            instance.connect(&login.label, cancel.clone(), warnings.clone())?;
        let id = format!("{}:{}", std::process::id(), database.connection_id()?);
        let Registry { connectors, catalog_types, host_functions, .. } = &instance.0.registry;
        Ok(Self {
            transaction: SessionTransaction::Idle,
            handle: Arc::new(Handle::new(id, embedded.interrupt(), login, closed, cancel.clone())),
            finder: SecretFinder {
                plugins: Arc::default(),
                connectors: connectors.clone(),
                catalog_types: catalog_types.clone(),
                host_functions: *host_functions,
            },
            database,
            embedded,
            instance,
            cancel,
            warnings,
            environment: Arc::default(),
            parameters: SessionParameters::new(),
            libraries: Libraries::default(),
            seen_libraries: None,
            secrets: Arc::default(),
            scans: Arc::default(),
            statements: 0,
            changed: Vec::new(),
            due: Vec::new(),
            committed_splits: Vec::new(),
            catalogs: OpenCatalogs::default(),
            defers_publishing: false,
        })
    }

    /// Takes relative paths, variables and the time zone from a client's environment from now on.
    pub fn adopt(&mut self, environment: &ClientEnvironment) -> Result<()> {
        if let Some(folder) = environment.folder().to_str().filter(|folder| !folder.is_empty()) {
            self.embedded
                .execute(&format!("SET file_search_path = {}", quote_text(folder)), &[])?;
            // The engine passes over a zone that it does not know in its own environment too.
            _ = environment.variable("TZ").map(|zone| set_time_zone(&self.embedded, &zone));
        }
        // A secret is asked for while the session's connection is busy, and so is read on another.
        let shared = Arc::downgrade(&self.instance.0);
        let known = self.secrets.clone();
        let lookup = move |id: &str| {
            known.value(id, || {
                upgraded(&shared)?
                    .with_catalog(|catalog| penstock_catalog::secrets::value(catalog, id))
            })
        };
        self.environment = Arc::new(environment.with_secrets(Arc::new(lookup)));
        self.embedded.show(self.caller());
        self.refresh_libraries()
    }

    /// The database that the session is on.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// The session's connection.
    pub fn database(&self) -> &dyn Database {
        &*self.database
    }

    /// Its connection to the embedded engine, which is [`Self::database`] unless that is a server.
    pub fn embedded(&self) -> &Connection {
        &self.embedded
    }

    /// The database in whose SQL a table's types and a load's expressions are. An external table has no SQL of its own.
    pub fn engine_for(&self, is_external: bool) -> &dyn Database {
        if is_external { &self.embedded } else { self.database() }
    }

    /// The catalog, as its transaction sees it.
    pub fn catalog(&self) -> Catalog<'_> {
        Catalog { database: self.database(), database_name: self.instance.name() }
    }

    /// What reaches the session from other threads.
    pub fn handle(&self) -> &Arc<Handle> {
        &self.handle
    }

    /// Setting it stops the running statement, and refuses others until it is cleared.
    pub fn cancel(&self) -> &Cancel {
        &self.cancel
    }

    /// Where its client's warnings go.
    pub fn warnings(&self) -> &Warnings {
        &self.warnings
    }

    /// Its client's folder and variables.
    pub fn environment(&self) -> &Arc<ClientEnvironment> {
        &self.environment
    }

    /// The values that `ALTER SESSION` has set.
    pub fn parameters(&self) -> &SessionParameters {
        &self.parameters
    }

    /// Replaces them all.
    pub fn set_parameters(&mut self, parameters: SessionParameters) {
        self.parameters = parameters;
        self.embedded.show(self.caller());
    }

    /// The name of its time zone.
    pub fn time_zone(&self) -> Result<String> {
        self.database.value("SELECT current_setting('TimeZone')", &[])
    }

    /// The kinds of source that it can load from.
    pub fn connectors(&self) -> &[Arc<dyn Connector>] {
        &self.instance.0.registry.connectors
    }

    /// A name of `sql` as the database would store it. It may fold what has no quotes.
    pub fn folded(&self, sql: &str, name: &Name) -> Name {
        let text = sql.get(name.span.clone()).unwrap_or_default();
        let fold = |part: &String| {
            if text.contains(&quote_name(part)) {
                part.clone()
            } else {
                self.database.dialect().fold(part)
            }
        };
        Name { parts: name.parts.iter().map(fold).collect(), span: name.span.clone() }
    }

    /// A column that belongs to no table, from Vertica's or the database's name for its type.
    pub fn column_of_type(&self, name: &str, type_name: &str) -> Result<TableColumn> {
        self.column_in(self.database(), name, type_name)
    }

    /// Like [`Self::column_of_type`], with the types of a given database.
    pub fn column_in(
        &self,
        database: &dyn Database,
        name: &str,
        type_name: &str,
    ) -> Result<TableColumn> {
        let (outline, length) = Outline::of_type(type_name);
        let vocabulary = Vocabulary::new(database, self.plugins(), &outline)?;
        let rewrite = Rewrite::new(type_name, &outline, &vocabulary, Site::Column, &[])?;
        database.column_of_type(name, &rewrite.sql(), length)
    }

    /// Checks the arguments of a call that starts at the byte `at`, and fetches those that are references.
    pub fn arguments(
        &self,
        function: &str,
        parameters: &[Parameter],
        given: &[NamedValue],
        at: usize,
    ) -> Result<Vec<Argument>> {
        crate::arguments::checked(&self.environment, function, parameters, given, at)
    }

    /// The value of one argument of `function`, which is fetched if it is a reference.
    pub fn resolve(&self, function: &str, given: &NamedValue) -> Result<Option<Vec<u8>>> {
        Ok(crate::arguments::resolved(&self.environment, function, given)?.value)
    }

    /// The libraries that its statements see.
    pub fn libraries(&self) -> &Libraries {
        &self.libraries
    }

    /// The plugins that its statements can call.
    pub fn plugins(&self) -> &Arc<Plugins> {
        &self.libraries.plugins
    }

    /// Reads the libraries again if any session has changed them.
    pub fn refresh_libraries(&mut self) -> Result<()> {
        let stored = self.database.libraries_version()?;
        let version =
            stored.unwrap_or_else(|| self.instance.0.library_changes.load(Ordering::SeqCst));
        if self.seen_libraries == Some(version) {
            return Ok(());
        }
        let libraries = Libraries::read(&self.instance, self.catalog())?;
        // This process's count includes what others have committed since the transaction began, which that does not see.
        let is_behind = stored.is_none() && self.state() == TransactionState::Open;
        for plugin in &libraries.functions {
            self.embedded.add_function(plugin, is_behind)?;
        }
        self.finder.plugins = libraries.plugins.clone();
        self.libraries = libraries;
        self.seen_libraries = (!is_behind).then_some(version);
        self.embedded.show(self.caller());
        Ok(())
    }

    /// Runs a statement whose expressions become part of a table, and so may call no user's function.
    pub fn defining_table<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        self.embedded.show(Caller { defines_table: true, ..self.caller() });
        let result = run(self);
        self.embedded.show(self.caller());
        result
    }

    /// A new connection to the embedded engine, with this session's plugins and time zone.
    pub fn evaluator(&self) -> Result<Box<dyn Evaluator>> {
        let connection = self.instance.engine().connect()?;
        set_time_zone(&connection, &self.time_zone()?)?;
        connection.show(self.caller());
        Ok(Box::new(connection))
    }

    /// Its plugins and settings as they are now.
    pub fn snapshot(&self) -> SessionSnapshot {
        SessionSnapshot {
            instance: Arc::downgrade(&self.instance.0),
            plugins: self.plugins().clone(),
            parameters: self.parameters.clone(),
            environment: self.environment.clone(),
            cancel: self.cancel.clone(),
            scans: self.scans.clone(),
        }
    }

    fn caller(&self) -> Caller {
        Caller {
            plugins: self.plugins().clone(),
            defines_table: false,
            cancel: self.cancel.clone(),
            warnings: self.warnings.clone(),
            environment: self.environment.clone(),
            scanner: self.instance.0.registry.scanner.map(|make| make(self.snapshot())),
        }
    }

    /// What finds the secrets in its statements.
    pub fn secrets(&self) -> &SecretFinder {
        &self.finder
    }

    /// Gives a secret the id by which `SECRET` finds it. To store it takes an open transaction.
    pub fn keep_secret(&self, value: Vec<u8>, scope: SecretScope<'_>) -> Result<String> {
        self.secrets.add(self.catalog(), value, scope)
    }

    /// The statement with a reference in place of each secret, which is [kept](Self::keep_secret).
    pub fn without_secrets(&self, sql: &str, scope: SecretScope<'_>) -> Result<String> {
        let mut result = sql.to_owned();
        for SecretLiteral { span, value, place } in self.finder.literals(sql)?.into_iter().rev() {
            result.replace_range(span, &reference_to(&self.keep_secret(value, scope)?, place));
        }
        Ok(result)
    }

    /// A path of a `COPY`, or the URL that it refers to.
    pub fn resolve_path(&self, path: &str) -> Result<String> {
        let Some(id) = referred_url(path) else { return Ok(path.to_owned()) };
        let url = self.environment.resolve(Reference::Secret.word(), id).map_err(Error::invalid)?;
        Ok(String::from_utf8_lossy(&url).into())
    }

    /// Whether it has a transaction.
    pub fn state(&self) -> TransactionState {
        self.transaction.state()
    }

    /// Its open transaction.
    pub fn transaction(&self) -> Result<&dyn Transaction> {
        let open =
            self.transaction.open().ok_or_else(|| Error::internal("no transaction is open"))?;
        Ok(&*open.transaction)
    }

    /// Whether the running statement has a transaction of its own, which it commits as it ends.
    pub fn commits_at_once(&self) -> bool {
        self.transaction.open().is_some_and(|open| open.is_implicit)
    }

    /// What the loads of its open transaction owe their sources.
    pub fn unacknowledged(&self) -> &[Box<dyn Acknowledgement>] {
        self.transaction.open().map_or(&[], |open| &open.acknowledgements)
    }

    /// Has the open transaction tell its sources nothing, since part of it has been rolled back.
    pub fn forget_acknowledgements(&mut self) {
        if let SessionTransaction::Open(open) = &mut self.transaction {
            open.acknowledgements.clear();
        }
    }

    /// The checkpoints of a table, unless it is in another database.
    pub fn checkpoints(&self, table: &Table) -> Result<Option<TableCheckpoints<'_>>> {
        let external = self.catalog_of(table)?.map(|catalog| catalog as Arc<dyn Target>);
        TableCheckpoints::open(self.catalog(), table, &self.handle.id, external)
    }

    /// Starts a transaction. `statement` is `BEGIN`, with any options.
    pub fn begin(&mut self, statement: &str) -> Result<()> {
        self.transaction =
            SessionTransaction::Open(OpenTransaction::new(self.database.begin(statement)?, false));
        Ok(())
    }

    /// Does `work` in the open transaction, or else in a new one, which it commits if it `commits`. After an
    /// error the caller must roll back.
    pub fn atomically<T>(
        &mut self,
        commits: bool,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let is_own = self.state() == TransactionState::Idle;
        if is_own {
            self.transaction = SessionTransaction::Open(OpenTransaction::new(
                self.database.begin("BEGIN")?,
                commits,
            ));
        }
        let result = work(self)?;
        // Ctrl-C also ends the program that feeds a pipe, which looks like the end of the data.
        self.check_cancel()?;
        if is_own && commits {
            self.commit()?;
        }
        Ok(result)
    }

    /// Does `work`. If one of its statements cannot be parsed or bound, an open transaction goes on.
    pub fn attempt<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        let Some(open) = self.transaction.open() else { return work() };
        let mut result = None;
        open.transaction.attempt(&mut || work().map(|done| result = Some(done)))?;
        result.ok_or_else(|| Error::internal("the work was not done"))
    }

    /// Notes a load of the open transaction, and what must wait for the commit.
    pub fn note_load(
        &mut self,
        table: &Table,
        stream_name: Option<&str>,
        finished: &mut Finished,
    ) -> Result<()> {
        let event = self.event(EventKind::Loaded {
            table: table.parts.clone(),
            stream_name: stream_name.map(str::to_owned),
            rows: finished.report.rows,
            rejects: finished.report.rejects,
            first_rejects: finished.report.first_rejects.clone(),
            events: finished.report.events.clone(),
        });
        let SessionTransaction::Open(open) = &mut self.transaction else {
            return Err(Error::internal("no transaction is open"));
        };
        open.events.push(event);
        finished.acknowledgement.take().into_iter().for_each(|owed| open.owe(owed));
        finished
            .splits
            .take()
            .map_or(Ok(()), |splits| show_splits(&*self.database, open.splits.insert(splits)))
    }

    /// Commits and only then tells the sources. Whatever it gives, the session has no transaction afterwards.
    pub fn commit(&mut self) -> Result<()> {
        self.catalogs.check_commit().inspect_err(|_| self.roll_back())?;
        let open = match std::mem::take(&mut self.transaction) {
            SessionTransaction::Idle => return Ok(()),
            SessionTransaction::Open(open) => open,
            SessionTransaction::Failed(why) => {
                let why = why.as_deref().unwrap_or("an earlier error rolled the transaction back");
                return Err(Error::of(ErrorKind::Aborted, format!("nothing was committed: {why}")));
            }
        };
        let OpenTransaction { transaction, acknowledgements, events, splits, .. } = open;
        if let Err(error) = transaction.commit() {
            self.catalogs.end_transaction(TransactionEnd::Unknown);
            self.restore_splits(splits.is_some());
            return Err(error);
        }
        self.publish_tables(self.catalogs.end_transaction(TransactionEnd::Committed));
        self.due.extend(events);
        if let Some(splits) = splits {
            self.committed_splits = splits;
        }
        // Every source is told, even if one cannot be.
        let sent: Vec<_> =
            acknowledgements.into_iter().map(|owed| owed.send(&self.warnings)).collect();
        sent.into_iter().collect()
    }

    /// Ends the transaction without its work, if there is one.
    pub fn roll_back(&mut self) {
        let has_splits = self.transaction.open().is_some_and(|open| open.splits.is_some());
        self.transaction = SessionTransaction::Idle;
        self.catalogs.end_transaction(TransactionEnd::RolledBack);
        self.restore_splits(has_splits);
    }

    fn restore_splits(&self, have_changed: bool) {
        if have_changed
            && !self.database.is_lost()
            && let Err(error) = show_splits(self.database(), &self.committed_splits)
        {
            self.warnings
                .warn(format!("KafkaOffsets() still shows a load that was rolled back: {error}"));
        }
    }

    /// Rolls back, and refuses statements until the user ends the transaction. A `reason` replaces any earlier one.
    pub fn fail(&mut self, reason: Option<String>) {
        if reason.is_some() || self.state() != TransactionState::Failed {
            self.roll_back();
            self.transaction = SessionTransaction::Failed(reason);
        }
    }

    /// Between statements, has an open transaction [fail](Self::fail).
    pub fn abandon(&mut self, reason: String) {
        if self.state() == TransactionState::Open {
            self.fail(Some(reason));
            self.finish_statement();
        }
    }

    /// Fails if the user has yet to end a transaction that has failed.
    pub fn check_not_failed(&self) -> Result<()> {
        let SessionTransaction::Failed(why) = &self.transaction else { return Ok(()) };
        let why = why.as_deref().unwrap_or("the transaction has failed");
        Err(Error::of(ErrorKind::Aborted, format!("{why}; end it with ROLLBACK")))
    }

    /// Fails if the session is cancelled or closed.
    pub fn check_cancel(&self) -> Result<()> {
        if self.cancel.is_set() {
            Err(Error::of(ErrorKind::Cancelled, "cancelled"))
        } else {
            Ok(())
        }
    }

    /// The number of the running statement.
    pub fn statement_number(&self) -> u64 {
        self.statements
    }

    /// Shows a statement as running.
    pub fn start_statement(&mut self, sql: &str) {
        self.statements += 1;
        self.handle.start(sql, &self.finder);
    }

    /// Notes that the statement may change definitions.
    pub fn note_change(&mut self, definitions: Definitions) {
        if definitions == Definitions::Libraries {
            self.seen_libraries = None;
        }
        if !self.changed.contains(&definitions) {
            self.changed.push(definitions);
        }
    }

    /// Notes the statement's failure for the listener.
    pub fn note_failure(&mut self, sql: &str, error: &Error) {
        let statement = self.finder.masked_start(sql, EVENT_BYTES);
        self.due.push(self.event(EventKind::Failed { error: error.clone(), statement }));
    }

    /// The session and its running statement, as events name them.
    pub fn author(&self) -> Author {
        Author {
            session_id: self.handle.id.clone(),
            statement: self.statements,
            login: self.handle.login(),
        }
    }

    fn event(&self, kind: EventKind) -> Event {
        Event { kind, time: SystemTime::now(), author: Some(self.author()) }
    }

    /// Shows the statement as ended. If its transaction has ended too, others hear of what that has done.
    pub fn finish_statement(&mut self) {
        self.scans.flush(&self.warnings);
        let is_open = self.state() == TransactionState::Open;
        if !is_open {
            self.publish();
        }
        self.handle.finish(is_open);
    }

    fn publish(&mut self) {
        let changed = std::mem::take(&mut self.changed);
        let due = std::mem::take(&mut self.due);
        let Shared { library_changes, definition_changes, registry, .. } = &*self.instance.0;
        if changed.contains(&Definitions::Libraries) {
            library_changes.fetch_add(1, Ordering::SeqCst);
        }
        if changed.contains(&Definitions::Relations) {
            definition_changes.fetch_add(1, Ordering::SeqCst);
            // After a conflict or a cancel, the next change of a definition deletes them.
            _ = self.delete_unused_secrets();
        }
        let Some(listener) = &registry.listener else { return };
        if changed.contains(&Definitions::Notifiers) || (!due.is_empty() && listener.is_stale()) {
            listener.refresh(self.catalog());
        }
        due.iter().for_each(|event| listener.hear(self.instance.name(), event));
    }

    fn delete_unused_secrets(&self) -> Result<()> {
        // Only a query that calls a plugin can refer to a secret.
        if !self.database.dialect().supports(Feature::Plugins) {
            return Ok(());
        }
        let transaction = self.database.begin("BEGIN")?;
        penstock_catalog::secrets::delete_unused(self.catalog()).and_then(|()| transaction.commit())
    }

    /// Runs a statement that Penstock has written, which needs no rewriting.
    pub fn run_own<T>(&mut self, sql: &str, run: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.start_statement(sql);
        let result = self
            .check_cancel()
            .and_then(|()| run(self))
            .map_err(|error| self.blamed(error, "the statement was cancelled"));
        self.finish_statement();
        result
    }

    /// A statement's error, or in its place the loss of the connection or the cancel that has caused it.
    pub fn blamed(&self, error: Error, if_cancelled: &str) -> Error {
        if self.database.is_lost() {
            Error { kind: ErrorKind::Lost, ..error }
        } else if self.cancel.is_set() && error.kind != ErrorKind::Lost {
            Error::of(ErrorKind::Cancelled, if_cancelled)
        } else {
            error
        }
    }
}

fn set_time_zone(database: &dyn Database, zone: &str) -> Result<()> {
    database.execute(&format!("SET TimeZone = {}", quote_text(zone)), &[]).map(drop)
}

impl Statements for Session {
    fn dialect(&self) -> &'static dyn Dialect {
        self.database.dialect()
    }

    fn database_name(&self) -> &str {
        self.instance.name()
    }

    fn warnings(&self) -> &Warnings {
        &self.warnings
    }

    fn state(&self) -> TransactionState {
        self.transaction.state()
    }

    fn select(&mut self, sql: &str, sink: &mut dyn ResultSink) -> Result<()> {
        self.run_own(sql, |session| session.database.query(sql, &[], sink))
    }

    fn change(&mut self, sql: &str) -> Result<u64> {
        self.run_own(sql, |session| session.database.execute(sql, &[]))
    }

    fn begin(&mut self, statement: &str) -> Result<()> {
        self.run_own(statement, |session| session.begin(statement))
    }

    fn commit(&mut self) -> Result<()> {
        self.run_own("COMMIT", Self::commit)
    }

    fn roll_back(&mut self) {
        Self::roll_back(self);
        self.handle.finish(false);
    }

    fn advance(&mut self, table: &CheckpointTable, moves: &[Checkpoint]) -> Result<()> {
        self.transaction()?.advance(table, moves)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.transaction = SessionTransaction::Idle;
        self.catalogs.end_transaction(TransactionEnd::RolledBack);
        self.instance.0.sessions.remove(&self.handle);
    }
}
