//! An open database, and what its sessions have in common.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use penstock_core::{Cancel, ClientEnvironment};
use penstock_duckdb::LiveView;
use penstock_postgres::Address;
use penstock_runtime::Runtime;
use penstock_syntax::quote_name;

use crate::connection::Connection;
use crate::error::Result;
use crate::outbound::{Event, Notifiers};
use crate::sessions::Sessions;
use crate::{Error, ErrorKind, Login, Session, catalog};

/// It is closed when the last copy and the last session are dropped.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

pub(crate) struct Shared {
    /// Beside a server it is in memory, and holds no table.
    pub engine: penstock_duckdb::Database,
    pub server: Option<Address>,
    /// The connection that opened the catalog, until the first session takes it.
    spare: Mutex<Option<penstock_postgres::Connection>>,
    pub runtime: Arc<Runtime>,
    pub name: String,
    /// The catalog's schema, with the database's name, since `USE` can change the default.
    pub catalog: String,
    pub library_changes: AtomicU64,
    /// How many transactions have ended that may have changed a table's definition or a library.
    pub definition_changes: AtomicU64,
    pub sessions: Arc<Sessions>,
    pub notifiers: Notifiers,
}

impl Shared {
    /// `label` is what a server calls it. Setting `cancel` stops a server's statement.
    pub(crate) fn connect(&self, label: &str, cancel: Cancel) -> Result<Connection> {
        let open = |address| {
            let spare = self.spare.lock().take();
            let taken = spare.and_then(|it| it.hand_over(address, label, cancel.clone()).ok());
            taken.map_or_else(|| penstock_postgres::Connection::open(address, label, cancel), Ok)
        };
        let server = self.server.as_ref().map(open).transpose()?;
        Ok(Connection { embedded: self.engine.connect()?, server })
    }
}

impl Database {
    /// `location` is a DuckDB file, `:memory:`, a `postgres://` URL, or libpq's `host=… dbname=…`.
    pub fn open(location: &str, runtime: Arc<Runtime>) -> Result<Self> {
        if penstock_postgres::is_keyword_form(location) {
            return Self::open(&penstock_postgres::url_of_keywords(location)?, runtime);
        }
        let server = match location.split_once("://") {
            _ if Address::is_url(location) => {
                Some(Address::new(location, &ClientEnvironment::default())?)
            }
            // The rest of a URL may hold a password.
            Some((scheme, _)) => {
                return Err(Error::new(format!(
                    "{scheme}:// is not supported; give a DuckDB file, :memory: or postgres://"
                )));
            }
            None => None,
        };
        let shown = server.as_ref().map_or(location.to_owned(), Address::to_string);
        let open = || {
            let file = if server.is_some() { ":memory:" } else { location };
            let engine = penstock_duckdb::Database::open(file, runtime.built_ins())?;
            let open =
                |address| penstock_postgres::Connection::open(address, "", Cancel::default());
            let connection = Connection {
                embedded: engine.connect()?,
                server: server.as_ref().map(open).transpose()?,
            };
            catalog::open(&connection)?;
            let name = connection.value("SELECT current_database()", &[])?;
            let (catalog, sessions) =
                (format!("{}.penstock_catalog", quote_name(&name)), Arc::<Sessions>::default());
            engine.add_view(sessions.clone().view());
            let notifiers = Notifiers::default();
            engine.add_view(notifiers.view());
            let [library_changes, definition_changes] = [0, 0].map(AtomicU64::new);
            Ok(Self(Arc::new(Shared {
                engine,
                server,
                spare: Mutex::new(connection.server),
                runtime,
                name,
                catalog,
                library_changes,
                definition_changes,
                sessions,
                notifiers,
            })))
        };
        open().map_err(|error: Error| {
            // A login that fails is not tried again, as a database that was open would be.
            let kind = match error.kind {
                ErrorKind::Lost if Address::is_url(location) => ErrorKind::Other,
                other => other,
            };
            Error { message: format!("cannot open {shown}: {error}"), kind, ..error }
        })
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn is_postgres(&self) -> bool {
        self.0.server.is_some()
    }

    /// Runs a query on the views whose rows this process makes. It never waits for a server.
    pub fn query_live(&self, sql: &str) -> Result<Vec<Vec<Option<String>>>> {
        Ok(self.0.engine.connect()?.rows(sql, &[])?)
    }

    /// One for this process itself.
    pub fn session(&self) -> Result<Session> {
        self.session_for(Login::default(), Arc::default())
    }

    pub fn session_for(
        &self,
        login: Login,
        environment: Arc<ClientEnvironment>,
    ) -> Result<Session> {
        Session::open(&self.0, login, environment)
    }

    /// Keeps the engine's own statements and functions below these folders, in every session and for good.
    pub fn confine_engine(&self, folders: &[PathBuf]) -> Result<()> {
        Ok(self.0.engine.confine(folders)?)
    }

    /// Tells the notifiers whose policies ask for it. It does not wait for their brokers.
    pub fn notify(&self, event: &Event) {
        event.publish(&self.0);
    }

    pub fn add_view(&self, view: LiveView) {
        self.0.engine.add_view(view);
    }

    /// Fails once the engine has given up, as it does when a checkpoint cannot be written.
    pub fn check(&self) -> Result<()> {
        let sql = format!("SELECT version FROM {}.format_version", self.0.catalog);
        match self.0.engine.connect().and_then(|connection| connection.value(&sql, &[])) {
            Err(error) if error.kind == ErrorKind::Lost => Err(error.into()),
            _ => Ok(()),
        }
    }
}
