//! DuckDB's errors, with their kinds.

use duckdb_neo::error::DuckDBError;
use penstock_core::{Error, ErrorKind};
use penstock_syntax::ColumnName;
use serde_json::Value;

/// The error of a call or a statement that the user did not write.
pub(crate) fn engine_error(error: duckdb_neo::Error) -> Error {
    statement_error(error, "").unplaced()
}

/// The error of a statement, with its place in `sql`.
///
/// Connections ask for errors as JSON, which has the position apart from the message. DuckDB's
/// plain form quotes the rewritten SQL, which the user never wrote.
pub(crate) fn statement_error(error: duckdb_neo::Error, sql: &str) -> Error {
    let json = error.message.find("{\"").map(|start| &error.message[start..]);
    let fields: Value = json.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
    let plain = error.message.strip_prefix("Catalog Error: ").unwrap_or(&error.message);
    let message = fields["exception_message"].as_str().unwrap_or(plain).trim_end();
    // As in `price::FLOAT AS price`, for which DuckDB gives no position.
    let alias = message
        .strip_prefix("Column \"")
        .and_then(|rest| rest.split_once("\" referenced that exists in the SELECT clause"));
    let (kind, at) = match alias {
        Some((name, _)) => {
            (ErrorKind::UnknownColumn, ColumnName::before_alias(sql, name).first().copied())
        }
        None => {
            (kind(error.code, message), fields["position"].as_str().and_then(|at| at.parse().ok()))
        }
    };
    let message = match message.strip_prefix(AT_COMMIT).filter(|_| kind == ErrorKind::Conflict) {
        Some(cause) => &format!("another transaction has written the same meanwhile: {cause}"),
        None => message,
    };
    Error { at, ..Error::of(kind, message) }
}

const AT_COMMIT: &str = "Failed to commit: ";

/// DuckDB's codes are too coarse for some kinds, so this is the one place that reads its English.
fn kind(code: DuckDBError, message: &str) -> ErrorKind {
    use DuckDBError::*;
    let line = message.lines().next().unwrap_or_default();
    let is_at_commit = line.starts_with(AT_COMMIT);
    match code {
        _ if message.starts_with("Database ") && message.contains("has been invalidated") => {
            ErrorKind::Lost
        }
        QueryParser | QuerySyntax => ErrorKind::Syntax,
        QueryBinder
            if line.starts_with("Referenced column")
                || line.contains("does not have a column named") =>
        {
            ErrorKind::UnknownColumn
        }
        QueryBinder if line.starts_with("Ambiguous reference to column") => {
            ErrorKind::AmbiguousColumn
        }
        QueryBinder | DatabaseCatalog => ErrorKind::Binding,
        TypeConversion | TypeDecimal | TypeDivideByZero | InputInvalid | InputOutOfRange => {
            ErrorKind::Data
        }
        DatabaseConstraint => ErrorKind::Constraint,
        // A key that was there before would have failed its statement.
        _ if is_at_commit && line.contains("duplicate key") => ErrorKind::Conflict,
        // The expressions of an index are computed at the commit.
        _ if is_at_commit && line.contains("Could not convert") => ErrorKind::Data,
        _ if line.contains("another transaction has altered") => ErrorKind::Conflict,
        RuntimeInterrupt => ErrorKind::Cancelled,
        RuntimeFatal => ErrorKind::Lost,
        DatabaseTransaction if message.to_lowercase().contains("conflict") => ErrorKind::Conflict,
        _ if message.contains("Could not set lock on file") => ErrorKind::Locked,
        _ => ErrorKind::Database,
    }
}
