//! One function of a library, and what its description says.

use std::sync::Arc;

use penstock_core::Result;
use penstock_sdk::contract::{Argument, Description, Properties};
use penstock_sdk::{Framing, Shape};

use crate::{ArgumentError, Failure, Kind, Library, Limits, PluginError, arguments};

/// One filter, parser, function or rewriter of a library. Cloning is cheap.
#[derive(Clone)]
pub struct Plugin {
    pub(crate) library: Arc<Library>,
    /// The plugin's index in the library's description.
    pub(crate) index: usize,
    pub(crate) name: Arc<str>,
    pub(crate) kind: Kind,
    pub(crate) is_native: bool,
}

impl Plugin {
    /// The name that statements use, which need not be the one in the library's description.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The same plugin, under another name in statements and errors.
    pub fn renamed(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The library that holds the plugin.
    pub fn library(&self) -> &Library {
        &self.library
    }

    /// The limits of the plugin's library.
    pub fn limits(&self) -> &Limits {
        &self.library.limits
    }

    /// Whether the plugin is a filter, a parser, a function or a rewriter.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The plugin's entry in its library's description.
    pub fn description(&self) -> &Description {
        &self.library.described.functions[self.index]
    }

    /// Whether the plugin runs as linked code, and not as a component.
    pub fn is_native(&self) -> bool {
        self.is_native
    }

    /// The shape in which a filter or parser takes what the stage before gives as `offered`.
    pub fn input(&self, offered: Shape) -> Shape {
        match self.description().properties.value("input") {
            Some("messages") => Shape::Messages,
            Some("any") => offered,
            _ => Shape::Stream,
        }
    }

    /// The shape of a filter's output.
    pub fn output(&self, input: Shape) -> Shape {
        match self.description().properties.value("output") {
            Some("messages") => Shape::Messages,
            Some("same") => input,
            _ => Shape::Stream,
        }
    }

    /// Whether no message affects the output of another, but through the state that the host keeps.
    pub fn is_stateless(&self) -> bool {
        self.description().properties.is_set("stateless")
    }

    /// Whether a filter or parser has state that commits with its load.
    pub fn keeps_state(&self) -> bool {
        self.description().properties.is_set("state")
    }

    /// How a file is cut for a filter or parser that takes messages.
    pub fn framing(&self) -> Framing {
        self.description().properties.value("framing").and_then(Framing::named).unwrap_or_default()
    }

    /// Whether it wants a file's very bytes, so that no compression or encoding is detected.
    pub fn wants_bytes(&self) -> bool {
        match self.input(Shape::Stream) {
            Shape::Stream => !self.description().properties.is_set("text"),
            Shape::Messages => self.framing() != Framing::Lines,
        }
    }

    /// The kinds of key that a parser can read, as the WIT's `keys` lists them.
    pub fn key_formats(&self) -> impl Iterator<Item = &str> {
        self.listed("keys")
    }

    /// The columns of a table that is made for a parser, as in `CREATE TABLE`.
    pub fn declared_columns(&self) -> Option<&str> {
        self.description().properties.value("columns")
    }

    /// Whether a parser's format says how its numbers are written.
    pub fn has_own_numbers(&self) -> bool {
        self.description().properties.is_set("own-numbers")
    }

    pub(crate) fn gives_objects(&self) -> bool {
        self.description().properties.is_set("objects")
    }

    /// Whether the plugin is a scalar or table-valued function, which queries call.
    pub fn is_function(&self) -> bool {
        matches!(self.kind, Kind::Scalar | Kind::Table)
    }

    /// Whether a function may give a value for a row that has a NULL argument.
    pub fn is_called_on_null(&self) -> bool {
        self.description().properties.is_set("called-on-null")
    }

    /// Whether a function may give different results for the same arguments.
    pub fn is_volatile(&self) -> bool {
        self.description().properties.is_set("volatile")
    }

    /// Whether a filter or parser is given null messages, which are otherwise skipped.
    pub fn wants_tombstones(&self) -> bool {
        self.description().properties.is_set("tombstones")
    }

    /// Whether it is given messages of no bytes, which are otherwise skipped.
    pub fn wants_empty_messages(&self) -> bool {
        self.description().properties.is_set("empty-messages")
    }

    /// Whether a parser fills a column with this `role`.
    pub fn fills(&self, role: &str) -> bool {
        self.listed("roles").any(|each| each == role)
    }

    /// Whether a parser's files have numbered records, and no lines.
    pub fn is_binary(&self) -> bool {
        self.description().properties.is_set("binary") || self.framing() != Framing::Lines
    }

    /// Whether the plugin comes with Penstock, and not from a user's library.
    pub fn is_built_in(&self) -> bool {
        self.library.digest.is_empty()
    }

    /// Whether a parser reports the fields that have no column.
    pub fn reports_new_fields(&self) -> bool {
        self.description().properties.is_set("new-fields") || self.gives_objects()
    }

    /// Whether a parser's rows are changes, so that its load is an upsert by the table's primary key.
    pub fn gives_changes(&self) -> bool {
        self.description().properties.is_set("changes")
    }

    /// The names of the side columns that a filter or parser reads, such as `key`.
    pub fn side_columns(&self) -> impl Iterator<Item = &str> {
        self.listed("side-columns")
    }

    /// Those that it reads too, if its source has them.
    pub fn optional_side_columns(&self) -> impl Iterator<Item = &str> {
        self.listed("optional-side-columns")
    }

    fn listed(&self, property: &str) -> impl Iterator<Item = &str> {
        let names = self.description().properties.value(property).unwrap_or_default();
        names.split(',').map(str::trim).filter(|name| !name.is_empty())
    }

    /// Checks a call's named arguments, as [`check_arguments`](crate::check_arguments) does.
    pub fn check_arguments(&self, given: &[Argument]) -> Result<Vec<Argument>, ArgumentError> {
        arguments::check_arguments(self.name(), &self.description().parameters, given)
    }

    /// Makes an error of `failure` that names this plugin.
    pub fn error(&self, failure: Failure) -> PluginError {
        PluginError {
            library: self.library.name.clone(),
            function: self.name().to_owned(),
            failure,
        }
    }
}

impl Library {
    /// The library's plugins, under their own names. They run natively if there is a native build.
    pub fn plugins(&self) -> Vec<Plugin> {
        let library = Arc::new(self.clone());
        let plugin = |(index, description): (usize, &Description)| {
            Some(Plugin {
                name: description.name.as_str().into(),
                kind: Kind::named(&description.kind)?,
                is_native: self.native.is_some(),
                library: library.clone(),
                index,
            })
        };
        self.described.functions.iter().enumerate().filter_map(plugin).collect()
    }
}

/// Two are equal if a call of either runs the same code.
impl PartialEq for Plugin {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.library.code, &other.library.code) && self.index == other.index
    }
}
