//! The plugin instances of one partition or file, and the moving of bytes from each to the next.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use penstock_runtime::{
    Batch, Context, Converted, Converter, Failure, Filter, Parser, Plugin, PluginError, from_arrow,
};
use penstock_sdk::contract::{self, Array, Filtered, OpenRequest, Properties, Property};
use penstock_sdk::{Column, Flow, Progress, Shape, Span};

use crate::inbox::{Frames, Inbox};
use crate::ledger::Ledger;
use crate::plan::Wiring;
use crate::queue::{Delivery, Queue};
use crate::{LoadError, Origin, Piece, Place, Plan, Reject, SourceInput, Step};

/// The most input that a stage may leave unconsumed, and so the longest record of a stream.
const MAX_RECORD_BYTES: usize = 32 << 20;

/// The size at which a call should hand over its output.
const OUTPUT_BYTES: usize = 4 << 20;

/// The most that a stage may give while it consumes nothing, so that endless output ends.
const MAX_OUTPUT_WITHOUT_INPUT: usize = 1 << 30;

pub(crate) struct Chain {
    filters: Vec<FilterStage>,
    parser: ParserStage,
    place: Arc<Place>,
    ledger: Ledger,
}

/// What every stage of a chain needs while it runs.
#[derive(Clone, Copy)]
struct Shared<'a> {
    place: &'a Arc<Place>,
    ledger: &'a Ledger,
    queue: &'a Queue,
}

impl Chain {
    pub(crate) fn open(
        plan: &Plan,
        wiring: &Wiring,
        input: &SourceInput,
        context: &Context,
    ) -> Result<Self, LoadError> {
        let ledger = Ledger::new(&wiring.side);
        let line_end = wiring.counts_lines.then_some(&plan.line_end[..]);
        let request =
            |Step { plugin, arguments }: &Step, shape: Shape, columns: &[Column]| OpenRequest {
                function: plugin.name().to_owned(),
                arguments: arguments.clone(),
                columns: columns.iter().map(Column::to_field).collect(),
                side_columns: plugin
                    .side_columns()
                    .map(|name| ledger.column(name).1.to_field())
                    .collect(),
                properties: vec![
                    Property::new("input", shape.name()),
                    Property::new("at-start", input.at_start),
                    Property::new("time-zone", &plan.time_zone),
                    Property::new("output-bytes", OUTPUT_BYTES),
                ],
            };

        let mut filters = Vec::new();
        for (step, &shape) in plan.filters.iter().zip(&wiring.inputs) {
            filters.push(FilterStage {
                filter: step.plugin.open_filter(request(step, shape, &[]), context)?,
                stage: Stage::new(&step.plugin, Inbox::new(shape, line_end)),
                output: step.plugin.output(shape),
                unmarked: None,
            });
        }
        let shape = wiring.inputs[filters.len()];
        let side = plan.side_columns.iter();
        let parser = ParserStage {
            parser: plan
                .parser
                .plugin
                .open_parser(request(&plan.parser, shape, &plan.columns), context)?,
            stage: Stage::new(&plan.parser.plugin, Inbox::new(shape, line_end)),
            side: side
                .map(|side| {
                    (side.name.clone(), Converter::new(&side.column, &plan.time_zone, context))
                })
                .collect(),
            schema: wiring.schema.clone(),
        };
        Ok(Self { filters, parser, place: Arc::new(input.place.clone()), ledger })
    }

    /// Runs a piece through every stage, and hands the rows and rejects to the queue.
    pub(crate) fn push(
        &mut self,
        piece: Piece,
        flow: Flow,
        queue: &Queue,
    ) -> Result<(), LoadError> {
        let Piece { data, ends, nulls, positions, side, .. } = piece;
        let origins = positions.iter().copied().map(Origin::exactly).collect();
        self.ledger.push(positions, side);
        let shared = Shared { place: &self.place, ledger: &self.ledger, queue };
        let frames = Frames { data, ends, nulls, origins, tail: None };
        pump(&mut self.filters, &mut self.parser, frames, true, flow, shared)?;

        let stages = self.filters.iter().map(|filter| &filter.stage).chain([&self.parser.stage]);
        let oldest = stages
            .filter_map(|stage| stage.inbox.origins().first())
            .map(|origin| origin.last)
            .min();
        self.ledger.forget_before(oldest.unwrap_or(i64::MAX));
        Ok(())
    }
}

/// Gives `frames` to the first stage, and each piece of its output to the stages after it.
/// With `are_messages`, the frames' ends are those of messages and not marks.
fn pump(
    filters: &mut [FilterStage],
    parser: &mut ParserStage,
    frames: Frames,
    are_messages: bool,
    flow: Flow,
    shared: Shared<'_>,
) -> Result<(), LoadError> {
    let Some((filter, later)) = filters.split_first_mut() else {
        let mut has_work = parser.stage.receive(frames, are_messages, flow, shared)?;
        while has_work {
            has_work = parser.step(flow, shared)?;
        }
        return Ok(());
    };
    let mut has_work = filter.stage.receive(frames, are_messages, flow, shared)?;
    while has_work {
        let output;
        (output, has_work) = filter.step(flow, shared)?;
        let flow = if has_work { Flow::More } else { flow };
        pump(later, parser, output, filter.output == Shape::Messages, flow, shared)?;
    }
    Ok(())
}

/// What filters and parsers have in common: their input, and the account of what became of it.
struct Stage {
    plugin: Plugin,
    name: Arc<str>,
    inbox: Inbox,
    output_without_input: usize,
}

impl Stage {
    fn new(plugin: &Plugin, inbox: Inbox) -> Self {
        Self { plugin: plugin.clone(), name: plugin.name().into(), inbox, output_without_input: 0 }
    }

    /// Says whether the plugin should be called.
    fn receive(
        &mut self,
        mut frames: Frames,
        are_messages: bool,
        flow: Flow,
        shared: Shared<'_>,
    ) -> Result<bool, LoadError> {
        let keep_nulls = self.plugin.wants_tombstones() && self.inbox.shape() == Shape::Messages;
        if are_messages && let empty @ 1.. = frames.remove_empty(keep_nulls) {
            shared.queue.deliver(Delivery { empty, ..Delivery::default() })?;
        }
        self.inbox.push(frames, flow);
        let has_work = !self.inbox.is_empty() || flow != Flow::More;
        if !has_work {
            self.check_held(shared)?;
        }
        Ok(has_work)
    }

    fn side(&self, ledger: &Ledger) -> Vec<Array> {
        let mut found = None;
        let gather = |name: &str| {
            let found =
                found.get_or_insert_with(|| ledger.find(self.inbox.origins().iter().copied()));
            from_arrow(&ledger.gather(name, found), ledger.column(name).1.data_type)
        };
        self.plugin.side_columns().map(gather).collect()
    }

    fn failed(&mut self, error: PluginError, place: &Place) -> LoadError {
        let place = match self.inbox.length() {
            0 => format!("{place}: "),
            length => format!("{}: ", place.at(self.inbox.origin(Span::new(0, length)))),
        };
        LoadError::plugin(error, place)
    }

    fn reject(&mut self, reject: contract::Reject, place: &Arc<Place>) -> Reject {
        let contract::Reject { source, reason, data } = reject;
        self.inbox.answer([source].into_iter());
        let data = data.unwrap_or_else(|| self.inbox.bytes(source).to_vec());
        Reject {
            place: place.clone(),
            origin: self.inbox.origin(source),
            stage: self.name.clone(),
            data,
            reason,
        }
    }

    /// Ends a call that gave `delivery`, and says whether the plugin should be called again.
    fn settle(
        &mut self,
        call: Call,
        mut delivery: Delivery,
        flow: Flow,
        shared: Shared<'_>,
    ) -> Result<bool, LoadError> {
        let Call { rejects, progress, output_bytes, counts_drops } = call;
        delivery.rejects =
            rejects.into_iter().map(|reject| self.reject(reject, shared.place)).collect();

        // A call is charged for a full output, so that one which gives nothing ends too.
        let stalled = self.output_without_input + output_bytes.max(OUTPUT_BYTES);
        self.output_without_input =
            if progress.consumed == 0 && progress.more { stalled } else { 0 };
        if self.output_without_input > MAX_OUTPUT_WITHOUT_INPUT {
            let endless = Failure::Contract(
                "it keeps asking to be called again, and consumes no input".into(),
            );
            return Err(self.failed(self.plugin.error(endless), shared.place));
        }

        let dropped = self.inbox.consume(progress);
        delivery.dropped = counts_drops.then(|| (self.name.clone(), dropped));
        let unfinished = self.inbox.unfinished(flow).filter(|_| !progress.more);
        if let Some(source) = unfinished {
            let reason = "the input ends inside a record".into();
            delivery
                .rejects
                .push(self.reject(contract::Reject { source, reason, data: None }, shared.place));
            self.inbox.consume(Progress::done(source.end as usize));
        }
        shared.queue.deliver(delivery)?;
        let has_work = progress.more || (unfinished.is_some() && !self.inbox.is_empty());
        if !has_work {
            self.check_held(shared)?;
        }
        Ok(has_work)
    }

    fn check_held(&mut self, shared: Shared<'_>) -> Result<(), LoadError> {
        if self.inbox.held_bytes() <= MAX_RECORD_BYTES {
            return Ok(());
        }
        let place = shared.place.at(self.inbox.origin(Span::at(0)));
        Err(LoadError::RecordTooLong { place, limit: MAX_RECORD_BYTES })
    }
}

/// What a call returned beside its output.
struct Call {
    rejects: Vec<contract::Reject>,
    progress: Progress,
    output_bytes: usize,
    /// Whether a message that nothing names was dropped, or may yet be part of later output.
    counts_drops: bool,
}

struct FilterStage {
    stage: Stage,
    filter: Filter,
    output: Shape,
    /// The input that has been consumed since the last mark.
    unmarked: Option<Origin>,
}

impl FilterStage {
    /// Calls the filter once. Gives its output, and whether to call it again.
    fn step(&mut self, flow: Flow, shared: Shared<'_>) -> Result<(Frames, bool), LoadError> {
        let stage = &mut self.stage;
        let filtered = self.filter.process(&stage.inbox.input(&stage.side(shared.ledger), flow));
        let Filtered { data, ends, sources, nulls, rejects, warnings, progress, .. } =
            filtered.map_err(|error| stage.failed(error, shared.place))?;

        stage.inbox.answer(sources.iter().copied());
        let origins = sources.iter().map(|&source| stage.inbox.origin(source)).collect();
        let marked = sources.last().map_or(0, |source| source.end);
        self.unmarked = self.unmarked.filter(|_| sources.is_empty());
        if progress.consumed > marked {
            self.unmarked = Some(
                stage
                    .inbox
                    .origin(Span { start: marked, end: progress.consumed })
                    .and(self.unmarked),
            );
        }
        let has_tail = data.len() as u32 > ends.last().copied().unwrap_or(0);
        let tail = has_tail.then(|| {
            self.unmarked.unwrap_or_else(|| stage.inbox.origin(Span { start: marked, end: marked }))
        });

        let counts_drops = self.output == Shape::Messages
            || stage.plugin.description().properties.is_set("stateless");
        let call = Call { rejects, progress, output_bytes: data.len(), counts_drops };
        let has_work =
            stage.settle(call, Delivery { warnings, ..Delivery::default() }, flow, shared)?;
        Ok((Frames { data, ends, nulls, origins, tail }, has_work))
    }
}

struct ParserStage {
    stage: Stage,
    parser: Parser,
    /// The side columns that go into the table, each with the source's name for it.
    side: Vec<(String, Converter)>,
    schema: SchemaRef,
}

impl ParserStage {
    /// Calls the parser once, and says whether to call it again.
    fn step(&mut self, flow: Flow, shared: Shared<'_>) -> Result<bool, LoadError> {
        let stage = &mut self.stage;
        let batch = self.parser.process(&stage.inbox.input(&stage.side(shared.ledger), flow));
        let batch = batch.and_then(|batch| self.add_side(batch, shared.ledger));
        let Batch { columns, sources, rejects, warnings, progress } =
            batch.map_err(|error| self.stage.failed(error, shared.place))?;

        self.stage.inbox.answer(sources.into_iter());
        let rows = RecordBatch::try_new(self.schema.clone(), columns)
            .expect("the runtime checks each column");
        let call = Call {
            rejects,
            progress,
            output_bytes: rows.get_array_memory_size(),
            counts_drops: true,
        };
        let rows = Some(rows).filter(|rows| rows.num_rows() > 0);
        self.stage.settle(call, Delivery { rows, warnings, ..Delivery::default() }, flow, shared)
    }

    fn add_side(&mut self, mut batch: Batch, ledger: &Ledger) -> Result<Batch, PluginError> {
        if self.side.is_empty() {
            return Ok(batch);
        }
        let found =
            ledger.find(batch.sources.iter().map(|&source| self.stage.inbox.origin(source)));
        let mut converted = Converted::default();
        for (name, converter) in &mut self.side {
            let column = converter.convert(ledger.gather(name, &found), &mut converted);
            batch.columns.push(column.map_err(|failure| self.stage.plugin.error(failure))?);
        }
        batch.apply(converted);
        Ok(batch)
    }
}
