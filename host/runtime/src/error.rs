use penstock_sdk::Error;

/// Why a plugin gave no result. The instance must not be called again.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    /// The plugin, or the host on its behalf, reported an error with a kind.
    #[error("{0}")]
    Error(#[from] Error),
    /// It panicked, or went past a limit.
    #[error("trapped: {0}")]
    Trap(String),
    /// It returned something that the contract forbids.
    #[error("broke the plugin contract: {0}")]
    Contract(String),
    #[error("cannot be loaded: {0}")]
    Load(String),
    #[error("was cancelled")]
    Cancelled,
}

/// A [`Failure`], with the function and the library that it is of.
#[derive(Clone, Debug, thiserror::Error)]
pub struct PluginError {
    pub library: String,
    pub function: String,
    pub failure: Failure,
}

impl std::fmt::Display for PluginError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { library, function, failure } = self;
        match failure {
            Failure::Error(error) => write!(formatter, "{function}: {error}"),
            _ => write!(formatter, "{function} of library {library} {failure}"),
        }
    }
}
