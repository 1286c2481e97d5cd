//! The plugin instances of one partition or file, and the moving of bytes from each to the next.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use penstock_runtime::{Batch, Context, Converted, Converter, Filter, Parser, Plugin, PluginError};
use penstock_sdk::contract::{Filtered, OpenRequest, Property};
use penstock_sdk::{Column, Flow, Shape, Span};

use crate::inbox::Frames;
use crate::ledger::Ledger;
use crate::plan::Wiring;
use crate::queue::{Delivery, Queue};
use crate::stage::{Call, OUTPUT_BYTES, Shared, Stage};
use crate::{LoadError, Origin, Piece, Place, Plan, SourceInput, Step};

pub(crate) struct Chain<'a> {
    filters: Vec<FilterStage<'a>>,
    parser: ParserStage<'a>,
    place: Arc<Place>,
    ledger: Ledger,
}

impl<'a> Chain<'a> {
    pub(crate) fn open(
        plan: &'a Plan,
        wiring: &'a Wiring,
        input: &SourceInput,
        context: &'a Context,
    ) -> Result<Self, LoadError> {
        let ledger = Ledger::new(&wiring.side);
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
        for (step, joint) in plan.filters.iter().zip(&wiring.joints) {
            let request = request(step, joint.shape, &[]);
            filters.push(FilterStage {
                stage: Stage::open(
                    &step.plugin,
                    Plugin::open_filter,
                    request,
                    joint,
                    plan,
                    context,
                )?,
                output: step.plugin.output(joint.shape),
                unmarked: None,
            });
        }
        let (plugin, joint) = (&plan.parser.plugin, &wiring.joints[filters.len()]);
        let request = request(&plan.parser, joint.shape, &plan.columns);
        let side = plan.side_columns.iter();
        let parser = ParserStage {
            stage: Stage::open(plugin, Plugin::open_parser, request, joint, plan, context)?,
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

        let inboxes = self.filters.iter().map(|filter| &filter.stage.inbox);
        let oldest = inboxes
            .chain([&self.parser.stage.inbox])
            .filter_map(|inbox| inbox.origins().first())
            .map(|origin| origin.last)
            .min();
        self.ledger.forget_before(oldest.unwrap_or(i64::MAX));
        Ok(())
    }
}

/// Gives `frames` to the first stage, and each piece of its output to the stages after it.
/// With `are_messages`, the frames' ends are those of messages and not marks.
fn pump(
    filters: &mut [FilterStage<'_>],
    parser: &mut ParserStage<'_>,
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

struct FilterStage<'a> {
    stage: Stage<'a, Filter>,
    output: Shape,
    /// The input that has been consumed since the last mark.
    unmarked: Option<Origin>,
}

impl FilterStage<'_> {
    /// Calls the filter once. Gives its output, and whether to call it again.
    fn step(&mut self, flow: Flow, shared: Shared<'_>) -> Result<(Frames, bool), LoadError> {
        let stage = &mut self.stage;
        let Filtered { data, ends, sources, nulls, rejects, warnings, progress, .. } =
            stage.call(Filter::process, flow, shared)?;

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

        let call = Call {
            rejects,
            progress,
            output_bytes: data.len() + size_of_val(&sources[..]),
            // Bytes with no mark may have come from any input.
            last_source: if has_tail {
                Some(Span::new(0, stage.inbox.length()))
            } else {
                sources.last().copied()
            },
            counts_drops: self.output == Shape::Messages || stage.plugin.is_stateless(),
        };
        let has_work =
            stage.settle(call, Delivery { warnings, ..Delivery::default() }, flow, shared)?;
        Ok((Frames { data, ends, nulls, origins, tail }, has_work))
    }
}

struct ParserStage<'a> {
    stage: Stage<'a, Parser>,
    /// The side columns that go into the table, each with the source's name for it.
    side: Vec<(String, Converter)>,
    schema: SchemaRef,
}

impl ParserStage<'_> {
    /// Calls the parser once, and says whether to call it again.
    fn step(&mut self, flow: Flow, shared: Shared<'_>) -> Result<bool, LoadError> {
        let batch = self.stage.call(Parser::process, flow, shared)?;
        let batch = self.add_side(batch, shared.ledger);
        let Batch { columns, sources, rejects, warnings, progress } =
            batch.map_err(|error| self.stage.failed(error, shared.place))?;

        self.stage.inbox.answer(sources.iter().copied());
        let rows = RecordBatch::try_new(self.schema.clone(), columns)
            .expect("the runtime checks each column");
        let call = Call {
            rejects,
            progress,
            output_bytes: rows.get_array_memory_size(),
            last_source: sources.last().copied(),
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
