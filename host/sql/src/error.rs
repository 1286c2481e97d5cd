use std::fmt::Display;

use penstock_duckdb::EngineError;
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
}

impl Error {
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), at: None, detail: None }
    }

    pub(crate) fn at(at: usize, message: impl Display) -> Self {
        Self { at: Some(at), ..Self::new(message) }
    }
}

impl From<SyntaxError> for Error {
    fn from(error: SyntaxError) -> Self {
        Self::at(error.at, error.message)
    }
}

/// The position is dropped, since it is one in SQL that the user did not write.
impl From<EngineError> for Error {
    fn from(error: EngineError) -> Self {
        Self::new(error.message)
    }
}
