//! The server's errors, with their kinds.

use std::error::Error as _;

use penstock_core::{Error, ErrorKind};
use tokio_postgres::error::{DbError, ErrorPosition, Severity};

/// An error with what only the server's client has a use for.
pub(crate) struct ServerError {
    pub error: Error,
    /// The character of the SQL that it concerns, from 0.
    character: Option<usize>,
    /// The row of a `COPY` that it concerns, from 0, if the server has said so in English. It is only a hint.
    pub row: Option<usize>,
}

impl ServerError {
    /// The error, with its byte of `sql`, which is the statement that failed.
    pub(crate) fn placed(self, sql: &str) -> Error {
        let byte = |character| sql.char_indices().nth(character).map_or(sql.len(), |(at, _)| at);
        Error { at: self.character.map(byte), ..self.error }
    }
}

fn kind(error: &DbError) -> ErrorKind {
    let code = error.code().code();
    match (code.get(..2).unwrap_or_default(), code) {
        _ if matches!(error.parsed_severity(), Some(Severity::Fatal | Severity::Panic)) => {
            ErrorKind::Lost
        }
        // A sequence that is used up fails every row.
        (_, "2200H") => ErrorKind::Database,
        // A key that is too long for its index, and a trigger's RAISE, are also a row's fault.
        ("22", _) | (_, "54000" | "P0001") => ErrorKind::Data,
        ("23", _) => ErrorKind::Constraint,
        (_, "40001" | "40P01") => ErrorKind::Conflict,
        (_, "42601") => ErrorKind::Syntax,
        (_, "42P01") => ErrorKind::UnknownTable,
        (_, "42703") => ErrorKind::UnknownColumn,
        (_, "42883") => ErrorKind::UnknownFunction,
        (_, "42702") => ErrorKind::AmbiguousColumn,
        ("42", _) if code != "42501" => ErrorKind::Binding,
        _ => ErrorKind::Database,
    }
}

impl From<tokio_postgres::Error> for ServerError {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(said) = error.as_db_error() else {
            let cause = error.source().map(|cause| format!(": {cause}")).unwrap_or_default();
            return Error::of(ErrorKind::Lost, format!("{error}{cause}")).into();
        };
        let more = said.detail().into_iter().chain(said.hint());
        Self {
            error: Error::of(
                kind(said),
                more.fold(said.message().to_owned(), |all, line| format!("{all}\n{line}")),
            ),
            character: match said.position() {
                Some(ErrorPosition::Original(number)) => (*number as usize).checked_sub(1),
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

impl From<Error> for ServerError {
    fn from(error: Error) -> Self {
        Self { error, character: None, row: None }
    }
}

impl From<ServerError> for Error {
    fn from(error: ServerError) -> Self {
        error.error
    }
}
