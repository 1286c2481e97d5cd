//! What a load does, and whether its stages fit together.

use penstock_schema_registry::KEY_HEADER;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow_schema::{Schema, SchemaRef};
use penstock_core::{Check, Result};
use penstock_runtime::{Context, Converter, Kind, Plugin, Splitter, arrow_field, wanted_field};
use penstock_sdk::contract::{Argument, OpenRequest, Property};
use penstock_sdk::convert::Allowed;
use penstock_sdk::{Arguments, Column, Framing, NewFields, Shape, Wanted};

use crate::error::LoadError;
use crate::lines::LineEnd;
use crate::poison::TrapCounts;
use crate::source::SourceInput;

/// What a load does between its source and its target: the filters, the parser and the columns.
#[derive(Clone, Default)]
pub struct Plan {
    pub filters: Vec<Step>,
    /// The parser; `None` where the source gives rows.
    pub parser: Option<Step>,
    /// The columns that the parser fills.
    pub columns: Vec<Wanted>,
    /// The columns that the source fills. In a batch they follow the parser's, and the constants come last.
    pub side_columns: Vec<SideColumn>,
    pub constants: Vec<Constant>,
    /// The options of those side columns and constants that have any, by their columns' names.
    pub source_options: HashMap<String, Vec<Property>>,
    /// The changes to values that the statement asks for. Each column's own option `allow` is what counts.
    pub allowed: Allowed,
    /// How values are written: the WIT's `time-zone`, `date-order` and `decimal-mark`.
    pub style: Vec<Property>,
    /// Whether the sink may name rows that it refuses or changes, so that each must keep its record until it is written.
    pub keeps_records: bool,
    /// What finds the values that the target cannot hold. Their rows are rejects.
    pub check: Option<Arc<Check>>,
    pub upsert: Option<Upsert>,
    /// What becomes of a field that has no column.
    pub new_fields: NewFields,
    /// How many levels of new objects get a column for each member, if not all.
    pub new_depth: Option<usize>,
    /// The table's columns that the load does not read. A field with the name of one is not new.
    pub other_columns: Vec<String>,
    /// The tables in which its plugins may look rows up, as their parameters name them.
    pub granted_tables: Vec<String>,
    pub line_end: LineEnd,
    /// How many lines of a file to leave out, where a plugin takes them as messages.
    pub skipped_lines: u64,
    /// Whether the last of those goes to the parser.
    pub passes_header: bool,
    /// The number of rejects at which the load fails.
    pub reject_limit: Option<u64>,
    pub context: Context,
}

/// One filter or parser of a plan, with arguments that have been checked.
#[derive(Clone)]
pub struct Step {
    pub plugin: Plugin,
    pub arguments: Vec<Argument>,
}

impl Step {
    /// The changes to values that a load allows: those that `ALLOW` has `asked` for, and those that
    /// the statement asks for through Vertica's parameters of this parser. It is an error if the
    /// two disagree.
    pub fn allowed(&self, mut asked: Allowed) -> Result<Allowed, String> {
        let parameters = &self.plugin.description().parameters;
        for (name, word, is_allowed) in [
            ("enforce_length", "CUT", &mut asked.cut),
            ("reject_on_materialized_type_error", "NULL", &mut asked.null),
        ] {
            // A value that equals a default may not have been written.
            if !parameters
                .iter()
                .any(|parameter| parameter.name == name && parameter.default.is_none())
            {
                continue;
            }
            match self.arguments.optional(name) {
                Ok(Some(true)) if *is_allowed => {
                    return Err(format!("{name}=true contradicts ALLOW ({word})"));
                }
                Ok(Some(false)) => *is_allowed = true,
                _ => {}
            }
        }
        Ok(asked)
    }
}

/// A column that the source fills from what it knows of each message, such as its offset.
#[derive(Clone)]
pub struct SideColumn {
    /// The source's name for the column.
    pub name: String,
    /// The table's column. It has the source's type, unless the source gives text or bytes to convert.
    pub column: Column,
}

/// A column that has one value for a whole input, such as a part of its path.
#[derive(Clone)]
pub struct Constant {
    pub column: Column,
    pub value: Arc<ValueOf>,
}

/// Gives text, which is converted as a field would be.
type ValueOf = dyn Fn(&SourceInput) -> Option<String> + Send + Sync;

/// The side column that stands for each header of a message, whose name takes the place of the asterisk.
pub const ANY_HEADER: &str = "header:*";

/// The side column that has a message's key.
pub(crate) const KEY: &str = "key";

/// How a load that replaces and deletes rows by key finds the keys of tombstones.
#[derive(Clone)]
pub struct Upsert {
    /// The indexes of the parser's columns that are keys. They are `NOT NULL`.
    pub fields: Vec<usize>,
    /// The parsers that may find those in a message's key, each for the keys that it says it reads. Any other key is the text
    /// of the one field.
    pub key_parsers: Vec<Step>,
}

/// How the stages of a plan connect to a source.
pub(crate) struct Wiring {
    /// One for each filter, and then the parser's.
    pub stage_inputs: Vec<StageInput>,
    /// The side columns that any stage or the table wants.
    pub side: Vec<Column>,
    pub schema: SchemaRef,
}

/// How one stage gets its input.
pub(crate) struct StageInput {
    pub shape: Shape,
    pub lines: Lines,
    pub trap_counts: Arc<TrapCounts>,
    /// How long its calls have taken, over all inputs.
    pub nanoseconds: Arc<AtomicU64>,
}

/// What a stage has to do with the lines of a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lines {
    /// Its input is or was messages, which have origins.
    Marked,
    /// It reads the file as a stream, and the host counts lines to tell origins.
    Counted,
    /// It takes each line as a message.
    Split,
    /// It reads as a stream the lines that an earlier stage took as messages.
    Joined,
}

impl Plan {
    /// The columns of the batches that the target gets.
    pub fn schema(&self) -> SchemaRef {
        let side = self.side_columns.iter().map(|side| &side.column);
        let others =
            side.chain(self.constants.iter().map(|constant| &constant.column)).map(arrow_field);
        Arc::new(Schema::new(
            self.columns.iter().map(wanted_field).chain(others).collect::<Vec<_>>(),
        ))
    }

    /// Whether its parser says which rows delete, and so reads tombstones itself.
    pub fn parser_deletes(&self) -> bool {
        self.columns.iter().any(|wanted| wanted.role() == Some("deleted"))
    }

    /// Whether its batches may have the column [`EXTRAS`](penstock_core::EXTRAS).
    pub fn takes_extras(&self) -> bool {
        self.new_fields == NewFields::Add || self.parser_deletes()
    }

    /// The properties of the WIT's `open-request` that concern new fields.
    pub(crate) fn new_field_properties(&self) -> impl Iterator<Item = Property> {
        let depth = self.new_depth.map(|depth| Property::new("new-field-depth", depth));
        let others = self.other_columns.iter().map(|name| Property::new("other-column", name));
        [Property::new("new-fields", self.new_fields.word())].into_iter().chain(depth).chain(others)
    }

    pub(crate) fn converter(
        &self,
        column: &Column,
        context: &Context,
    ) -> Result<Converter, LoadError> {
        let options = self.source_options.get(&column.name).cloned().unwrap_or_default();
        Converter::new(&Wanted { options, ..column.clone().into() }, &self.style, context)
            .map_err(|error| LoadError::Plan(error.message))
    }

    /// Allows these changes, and those that the parser's own parameters ask for, in all of the parser's columns.
    pub fn allow(&mut self, asked: Allowed) -> Result<(), String> {
        self.allowed = self.parser.as_ref().map_or(Ok(asked), |parser| parser.allowed(asked))?;
        for wanted in &mut self.columns {
            wanted.options.push(Property::new("allow", self.allowed));
        }
        Ok(())
    }

    /// The filters in their order, and then the parser.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.filters.iter().chain(&self.parser)
    }

    pub(crate) fn wire(
        &self,
        source: &str,
        shape: Shape,
        known: &[Column],
    ) -> Result<Wiring, LoadError> {
        let mut offered = shape;
        let mut before = source;
        let mut stage_inputs: Vec<StageInput> = Vec::new();
        let mut has_marks = offered == Shape::Messages;
        for Step { plugin, .. } in self.steps() {
            let name = plugin.name();
            let input = plugin.input(offered);
            let are_lines =
                stage_inputs.iter().any(|stage_input| stage_input.lines == Lines::Split);
            let lines = match (offered, input) {
                (Shape::Stream, Shape::Messages) if !has_marks => Lines::Split,
                (Shape::Stream, Shape::Stream) if !has_marks => Lines::Counted,
                (Shape::Messages, Shape::Stream) if are_lines => Lines::Joined,
                (Shape::Messages, Shape::Stream) if plugin.kind() == Kind::Parser => {
                    return Err(LoadError::Plan(format!(
                        "{before} gives messages, but the {name} parser reads a stream; add \
                         FILTER KafkaInsertDelimiters(delimiter=E'\\n'), or use a parser of messages \
                         such as KafkaJSONParser()"
                    )));
                }
                _ => Lines::Marked,
            };
            if input == Shape::Stream && plugin.side_columns().next().is_some() {
                return Err(LoadError::Plan(format!(
                    "{name} wants side columns, which only messages have"
                )));
            }
            stage_inputs.push(StageInput {
                shape: input,
                lines,
                trap_counts: Arc::default(),
                nanoseconds: Arc::default(),
            });
            (offered, before) = (plugin.output(input), name);
            has_marks |= input == Shape::Messages || offered == Shape::Messages;
        }

        let find = |name: &str| {
            let known = known.iter().find(|column| {
                column.name == name || (column.name == ANY_HEADER && name.starts_with("header:"))
            })?;
            Some(Column { name: name.to_owned(), ..known.clone() })
        };
        let of_plugins = self.steps().flat_map(|step| step.plugin.side_columns());
        let needed = of_plugins.chain(self.side_columns.iter().map(|column| &*column.name));
        let needed = needed.map(|name| {
            find(name)
                .ok_or_else(|| LoadError::Plan(format!("{source} knows no {name} of a message")))
        });
        let of_upsert = self.upsert.iter().flat_map(|_| [KEY, KEY_HEADER]);
        let optional =
            self.steps().flat_map(|step| step.plugin.optional_side_columns()).chain(of_upsert);
        let mut side = Vec::new();
        for column in needed.chain(optional.filter_map(find).map(Ok)) {
            let column = column?;
            if !side.contains(&column) {
                side.push(column);
            }
        }
        Ok(Wiring { stage_inputs, side, schema: self.schema() })
    }

    /// Whether any of its plugins keeps state.
    pub fn keeps_state(&self) -> bool {
        self.steps().any(|step| step.plugin.keeps_state())
    }

    /// How a file is cut for the first of its plugins that takes messages.
    pub fn framing(&self) -> Framing {
        let first = self.steps().find(|step| step.plugin.input(Shape::Stream) == Shape::Messages);
        first.map(|step| step.plugin.framing()).unwrap_or_default()
    }

    /// What its parser cuts files with, if it can.
    pub fn open_splitter(&self) -> Result<Option<Splitter>, LoadError> {
        let Some(Step { plugin, arguments }) = &self.parser else { return Ok(None) };
        let request = OpenRequest {
            arguments: arguments.clone(),
            columns: Wanted::to_fields(&self.columns),
            properties: vec![
                Property::new("input", Shape::Stream.name()),
                Property::new("at-start", true),
            ],
            ..OpenRequest::default()
        };
        Ok(plugin.open_splitter(request, &self.context)?)
    }

    /// Whether a filter would take the lines of a file as messages.
    pub fn splits_lines(filters: &[Step]) -> bool {
        let mut plugins = filters.iter().map(|step| &step.plugin);
        let first = plugins.find(|plugin| {
            [plugin.input(Shape::Stream), plugin.output(Shape::Stream)].contains(&Shape::Messages)
        });
        first.is_some_and(|plugin| plugin.input(Shape::Stream) == Shape::Messages)
    }
}
