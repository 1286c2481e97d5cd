//! The records of the WIT as plain Rust, under the same names. `wit/` documents each field.

use std::fmt;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Property {
    pub name: String,
    pub value: String,
}

impl Property {
    pub fn new(name: &str, value: impl ToString) -> Self {
        Self { name: name.to_owned(), value: value.to_string() }
    }
}

/// Looks things up in a list of properties.
pub trait Properties {
    fn value(&self, name: &str) -> Option<&str>;

    fn is_set(&self, name: &str) -> bool {
        self.value(name) == Some("true")
    }
}

impl Properties for [Property] {
    fn value(&self, name: &str) -> Option<&str> {
        self.iter().rfind(|property| property.name == name).map(|property| &*property.value)
    }
}

/// A failure that ends the load or the query. Bad data is a [`Reject`] instead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub kind: String,
    pub message: String,
}

impl Error {
    /// The statement is wrong.
    pub fn parameter(message: impl Into<String>) -> Self {
        Self { kind: "parameter".into(), message: message.into() }
    }

    /// Nothing more can be read from this input.
    pub fn input(message: impl Into<String>) -> Self {
        Self { kind: "input".into(), message: message.into() }
    }

    /// Trying again may help.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self { kind: "unavailable".into(), message: message.into() }
    }

    pub fn internal(message: impl Into<String>) -> Self {
        Self { kind: "internal".into(), message: message.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub kind: String,
    pub subject: String,
    pub count: u64,
    pub example: String,
}

impl Warning {
    /// Adds this warning to a list that has one entry for each kind and subject.
    pub fn add_to(self, warnings: &mut Vec<Warning>) {
        let same = |other: &&mut Warning| other.kind == self.kind && other.subject == self.subject;
        match warnings.iter_mut().find(same) {
            Some(other) => other.count = other.count.saturating_add(self.count),
            None => warnings.push(self),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    pub name: String,
    pub value: Option<Vec<u8>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Field {
    pub name: String,
    pub format: String,
    pub children: Vec<u32>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Array {
    pub format: String,
    pub length: u32,
    pub validity: Vec<u8>,
    pub offsets: Vec<u32>,
    pub values: Vec<u8>,
    pub children: Vec<u32>,
}

/// A part of one call's input: messages, bytes of a stream, or rows.
// The guest bindings hand a list of these over as it lies in memory.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The host keeps a call's input far below 4 GiB, so positions in it fit.
    #[inline]
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    /// One message or row.
    #[inline]
    pub fn at(index: usize) -> Self {
        Self::new(index, index + 1)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reject {
    pub source: Span,
    pub reason: String,
    pub data: Option<Vec<u8>>,
}

/// What follows the input of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    More,
    Pause,
    End,
}

/// How far a call got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub consumed: u32,
    pub more: bool,
}

impl Progress {
    /// Nothing more can be done with this input.
    pub fn done(consumed: usize) -> Self {
        Self { consumed: consumed as u32, more: false }
    }

    /// The output is full, and the call should be made again with the rest.
    pub fn full(consumed: usize) -> Self {
        Self { consumed: consumed as u32, more: true }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rows {
    pub columns: Vec<Array>,
    pub sources: Vec<Span>,
    pub rejects: Vec<Reject>,
    pub warnings: Vec<Warning>,
    pub progress: Progress,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filtered {
    pub data: Vec<u8>,
    pub ends: Vec<u32>,
    pub sources: Vec<Span>,
    pub nulls: Vec<u32>,
    pub rejects: Vec<Reject>,
    pub warnings: Vec<Warning>,
    pub progress: Progress,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OpenRequest {
    pub function: String,
    pub arguments: Vec<Argument>,
    pub columns: Vec<Field>,
    pub side_columns: Vec<Field>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub columns: Vec<Field>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    pub name: String,
    pub format: String,
    pub required: bool,
    pub default: Option<Vec<u8>>,
    pub summary: String,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    pub name: String,
    pub kind: String,
    pub summary: String,
    pub parameters: Vec<Parameter>,
    pub arguments: Vec<Field>,
    pub requires: Vec<String>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Library {
    pub name: String,
    pub version: String,
    pub functions: Vec<Description>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub operator: String,
    pub value: Option<String>,
    pub format: String,
    pub children: Vec<u32>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    pub function: String,
    pub arguments: Vec<Argument>,
    pub query: String,
    pub dialect: String,
    pub local_columns: Vec<Field>,
    pub remote_columns: Vec<Field>,
    pub wanted: Vec<u32>,
    pub predicates: Vec<Node>,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rewritten {
    pub sql: String,
    pub columns: Vec<u32>,
    pub properties: Vec<Property>,
}
