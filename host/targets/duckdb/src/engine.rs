//! Opening a DuckDB database, and what its connections have in common.

use penstock_core::Database;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use duckdb_neo::environment::{Environment, StorageLocation};
use duckdb_neo::instance::{AttachBuilder, Instance, InstanceBuilder};
use parking_lot::Mutex;
use penstock_core::{Error, Result, quote_text};
use penstock_duckdb_functions::Functions;
use penstock_runtime::Plugin;

use crate::LiveView;
use crate::connection::Connection;
use crate::error::engine_error;
use crate::lock::FileLock;
use crate::rounds::Rounds;
use crate::shared::{Shared, paths};
use crate::system_views::SystemViews;

/// The embedded DuckDB, with one database open.
pub struct Engine {
    instance: Instance,
    views: SystemViews,
    /// It is the last field, so that the file's lock is dropped after the engine.
    shared: Arc<Shared>,
}

/// The mode of a new database's file.
const PRIVATE: u32 = 0o600;

impl Engine {
    /// `location` is a file or `:memory:`. The functions among `plugins` become usable in queries.
    pub fn open(location: &str, plugins: &[Plugin]) -> Result<Self> {
        if location.is_empty() {
            return Err(Error::invalid("the name of the database is empty"));
        }
        let engine = Self::start(location, plugins).map_err(engine_error)?;
        let connection = Connection::new(&engine.instance, &engine.shared)?;
        if let Some(path) = paths(&connection)?.first() {
            let lock = FileLock::take(path)
                .map_err(|error| Error::io(format!("cannot lock it: {error}")))?;
            engine.shared.lock.get_or_init(|| lock);
            narrow_log(path);
            // The engine would spill into the working folder, which other processes may share.
            let spill = quote_text(&path.with_added_extension("tmp").to_string_lossy());
            connection.execute(&format!("SET GLOBAL temp_directory = {spill}"), &[])?;
        }
        connection.execute("CREATE SCHEMA IF NOT EXISTS public", &[])?;
        Ok(engine)
    }

    fn start(location: &str, plugins: &[Plugin]) -> duckdb_neo::Result<Self> {
        // Otherwise a query could make DuckDB download and run native code.
        let offline =
            [("autoinstall_known_extensions", "false"), ("autoload_known_extensions", "false")];
        // A name that is no column is tried again as a key of a flex table, also in a transaction.
        let policy =
            [("default_transaction_invalidation_policy", "SYNTACTIC_ERRORS_DO_NOT_INVALIDATE")];
        // Division by zero is an error, as in Vertica and PostgreSQL, and not infinity.
        let division = [("ieee_floating_point_ops", "false")];
        let builder = InstanceBuilder::new().options(offline).options(policy).options(division);
        let instance = builder.build(Environment::new()?)?;
        let attachment = match location {
            ":memory:" => AttachBuilder::new(StorageLocation::InMemory),
            // A database named after this file would make `public.t` ambiguous.
            path if Path::new(path)
                .file_stem()
                .is_some_and(|stem| stem.eq_ignore_ascii_case("public")) =>
            {
                AttachBuilder::new(StorageLocation::OnDisk(path.to_owned())).alias("public_db")
            }
            path => AttachBuilder::new(StorageLocation::OnDisk(path.to_owned())),
        };
        let is_on_disk = location != ":memory:";
        if is_on_disk {
            let mode = fs::metadata(location).map_or(PRIVATE, |file| file.permissions().mode());
            penstock_core::narrow_umask(mode);
        }
        // After a crash DuckDB replays its log, and binds the functions in tables' definitions.
        let connection = instance.connect()?;
        let functions = Functions::register(&connection, plugins)?;
        instance.attach(attachment.make_default())?;
        let views = SystemViews::register(&instance)?;
        let rounds = Rounds::register(&connection)?;
        let shared = Shared {
            rounds,
            functions,
            is_on_disk,
            files: Mutex::default(),
            leases: Arc::default(),
            lock: OnceLock::new(),
        };
        Ok(Self { instance, views, shared: Arc::new(shared) })
    }

    /// From now on the engine's own statements and functions reach only the files below these folders,
    /// and load no extension. That holds for every connection, and cannot be undone.
    pub fn confine(&self, folders: &[PathBuf]) -> Result<()> {
        let folders: Vec<_> = folders.iter().map(|it| quote_text(&it.to_string_lossy())).collect();
        // The proxy comes from the environment, and its address may hold a password.
        self.connect()?.execute_script(&format!(
            "SET GLOBAL http_proxy = ''; SET GLOBAL allowed_directories = [{}]; \
             SET GLOBAL enable_external_access = false",
            folders.join(", ")
        ))
    }

    /// Lets queries read a table of `v_monitor` whose rows this process makes.
    pub fn add_view(&self, view: LiveView) {
        self.views.add(view);
    }

    /// Makes the settings that a user's function names. It fails if the function may not have one.
    pub fn add_settings(&self, plugin: &Plugin) -> Result<()> {
        let added = self
            .instance
            .connect()
            .and_then(|connection| self.shared.functions.add_settings(&connection, plugin));
        added.map_err(engine_error)
    }

    /// A new connection, whose queries see no user's function yet.
    pub fn connect(&self) -> Result<Connection> {
        let connection = Connection::new(&self.instance, &self.shared)?;
        // A user may have dropped the schema.
        _ = connection.execute("SET search_path = 'public,main'", &[]);
        Ok(connection)
    }
}

/// Takes from the log that a crash has left any permission that its database lacks.
fn narrow_log(database: &Path) {
    let log = database.with_added_extension("wal");
    if let (Ok(of_database), Ok(of_log)) = (fs::metadata(database), fs::metadata(&log)) {
        let mode = of_log.permissions().mode() & of_database.permissions().mode();
        // Only its owner can, and the next checkpoint removes it anyway.
        _ = fs::set_permissions(log, fs::Permissions::from_mode(mode));
    }
}
