//! The plugins as a UDx library for Vertica.
//!
//! This crate knows nothing of the SDK's classes, and never calls C++. The shim in `shim/` reads
//! the server's buffers, calls the bridge, and writes what that gives. So the same archive serves
//! every version of the SDK and both C++ ABIs.

mod arguments;
mod bridge;
mod cells;
mod columns;
mod filter;
mod function;
mod intake;
mod json;
mod load;
mod odbc;
mod parser;
mod predicates;
mod statement;

use std::panic::{AssertUnwindSafe, catch_unwind};

use penstock_udx::Result;

/// Every function of the bridge that could panic runs in this, since cxx would end the process.
#[inline]
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(format!("internal error: {text}"))
    })
}

#[test]
fn a_panic_becomes_an_error() {
    let failed: Result<()> = guarded(|| panic!("row {}", 7));
    assert_eq!(failed.unwrap_err(), "internal error: row 7");
}
