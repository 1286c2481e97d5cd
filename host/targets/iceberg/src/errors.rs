//! Errors of the libraries as Penstock's.

use std::fmt::Display;

use penstock_core::{Error, ErrorKind};

/// The error for metadata that cannot be read, built or written.
pub(crate) fn of_metadata(cause: impl Display) -> Error {
    Error::of(
        ErrorKind::Database,
        format!("Iceberg's metadata: {cause:.600}", cause = cause.to_string()),
    )
}

/// The error for a Parquet file that cannot be written.
pub(crate) fn of_data_file(cause: impl Display) -> Error {
    Error::io(format!("cannot write a data file: {cause}"))
}

/// The error for a commit whose table is not as its requirements say.
pub(crate) fn conflict(cause: impl Display) -> Error {
    Error::of(ErrorKind::Conflict, format!("another commit has changed the table: {cause}"))
}
