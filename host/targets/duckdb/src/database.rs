//! Opening a database, and plain statements on a connection.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use duckdb_neo::connection::InterruptHandle;
use duckdb_neo::environment::{Environment, StorageLocation};
use duckdb_neo::instance::{AttachBuilder, Instance, InstanceBuilder};
use duckdb_neo::types::BlobValue;
use duckdb_neo::{Parameters, QueryParameter};
use parking_lot::Mutex;
use penstock_core::DatabaseFiles;
use penstock_duckdb_functions::{Functions, Scope};
use penstock_runtime::Plugin;
use penstock_syntax::quote_text;

use crate::error::Result;
use crate::lock::FileLock;
use crate::rounds::Rounds;
use crate::system_views::SystemViews;
use crate::{EngineError, LiveView};

pub struct Database {
    instance: Instance,
    rounds: Arc<Rounds>,
    functions: Arc<Functions>,
    views: SystemViews,
    is_on_disk: bool,
    /// The files of all its databases, those of `ATTACH` among them.
    files: Mutex<Vec<DatabaseFiles>>,
    /// It is the last field, and so is dropped after the engine.
    lock: Option<Arc<FileLock>>,
}

/// The mode of a new database's file.
const PRIVATE: u32 = 0o600;

impl Database {
    /// `location` is a file or `:memory:`. The functions among `plugins` become usable in queries.
    pub fn open(location: &str, plugins: &[Plugin]) -> Result<Self> {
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
            "" => return Err(EngineError::new("the name of the database is empty")),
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
        let mut database = Self {
            instance,
            rounds,
            functions,
            views,
            is_on_disk,
            files: Mutex::default(),
            lock: None,
        };
        if let Some(path) = paths(&database.connect()?)?.first() {
            let lock = FileLock::take(path)
                .map_err(|error| EngineError::new(format!("cannot lock it: {error}")))?;
            database.lock = Some(Arc::new(lock));
            narrow_log(path);
            // The engine would spill into the working folder, which other processes may share.
            let spill = quote_text(&path.with_added_extension("tmp").to_string_lossy());
            database.connect()?.execute(&format!("SET GLOBAL temp_directory = {spill}"), &[])?;
        }
        Ok(database)
    }

    /// Protects the files that are attached now from being input or output, and no others.
    pub fn protect_attached(&self, connection: &Connection) -> Result<()> {
        let protected =
            paths(connection)?.into_iter().flat_map(|path| DatabaseFiles::protect(&path));
        *self.files.lock() = protected.collect();
        Ok(())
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

    pub fn add_view(&self, view: LiveView) {
        self.views.add(view);
    }

    /// Fails if a function names a setting that it may not have.
    pub fn add_settings(&self, plugin: &Plugin) -> Result<()> {
        Ok(self.functions.add_settings(&self.instance.connect()?, plugin)?)
    }

    /// Lets queries call a user's function, where their connection's [`Scope`] shows it.
    pub fn add_function(
        &self,
        connection: &Connection,
        plugin: &Plugin,
        in_transaction: bool,
    ) -> Result<()> {
        self.add_settings(plugin)?;
        Ok(self.functions.add(&connection.inner, plugin, in_transaction)?)
    }

    pub fn scope(&self, connection: &Connection) -> Result<Scope> {
        Ok(self.functions.scope(&connection.inner)?)
    }

    /// Which of the names the engine or a macro has already, in lower case.
    pub fn taken_names(&self, connection: &Connection, names: &[&str]) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT lower(function_name), internal FROM duckdb_functions() \
                   WHERE function_type IN ('scalar', 'aggregate', 'macro', 'window') \
                   AND list_contains(string_split(lower($1), ' '), lower(function_name))";
        let rows = connection.rows(sql, &[&names.join(" ")])?;
        let taken = |row: Vec<Option<String>>| match &row[..] {
            [Some(name), internal]
                if internal.as_deref() == Some("f") || !self.functions.is_stub(name) =>
            {
                Some(name.clone())
            }
            _ => None,
        };
        Ok(rows.into_iter().filter_map(taken).collect())
    }

    pub fn connect(&self) -> Result<Connection> {
        let connection = Connection {
            inner: self.instance.connect()?,
            rounds: self.rounds.clone(),
            is_on_disk: self.is_on_disk,
            _lock: self.lock.clone(),
        };
        connection.execute("SET errors_as_json = true", &[])?;
        Ok(connection)
    }
}

/// The files of the attached databases.
fn paths(connection: &Connection) -> Result<Vec<PathBuf>> {
    let rows = connection.rows("SELECT path FROM duckdb_databases()", &[])?;
    let paths = rows.into_iter().flatten().flatten().map(PathBuf::from);
    Ok(paths.filter(|path| path.is_file()).collect())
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

pub struct Connection {
    pub(crate) inner: duckdb_neo::connection::Connection,
    pub(crate) rounds: Arc<Rounds>,
    pub(crate) is_on_disk: bool,
    /// A connection keeps the engine open. This is the last field, and so is dropped after it.
    _lock: Option<Arc<FileLock>>,
}

/// Stops the statement that a connection is running, from any thread.
pub struct Interrupt(InterruptHandle);

impl Interrupt {
    pub fn send(&self) {
        // It fails only if the connection is closed, and then nothing runs.
        _ = self.0.interrupt();
    }
}

impl Connection {
    pub fn interrupt(&self) -> Interrupt {
        Interrupt(self.inner.interrupt_handle())
    }

    /// Runs one statement with `texts` bound to `$1`, `$2` and so on. Gives the rows changed.
    pub fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        Ok(self.inner.execute(sql, Parameters::positional(&bound(texts)))? as u64)
    }

    /// Like [`Self::execute`], with `bytes` bound after the texts.
    pub fn execute_with_bytes(&self, sql: &str, texts: &[&str], bytes: Vec<u8>) -> Result<u64> {
        let (mut values, blob) = (bound(texts), BlobValue(bytes));
        values.push(&blob);
        Ok(self.inner.execute(sql, Parameters::positional(&values))? as u64)
    }

    /// The first value of a result, which is a BLOB.
    pub fn bytes(&self, sql: &str, texts: &[&str]) -> Result<Option<Vec<u8>>> {
        let mut result = self.inner.query(sql, Parameters::positional(&bound(texts)))?;
        let Some(mut chunk) = result.next_chunk()? else { return Ok(None) };
        chunk.get_vector_at_mut::<BlobValue>(0)?.flatten()?;
        let first = chunk.get_vector_at::<BlobValue>(0)?.reader()?.iter().next();
        Ok(first.flatten().map(<[u8]>::to_vec))
    }

    pub fn execute_script(&self, script: &str) -> Result<()> {
        for statement in self.inner.parse(script)? {
            self.inner.execute(statement?, Parameters::None)?;
        }
        Ok(())
    }

    /// The whole of a small result, as text.
    pub fn rows(&self, sql: &str, texts: &[&str]) -> Result<Vec<Vec<Option<String>>>> {
        let mut rows = Vec::new();
        self.stream(self.inner.query(sql, Parameters::positional(&bound(texts)))?, &mut rows)?;
        Ok(rows)
    }

    /// The first value of a result, as text. It is empty for NULL.
    pub fn value(&self, sql: &str, texts: &[&str]) -> Result<String> {
        Ok(self.rows(sql, texts)?.into_iter().flatten().next().flatten().unwrap_or_default())
    }
}

fn bound<'a>(texts: &'a [&str]) -> Vec<&'a dyn QueryParameter> {
    texts.iter().map(|text| text as &dyn QueryParameter).collect()
}
