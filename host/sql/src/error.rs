use std::fmt::Display;

use penstock_duckdb::{EngineError, ErrorKind};
use penstock_postgres::ServerError;
use penstock_syntax::SyntaxError;

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub message: String,
    /// The byte of the user's statement that it concerns.
    pub at: Option<usize>,
    /// What else the user should know.
    pub detail: Option<String>,
    pub kind: ErrorKind,
}

impl Error {
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), at: None, detail: None, kind: ErrorKind::Other }
    }

    pub fn of(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, ..Self::new(message) }
    }

    pub(crate) fn at(at: usize, message: impl Display) -> Self {
        Self { at: Some(at), ..Self::new(message) }
    }
}

impl From<SyntaxError> for Error {
    fn from(error: SyntaxError) -> Self {
        Self { kind: ErrorKind::Syntax, ..Self::at(error.at, error.message) }
    }
}

/// The position is dropped, since it is one in SQL that the user did not write.
impl From<EngineError> for Error {
    fn from(error: EngineError) -> Self {
        Self::of(error.kind, error.message)
    }
}

impl From<ServerError> for Error {
    fn from(error: ServerError) -> Self {
        Self::of(error.kind, error.message)
    }
}
