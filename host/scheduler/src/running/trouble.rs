//! Why a job must drop what it has, and what it does next.

use penstock_dataflow::LoadError;
use penstock_sql::{Error, ErrorKind};

pub(super) enum Trouble {
    /// What it knew is out of date, through nobody's fault. It starts again at once.
    Stale,
    /// The table refused a row. It starts again at once, and screens rows.
    Row(String),
    /// With the history's end reason. It waits before it starts again.
    Failed(&'static str, String),
}

pub(super) type Attempt<T> = Result<T, Trouble>;

impl Trouble {
    pub(super) fn of_source(message: String) -> Self {
        Self::Failed("SOURCE_ISSUE", message)
    }
}

impl From<LoadError> for Trouble {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Row(message) => Self::Row(message),
            LoadError::Stale(_) => Self::Stale,
            LoadError::Unreachable(message) => Self::Failed("NETWORK_ERROR", message),
            LoadError::Source(message) => Self::of_source(message),
            other => Self::Failed("UNKNOWN", other.to_string()),
        }
    }
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        match error.kind {
            ErrorKind::Conflict => Self::Stale,
            // A deferred constraint fails the commit.
            ErrorKind::Constraint => Self::Row(error.message),
            _ => Self::Failed("UNKNOWN", error.message),
        }
    }
}
