//! What a statement tells its user beside its result.

use std::fmt::Display;
use std::sync::Arc;

/// A message for the user that does not fail the statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub severity: Severity,
    pub message: String,
}

/// How much a [`Warning`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// Nothing is wrong. A quiet client leaves it out.
    Notice,
    /// The result may not be what the user expects.
    Warning,
}

/// Where warnings go, from any thread. A session gets one from its client, and hands it to all that
/// works for it. The default writes to the log of the process.
#[derive(Clone)]
pub struct Warnings(Arc<dyn Fn(Warning) + Send + Sync>);

impl Warnings {
    /// Gives each warning to `receive`.
    pub fn to(receive: impl Fn(Warning) + Send + Sync + 'static) -> Self {
        Self(Arc::new(receive))
    }

    /// Passes on a warning of either severity.
    pub fn send(&self, warning: Warning) {
        (self.0)(warning);
    }

    /// Sends a message with [`Severity::Warning`].
    pub fn warn(&self, message: impl Display) {
        self.send(Warning { severity: Severity::Warning, message: message.to_string() });
    }

    /// Sends a message with [`Severity::Notice`].
    pub fn notice(&self, message: impl Display) {
        self.send(Warning { severity: Severity::Notice, message: message.to_string() });
    }
}

impl Default for Warnings {
    fn default() -> Self {
        Self::to(|Warning { severity, message }| match severity {
            Severity::Notice => tracing::info!("{message}"),
            Severity::Warning => tracing::warn!("{message}"),
        })
    }
}
