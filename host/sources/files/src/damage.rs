//! The libraries that read binary formats panic on some damaged files.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Gives such a panic as an error.
pub(crate) fn catch_panic<T>(read: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    let read = || penstock_runtime::quietly(|| catch_unwind(AssertUnwindSafe(read)));
    read().unwrap_or_else(|_| Err("it is damaged".into()))
}
