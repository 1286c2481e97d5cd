//! One statement, which another thread can cancel.

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;

use odbc_api::handles::{SqlText, Statement as _, StatementImpl};
use odbc_api::sys::{self, CDataType, SqlReturn};
use parking_lot::{Mutex, MutexGuard};
use penstock_odbc_rewrite::Dialect;

use super::{Remote, until_nul};
use crate::column::{DriverColumn, RemoteColumn};
use crate::{Result, wide};

/// The most bytes of one value.
const MAX_VALUE: usize = 1 << 30;

/// The bytes of a value that are asked for before its length is known.
const FIRST_ROOM: usize = 256;

/// Stands for the length of a text that ends with NUL.
const NTS: i32 = sys::NTS as i32;

/// The bytes of the NUL that a driver puts after a value.
pub(crate) fn terminator(kind: CDataType) -> usize {
    match kind {
        CDataType::Char => 1,
        CDataType::WChar => 2,
        _ => 0,
    }
}

/// Lets another thread cancel a connection's statement. It holds the address of the statement's handle
/// only during execution: at any other time, and in SQLite always, a driver takes a cancel for a
/// close, and frees what a fetch is using.
#[derive(Clone, Default)]
pub(crate) struct CancelHandle(Arc<Mutex<Option<usize>>>);

impl CancelHandle {
    fn lock(&self) -> MutexGuard<'_, Option<usize>> {
        self.0.lock()
    }

    pub(crate) fn cancel(&self) {
        if let Some(address) = *self.lock() {
            // SAFETY: ODBC lets any thread cancel, and the lock keeps the handle from being freed.
            _ = unsafe { sys::SQLCancel(sys::HStmt(ptr::with_exposed_provenance_mut(address))) };
        }
    }
}

pub(crate) struct Statement<'a> {
    pub remote: &'a Remote,
    pub handle: ManuallyDrop<StatementImpl<'a>>,
}

impl<'a> Statement<'a> {
    pub(crate) fn new(remote: &'a Remote) -> Result<Self> {
        let handle = remote.check(remote.handle.allocate_statement(), &*remote.handle)?;
        let handle = handle.ok_or("the driver makes no statement")?;
        Ok(Self { remote, handle: ManuallyDrop::new(handle) })
    }

    pub(crate) fn diagnostics(&self) -> String {
        self.remote.diagnostics(&*self.handle)
    }

    /// Says whether there was data.
    pub(crate) fn check(&self, result: SqlReturn) -> Result<bool> {
        match result {
            SqlReturn::SUCCESS | SqlReturn::SUCCESS_WITH_INFO => Ok(true),
            SqlReturn::NO_DATA => Ok(false),
            _ => Err(self.diagnostics()),
        }
    }

    pub(crate) fn prepare(&mut self, sql: &str) -> Result<()> {
        if self.remote.is_wide {
            let text = wide::encode(sql);
            // SAFETY: the text ends with NUL.
            let result = unsafe { sys::SQLPrepareW(self.handle.as_sys(), text.as_ptr(), NTS) };
            return self.check(result).map(drop);
        }
        let result = self.handle.prepare(&SqlText::new(sql));
        self.remote.check(result, &*self.handle).map(drop)
    }

    pub(crate) fn execute(&mut self, sql: &str) -> Result<()> {
        let address = self.handle.as_sys().0.expose_provenance();
        *self.remote.cancel_handle.lock() =
            (self.remote.dialect != Dialect::Sqlite).then_some(address);
        let handle = self.handle.as_sys();
        let result = if self.remote.is_wide {
            // SAFETY: the text ends with NUL, and no parameter is bound.
            unsafe { sys::SQLExecDirectW(handle, wide::encode(sql).as_ptr(), NTS) }
        } else {
            let length = sql.len().try_into().unwrap_or(i32::MAX);
            // SAFETY: the text has at least that length, and no parameter is bound.
            unsafe { sys::SQLExecDirect(handle, sql.as_ptr(), length) }
        };
        *self.remote.cancel_handle.lock() = None;
        self.check(result).map(drop)
    }

    /// Says whether there was a row. Buffers that are bound must outlive the statement.
    pub(crate) fn fetch(&mut self) -> Result<bool> {
        // SAFETY: only `Block` binds buffers, and it owns the statement, which it drops first.
        self.check(unsafe { sys::SQLFetch(self.handle.as_sys()) })
    }

    /// Moves on to the next result that has columns, if there is one, and gives those.
    pub(crate) fn next_result(&mut self) -> Result<Option<Vec<RemoteColumn>>> {
        // SAFETY: no parameter is bound.
        while self.check(unsafe { sys::SQLMoreResults(self.handle.as_sys()) })? {
            let columns = self.columns()?;
            if !columns.is_empty() {
                return Ok(Some(columns));
            }
        }
        Ok(None)
    }

    pub(crate) fn columns(&mut self) -> Result<Vec<RemoteColumn>> {
        let count = self.handle.num_result_cols();
        let count = self.remote.check(count, &*self.handle)?.unwrap_or(0);
        (1..=count.max(0) as u16).map(|number| self.column(number)).collect()
    }

    fn column(&mut self, number: u16) -> Result<RemoteColumn> {
        let (mut name, mut type_name) = ([0_u8; 1024], [0_u8; 1024]);
        let mut wide_name = [0_u16; 1024];
        let mut code = sys::SqlDataType(0);
        let mut size = 0;
        let mut scale = 0;
        let handle = self.handle.as_sys();
        let mut nullable = sys::Nullability::UNKNOWN;
        // SAFETY: each pointer is to a local of the right type, and the buffers' sizes are given.
        unsafe {
            self.check(if self.remote.is_wide {
                sys::SQLDescribeColW(
                    handle,
                    number,
                    wide_name.as_mut_ptr(),
                    1023,
                    &mut 0,
                    &mut code,
                    &mut size,
                    &mut scale,
                    &mut nullable,
                )
            } else {
                sys::SQLDescribeCol(
                    handle,
                    number,
                    name.as_mut_ptr(),
                    1023,
                    &mut 0,
                    &mut code,
                    &mut size,
                    &mut scale,
                    &mut nullable,
                )
            })?;
            self.check(sys::SQLColAttribute(
                handle,
                number,
                sys::Desc::TypeName,
                type_name.as_mut_ptr().cast(),
                1023,
                &mut 0,
                &mut 0,
            ))?;
        }
        let is_unsigned = self.handle.is_unsigned_column(number);
        let described = DriverColumn {
            name: if self.remote.is_wide { wide::until_nul(&wide_name) } else { until_nul(&name) },
            type_name: until_nul(&type_name).to_lowercase(),
            code,
            size,
            scale,
            is_unsigned: self.remote.check(is_unsigned, &*self.handle)?.unwrap_or(false),
        };
        Ok(RemoteColumn::new(described, self.remote.dialect, self.remote.is_oracle))
    }

    /// Adds the whole of one value of the current row to `bytes`. Says whether it is not NULL.
    pub(crate) fn read(
        &mut self,
        column: usize,
        kind: CDataType,
        bytes: &mut Vec<u8>,
    ) -> Result<bool> {
        let start = bytes.len();
        let terminator = terminator(kind);
        // MySQL's driver loses text if a part ends inside a surrogate pair. So the length of wide text
        // is asked for first, and then all of it at once.
        let mut room = if kind == CDataType::WChar { 0 } else { FIRST_ROOM };
        loop {
            let at = bytes.len();
            let mut length = 0;
            bytes.resize(at + room + terminator, 0);
            let value = bytes[at..].as_mut_ptr().cast();
            let size = (room + terminator) as isize;
            // SAFETY: the buffer has `size` bytes, which is more than any value of a fixed size.
            let result = unsafe {
                sys::SQLGetData(
                    self.handle.as_sys(),
                    column as u16 + 1,
                    kind,
                    value,
                    size,
                    &mut length,
                )
            };
            let left = match (self.check(result)?, kind) {
                (false, _) => 0,
                _ if length == sys::NULL_DATA => {
                    bytes.truncate(start);
                    return Ok(false);
                }
                (true, CDataType::SBigInt | CDataType::Double) => 8,
                (true, _) => usize::try_from(length).unwrap_or(room * 3 + FIRST_ROOM),
            };
            bytes.truncate(at + left.min(room));
            if left <= room {
                return Ok(true);
            } else if bytes.len() - start + left - room > MAX_VALUE {
                return Err(format!("a value of column {} is past the limit of 1 GiB", column + 1));
            }
            room = left - room;
        }
    }
}

impl Drop for Statement<'_> {
    fn drop(&mut self) {
        // SAFETY: nothing uses the handle again.
        _ = unsafe { sys::SQLFreeHandle(sys::HandleType::Stmt, self.handle.as_sys().as_handle()) };
    }
}
