//! Why a job must drop what it has, and what it does next.

use penstock_core::{Error, ErrorKind};

/// The history's end reason for a failure of the source.
pub(crate) const SOURCE_ISSUE: &str = "SOURCE_ISSUE";

/// How a job goes on after an error.
#[derive(Debug, PartialEq)]
pub(crate) enum Retry {
    /// What it knew is out of date, through nobody's fault. It starts again at once.
    Stale,
    /// The table refused a row. It starts again at once, and validates rows.
    Row(String),
    /// With the history's end reason. It waits before it starts again.
    Failed(&'static str, String),
}

pub(crate) type Attempt<T> = Result<T, Retry>;

impl Retry {
    pub(crate) fn of_source(message: String) -> Self {
        Self::Failed(SOURCE_ISSUE, message)
    }

    /// The same, for an error that came before there was any row to blame.
    pub(crate) fn of_plan(error: Error) -> Self {
        match error.into() {
            Self::Row(message) => Self::Failed("UNKNOWN", message),
            other => other,
        }
    }
}

impl From<Error> for Retry {
    fn from(error: Error) -> Self {
        match error.kind {
            ErrorKind::Conflict => Self::Stale,
            kind if kind.is_of_row() => Self::Row(error.message),
            ErrorKind::Unreachable => Self::Failed("NETWORK_ERROR", error.message),
            ErrorKind::Source => Self::of_source(error.message),
            _ => Self::Failed("UNKNOWN", error.message),
        }
    }
}
