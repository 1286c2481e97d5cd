use std::error::Error as _;

use arrow_schema::ArrowError;
use penstock_duckdb::{EngineError, ErrorKind};
use tokio_postgres::error::{DbError, ErrorPosition, Severity, SqlState};

pub(crate) type Result<T> = std::result::Result<T, ServerError>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ServerError {
    pub message: String,
    /// The character of the SQL that it concerns, from 0.
    pub character: Option<usize>,
    pub kind: ErrorKind,
    pub missing: Option<Missing>,
    /// The row of a `COPY` that it concerns, from 0, if the server has said so in English.
    pub(crate) row: Option<usize>,
}

/// The kind of name that the server could not find.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Missing {
    Table,
    Function,
}

impl ServerError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Other, message)
    }

    pub(crate) fn of(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { message: message.into(), character: None, kind, missing: None, row: None }
    }

    /// With the byte of `sql`, which is the statement that failed.
    pub fn placed(self, sql: &str) -> EngineError {
        let byte = |character| sql.char_indices().nth(character).map_or(sql.len(), |(at, _)| at);
        EngineError { at: self.character.map(byte), ..self.into() }
    }
}

fn kind(error: &DbError) -> ErrorKind {
    let code = error.code().code();
    match (code.get(..2).unwrap_or_default(), code) {
        _ if matches!(error.parsed_severity(), Some(Severity::Fatal | Severity::Panic)) => {
            ErrorKind::Lost
        }
        // A key that is too long for its index, and a trigger's RAISE, are also a row's fault.
        ("22", _) | (_, "54000" | "P0001") => ErrorKind::Data,
        ("23", _) => ErrorKind::Constraint,
        (_, "40001" | "40P01") => ErrorKind::Conflict,
        (_, "42601") => ErrorKind::Syntax,
        ("42", _) if code != "42501" => ErrorKind::Binding,
        _ => ErrorKind::Other,
    }
}

impl From<tokio_postgres::Error> for ServerError {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(said) = error.as_db_error() else {
            let cause = error.source().map(|cause| format!(": {cause}")).unwrap_or_default();
            return Self::of(ErrorKind::Lost, format!("{error}{cause}"));
        };
        let more = said.detail().into_iter().chain(said.hint());
        Self {
            message: more.fold(said.message().to_owned(), |all, line| format!("{all}\n{line}")),
            character: match said.position() {
                Some(ErrorPosition::Original(number)) => (*number as usize).checked_sub(1),
                _ => None,
            },
            kind: kind(said),
            missing: match *said.code() {
                SqlState::UNDEFINED_TABLE => Some(Missing::Table),
                SqlState::UNDEFINED_FUNCTION => Some(Missing::Function),
                _ => None,
            },
            row: said.where_().and_then(copied_row),
        }
    }
}

/// Reads an error's context, which ends as `COPY t, line 3, column id` does.
fn copied_row(context: &str) -> Option<usize> {
    let (_, rest) = context.lines().last()?.strip_prefix("COPY ")?.split_once(", line ")?;
    rest.split([',', ':']).next()?.parse::<usize>().ok()?.checked_sub(1)
}

impl From<ServerError> for EngineError {
    fn from(error: ServerError) -> Self {
        Self { message: error.message, at: None, kind: error.kind }
    }
}

impl From<EngineError> for ServerError {
    fn from(error: EngineError) -> Self {
        Self::of(error.kind, error.message)
    }
}

impl From<ArrowError> for ServerError {
    fn from(error: ArrowError) -> Self {
        Self::new(error.to_string())
    }
}
