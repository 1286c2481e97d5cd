//! An open database, and what its sessions have in common.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use penstock_duckdb::LiveView;
use penstock_runtime::{Runtime, Surroundings};
use penstock_syntax::quote_name;

use crate::error::Result;
use crate::sessions::Sessions;
use crate::{Error, ErrorKind, Login, Session, catalog};

/// It is closed when the last copy and the last session are dropped.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

pub(crate) struct Shared {
    pub engine: penstock_duckdb::Database,
    pub runtime: Arc<Runtime>,
    pub name: String,
    /// The catalog's schema, with the database's name, since `USE` can change the default.
    pub catalog: String,
    pub library_changes: AtomicU64,
    /// How many transactions have ended that may have changed a table's definition or a library.
    pub definition_changes: AtomicU64,
    pub sessions: Arc<Sessions>,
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
            let (catalog, sessions) =
                (format!("{}.penstock_catalog", quote_name(&name)), Arc::<Sessions>::default());
            engine.add_view(sessions.clone().view());
            let [library_changes, definition_changes] = [0, 0].map(AtomicU64::new);
            Ok(Self(Arc::new(Shared {
                engine,
                runtime,
                name,
                catalog,
                library_changes,
                definition_changes,
                sessions,
            })))
        };
        open().map_err(|error: Error| {
            Error::of(error.kind, format!("cannot open {location}: {error}"))
        })
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// One for this process itself.
    pub fn session(&self) -> Result<Session> {
        self.session_for(Login::default(), Arc::default())
    }

    pub fn session_for(&self, login: Login, surroundings: Arc<Surroundings>) -> Result<Session> {
        Session::open(&self.0, login, surroundings)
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
