//! The one error of the host. Code acts on its kind; its text is for people.

use std::fmt::Display;
use std::io;

use arrow_schema::ArrowError;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a statement, a load or a command has failed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
    /// The byte of the user's statement that the error concerns.
    pub at: Option<usize>,
    /// What else the user should know.
    pub detail: Option<String>,
}

/// What has failed, as far as a caller may want to act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The text is no statement.
    Syntax,
    /// A name is taken, or types do not fit.
    Binding,
    UnknownTable,
    UnknownColumn,
    UnknownFunction,
    /// Several tables of a query have the column.
    AmbiguousColumn,
    /// What the user has asked for cannot be done as it stands.
    Invalid,
    /// A value cannot be converted or computed.
    Data,
    /// A row breaks a constraint of its table.
    Constraint,
    /// Another transaction has changed the same thing. A new try may succeed.
    Conflict,
    /// The transaction failed earlier, and has not been ended.
    Aborted,
    Cancelled,
    /// Another process has the database open.
    Locked,
    /// The database must be opened again, or the process that has it cannot be reached.
    Lost,
    /// The database has failed in some other way.
    Database,
    /// A source cannot give what is asked of it.
    Source,
    /// A source's servers do not answer.
    Unreachable,
    /// A plugin has failed or trapped.
    Plugin,
    /// The operating system has refused a file, a socket or a thread.
    Io,
    /// A fault of Penstock's own.
    Internal,
}

impl ErrorKind {
    /// Whether some row is to blame, so that the other rows could be written without it.
    pub fn is_of_row(self) -> bool {
        matches!(self, Self::Data | Self::Constraint)
    }

    /// Whether the database could not parse or bind the statement, and so may quote its text.
    pub fn is_of_text(self) -> bool {
        matches!(
            self,
            Self::Syntax
                | Self::Binding
                | Self::UnknownTable
                | Self::UnknownColumn
                | Self::UnknownFunction
                | Self::AmbiguousColumn
        )
    }
}

impl Error {
    /// An error with no place and no detail.
    pub fn of(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), at: None, detail: None }
    }

    /// An error of the kind [`ErrorKind::Invalid`].
    pub fn invalid(message: impl Display) -> Self {
        Self::of(ErrorKind::Invalid, message)
    }

    /// An error of the kind [`ErrorKind::Invalid`] that points at a byte of the statement.
    pub fn invalid_at(at: usize, message: impl Display) -> Self {
        Self::invalid(message).placed(at)
    }

    /// An error of the kind [`ErrorKind::Io`].
    pub fn io(message: impl Display) -> Self {
        Self::of(ErrorKind::Io, message)
    }

    /// An error of the kind [`ErrorKind::Internal`].
    pub fn internal(message: impl Display) -> Self {
        Self::of(ErrorKind::Internal, format!("internal error: {message}"))
    }

    /// The error for a result that its client cannot take.
    pub fn unwritten(cause: io::Error) -> Self {
        Self::io(format!("cannot write the result: {cause}"))
    }

    /// The same error, pointing at a byte of the statement.
    pub fn placed(self, at: usize) -> Self {
        Self { at: Some(at), ..self }
    }

    /// The same error, for a statement that the user did not write.
    pub fn unplaced(self) -> Self {
        Self { at: None, ..self }
    }

    /// The same error, with what it concerns before its message.
    pub fn concerning(self, subject: impl Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }

    /// The same error, with more for the user to know.
    pub fn with_detail(self, detail: impl Display) -> Self {
        Self { detail: Some(detail.to_string()), ..self }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::of(ErrorKind::Data, error)
    }
}
