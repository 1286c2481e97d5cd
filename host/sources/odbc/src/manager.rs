//! Loads the driver manager on first use, so that a machine without one runs everything else.
//!
//! The functions that odbc-api links against are defined here, and pass each call on.

use std::sync::OnceLock;

use libloading::Library;
use odbc_api::Environment;
use odbc_api::sys::{Pointer, SqlReturn};

use crate::Result;

const FILE: &str = "libodbc.so.2";

fn library() -> Result<&'static Library> {
    static LIBRARY: OnceLock<Library> = OnceLock::new();
    if let Some(library) = LIBRARY.get() {
        return Ok(library);
    }
    // SAFETY: unixODBC's initialisers have no preconditions, and the library is never unloaded.
    let library = unsafe { Library::new(FILE) }.map_err(|error| {
        format!("cannot load the ODBC driver manager; install unixODBC ({error})")
    })?;
    Ok(LIBRARY.get_or_init(|| library))
}

pub(crate) fn environment() -> Result<&'static Environment> {
    library()?;
    odbc_api::environment().map_err(|error| error.to_string())
}

macro_rules! forward {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        // SAFETY: nothing else that is linked in has this name.
        #[unsafe(no_mangle)]
        unsafe extern "system" fn $name($($argument: $type),*) -> SqlReturn {
            type Function = unsafe extern "system" fn($($type),*) -> SqlReturn;
            static FUNCTION: OnceLock<Option<Function>> = OnceLock::new();
            let function = FUNCTION.get_or_init(|| {
                // SAFETY: this is the function's signature in the ODBC standard.
                unsafe { library().ok()?.get(stringify!($name).as_bytes()) }.ok().map(|it| *it)
            });
            // SAFETY: the caller keeps the contract of the function that is stood in for.
            function.map_or(SqlReturn::ERROR, |function| unsafe { function($($argument),*) })
        }
    )*};
}

forward! {
    SQLAllocHandle(kind: i16, parent: Pointer, handle: Pointer);
    SQLBindCol(handle: Pointer, column: u16, kind: i16, values: Pointer, width: isize, lengths: Pointer);
    SQLCancel(handle: Pointer);
    SQLColAttribute(handle: Pointer, column: u16, field: u16, text: Pointer, room: i16, length: Pointer, number: Pointer);
    SQLDescribeCol(handle: Pointer, column: u16, name: Pointer, room: i16, length: Pointer, kind: Pointer, size: Pointer, scale: Pointer, nullable: Pointer);
    SQLDescribeColW(handle: Pointer, column: u16, name: Pointer, room: i16, length: Pointer, kind: Pointer, size: Pointer, scale: Pointer, nullable: Pointer);
    SQLDisconnect(handle: Pointer);
    SQLDriverConnect(handle: Pointer, window: Pointer, text: Pointer, length: i16, full: Pointer, room: i16, full_length: Pointer, prompt: u16);
    SQLEndTran(kind: i16, handle: Pointer, completion: i16);
    SQLExecDirect(handle: Pointer, text: Pointer, length: i32);
    SQLExecDirectW(handle: Pointer, text: Pointer, length: i32);
    SQLFetch(handle: Pointer);
    SQLFreeHandle(kind: i16, handle: Pointer);
    SQLFreeStmt(handle: Pointer, option: u16);
    SQLGetData(handle: Pointer, column: u16, kind: i16, value: Pointer, room: isize, length: Pointer);
    SQLGetDiagRec(kind: i16, handle: Pointer, record: i16, state: Pointer, code: Pointer, text: Pointer, room: i16, length: Pointer);
    SQLGetDiagRecW(kind: i16, handle: Pointer, record: i16, state: Pointer, code: Pointer, text: Pointer, room: i16, length: Pointer);
    SQLGetInfo(handle: Pointer, kind: u16, value: Pointer, room: i16, length: Pointer);
    SQLMoreResults(handle: Pointer);
    SQLNativeSqlW(handle: Pointer, text: Pointer, length: i32, native: Pointer, room: i32, native_length: Pointer);
    SQLNumResultCols(handle: Pointer, count: Pointer);
    SQLPrepare(handle: Pointer, text: Pointer, length: i32);
    SQLPrepareW(handle: Pointer, text: Pointer, length: i32);
    SQLSetConnectAttr(handle: Pointer, attribute: i32, value: Pointer, length: i32);
    SQLSetEnvAttr(handle: Pointer, attribute: i32, value: Pointer, length: i32);
    SQLSetPos(handle: Pointer, row: u64, operation: u16, lock: u16);
    SQLSetStmtAttr(handle: Pointer, attribute: i32, value: Pointer, length: i32);
}
