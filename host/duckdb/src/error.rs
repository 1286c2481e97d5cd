use std::io;

use serde_json::Value;

pub(crate) type Result<T> = std::result::Result<T, EngineError>;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct EngineError {
    pub message: String,
    /// The byte of the SQL that it concerns.
    pub at: Option<usize>,
}

impl EngineError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), at: None }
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
        }
    }
}

impl From<io::Error> for EngineError {
    fn from(error: io::Error) -> Self {
        Self::new(format!("cannot write the result: {error}"))
    }
}
