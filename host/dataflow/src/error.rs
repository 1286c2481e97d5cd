use penstock_core::{Error, ErrorKind, Reject};
use penstock_runtime::{Failure, PluginError};

/// Why a load failed. The variant tells the caller whether trying again can help.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The stages do not fit together. No data has moved.
    #[error("{0}")]
    Plan(String),
    #[error("{0}")]
    Source(String),
    /// The source's servers do not answer.
    #[error("{0}")]
    Unreachable(String),
    /// The sink has failed.
    #[error("{0}")]
    Sink(Error),
    /// `place` is empty if the plugin had no input yet.
    #[error("{place}{error}")]
    Plugin { place: String, error: PluginError },
    /// The traps are too many to be the messages' fault.
    #[error("{place}{error}\nThe load fails, since {why}.")]
    Traps { place: String, error: Box<PluginError>, why: String },
    #[error("{place}: a record is longer than the limit of {} MiB; is a quote left open, or the record terminator wrong?", limit >> 20)]
    RecordTooLong { place: String, limit: usize },
    /// The load reached its limit of rejects with this one.
    #[error("{0}")]
    Rejected(Box<Reject>),
    /// A fault of Penstock's own, and not of the input.
    #[error("internal error: {0}")]
    Internal(String),
    #[error("the load was cancelled")]
    Cancelled,
}

impl LoadError {
    pub(crate) fn plugin(error: PluginError, place: String) -> Self {
        match error.failure {
            Failure::Cancelled => Self::Cancelled,
            _ => Self::Plugin { place, error },
        }
    }
}

impl From<PluginError> for LoadError {
    fn from(error: PluginError) -> Self {
        Self::plugin(error, String::new())
    }
}

impl From<Error> for LoadError {
    fn from(error: Error) -> Self {
        Self::Sink(error)
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        let kind = match error {
            LoadError::Sink(error) => return error,
            LoadError::Plan(_) | LoadError::RecordTooLong { .. } | LoadError::Rejected(_) => {
                ErrorKind::Invalid
            }
            LoadError::Source(_) => ErrorKind::Source,
            LoadError::Unreachable(_) => ErrorKind::Unreachable,
            LoadError::Plugin { .. } | LoadError::Traps { .. } => ErrorKind::Plugin,
            LoadError::Internal(_) => ErrorKind::Internal,
            LoadError::Cancelled => ErrorKind::Cancelled,
        };
        Self::of(kind, error)
    }
}
