//! One connection, set up to stream.

mod statement;

use std::mem::ManuallyDrop;
use std::ptr;

use odbc_api::handles::{AnyHandle, Connection, DiagnosticStream, SqlResult};
use odbc_api::{ConnectionOptions, Error, sys};
use penstock_odbc_rewrite::Dialect;
use penstock_sdk::contract::Property;

use crate::column::RemoteColumn;
use crate::{Result, connect, manager, wide};

pub(crate) use statement::{CancelHandle, Statement, terminator};

const LOGIN_SECONDS: u32 = 30;

/// psqlODBC's attribute for `UseDeclareFetch`; see `cursor`.
const DECLARE_FETCH: i32 = 65539;

/// psqlODBC's narrow calls pass bytes on in the database's own encoding. SQL_ASCII has none.
const POSTGRES_IN_UTF8: &str = "SELECT set_config('client_encoding', 'UTF8', false) \
    WHERE current_setting('server_encoding') <> 'SQL_ASCII'";

/// The one character set of MySQL and MariaDB in which no character becomes `?`.
const MYSQL_UTF8: &str = "utf8mb4";

const MAX_DIAGNOSTICS: usize = 5;

const DRIVER_NAME: u16 = 6;
const DRIVER_VERSION: u16 = 7;
const SERVER_NAME: u16 = 13;
const DBMS_NAME: u16 = 17;
const QUOTE: u16 = 29;

// odbc-sys has no names for some of these numbers.
unsafe extern "system" {
    fn SQLGetInfo(
        handle: sys::Pointer,
        kind: u16,
        value: sys::Pointer,
        room: i16,
        length: sys::Pointer,
    ) -> sys::SqlReturn;
}

pub(crate) struct Remote {
    /// odbc-api panics if a handle cannot be freed, as may be after a connection is lost.
    pub handle: ManuallyDrop<Connection<'static>>,
    pub cancel_handle: CancelHandle,
    /// What the database calls itself.
    pub name: String,
    pub dialect: Dialect,
    /// What goes around a name.
    pub quote: String,
    pub is_psqlodbc: bool,
    pub is_oracle: bool,
    /// Whether text goes through the [`wide`] calls. Otherwise it is UTF-8.
    pub is_wide: bool,
    /// Whether the driver is known to hold a whole result in memory.
    pub buffers: bool,
    connect: String,
}

impl Remote {
    pub(crate) fn open(connect: &str, cancel_handle: &CancelHandle) -> Result<Self> {
        let mut remote = Self::open_as_given(connect, cancel_handle)?;
        let driver = remote.info(DRIVER_NAME).to_lowercase();
        let version: Vec<u32> =
            remote.info(DRIVER_VERSION).split('.').filter_map(|part| part.parse().ok()).collect();
        let is_psqlodbc = driver.contains("psqlodbc");
        let is_maodbc = driver.contains("maodbc");
        let is_mysql_ansi = driver.contains("myodbc") && driver.contains("a.so");
        // The narrow calls of these are exact once they are set to UTF-8, and are faster.
        let is_narrow =
            is_psqlodbc || is_maodbc || is_mysql_ansi || remote.dialect == Dialect::Sqlite;
        let is_wide = !is_narrow && wide::is_offered(&remote.handle);
        let buffers = is_maodbc && version < vec![3, 1, 17];

        let mut defaults = Vec::new();
        if remote.dialect == Dialect::Sqlite {
            defaults.push(("stepapi", "1"));
        }
        if remote.dialect == Dialect::MariaDb && !buffers {
            defaults.extend([("no_cache", "1"), ("forwardonly", "1")]);
        }
        if remote.dialect == Dialect::MariaDb && !is_wide {
            let given = connect::value(connect, "charset");
            if given.is_some_and(|given| !given.eq_ignore_ascii_case(MYSQL_UTF8)) {
                return Err(format!(
                    "CHARSET must be {MYSQL_UTF8} or be left out, since any other turns characters into '?'"
                ));
            }
            defaults.push(("charset", MYSQL_UTF8));
        }
        let completed = connect::with_defaults(connect, &defaults);
        if completed != connect {
            remote = Self::open_as_given(&completed, cancel_handle)?;
        }
        remote.is_psqlodbc = is_psqlodbc;
        remote.is_wide = is_wide;
        remote.buffers = buffers;
        if is_psqlodbc {
            remote.turn_off(DECLARE_FETCH);
            remote.row(POSTGRES_IN_UTF8)?;
        }
        Ok(remote)
    }

    fn open_as_given(connect: &str, cancel_handle: &CancelHandle) -> Result<Self> {
        let options =
            ConnectionOptions { login_timeout_sec: Some(LOGIN_SECONDS), ..Default::default() };
        // MariaDB's driver is told the string's length, but reads on until it finds NUL.
        let terminated = format!("{connect}\0");
        let connection = manager::environment()?
            .connect_with_connection_string(&terminated[..connect.len()], options);
        let connection = connection.map_err(|error| {
            let cause = match error {
                Error::Diagnostics { record, .. } => describe(&record),
                other => other.to_string(),
            };
            format!("cannot connect: {}", connect::scrub(&cause, connect))
        })?;
        let mut remote = Self {
            handle: ManuallyDrop::new(connection.into_handle()),
            cancel_handle: cancel_handle.clone(),
            name: String::new(),
            dialect: Dialect::Other,
            quote: String::new(),
            is_psqlodbc: false,
            is_oracle: false,
            is_wide: false,
            buffers: false,
            connect: connect.into(),
        };
        (remote.name, remote.quote) = (remote.info(DBMS_NAME), remote.info(QUOTE).trim().into());
        remote.dialect = Dialect::named(&remote.name);
        remote.is_oracle =
            remote.name.to_lowercase().contains("oracle") || remote.info(SERVER_NAME) == "ORCL";
        Ok(remote)
    }

    /// It is empty if the driver does not say.
    fn info(&self, kind: u16) -> String {
        let mut text = [0_u8; 256];
        let mut length = 0_i16;
        let value = text.as_mut_ptr().cast();
        let written = (&raw mut length).cast();
        // SAFETY: each kind that is asked for is text, and the buffer's size is given.
        _ = unsafe { SQLGetInfo(self.handle.as_sys().0, kind, value, 255, written) };
        until_nul(&text)
    }

    fn turn_off(&self, attribute: i32) {
        let attribute = sys::ConnectionAttribute(attribute);
        // SAFETY: the attribute is a number, so the pointer is not followed.
        _ = unsafe { sys::SQLSetConnectAttr(self.handle.as_sys(), attribute, ptr::null_mut(), 0) };
    }

    /// Gives `None` for "no data". An error has every diagnostic of the handle.
    pub(crate) fn check<T>(
        &self,
        result: SqlResult<T>,
        handle: &impl AnyHandle,
    ) -> Result<Option<T>> {
        match result {
            SqlResult::Success(value) | SqlResult::SuccessWithInfo(value) => Ok(Some(value)),
            SqlResult::NoData => Ok(None),
            _ => Err(self.diagnostics(handle)),
        }
    }

    pub(crate) fn diagnostics(&self, handle: &impl AnyHandle) -> String {
        let mut all = Vec::new();
        if self.is_wide {
            let records = (1..).map_while(|number| wide::diagnostic(handle, number));
            all.extend(records.take(MAX_DIAGNOSTICS).map(|(state, text)| one_line(&state, &text)));
        } else {
            let mut stream = DiagnosticStream::new(handle);
            while let Some(record) = stream.next().filter(|_| all.len() < MAX_DIAGNOSTICS) {
                all.push(describe(record));
            }
        }
        all.dedup();
        if all.is_empty() {
            "the driver failed, and gives no reason".into()
        } else {
            connect::scrub(&all.join("; "), &self.connect)
        }
    }

    /// The columns of a query, without running it.
    pub(crate) fn describe(&self, query: &str) -> Result<Vec<RemoteColumn>> {
        let mut statement = Statement::new(self)?;
        statement.prepare(query)?;
        statement.columns()
    }

    /// The first row of a query, as text.
    pub(crate) fn row(&self, query: &str) -> Result<Vec<Option<String>>> {
        let (count, mut rows) = self.first_rows(query, 1)?;
        Ok(rows.pop().unwrap_or(vec![None; count]))
    }

    /// How many columns a query has, and at most so many of its rows, as text.
    pub(crate) fn first_rows(
        &self,
        query: &str,
        most: usize,
    ) -> Result<(usize, Vec<Vec<Option<String>>>)> {
        let mut statement = Statement::new(self)?;
        statement.execute(query)?;
        let (count, mut rows) = (statement.columns()?.len(), Vec::new());
        while rows.len() < most && statement.fetch()? {
            let value = |column: usize| {
                let mut bytes = Vec::new();
                let is_there = statement.read(column, sys::CDataType::Char, &mut bytes)?;
                Ok(is_there.then(|| String::from_utf8_lossy(&bytes).into_owned()))
            };
            rows.push((0..count).map(value).collect::<Result<_>>()?);
        }
        Ok((count, rows))
    }

    /// What a rewriter is told of the database.
    pub(crate) fn properties(&self) -> Result<Vec<Property>> {
        let query = match self.dialect {
            Dialect::PostgreSql => Some("SELECT current_setting('server_encoding')"),
            Dialect::Sqlite => Some("SELECT encoding FROM pragma_encoding"),
            _ => None,
        };
        let encoding = query.map(|query| self.row(query)).transpose()?;
        let is_utf8 =
            encoding.iter().flatten().flatten().any(|it| ["UTF8", "UTF-8"].contains(&&**it));
        Ok(vec![Property::new("quote", &self.quote), Property::new("utf-8", is_utf8)])
    }

    /// Begins a transaction. Says whether the driver has them.
    pub(crate) fn begin(&self) -> bool {
        // Inside one, SQLite's driver holds the whole result.
        self.dialect != Dialect::Sqlite && !self.handle.set_autocommit(false).is_err()
    }

    /// Has each transaction from now on see the database at one moment.
    pub(crate) fn read_repeatably(&self) -> Result<()> {
        let scope = if self.dialect == Dialect::PostgreSql {
            "SESSION CHARACTERISTICS AS"
        } else {
            "SESSION"
        };
        Statement::new(self)?
            .execute(&format!("SET {scope} TRANSACTION ISOLATION LEVEL REPEATABLE READ"))
    }

    /// Begins a transaction on PostgreSQL, and gives the name by which others can [share](Self::import_snapshot) its view.
    pub(crate) fn export_snapshot(&self) -> Result<Option<String>> {
        self.read_repeatably()?;
        self.begin();
        Ok(self.row("SELECT pg_export_snapshot()")?.pop().flatten())
    }

    /// Begins a transaction that sees what another does. It fails once that has ended.
    pub(crate) fn import_snapshot(&self, name: &str) -> Result<()> {
        self.read_repeatably()?;
        self.begin();
        Statement::new(self)?
            .execute(&format!("SET TRANSACTION SNAPSHOT {}", penstock_core::quote_text(name)))
    }

    /// Whether the database says that the open transaction has changed something. Only PostgreSQL
    /// can, from version 10 on.
    pub(crate) fn has_written(&self) -> Result<bool> {
        let can_tell =
            "SELECT 1 FROM pg_catalog.pg_proc WHERE proname = 'txid_current_if_assigned'";
        let gives_value = |query| self.row(query).map(|row| row.iter().any(Option::is_some));
        Ok(self.dialect == Dialect::PostgreSql
            && gives_value(can_tell)?
            && gives_value("SELECT txid_current_if_assigned()")?)
    }

    pub(crate) fn commit(&self) -> Result<()> {
        self.check(self.handle.commit(), &*self.handle).map(drop)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        _ = self.handle.rollback();
        _ = self.handle.disconnect();
        // SAFETY: every statement borrows the connection, so none is left, and nothing uses it again.
        _ = unsafe { sys::SQLFreeHandle(sys::HandleType::Dbc, self.handle.as_sys().as_handle()) };
    }
}

fn describe(record: &odbc_api::handles::Record) -> String {
    one_line(&String::from_utf8_lossy(&record.state.0), &until_nul(&record.message))
}

fn one_line(state: &str, message: &str) -> String {
    let words: Vec<&str> = message.split_whitespace().collect();
    format!("[{state}] {}", words.join(" "))
}

fn until_nul(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
