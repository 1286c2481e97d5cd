//! One connection to the embedded engine.

use penstock_core::Alteration;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::DataType as Arrow;
use duckdb_neo::connection::InterruptHandle;
use duckdb_neo::instance::Instance;
use duckdb_neo::types::BlobValue;
use duckdb_neo::{Parameters, QueryParameter};
use parking_lot::{ReentrantMutex, ReentrantMutexGuard};
use penstock_core::{
    Batches, BoundValue, Database, DatabaseFiles, Dialect, Evaluator, Lease, Length, Outcome,
    RejectTable, Result, ResultSink, Rows, StoredQuery, Table, TableColumn, Target, Transaction,
    WriteRequest, Writer,
};
use penstock_duckdb_functions::{Caller, Scope};
use penstock_runtime::Plugin;
use penstock_syntax::{Statement, parse, words};

use crate::dialect::DuckDb;
use crate::error::{engine_error, statement_error};
use crate::lease::LocalLease;
use crate::prepared::{Signature, bound_value};
use crate::rejects::Rejects;
use crate::results::stream;
use crate::shared::{Shared, paths};
use crate::writer::TableWriter;
use crate::{identities, table};

/// A connection to an [`Engine`](crate::Engine). Its clones are the same connection.
#[derive(Clone)]
pub struct Connection(Arc<Inner>);

struct Inner {
    raw: ReentrantMutex<duckdb_neo::connection::Connection>,
    scope: Scope,
    /// A connection keeps the engine open, so the file's lock must be dropped after it.
    shared: Arc<Shared>,
}

/// Stops the statement that a connection is running, from any thread.
pub struct Interrupt(InterruptHandle);

impl Interrupt {
    /// Does nothing if no statement runs.
    pub fn send(&self) {
        // It fails only if the connection is closed.
        _ = self.0.interrupt();
    }
}

impl Connection {
    pub(crate) fn new(instance: &Instance, shared: &Arc<Shared>) -> Result<Self> {
        let raw = instance.connect().map_err(engine_error)?;
        let scope = shared.functions.scope(&raw).map_err(engine_error)?;
        raw.execute("SET errors_as_json = true", Parameters::None).map_err(engine_error)?;
        Ok(Self(Arc::new(Inner { raw: ReentrantMutex::new(raw), scope, shared: shared.clone() })))
    }

    fn raw(&self) -> ReentrantMutexGuard<'_, duckdb_neo::connection::Connection> {
        self.0.raw.lock()
    }

    fn shared(&self) -> &Shared {
        &self.0.shared
    }

    /// What a statement takes and gives. It runs nothing. The headings are the engine's own, also for a statement
    /// that gives no rows.
    pub fn signature(&self, sql: &str) -> Result<Signature> {
        crate::prepared::signature(&self.raw(), sql)
    }

    /// What stops this connection's statements.
    pub fn interrupt(&self) -> Interrupt {
        Interrupt(self.raw().interrupt_handle())
    }

    /// Says what the queries that are bound from now on may call.
    pub fn show(&self, caller: Caller) {
        self.0.scope.show(caller);
    }

    /// Lets queries call a user's function, wherever their connection is [shown](Self::show) it.
    pub fn add_function(&self, plugin: &Plugin, in_transaction: bool) -> Result<()> {
        self.shared().functions.add(&self.raw(), plugin, in_transaction).map_err(engine_error)
    }

    /// Which of the names the engine or a macro has already, in lower case.
    pub fn taken_names(&self, names: &[&str]) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT lower(function_name), nullif(internal, true) FROM duckdb_functions() \
                   WHERE function_type IN ('scalar', 'aggregate', 'macro', 'window') \
                   AND list_contains(string_split(lower($1), ' '), lower(function_name))";
        let taken = |row: Vec<Option<String>>| match &row[..] {
            [Some(name), of_user]
                if of_user.is_some() || !self.shared().functions.is_stub(name) =>
            {
                Some(name.clone())
            }
            _ => None,
        };
        Ok(self.rows(sql, &[&names.join(" ")])?.into_iter().filter_map(taken).collect())
    }

    /// Protects the files that are attached now from being input or output, and no others.
    fn protect_attached(&self) -> Result<()> {
        let protected = paths(self)?.into_iter().flat_map(|path| DatabaseFiles::protect(&path));
        *self.shared().files.lock() = protected.collect();
        Ok(())
    }
}

impl Database for Connection {
    fn dialect(&self) -> &'static dyn Dialect {
        &DuckDb
    }

    fn run(
        &self,
        sql: &str,
        parameters: &[BoundValue],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome> {
        let raw = self.raw();
        let values = parameters.iter().map(|parameter| bound_value(&raw, parameter));
        let values = values.collect::<duckdb_neo::Result<Vec<_>>>().map_err(engine_error)?;
        let bound: Vec<_> = values.iter().map(|value| value as &dyn QueryParameter).collect();
        let parameters =
            if bound.is_empty() { Parameters::None } else { Parameters::positional(&bound) };
        let result = raw.query(sql, parameters).map_err(|error| statement_error(error, sql))?;
        let outcome = stream(&raw, result, sink, |error| statement_error(error, sql))?;
        if words(sql, 1).iter().any(|verb| ["ATTACH", "DETACH"].contains(&&*verb.to_uppercase())) {
            self.protect_attached()?;
        }
        Ok(outcome)
    }

    fn query(&self, sql: &str, texts: &[&str], sink: &mut dyn ResultSink) -> Result<()> {
        let raw = self.raw();
        let result = raw.query(sql, Parameters::positional(&bound(texts))).map_err(engine_error)?;
        stream(&raw, result, sink, engine_error).map(drop)
    }

    fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        Ok(self.raw().execute(sql, Parameters::positional(&bound(texts))).map_err(engine_error)?
            as u64)
    }

    fn execute_with_bytes(&self, sql: &str, texts: &[&str], bytes: Vec<u8>) -> Result<u64> {
        let blob = BlobValue(bytes);
        let mut values = bound(texts);
        values.push(&blob);
        Ok(self.raw().execute(sql, Parameters::positional(&values)).map_err(engine_error)? as u64)
    }

    fn execute_script(&self, script: &str) -> Result<()> {
        let raw = self.raw();
        for statement in raw.parse(script).map_err(engine_error)? {
            statement
                .and_then(|statement| raw.execute(statement, Parameters::None))
                .map_err(engine_error)?;
        }
        Ok(())
    }

    fn bytes(&self, sql: &str, texts: &[&str]) -> Result<Option<Vec<u8>>> {
        let mut result = Batches::of(&[Arrow::Binary]);
        self.query(sql, texts, &mut result)?;
        let mut values = result.batches.iter().flat_map(|batch| batch.column(0).as_binary::<i32>());
        Ok(values.next().flatten().map(<[u8]>::to_vec))
    }

    /// DuckDB has one level of isolation, a snapshot, and no words for it.
    fn begin(&self, statement: &str) -> Result<Box<dyn Transaction>> {
        let own = match parse(statement) {
            Ok(Statement::Begin { read_only: true }) => "BEGIN READ ONLY",
            Ok(Statement::Begin { .. }) => "BEGIN",
            _ => statement,
        };
        self.run(own, &[], &mut Rows::default())?;
        Ok(Box::new(OpenTransaction { connection: self.clone(), has_ended: false }))
    }

    fn lease(&self, table: &str, is_shared: bool) -> Result<Option<Box<dyn Lease>>> {
        Ok(LocalLease::take(&self.shared().leases, table, is_shared)
            .map(|lease| Box::new(lease) as _))
    }

    fn reject_table(&self, name: &[String], statement: u64) -> Result<Box<dyn RejectTable>> {
        Ok(Box::new(Rejects::open(
            Arc::new(self.clone()),
            self.shared().rounds.clone(),
            name,
            statement,
        )?))
    }

    fn column_of_type(
        &self,
        name: &str,
        type_name: &str,
        length: Option<Length>,
    ) -> Result<TableColumn> {
        table::column_of_type(&self.raw(), name, type_name, length)
    }

    fn identity_column(
        &self,
        table: &[String],
        is_temporary: bool,
        start: u64,
        increment: u64,
    ) -> Result<String> {
        identities::create(self, table, is_temporary, start, increment)
    }

    fn drop_unused_identities(&self) -> Result<()> {
        identities::drop_unused(self)
    }

    fn has_function(&self, name: &str) -> Result<bool> {
        Ok(self.macros()?.contains(&name.to_lowercase()))
    }

    fn macros(&self) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT lower(function_name) FROM duckdb_functions() WHERE function_type = 'macro' AND NOT internal";
        Ok(self.rows(sql, &[])?.into_iter().flatten().flatten().collect())
    }

    fn stored_queries(&self) -> Result<Vec<StoredQuery>> {
        let sql = "SELECT *, CASE WHEN list_contains(current_schemas(true), schema_name) THEN 'path' END FROM (\
                   SELECT database_name, schema_name, view_name, sql, 'view' FROM duckdb_views() WHERE NOT internal UNION ALL \
                   SELECT database_name, schema_name, function_name, macro_definition, NULL FROM duckdb_functions() \
                   WHERE macro_definition IS NOT NULL AND NOT internal)";
        let stored = |mut row: Vec<Option<String>>| {
            let [database, schema, name, sql] =
                std::array::from_fn(|index| row[index].take().unwrap_or_default());
            StoredQuery {
                database,
                schema,
                name,
                sql,
                is_view: row[4].is_some(),
                is_on_path: row[5].is_some(),
            }
        };
        Ok(self.rows(sql, &[])?.into_iter().map(stored).collect())
    }

    fn connection_id(&self) -> Result<String> {
        self.value("SELECT current_connection_id()", &[])
    }
}

impl Target for Connection {
    fn describe(&self, name: &[String]) -> Result<Table> {
        table::describe(&self.raw(), self, name)
    }

    fn key_columns(&self, table: &Table) -> Result<Vec<String>> {
        table::constrained(self, table, "'PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY'")
    }

    fn primary_key(&self, table: &Table) -> Result<Vec<String>> {
        table::constrained(self, table, "'PRIMARY KEY'")
    }

    fn alter(&self, table: &Table, alterations: &[Alteration]) -> Result<()> {
        let mut statements = alterations.iter().flat_map(|each| each.statements(table));
        statements.try_for_each(|sql| self.execute_script(&sql))
    }

    fn can_widen(&self, table: &Table, wider: &TableColumn) -> Result<bool> {
        table::can_widen(self, table, &wider.name)
    }

    fn writer(&self, request: WriteRequest<'_>) -> Result<Box<dyn Writer>> {
        Ok(Box::new(TableWriter::new(self, self.shared(), request)?))
    }
}

impl Evaluator for Connection {
    fn evaluate(
        &self,
        rows: &RecordBatch,
        sql: &dyn Fn(&str) -> String,
        sink: &mut dyn ResultSink,
    ) -> Result<()> {
        self.shared()
            .rounds
            .with(rows.schema(), vec![rows.clone()], |round| self.query(&sql(round), &[], sink))
    }
}

fn bound<'a>(texts: &'a [&str]) -> Vec<&'a dyn QueryParameter> {
    texts.iter().map(|text| text as &dyn QueryParameter).collect()
}

/// DuckDB has no savepoints. The engine is set to let a transaction outlive a statement that cannot be bound.
struct OpenTransaction {
    connection: Connection,
    has_ended: bool,
}

impl Transaction for OpenTransaction {
    fn database(&self) -> &dyn Database {
        &self.connection
    }

    fn attempt(&self, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        work()
    }

    /// DuckDB reports success for the `COMMIT` of a transaction that has failed, but refuses a query in it.
    fn commit(mut self: Box<Self>) -> Result<()> {
        self.connection.execute_script("SELECT 1; COMMIT")?;
        self.has_ended = true;
        Ok(())
    }
}

impl Drop for OpenTransaction {
    /// The first try can meet the interrupt of a cancel. Both fail if the engine has already ended the
    /// transaction, or has failed altogether, which the next statement will report.
    fn drop(&mut self) {
        if !self.has_ended && self.connection.execute("ROLLBACK", &[]).is_err() {
            _ = self.connection.execute("ROLLBACK", &[]);
        }
    }
}
