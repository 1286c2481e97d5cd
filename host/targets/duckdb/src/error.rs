use std::io;

use arrow_schema::ArrowError;
use duckdb_neo::error::DuckDBError;
use penstock_dataflow::LoadError;
use serde_json::Value;

pub(crate) type Result<T> = std::result::Result<T, EngineError>;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct EngineError {
    pub message: String,
    /// The byte of the SQL that it concerns.
    pub at: Option<usize>,
    pub kind: ErrorKind,
}

/// What a caller may want to do about an error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ErrorKind {
    #[default]
    Other,
    Syntax,
    /// A name is unknown or taken, or types do not fit.
    Binding,
    /// A value cannot be converted or computed.
    Data,
    Constraint,
    /// Another transaction changed the same thing. A new try may succeed.
    Conflict,
    /// The transaction failed earlier, and has not been ended.
    Aborted,
    Cancelled,
    /// Another process has the database open.
    Locked,
    /// The database must be opened again, or the process that has it cannot be reached.
    Lost,
}

impl ErrorKind {
    /// Whether some row is to blame.
    pub fn is_of_row(self) -> bool {
        matches!(self, Self::Data | Self::Constraint)
    }

    /// DuckDB's codes are too coarse for a conflict, the lock, and a failed checkpoint.
    fn of(code: DuckDBError, message: &str) -> Self {
        use DuckDBError::*;
        match code {
            _ if message.starts_with("Database ") && message.contains("has been invalidated") => {
                Self::Lost
            }
            QueryParser | QuerySyntax => Self::Syntax,
            QueryBinder | DatabaseCatalog => Self::Binding,
            TypeConversion | TypeDecimal | TypeDivideByZero | InputInvalid | InputOutOfRange => {
                Self::Data
            }
            DatabaseConstraint => Self::Constraint,
            RuntimeInterrupt => Self::Cancelled,
            RuntimeFatal => Self::Lost,
            DatabaseTransaction if message.to_lowercase().contains("conflict") => Self::Conflict,
            _ if message.contains("Could not set lock on file") => Self::Locked,
            _ => Self::Other,
        }
    }
}

impl EngineError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), at: None, kind: ErrorKind::Other }
    }
}

/// Connections ask for errors as JSON, which has the position apart from the message. DuckDB's
/// plain form quotes the rewritten SQL, which the user never wrote.
impl From<duckdb_neo::Error> for EngineError {
    fn from(error: duckdb_neo::Error) -> Self {
        let json = error.message.find("{\"").map(|start| &error.message[start..]);
        let fields: Value =
            json.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        let plain = error.message.strip_prefix("Catalog Error: ").unwrap_or(&error.message);
        let message = fields["exception_message"].as_str().unwrap_or(plain);
        Self {
            message: message.trim_end().to_owned(),
            at: fields["position"].as_str().and_then(|at| at.parse().ok()),
            kind: ErrorKind::of(error.code, message),
        }
    }
}

impl From<EngineError> for LoadError {
    fn from(error: EngineError) -> Self {
        match error.kind {
            kind if kind.is_of_row() => Self::Row(error.message),
            ErrorKind::Conflict => Self::Stale(error.message),
            _ => Self::Target(error.message),
        }
    }
}

impl From<io::Error> for EngineError {
    fn from(error: io::Error) -> Self {
        Self::new(format!("cannot write the result: {error}"))
    }
}

impl From<ArrowError> for EngineError {
    fn from(error: ArrowError) -> Self {
        Self::new(error.to_string())
    }
}
