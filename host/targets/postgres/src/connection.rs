//! A server as a database and a target.

use crate::pooler;
use penstock_core::Alteration;
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{
    BoundValue, Cancel, ClientEnvironment, Database, DatabaseServer, Dialect, Driver, Error,
    ErrorKind, Lease, Length, Outcome, RejectTable, Result, ResultSink, Table, TableColumn, Target,
    Transaction, Warnings, WriteRequest, Writer,
};

use crate::address::Address;
use crate::client::Client;
use crate::dialect::Postgres;
use crate::keywords::{is_keyword_form, url_of_keywords};
use crate::lease::AdvisoryLease;
use crate::rejects::Rejects;
use crate::writer::TableWriter;
use crate::{results, table};

const IN_DOUBT: &str = "the transaction may have committed or not; if it has, each of its loads has a row in load_streams";

/// The [`Driver`] for `postgres://` URLs and libpq's `host=… dbname=…`.
pub struct PostgresDriver;

impl Driver for PostgresDriver {
    fn accepts(&self, location: &str) -> bool {
        Address::is_url(location) || is_keyword_form(location)
    }

    fn open(
        &self,
        location: &str,
        set_up: &mut dyn FnMut(&dyn Database) -> Result<()>,
    ) -> Result<Box<dyn DatabaseServer>> {
        let url = if is_keyword_form(location) {
            url_of_keywords(location)?
        } else {
            location.to_owned()
        };
        let address = Address::new(&url, &ClientEnvironment::default())?;
        let mut log_in = || {
            let client = Client::open(&address, "", Cancel::default())?;
            pooler::check(&client, &address)?;
            let first = Connection::new(client, Warnings::default());
            set_up(&first).map(|()| Arc::into_inner(first.client))
        };
        let spare = log_in().map_err(|error| {
            // A login that fails is not tried again, as a database that was open would be.
            let kind = if error.kind == ErrorKind::Lost { ErrorKind::Database } else { error.kind };
            Error { kind, ..error }.concerning(format!("cannot open {address}"))
        })?;
        Ok(Box::new(Server { address, spare: Mutex::new(spare) }))
    }
}

struct Server {
    address: Address,
    /// The connection that set the catalog up, until the first session takes it.
    spare: Mutex<Option<Client>>,
}

impl DatabaseServer for Server {
    fn connect(
        &self,
        label: &str,
        cancel: Cancel,
        warnings: Warnings,
    ) -> Result<Arc<dyn Database>> {
        let spare = self.spare.lock().take();
        let taken =
            spare.and_then(|client| client.hand_over(&self.address, label, cancel.clone()).ok());
        let client = taken.map_or_else(|| Client::open(&self.address, label, cancel), Ok)?;
        Ok(Arc::new(Connection::new(client, warnings)))
    }
}

#[derive(Clone)]
struct Connection {
    client: Arc<Client>,
    warnings: Warnings,
}

impl Connection {
    fn new(client: Client, warnings: Warnings) -> Self {
        Self { client: Arc::new(client), warnings }
    }
}

impl Database for Connection {
    fn dialect(&self) -> &'static dyn Dialect {
        &Postgres
    }

    fn run(
        &self,
        sql: &str,
        parameters: &[BoundValue],
        sink: &mut dyn ResultSink,
    ) -> Result<Outcome> {
        if !parameters.is_empty() {
            return Err(Error::invalid("a statement takes no bound values on PostgreSQL"));
        }
        results::run(&self.client, sql, sink, &self.warnings).map_err(|failure| failure.placed(sql))
    }

    fn query(&self, sql: &str, texts: &[&str], sink: &mut dyn ResultSink) -> Result<()> {
        results::query(&self.client, sql, texts, sink)
    }

    fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        self.client.execute(sql, texts)
    }

    fn execute_with_bytes(&self, sql: &str, texts: &[&str], bytes: Vec<u8>) -> Result<u64> {
        self.client.execute_with_bytes(sql, texts, bytes)
    }

    fn execute_script(&self, script: &str) -> Result<()> {
        self.client.execute_script(script)
    }

    fn bytes(&self, sql: &str, texts: &[&str]) -> Result<Option<Vec<u8>>> {
        self.client.bytes(sql, texts)
    }

    fn begin(&self, statement: &str) -> Result<Box<dyn Transaction>> {
        self.client.execute_script(statement)?;
        Ok(Box::new(OpenTransaction { connection: self.clone(), has_ended: false }))
    }

    fn lease(&self, table: &str, is_shared: bool) -> Result<Option<Box<dyn Lease>>> {
        Ok(AdvisoryLease::take(&self.client, table, is_shared)?.map(|lease| Box::new(lease) as _))
    }

    fn reject_table(&self, name: &[String], statement: u64) -> Result<Box<dyn RejectTable>> {
        Ok(Box::new(Rejects::open(self.client.clone(), name, statement)?))
    }

    fn column_of_type(
        &self,
        name: &str,
        type_name: &str,
        length: Option<Length>,
    ) -> Result<TableColumn> {
        table::column_of_type(&self.client, name, type_name, length)
    }

    fn identity_column(&self, _: &[String], _: bool, start: u64, increment: u64) -> Result<String> {
        Ok(format!(
            "BIGINT GENERATED ALWAYS AS IDENTITY (MINVALUE 0 START {start} INCREMENT {increment})"
        ))
    }

    fn has_function(&self, name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM pg_proc WHERE proname = lower($1) AND prorettype <> 'trigger'::regtype AND pg_function_is_visible(oid)";
        self.exists(sql, &[name])
    }

    fn libraries_version(&self) -> Result<Option<u64>> {
        let sql = "SELECT hashtextextended(coalesce(string_agg(place, ' ' ORDER BY place), ''), 0) FROM (\
                   SELECT concat(xmin, ctid) AS place FROM penstock_catalog.libraries UNION ALL \
                   SELECT concat(ctid, xmin) FROM penstock_catalog.functions) AS places";
        Ok(Some(self.value(sql, &[])?.parse::<i64>().map_err(Error::internal)?.cast_unsigned()))
    }

    fn connection_id(&self) -> Result<String> {
        self.value("SELECT pg_backend_pid()", &[])
    }

    fn is_lost(&self) -> bool {
        self.client.is_lost()
    }
}

impl Target for Connection {
    fn describe(&self, name: &[String]) -> Result<Table> {
        table::describe(&self.client, name)
    }

    fn key_columns(&self, table: &Table) -> Result<Vec<String>> {
        table::constrained(&self.client, table, "'p', 'u', 'f'")
    }

    fn primary_key(&self, table: &Table) -> Result<Vec<String>> {
        table::constrained(&self.client, table, "'p'")
    }

    fn alter(&self, table: &Table, alterations: &[Alteration]) -> Result<()> {
        let mut statements = alterations.iter().flat_map(|each| each.statements(table));
        statements.try_for_each(|sql| self.execute_script(&sql))
    }

    /// The server builds an index anew, but no view, policy, trigger or generated column.
    fn can_widen(&self, table: &Table, wider: &TableColumn) -> Result<bool> {
        let sql = "SELECT 1 FROM pg_depend JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid \
WHERE refclassid = 'pg_class'::regclass AND refobjid = $1::regclass AND attname = $2 AND deptype = 'n' \
AND classid <> 'pg_constraint'::regclass";
        Ok(!self.exists(sql, &[&table.sql_name, &wider.name])?)
    }

    fn identity(&self, table: &Table) -> Result<String> {
        self.value("SELECT $1::regclass::oid", &[&table.sql_name])
    }

    fn may_have_hidden_rows(&self, table: &Table) -> Result<Option<bool>> {
        let sql = "SELECT CASE WHEN has_any_column_privilege(oid, 'SELECT') THEN '' \
                   ELSE (relkind <> 'r' OR pg_relation_size(oid) > 0)::text END \
                   FROM pg_class WHERE oid = $1::regclass";
        Ok(self.value(sql, &[&table.sql_name])?.parse().ok())
    }

    fn is_durable(&self, table: &Table) -> Result<bool> {
        let sql = "SELECT 1 FROM pg_class WHERE relpersistence <> 'p' \
                   AND (oid = $1::regclass OR oid IN (SELECT relid FROM pg_partition_tree($1::regclass)))";
        Ok(!self.exists(sql, &[&table.sql_name])?)
    }

    fn refuses_values(&self) -> bool {
        true
    }

    fn writer(&self, request: WriteRequest<'_>) -> Result<Box<dyn Writer>> {
        Ok(Box::new(TableWriter::new(self.client.clone(), request)?))
    }
}

struct OpenTransaction {
    connection: Connection,
    has_ended: bool,
}

impl Transaction for OpenTransaction {
    fn database(&self) -> &dyn Database {
        &self.connection
    }

    fn lock(&self, name: &str) -> Result<()> {
        self.connection
            .execute("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", &[name])
            .map(drop)
    }

    fn try_lock(&self, name: &str) -> Result<bool> {
        Ok(self
            .connection
            .value("SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0))", &[name])?
            == "t")
    }

    fn attempt(&self, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        self.connection.client.attempt(work)
    }

    /// The server reports success for the `COMMIT` of a transaction that has failed, but refuses a query in it.
    fn commit(mut self: Box<Self>) -> Result<()> {
        let was_lost = self.connection.is_lost();
        match self.connection.execute_script("SELECT; COMMIT") {
            Ok(()) => self.has_ended = true,
            Err(error) if self.connection.is_lost() && !was_lost => {
                return Err(error.with_detail(IN_DOUBT));
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

impl Drop for OpenTransaction {
    /// The first try can meet a cancel. Both fail if the connection is lost, which the next statement will report.
    fn drop(&mut self) {
        if !self.has_ended && self.connection.execute_script("ROLLBACK").is_err() {
            _ = self.connection.execute_script("ROLLBACK");
        }
    }
}
