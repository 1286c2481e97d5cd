//! What a plugin is told when an instance starts.

use std::sync::Arc;

use crate::contract::{Argument, OpenRequest, Properties};
use crate::{Column, Error, Host, Result, Shape, Wanted};

/// The size at which output is handed over if the host names none.
const DEFAULT_OUTPUT_BYTES: usize = 4 << 20;

pub struct Open<'a> {
    pub request: &'a OpenRequest,
    pub host: Arc<dyn Host>,
}

impl Open<'_> {
    /// See [`Arguments::optional`].
    pub fn optional<T: FromArgument>(&self, name: &str) -> Result<Option<T>> {
        self.request.arguments.optional(name)
    }

    pub fn required<T: FromArgument>(&self, name: &str) -> Result<T> {
        self.request.arguments.required(name)
    }

    /// The columns that a parser fills, or a function's positional arguments.
    pub fn columns(&self) -> Result<Vec<Column>> {
        Ok(self.wanted()?.into_iter().map(|wanted| wanted.column).collect())
    }

    /// The same columns, with their options and inner types.
    pub fn wanted(&self) -> Result<Vec<Wanted>> {
        Wanted::from_fields(&self.request.columns)
    }

    /// The text of a function's positional argument, if it is the same in every row.
    pub fn constant(&self, index: usize) -> Option<&str> {
        self.request.columns.get(index)?.properties.value("constant")
    }

    pub fn shape(&self) -> Shape {
        match self.request.properties.value("input") {
            Some("stream") => Shape::Stream,
            _ => Shape::Messages,
        }
    }

    /// Whether the input begins at the first byte of its file or partition.
    pub fn at_start(&self) -> bool {
        self.request.properties.is_set("at-start")
    }

    /// Whether the input is one earlier reject, which is read again.
    pub fn is_replay(&self) -> bool {
        self.request.properties.is_set("replay")
    }

    /// Whether each message is the key of a tombstone. See [`Definition::reads_keys`](crate::Definition::reads_keys).
    pub fn is_key(&self) -> bool {
        self.request.properties.is_set("key")
    }

    /// The topic that the input is a partition of, if it is one.
    pub fn topic(&self) -> Option<&str> {
        self.request.properties.value("topic")
    }

    /// The place in [`Message::side`](crate::Message) of a side column, if the source has it.
    pub fn side_column(&self, name: &str) -> Option<usize> {
        self.request.side_columns.iter().position(|column| column.name == name)
    }

    /// The zone of a time that names none.
    pub fn time_zone(&self) -> &str {
        self.request.properties.value("time-zone").unwrap_or("UTC")
    }

    pub(crate) fn output_bytes(&self) -> usize {
        let given = self.request.properties.value("output-bytes");
        given.and_then(|bytes| bytes.parse().ok()).unwrap_or(DEFAULT_OUTPUT_BYTES)
    }
}

/// Reads the named parameters of a call.
pub trait Arguments {
    /// The value of a parameter, or `None` if it is NULL or has neither a value nor a default.
    fn optional<T: FromArgument>(&self, name: &str) -> Result<Option<T>>;

    fn required<T: FromArgument>(&self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::parameter(format!("{name} must not be NULL")))
    }
}

impl Arguments for [Argument] {
    fn optional<T: FromArgument>(&self, name: &str) -> Result<Option<T>> {
        let argument = self.iter().find(|argument| argument.name == name);
        let Some(value) = argument.and_then(|argument| argument.value.as_deref()) else {
            return Ok(None);
        };
        let wrong = || Error::parameter(format!("{name} must be {}", T::EXPECTED));
        T::from_argument(value).map(Some).ok_or_else(wrong)
    }
}

/// A Rust type that a parameter can be read as.
pub trait FromArgument: Sized {
    /// Ends the sentence "the parameter must be".
    const EXPECTED: &str;
    /// What the host checks a value against, as in the WIT's `parameter`.
    const FORMAT: &str = "u";

    fn from_argument(value: &[u8]) -> Option<Self>;
}

impl FromArgument for Vec<u8> {
    const EXPECTED: &str = "a string";
    const FORMAT: &str = "z";

    fn from_argument(value: &[u8]) -> Option<Self> {
        Some(value.to_vec())
    }
}

macro_rules! from_text {
    ($($type:ty: $format:literal $expected:literal,)*) => {$(
        impl FromArgument for $type {
            const EXPECTED: &str = $expected;
            const FORMAT: &str = $format;

            fn from_argument(value: &[u8]) -> Option<Self> {
                str::from_utf8(value).ok()?.parse().ok()
            }
        }
    )*};
}

from_text! {
    bool: "b" "true or false",
    char: "u" "one character",
    f64: "g" "a number",
    i64: "l" "a whole number",
    u64: "l" "a whole number, zero or more",
    String: "u" "UTF-8 text",
}
