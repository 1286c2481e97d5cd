//! Opening a database, and plain statements on a connection.

use std::path::Path;
use std::sync::Arc;

use duckdb_neo::connection::InterruptHandle;
use duckdb_neo::environment::{Environment, StorageLocation};
use duckdb_neo::instance::{AttachBuilder, Instance, InstanceBuilder};
use duckdb_neo::types::BlobValue;
use duckdb_neo::{Parameters, QueryParameter};
use penstock_duckdb_functions::{Functions, Scope};
use penstock_runtime::Plugin;

use crate::error::Result;
use crate::rounds::Rounds;
use crate::system_views::SystemViews;
use crate::{EngineError, LiveView};

pub struct Database {
    instance: Instance,
    rounds: Arc<Rounds>,
    functions: Arc<Functions>,
    views: SystemViews,
    is_on_disk: bool,
}

impl Database {
    /// `location` is a file or `:memory:`. The functions among `plugins` become usable in queries.
    pub fn open(location: &str, plugins: &[Plugin]) -> Result<Self> {
        // Otherwise a query could make DuckDB download and run native code.
        let offline =
            [("autoinstall_known_extensions", "false"), ("autoload_known_extensions", "false")];
        // A name that is no column is tried again as a key of a flex table, also in a transaction.
        let policy =
            [("default_transaction_invalidation_policy", "SYNTACTIC_ERRORS_DO_NOT_INVALIDATE")];
        let instance =
            InstanceBuilder::new().options(offline).options(policy).build(Environment::new()?)?;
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
        // After a crash DuckDB replays its log, and binds the functions in tables' definitions.
        let connection = instance.connect()?;
        let functions = Functions::register(&connection, plugins)?;
        instance.attach(attachment.make_default())?;
        let views = SystemViews::register(&instance)?;
        let is_on_disk = location != ":memory:";
        Ok(Self { rounds: Rounds::register(&connection)?, functions, views, instance, is_on_disk })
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
        };
        connection.execute("SET errors_as_json = true", &[])?;
        Ok(connection)
    }
}

pub struct Connection {
    pub(crate) inner: duckdb_neo::connection::Connection,
    pub(crate) rounds: Arc<Rounds>,
    pub(crate) is_on_disk: bool,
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
