//! A struct as the named parameters of a function.

use crate::contract::Argument;
use crate::{Arguments, Definition, FromArgument, Parameter, Result};

/// Derive it. Each field is a parameter, and doc comments become the summaries.
///
/// ```
/// /// Signs each message.
/// #[derive(penstock_sdk::Parameters)]
/// struct Sign {
///     /// Required, and never shown.
///     #[parameter(secret)]
///     key: Vec<u8>,
///     #[parameter(default = 16)]
///     length: u64,
///     /// May be left out, or NULL.
///     label: Option<String>,
/// }
/// ```
///
/// A field has any type that is [`FromArgument`], or an `Option` of one.
pub trait Parameters: Sized + Send + 'static {
    const SUMMARY: &'static str;

    fn describe() -> Vec<Parameter>;

    fn read(arguments: &[Argument]) -> Result<Self>;
}

/// What the derive macro asks of a field's type.
#[doc(hidden)]
pub trait ParameterField: Sized {
    fn describe(name: &str, summary: &str) -> Parameter;

    fn read(arguments: &[Argument], name: &str) -> Result<Self>;
}

impl<T: FromArgument> ParameterField for T {
    fn describe(name: &str, summary: &str) -> Parameter {
        Parameter::new(name, T::FORMAT, summary).required()
    }

    fn read(arguments: &[Argument], name: &str) -> Result<Self> {
        arguments.required(name)
    }
}

impl<T: FromArgument> ParameterField for Option<T> {
    fn describe(name: &str, summary: &str) -> Parameter {
        Parameter::new(name, T::FORMAT, summary)
    }

    fn read(arguments: &[Argument], name: &str) -> Result<Self> {
        arguments.optional(name)
    }
}

impl Definition {
    /// Takes the summary and the parameters from a struct.
    pub fn parameters<T: Parameters>(self) -> Self {
        T::describe().into_iter().fold(self.summary(T::SUMMARY), Self::parameter)
    }
}
