//! Plugins that see one message or one row at a time, and nothing of batches.
//!
//! Each is a struct of [`Parameters`] with one method. The method takes `&self`, so no message can
//! affect another but through the host's state. That lets the host reject a message on which the plugin panics, and go on.

mod context;
mod filter;
mod function;
mod parameters;
mod parser;

use std::fmt::Display;

pub use context::{Context, ContextFilter, ContextParser, Objects, split_headers};
pub use filter::{SimpleFilter, Verdict};
pub use function::{
    ArgumentList, ArgumentValue, ResultRow, ResultValue, SimpleScalar, SimpleTable,
};
pub use parameters::{ParameterField, Parameters};
pub use parser::{Row, SimpleParser};

/// Why a message is rejected, or a function fails. `?` makes one of any error, and `.into()` of text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason(pub String);

impl<T: Display> From<T> for Reason {
    fn from(cause: T) -> Self {
        Self(cause.to_string())
    }
}
