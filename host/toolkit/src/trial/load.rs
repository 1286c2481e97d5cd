//! Runs a filter or a parser through the pipeline that `COPY` uses, from memory to memory.

use arrow_array::{RecordBatch, new_null_array};
use penstock_core::{Cancel, Place, Reject, Written};
use penstock_dataflow::{
    Event, LoadError, Opened, Piece, Plan, Reader, Report, Sink, Source, SourceInput, Step,
};
use penstock_runtime::{Kind, Runtime, arrow_field};
use penstock_sdk::contract::Argument;
use penstock_sdk::convert::Allowed;
use penstock_sdk::{Column, DataType, Shape};

use crate::case::Sample;
use crate::{Framing, Result, collector, failed};

/// The pieces of one input. An `End` in between starts a fresh instance.
pub(crate) type Events<'a> = Box<dyn Iterator<Item = Event> + Send + 'a>;

#[derive(Default)]
pub(crate) struct Loaded {
    keeps: bool,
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
}

impl Sample {
    /// The shape in which the source gives it.
    pub(crate) fn shape(&self) -> Shape {
        match self.framing {
            Framing::File => Shape::Stream,
            _ => self.step.plugin.input(Shape::Messages),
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
            let (line, message) = &self.messages[index];
            piece.data.extend_from_slice(message);
            piece.ends.push(piece.data.len() as u32);
            piece.positions.push(*line);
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
                let plugin = runtime.find(collector::NAME).expect("the subject links it").clone();
                let arguments =
                    vec![Argument { name: "keeps".into(), value: Some(keeps.to_string().into()) }];
                (
                    vec![self.step.clone()],
                    Step { plugin, arguments },
                    vec![Column::new("output", DataType::Binary)],
                )
            }
            _ => (Vec::new(), self.step.clone(), self.columns.clone()),
        };
        let allowed = parser.allowed(Allowed::default()).map_err(failed)?;
        let mut plan = Plan {
            filters,
            parser: Some(parser),
            columns: columns.into_iter().map(Into::into).collect(),
            ..Plan::default()
        };
        if allowed.any() {
            plan.allow(allowed).map_err(failed)?;
        }
        let mut source = MemorySource { shape: self.shape(), events, side: Vec::new() };
        let mut loaded = Loaded { keeps, ..Loaded::default() };
        loaded.report =
            penstock_dataflow::run(&plan, &mut source, &mut loaded, &mut |_| {}).map_err(failed)?;
        Ok(loaded)
    }
}

/// Knows of each message what Kafka does, as NULLs.
struct MemorySource<'a> {
    shape: Shape,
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
            let nulls =
                |column: &Column| new_null_array(arrow_field(column).data_type(), piece.ends.len());
            piece.side = self.side.iter().map(nulls).collect();
        }
        Ok(event)
    }
}
