//! What a load does, and whether its stages fit together.

use std::sync::Arc;

use arrow_schema::{Schema, SchemaRef};
use penstock_runtime::{Context, Kind, Plugin, arrow_field};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, Shape};

use crate::{LoadError, Source};

pub struct Plan {
    pub filters: Vec<Step>,
    pub parser: Step,
    /// What the parser fills.
    pub columns: Vec<Column>,
    /// What the source fills. In a batch these follow the parser's columns.
    pub side_columns: Vec<SideColumn>,
    pub time_zone: String,
    /// What ends a line, for the line numbers of a file's rejects.
    pub line_end: Vec<u8>,
    /// The number of rejects at which the load fails.
    pub reject_limit: Option<u64>,
    pub context: Context,
}

/// A plugin, with arguments that have been checked.
pub struct Step {
    pub plugin: Plugin,
    pub arguments: Vec<Argument>,
}

pub struct SideColumn {
    /// The source's name for it.
    pub name: String,
    /// It has the source's type, unless that is text or bytes, which are converted to this one.
    pub column: Column,
}

/// How the stages of a plan connect to a source.
pub(crate) struct Wiring {
    /// The shape that each filter takes, and then the parser.
    pub inputs: Vec<Shape>,
    /// The side columns that any stage or the table wants.
    pub side: Vec<Column>,
    pub counts_lines: bool,
    pub schema: SchemaRef,
}

impl Plan {
    /// The columns of the batches that the target gets.
    pub fn schema(&self) -> SchemaRef {
        let columns = self.columns.iter().chain(self.side_columns.iter().map(|side| &side.column));
        Arc::new(Schema::new(columns.map(arrow_field).collect::<Vec<_>>()))
    }

    fn steps(&self) -> impl Iterator<Item = &Step> {
        self.filters.iter().chain([&self.parser])
    }

    pub(crate) fn wire(&self, source: &dyn Source) -> Result<Wiring, LoadError> {
        let (mut offered, mut before) = (source.shape(), source.name());
        let mut inputs = Vec::new();
        for Step { plugin, .. } in self.steps() {
            let (name, input) = (plugin.name(), plugin.input(offered));
            if plugin.kind() == Kind::Parser && (offered, input) == (Shape::Messages, Shape::Stream)
            {
                return Err(LoadError::Plan(format!(
                    "{before} gives messages, but the {name} parser reads a stream; add \
                     FILTER KafkaInsertDelimiters(delimiter=E'\\n'), or use a parser of messages \
                     such as KafkaJSONParser()"
                )));
            }
            // A stream made of messages still has their marks. A file never had any.
            if (source.shape(), offered, input) == (Shape::Stream, Shape::Stream, Shape::Messages) {
                let message = format!(
                    "{name} needs messages, as KafkaSource gives, but {before} gives a stream"
                );
                return Err(LoadError::Plan(message));
            }
            if input == Shape::Stream && plugin.side_columns().next().is_some() {
                return Err(LoadError::Plan(format!(
                    "{name} wants side columns, which only messages have"
                )));
            }
            inputs.push(input);
            (offered, before) = (plugin.output(input), name);
        }

        let (known, mut side) = (source.side_columns(), Vec::new());
        let of_plugins = self.steps().flat_map(|step| step.plugin.side_columns());
        for name in of_plugins.chain(self.side_columns.iter().map(|column| &*column.name)) {
            let lacks =
                || LoadError::Plan(format!("{} knows no {name} of a message", source.name()));
            let column = known.iter().find(|column| column.name == name).ok_or_else(lacks)?;
            if !side.contains(column) {
                side.push(column.clone());
            }
        }

        Ok(Wiring {
            inputs,
            side,
            counts_lines: source.shape() == Shape::Stream,
            schema: self.schema(),
        })
    }
}
