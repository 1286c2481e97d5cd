//! One connection, set up to stream.

use std::mem::ManuallyDrop;
use std::ptr;

use odbc_api::handles::{Connection, DiagnosticStream, Diagnostics, SqlResult};
use odbc_api::{ConnectionOptions, Error, sys};
use penstock_odbc_rewrite::Dialect;
use penstock_sdk::contract::Property;

use crate::column::RemoteColumn;
use crate::statement::{Running, Statement};
use crate::{Result, connect, manager};

const LOGIN_SECONDS: u32 = 30;

/// psqlODBC's attribute for `UseDeclareFetch`; see `cursor`.
const DECLARE_FETCH: i32 = 65539;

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
    pub running: Running,
    /// What the database calls itself.
    pub name: String,
    pub dialect: Dialect,
    /// What goes around a name.
    pub quote: String,
    pub is_psqlodbc: bool,
    /// Whether the driver is known to hold a whole result in memory.
    pub buffers: bool,
    connect: String,
}

impl Remote {
    pub(crate) fn open(connect: &str, running: &Running) -> Result<Self> {
        let mut remote = Self::open_as_given(connect, running)?;
        let driver = remote.info(DRIVER_NAME).to_lowercase();
        let version: Vec<u32> =
            remote.info(DRIVER_VERSION).split('.').filter_map(|part| part.parse().ok()).collect();
        let defaults: &[(&str, &str)] = match remote.dialect {
            _ if driver.contains("psqlodbc") => {
                remote.is_psqlodbc = true;
                remote.turn_off(DECLARE_FETCH);
                &[]
            }
            Dialect::MariaDb if driver.contains("maodbc") && version < vec![3, 1, 17] => {
                remote.buffers = true;
                &[]
            }
            Dialect::MariaDb => &[("no_cache", "1"), ("forwardonly", "1")],
            Dialect::Sqlite => &[("stepapi", "1")],
            _ => &[],
        };
        match connect::with_defaults(connect, defaults) {
            same if same == connect => Ok(remote),
            other => Self::open_as_given(&other, running),
        }
    }

    fn open_as_given(connect: &str, running: &Running) -> Result<Self> {
        let options =
            ConnectionOptions { login_timeout_sec: Some(LOGIN_SECONDS), ..Default::default() };
        let connection = manager::environment()?.connect_with_connection_string(connect, options);
        let connection = connection.map_err(|error| {
            let cause = match error {
                Error::Diagnostics { record, .. } => describe(&record),
                other => other.to_string(),
            };
            format!("cannot connect: {}", connect::scrub(&cause, connect))
        })?;
        let mut remote = Self {
            handle: ManuallyDrop::new(connection.into_handle()),
            running: running.clone(),
            name: String::new(),
            dialect: Dialect::Other,
            quote: String::new(),
            is_psqlodbc: false,
            buffers: false,
            connect: connect.into(),
        };
        (remote.name, remote.quote) = (remote.info(DBMS_NAME), remote.info(QUOTE).trim().into());
        remote.dialect = Dialect::named(&remote.name);
        Ok(remote)
    }

    /// It is empty if the driver does not say.
    fn info(&self, kind: u16) -> String {
        let (mut text, mut length) = ([0_u8; 256], 0_i16);
        let (value, written) = (text.as_mut_ptr().cast(), (&raw mut length).cast());
        // SAFETY: each kind that is asked for is text, and the buffer's size is given.
        _ = unsafe { SQLGetInfo(self.handle.as_sys().0, kind, value, 255, written) };
        until_nul(&text)
    }

    fn turn_off(&self, attribute: i32) {
        let attribute = sys::ConnectionAttribute(attribute);
        // SAFETY: the attribute is a number, so the pointer is not followed.
        _ = unsafe { sys::SQLSetConnectAttr(self.handle.as_sys(), attribute, ptr::null_mut(), 0) };
    }

    pub(crate) fn is_oracle(&self) -> bool {
        self.name.to_lowercase().contains("oracle") || self.info(SERVER_NAME) == "ORCL"
    }

    /// Gives `None` for "no data". An error has every diagnostic of the handle.
    pub(crate) fn check<T>(
        &self,
        result: SqlResult<T>,
        handle: &impl Diagnostics,
    ) -> Result<Option<T>> {
        match result {
            SqlResult::Success(value) | SqlResult::SuccessWithInfo(value) => Ok(Some(value)),
            SqlResult::NoData => Ok(None),
            _ => Err(self.diagnostics(handle)),
        }
    }

    pub(crate) fn diagnostics(&self, handle: &impl Diagnostics) -> String {
        let (mut stream, mut all) = (DiagnosticStream::new(handle), Vec::new());
        while let Some(record) = stream.next().filter(|_| all.len() < 5) {
            all.push(describe(record));
        }
        all.dedup();
        match all.is_empty() {
            true => "the driver failed, and gives no reason".into(),
            false => connect::scrub(&all.join("; "), &self.connect),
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
        let mut statement = Statement::new(self)?;
        statement.execute(query)?;
        let count = statement.columns()?.len();
        if !statement.fetch()? {
            return Ok(vec![None; count]);
        }
        let value = |column: usize| {
            let mut bytes = Vec::new();
            let is_there = statement.read(column, sys::CDataType::Char, &mut bytes)?;
            Ok(is_there.then(|| String::from_utf8_lossy(&bytes).into_owned()))
        };
        (0..count).map(value).collect()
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

    /// Does `read` in a transaction, if the driver has them, and commits only if all of it is read.
    pub(crate) fn atomically(&self, read: impl FnOnce() -> Result<()>) -> Result<()> {
        // Inside one, SQLite's driver holds the whole result.
        let has_transactions =
            self.dialect != Dialect::Sqlite && !self.handle.set_autocommit(false).is_err();
        read()?;
        if has_transactions {
            self.check(self.handle.commit(), &*self.handle)?;
        }
        Ok(())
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
    let message = until_nul(&record.message);
    let words: Vec<&str> = message.split_whitespace().collect();
    format!("[{}] {}", String::from_utf8_lossy(&record.state.0), words.join(" "))
}

pub(crate) fn until_nul(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
