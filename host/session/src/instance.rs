//! A database that this process has open.

use std::any::Any;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use penstock_catalog::Catalog;
use penstock_core::{
    Cancel, Database, DatabaseServer, Dialect, Error, ErrorKind, Result, Warnings,
};
use penstock_duckdb::{Connection, DuckDb, Engine};
use penstock_runtime::Runtime;

use crate::Registry;
use crate::events::{Event, EventKind, Listener};
use crate::handle::{Handle, Sessions};

/// An open database, and what its sessions have in common. It is closed when its last clone and its last
/// session are dropped.
#[derive(Clone)]
pub struct Instance(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    /// Beside a server it is in memory and holds no table. It then runs plugins, and has the live views.
    pub engine: Engine,
    server: Option<Box<dyn DatabaseServer>>,
    pub runtime: Arc<Runtime>,
    pub registry: Registry,
    name: String,
    dialect: &'static dyn Dialect,
    /// How many transactions of this process have ended that may have changed a library.
    pub library_changes: AtomicU64,
    /// The same for a table's definition.
    pub definition_changes: AtomicU64,
    pub sessions: Arc<Sessions>,
}

impl Instance {
    /// `location` is for one of the registry's drivers, or else a DuckDB file or `:memory:`.
    pub fn open(location: &str, runtime: Arc<Runtime>, registry: Registry) -> Result<Self> {
        let mut found = (String::new(), &DuckDb as &'static dyn Dialect);
        let mut set_up = |database: &dyn Database| {
            found = (database.value("SELECT current_database()", &[])?, database.dialect());
            penstock_catalog::open(Catalog { database, database_name: &found.0 })
        };
        let driver = registry.drivers.iter().find(|driver| driver.accepts(location));
        let (server, engine) = match (driver, location.split_once("://")) {
            (Some(driver), _) => (
                Some(driver.open(location, &mut set_up)?),
                Engine::open(":memory:", runtime.built_ins())?,
            ),
            // The rest of a URL may hold a password.
            (None, Some((scheme, _))) => {
                return Err(Error::invalid(format!(
                    "{scheme}:// is not supported; give a DuckDB file, :memory: or postgres://"
                )));
            }
            (None, None) => {
                let engine = Engine::open(location, runtime.built_ins());
                let engine = engine.and_then(|engine| set_up(&engine.connect()?).map(|()| engine));
                (None, engine.map_err(|error| error.concerning(format!("cannot open {location}")))?)
            }
        };
        let sessions = Arc::<Sessions>::default();
        engine.add_view(sessions.clone().view());
        registry.listener.iter().for_each(|listener| engine.add_view(listener.view()));
        let (name, dialect) = found;
        Ok(Self(Arc::new(Shared {
            engine,
            server,
            runtime,
            registry,
            name,
            dialect,
            library_changes: AtomicU64::default(),
            definition_changes: AtomicU64::default(),
            sessions,
        })))
    }

    /// The name of the database that holds the catalog.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// How that database spells things.
    pub fn dialect(&self) -> &'static dyn Dialect {
        self.0.dialect
    }

    /// The embedded engine, which runs plugins in queries and has the views whose rows this process makes.
    pub fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// What loads and runs plugins.
    pub fn runtime(&self) -> &Runtime {
        &self.0.runtime
    }

    /// The registry's listener, if it is of this type.
    pub fn listener<Wanted: Listener>(&self) -> Option<&Wanted> {
        (self.0.registry.listener.as_deref()? as &dyn Any).downcast_ref()
    }

    /// A number that is another once a session of this process may have changed a table's definition.
    pub fn definition_changes(&self) -> u64 {
        self.0.definition_changes.load(Ordering::SeqCst)
    }

    /// Closes the session with an id, or all but the caller's. Gives what to tell the caller.
    pub fn close_sessions(&self, id: Option<&str>, caller: &Handle) -> Result<String> {
        self.0.sessions.close(id, caller)
    }

    /// Tells the listener of something that belongs to no session.
    pub fn notify(&self, kind: EventKind) {
        let Some(listener) = &self.0.registry.listener else { return };
        if listener.is_stale() {
            _ = self.with_catalog(|catalog| {
                listener.refresh(catalog);
                Ok(())
            });
        }
        listener.hear(self.name(), &Event { kind, time: SystemTime::now(), author: None });
    }

    /// Fails once the database has given up, as the embedded engine does when it cannot write its file.
    pub fn check(&self) -> Result<()> {
        match self.with_catalog(|catalog| catalog.probe()) {
            Err(error) if error.kind == ErrorKind::Lost => Err(error),
            _ => Ok(()),
        }
    }

    /// Does `work` on a connection of its own, and so outside any transaction.
    pub fn with_catalog<T>(&self, work: impl FnOnce(Catalog<'_>) -> Result<T>) -> Result<T> {
        let (database, _) = self.connect("", Cancel::default(), Warnings::default())?;
        work(Catalog { database: &*database, database_name: self.name() })
    }

    /// A connection to the database, and one to the embedded engine. Without a server, the two are one.
    pub(crate) fn connect(
        &self,
        label: &str,
        cancel: Cancel,
        warnings: Warnings,
    ) -> Result<(Arc<dyn Database>, Connection)> {
        let embedded = self.0.engine.connect()?;
        let database = match &self.0.server {
            Some(server) => server.connect(label, cancel, warnings)?,
            None => Arc::new(embedded.clone()),
        };
        Ok((database, embedded))
    }
}

/// The instance behind a reference that does not keep it open.
pub(crate) fn upgraded(shared: &Weak<Shared>) -> Result<Instance> {
    shared
        .upgrade()
        .map(Instance)
        .ok_or_else(|| Error::of(ErrorKind::Lost, "the database is closed"))
}
