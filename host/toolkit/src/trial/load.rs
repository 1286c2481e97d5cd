//! Runs a filter or a parser through the pipeline that `COPY` uses, from memory to memory.

use std::collections::BTreeMap;

use arrow_array::RecordBatch;
use penstock_core::{Cancel, Place, Reject, Warnings, Written};
use penstock_dataflow::{
    Event, FoundRows, LoadError, Opened, Piece, Plan, Question, Reader, Report, Sink, Source,
    SourceInput, Step,
};
use penstock_runtime::{Context, Kind, Runtime};
use penstock_sdk::contract::Argument;
use penstock_sdk::convert::Allowed;
use penstock_sdk::{Column, DataType, Shape, json};

use crate::case::Sample;
use crate::{Framing, Result, failed, messages};

/// The pieces of one input. An `End` in between starts a fresh instance.
pub(crate) type Events<'a> = Box<dyn Iterator<Item = Event> + Send + 'a>;

#[derive(Default)]
pub(crate) struct Loaded {
    keeps: bool,
    /// The rows of each table that is granted, as JSON Lines.
    tables: BTreeMap<String, String>,
    pub batches: Vec<RecordBatch>,
    pub rejects: Vec<Reject>,
    pub report: Report,
}

impl Sink for Loaded {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError> {
        self.batches.extend(batches.into_iter().filter(|_| self.keeps));
        Ok(Written::default())
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError> {
        self.rejects.extend(rejects.iter().filter(|_| self.keeps).cloned());
        Ok(())
    }

    fn look_up(
        &self,
        Question { table, column, keys, .. }: &Question,
    ) -> penstock_core::Result<FoundRows> {
        let rows = self.tables[table].lines().filter_map(|row| {
            Some((json::string_of(json::member(row.as_bytes(), column)?)?, row.to_owned()))
        });
        Ok(Some(
            rows.filter(|(key, _)| {
                keys.as_ref().is_none_or(|keys| keys.binary_search(key).is_ok())
            })
            .collect(),
        ))
    }
}

impl Sample {
    pub(crate) fn steps(&self) -> impl Iterator<Item = &Step> {
        self.earlier.iter().chain([&self.step])
    }

    pub(crate) fn context(&self) -> Context {
        let warnings = if self.is_quiet { Warnings::to(drop) } else { Warnings::default() };
        Context { warnings, ..Context::default() }
    }

    /// The shape in which the source gives it.
    pub(crate) fn shape(&self) -> Shape {
        match self.framing {
            Framing::File => Shape::Stream,
            _ => self
                .steps()
                .next()
                .map_or(Shape::Messages, |step| step.plugin.input(Shape::Messages)),
        }
    }

    /// In messages or bytes.
    pub(crate) fn length(&self) -> usize {
        if self.shape() == Shape::Stream { self.bytes.len() } else { self.messages.len() }
    }

    /// These messages or bytes. Past the end, the sample starts again.
    pub(crate) fn piece(&self, part: std::ops::Range<usize>) -> Piece {
        let mut piece = Piece::default();
        for index in part.map(|index| index % self.length()) {
            if self.shape() == Shape::Stream {
                piece.data.push(self.bytes[index]);
                continue;
            }
            let message = &self.messages[index];
            piece.data.extend_from_slice(&message.value);
            piece.ends.push(piece.data.len() as u32);
            piece.positions.push(message.line);
        }
        piece
    }

    /// Unless it `keeps`, it only counts the output.
    pub(crate) fn load(
        &self,
        runtime: &Runtime,
        events: Events<'_>,
        keeps: bool,
    ) -> Result<Loaded> {
        let (filters, parser, columns) = match self.step.plugin.kind() {
            Kind::Filter => {
                let plugin = runtime.collector();
                let arguments =
                    vec![Argument { name: "keeps".into(), value: Some(keeps.to_string().into()) }];
                (
                    self.steps().cloned().collect(),
                    Step { plugin, arguments },
                    vec![Column::new("output", DataType::Binary).into()],
                )
            }
            _ => (self.earlier.clone(), self.step.clone(), self.columns.clone()),
        };
        let allowed = parser.allowed(Allowed::default()).map_err(failed)?;
        let mut plan = Plan {
            filters,
            parser: Some(parser),
            context: self.context(),
            columns,
            granted_tables: self.tables.keys().cloned().collect(),
            ..Plan::default()
        };
        if allowed.any() {
            plan.allow(allowed).map_err(failed)?;
        }
        let mut source = MemorySource {
            shape: self.shape(),
            messages: &self.messages,
            events,
            side: Vec::new(),
        };
        let mut loaded = Loaded { keeps, tables: self.tables.clone(), ..Loaded::default() };
        loaded.report =
            penstock_dataflow::run(&plan, &mut source, &mut loaded, &mut |_| {}).map_err(failed)?;
        Ok(loaded)
    }
}

/// Knows of each message what Kafka would.
struct MemorySource<'a> {
    shape: Shape,
    messages: &'a [messages::Message],
    events: Events<'a>,
    side: Vec<Column>,
}

impl Source for MemorySource<'_> {
    fn name(&self) -> &str {
        "the sample"
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn side_columns(&self) -> Vec<Column> {
        if self.shape == Shape::Messages { penstock_kafka::side_columns() } else { Vec::new() }
    }

    fn open(&mut self, side: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        self.side = side.to_vec();
        let inputs = vec![SourceInput::new(Place::File("input".into()), true)];
        Ok(Opened { inputs, readers: vec![Box::new(self)], total: None })
    }
}

impl Reader for &mut MemorySource<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let mut event = self.events.next().unwrap_or(Event::Done);
        if let Event::Data(_, piece) = &mut event {
            let lines = piece.positions.iter().filter(|_| !self.side.is_empty());
            let own: Vec<_> = lines
                .map(|&line| {
                    &self.messages[self.messages.partition_point(|message| message.line < line)]
                })
                .collect();
            piece.side =
                self.side.iter().map(|column| messages::side_column(column, &own)).collect();
        }
        Ok(event)
    }
}
