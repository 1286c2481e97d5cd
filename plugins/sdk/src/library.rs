//! A library's functions: how each describes itself, and how it is opened.

use crate::contract::{self, Binding, Description, Property, Rewritten, Scan};
use crate::{
    Bound, Column, Error, Filter, FilterInstance, Framing, FunctionInstance, Host, MessageFilter,
    MessageParser, Open, Parameter, Parser, ParserInstance, Result, Rows, Shape, Splitter,
};

type Opener<T> = fn(&Open<'_>) -> Result<T>;
type Rewriter = fn(&Scan, &dyn Host) -> Result<Rewritten>;

pub struct Library {
    name: String,
    version: String,
    definitions: Vec<Definition>,
}

impl Library {
    pub fn new(name: &str, version: &str) -> Self {
        Self { name: name.to_owned(), version: version.to_owned(), definitions: Vec::new() }
    }

    pub fn with(mut self, definition: Definition) -> Self {
        self.definitions.push(definition);
        self
    }

    pub fn describe(&self) -> contract::Library {
        contract::Library {
            name: self.name.clone(),
            version: self.version.clone(),
            functions: self.definitions.iter().map(|each| each.description.clone()).collect(),
            properties: Vec::new(),
        }
    }

    pub fn open_filter(&self, open: &Open<'_>) -> Result<FilterInstance> {
        let filter = match self.body(&open.request.function) {
            Some(Body::Filter(opener)) => opener(open)?,
            Some(Body::MessageFilter(opener)) => Box::new(opener(open)?),
            _ => return Err(self.lacks("filter", &open.request.function)),
        };
        Ok(FilterInstance::new(filter, open))
    }

    pub fn open_parser(&self, open: &Open<'_>) -> Result<ParserInstance> {
        let parser = match self.body(&open.request.function) {
            Some(Body::Parser(opener)) => opener(open)?,
            Some(Body::MessageParser(opener)) => Box::new(opener(open)?),
            _ => return Err(self.lacks("parser", &open.request.function)),
        };
        Ok(ParserInstance { parser, rows: Rows::with_options(&open.wanted()?, open)? })
    }

    /// There is none if the parser has no splitter, or its arguments leave no place to cut.
    pub fn open_splitter(&self, open: &Open<'_>) -> Result<Option<Box<dyn Splitter>>> {
        let definition =
            self.definitions.iter().find(|each| each.description.name == open.request.function);
        definition.and_then(|each| each.splitter).map_or(Ok(None), |opener| opener(open))
    }

    pub fn open_function(&self, open: &Open<'_>) -> Result<(FunctionInstance, Binding)> {
        match self.body(&open.request.function) {
            Some(Body::Function(opener)) => Ok(FunctionInstance::new(opener(open)?, open)),
            _ => Err(self.lacks("function", &open.request.function)),
        }
    }

    pub fn rewrite(&self, scan: &Scan, host: &dyn Host) -> Result<Rewritten> {
        match self.body(&scan.function) {
            Some(Body::Rewriter(rewrite)) => rewrite(scan, host),
            _ => Err(self.lacks("rewriter", &scan.function)),
        }
    }

    fn body(&self, name: &str) -> Option<&Body> {
        self.definitions.iter().find(|each| each.description.name == name).map(|each| &each.body)
    }

    fn lacks(&self, kind: &str, name: &str) -> Error {
        Error::parameter(format!("library {} has no {kind} named {name}", self.name))
    }
}

/// One function of a [`Library`].
pub struct Definition {
    description: Description,
    body: Body,
    splitter: Option<Opener<Option<Box<dyn Splitter>>>>,
}

enum Body {
    Filter(Opener<Box<dyn Filter>>),
    MessageFilter(Opener<Box<dyn MessageFilter>>),
    Parser(Opener<Box<dyn Parser>>),
    MessageParser(Opener<Box<dyn MessageParser>>),
    Function(Opener<Bound>),
    Rewriter(Rewriter),
}

impl Definition {
    /// A filter from a stream to a stream, unless [`Self::input`] or [`Self::output`] say otherwise.
    pub fn filter(name: &str, open: Opener<Box<dyn Filter>>) -> Self {
        Self::new(name, "filter", Body::Filter(open)).input(Shape::Stream).output(Shape::Stream)
    }

    /// A filter from messages to messages, unless [`Self::output`] says otherwise.
    pub fn message_filter(name: &str, open: Opener<Box<dyn MessageFilter>>) -> Self {
        let definition = Self::new(name, "filter", Body::MessageFilter(open));
        definition.input(Shape::Messages).output(Shape::Messages)
    }

    /// A parser of a stream, unless [`Self::input`] says otherwise.
    pub fn parser(name: &str, open: Opener<Box<dyn Parser>>) -> Self {
        Self::any_parser(name, Body::Parser(open)).input(Shape::Stream)
    }

    pub fn message_parser(name: &str, open: Opener<Box<dyn MessageParser>>) -> Self {
        Self::any_parser(name, Body::MessageParser(open)).input(Shape::Messages)
    }

    /// [`Rows`] applies the options and fills nested columns, for every parser.
    fn any_parser(name: &str, body: Body) -> Self {
        Self::new(name, "parser", body)
            .property("column-options", true)
            .property("allow", true)
            .property("short-years", true)
    }

    /// A function that gives one value for each row.
    pub fn scalar(name: &str, bind: Opener<Bound>) -> Self {
        Self::new(name, "scalar", Body::Function(bind))
    }

    /// A function that gives any number of rows for each row, called with `OVER ()`.
    pub fn table(name: &str, bind: Opener<Bound>) -> Self {
        Self::new(name, "table", Body::Function(bind))
    }

    pub fn rewriter(name: &str, rewrite: Rewriter) -> Self {
        Self::new(name, "rewriter", Body::Rewriter(rewrite))
    }

    fn new(name: &str, kind: &str, body: Body) -> Self {
        let (name, kind) = (name.to_owned(), kind.to_owned());
        Self {
            description: Description { name, kind, ..Description::default() },
            body,
            splitter: None,
        }
    }

    pub fn summary(mut self, summary: &str) -> Self {
        self.description.summary = summary.to_owned();
        self
    }

    pub fn parameter(mut self, parameter: Parameter) -> Self {
        self.description.parameters.push(parameter);
        self
    }

    pub fn with_parameters(self, parameters: impl IntoIterator<Item = Parameter>) -> Self {
        parameters.into_iter().fold(self, Self::parameter)
    }

    /// Adds a positional argument to a function.
    pub fn argument(mut self, column: Column) -> Self {
        self.description.arguments.push(column.to_field());
        self
    }

    pub fn input(self, shape: Shape) -> Self {
        self.property("input", shape.name())
    }

    pub fn output(self, shape: Shape) -> Self {
        self.property("output", shape.name())
    }

    /// Promises that no message affects the output of another, but through the host's state.
    pub fn stateless(self) -> Self {
        self.property("stateless", true)
    }

    /// Lets a filter or a parser use [`Host::get`], [`Host::set`] and [`Host::first`].
    pub fn keeps_state(self) -> Self {
        self.required_property("state", true)
    }

    /// Says how a file is cut into the messages that it takes, if not at its lines.
    pub fn framing(self, framing: Framing) -> Self {
        self.required_property("framing", framing.name())
    }

    /// Gives the columns of a table that is made for a parser, as in `CREATE TABLE`.
    pub fn columns(self, list: &str) -> Self {
        self.property("columns", list)
    }

    /// Has a parser put each row into column 0 as a JSON object, whose members the host matches to the table's columns.
    pub fn gives_objects(self) -> Self {
        self.required_property("objects", true)
    }

    /// Has a parser also read the key of each tombstone in an upsert, as a message that holds only the table's key.
    pub fn reads_keys(self) -> Self {
        self.property("keys", "any")
    }

    /// Lets the host cut the files of a parser of streams.
    pub fn splitter(mut self, open: Opener<Option<Box<dyn Splitter>>>) -> Self {
        self.splitter = Some(open);
        self.property("splitter", true)
    }

    /// Asks for null messages, which the host otherwise counts and leaves out.
    pub fn tombstones(self) -> Self {
        self.property("tombstones", true)
    }

    /// Asks for what the source knows about each message, as [`Message::side`](crate::Message).
    pub fn side_columns(self, names: &[&str]) -> Self {
        self.required_property("side-columns", names.join(","))
    }

    /// Like [`Self::side_columns`], for those that it can do without. [`Open::side_column`] finds each.
    pub fn optional_side_columns(self, names: &[&str]) -> Self {
        self.property("optional-side-columns", names.join(","))
    }

    /// Promises that a parser gives [`Rows::put_new_field`] each field that has no column, so that its table can grow.
    pub fn reports_new_fields(self) -> Self {
        self.property("new-fields", true)
    }

    /// Sets a property without which the function cannot work.
    pub(crate) fn required_property(mut self, name: &str, value: impl ToString) -> Self {
        self.description.requires.push(name.into());
        self.property(name, value)
    }

    /// Sets any property that the WIT's `description` lists.
    pub fn property(mut self, name: &str, value: impl ToString) -> Self {
        self.description.properties.retain(|property| property.name != name);
        self.description.properties.push(Property::new(name, value));
        self
    }
}

impl Parameter {
    pub fn boolean(name: &str, summary: &str) -> Self {
        Self::new(name, "b", summary)
    }

    pub fn integer(name: &str, summary: &str) -> Self {
        Self::new(name, "l", summary)
    }

    pub fn float(name: &str, summary: &str) -> Self {
        Self::new(name, "g", summary)
    }

    pub fn text(name: &str, summary: &str) -> Self {
        Self::new(name, "u", summary)
    }

    pub fn bytes(name: &str, summary: &str) -> Self {
        Self::new(name, "z", summary)
    }

    /// A parameter of any format that the host knows.
    pub fn new(name: &str, format: &str, summary: &str) -> Self {
        Self {
            name: name.to_ascii_lowercase(),
            format: format.to_owned(),
            required: false,
            default: None,
            summary: summary.to_owned(),
            properties: Vec::new(),
        }
    }

    pub fn required(self) -> Self {
        Self { required: true, ..self }
    }

    pub fn with_default(self, value: impl ToString) -> Self {
        Self { default: Some(value.to_string().into_bytes()), ..self }
    }

    /// Keeps the value out of errors.
    pub fn secret(mut self) -> Self {
        self.properties.push(Property::new("secret", true));
        self
    }

    /// Says that a parser's lines end with this parameter's value, where it is given.
    pub fn ends_lines(mut self) -> Self {
        self.properties.push(Property::new("line-end", true));
        self
    }

    /// Has the line of each file with this parameter's number go straight to the parser, and the lines before it nowhere.
    pub fn passes_filters(mut self) -> Self {
        self.properties.push(Property::new("passes-filters", true));
        self
    }

    /// Lets `SET name = …` replace the default of a function's parameter.
    pub fn setting(mut self, name: &str) -> Self {
        self.properties.push(Property::new("setting", name));
        self
    }
}
