//! The plugin instances of one partition or file, and the moving of bytes from each to the next.

use std::cell::RefCell;
use std::sync::Arc;

use penstock_core::{Origin, Place};
use penstock_runtime::{Context, Filter, Plugin};
use penstock_sdk::contract::{Filtered, OpenRequest, Properties, Property};
use penstock_sdk::{Column, Flow, Shape, Span, Wanted};

use crate::inbox::{Frames, Inbox};
use crate::ledger::Ledger;
use crate::outlet::{Outlet, Tail};
use crate::parser::ParserStage;
use crate::plan::{Joint, Wiring};
use crate::queue::{Delivery, Queue};
use crate::stage::{Call, OUTPUT_BYTES, Shared, Stage};
use crate::upsert::Keys;
use crate::{LoadError, Piece, Plan, SourceInput, Step};

pub(crate) struct Chain {
    filters: Vec<FilterStage>,
    parser: ParserStage,
    place: Arc<Place>,
    ledger: Ledger,
    replayed: Option<Origin>,
    /// Set where a commit may come while a stage holds input.
    tail: Option<RefCell<Tail>>,
}

impl Chain {
    pub(crate) fn open(
        plan: &Plan,
        wiring: &Wiring,
        input: &SourceInput,
        context: &Context,
    ) -> Result<Self, LoadError> {
        let ledger = Ledger::new(&wiring.side);
        let filters = open_filters(plan, wiring, input, context)?;
        let step =
            plan.parser.as_ref().ok_or_else(|| LoadError::Plan("bytes need a parser".into()))?;
        let joint = &wiring.joints[filters.len()];
        let request = request(step, joint.shape, &plan.columns, plan, wiring, input);
        let stage = Stage::open(&step.plugin, Plugin::open_parser, request, joint, plan, context)?;
        let keys =
            plan.upsert.as_ref().map(|upsert| Keys::open(upsert, plan, wiring, input, context));
        let parser = ParserStage::new(stage, keys.transpose()?, plan, wiring, input, context)?;
        let place = match &input.place {
            Place::File(name) if step.plugin.is_binary() => Place::Records(name.clone()),
            other => other.clone(),
        };
        Ok(Self {
            filters,
            parser,
            place: Arc::new(place),
            ledger,
            replayed: input.replayed,
            tail: None,
        })
    }

    /// Readies it for [`Self::push_to_pause`].
    pub(crate) fn pausing(self) -> Self {
        Self { tail: Some(RefCell::default()), ..self }
    }

    /// Like [`Self::push`], for messages after which a commit may come. While a record is
    /// unfinished it takes them one at a time, to find the first at whose end no stage holds input.
    pub(crate) fn push_to_pause(
        &mut self,
        mut piece: Piece,
        queue: &Queue,
    ) -> Result<(), LoadError> {
        let mut taken = 0;
        while self.holds_input() && taken + 1 < piece.ends.len() {
            self.push(piece.messages(taken..taken + 1), Flow::Pause, queue)?;
            taken += 1;
        }
        if taken > 0 {
            piece = piece.messages(taken..piece.ends.len());
        }
        self.push(piece, Flow::Pause, queue)
    }

    /// The first message whose rows and rejects are held back, if any are.
    pub(crate) fn held_from(&self) -> Result<Option<i64>, LoadError> {
        self.tail.as_ref().map_or(Ok(None), |tail| tail.borrow().start(&self.place))
    }

    fn inboxes(&self) -> impl Iterator<Item = &Inbox> {
        self.filters.iter().map(|filter| &filter.stage.inbox).chain([&self.parser.stage.inbox])
    }

    fn holds_input(&self) -> bool {
        self.inboxes().any(|inbox| !inbox.is_empty() || inbox.held_bytes() > 0)
    }

    /// Runs a piece through every stage, and hands the rows and rejects to the queue.
    pub(crate) fn push(
        &mut self,
        piece: Piece,
        flow: Flow,
        queue: &Queue,
    ) -> Result<(), LoadError> {
        let Piece { data, ends, nulls, positions, side, line, .. } = piece;
        line.into_iter().for_each(|line| self.parser.stage.inbox.jump_to(line));
        let origins = positions.iter().copied().map(Origin::exactly).collect();
        let outlet = Outlet { queue, place: &self.place, tail: self.tail.as_ref() };
        outlet.note_messages(&positions, data.len())?;
        self.ledger.push(positions, side);
        let shared = Shared {
            place: &self.place,
            ledger: &self.ledger,
            outlet: &outlet,
            replayed: self.replayed,
        };
        let frames = Frames { data, ends, nulls, origins, tail: None };
        pump(&mut self.filters, &mut self.parser, frames, true, flow, shared)?;
        if !self.holds_input() {
            outlet.release()?;
        }

        let oldest = self
            .inboxes()
            .filter_map(|inbox| inbox.origins().first())
            .map(|origin| origin.last)
            .min();
        self.ledger.forget_before(oldest.unwrap_or(i64::MAX));
        Ok(())
    }
}

pub(crate) fn open_filters(
    plan: &Plan,
    wiring: &Wiring,
    input: &SourceInput,
    context: &Context,
) -> Result<Vec<FilterStage>, LoadError> {
    let open = |(step, joint): (&Step, &Joint)| {
        let request = request(step, joint.shape, &[], plan, wiring, input);
        Ok(FilterStage {
            stage: Stage::open(&step.plugin, Plugin::open_filter, request, joint, plan, context)?,
            output: step.plugin.output(joint.shape),
            unmarked: None,
        })
    };
    plan.filters.iter().zip(&wiring.joints).map(open).collect()
}

pub(crate) fn request(
    step: &Step,
    shape: Shape,
    columns: &[Wanted],
    plan: &Plan,
    wiring: &Wiring,
    input: &SourceInput,
) -> OpenRequest {
    let side = |name: &str| wiring.side.iter().find(|column| column.name == name);
    OpenRequest {
        function: step.plugin.name().to_owned(),
        arguments: step.arguments.clone(),
        columns: Wanted::to_fields(columns),
        side_columns: step.plugin.side_columns().filter_map(side).map(Column::to_field).collect(),
        properties: [
            Property::new("input", shape.name()),
            Property::new("at-start", input.at_start),
            Property::new("output-bytes", OUTPUT_BYTES),
            Property::new("unchanged", true),
        ]
        .into_iter()
        .chain(input.replayed.map(|_| Property::new("replay", true)))
        .chain(plan.style.iter().chain(&input.properties).cloned())
        .collect(),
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
    let first = filters.first().map_or(&parser.stage.plugin, |filter| &filter.stage.plugin);
    if are_messages && !frames.nulls.is_empty() && parser.deletes() && !first.wants_tombstones() {
        // A tombstone goes past the stages, but not past the rows of the messages before it.
        for run in frames.runs() {
            match run.nulls.is_empty() {
                true => pump(filters, parser, run, true, Flow::Pause, shared)?,
                false => parser.delete(&run.origins, shared)?,
            }
        }
        return pump(filters, parser, Frames::default(), true, flow, shared);
    }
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

pub(crate) struct FilterStage {
    stage: Stage<Filter>,
    output: Shape,
    /// The input that has been consumed since the last mark.
    unmarked: Option<Origin>,
}

impl FilterStage {
    /// Calls the filter once. Gives its output, and whether to call it again.
    fn step(&mut self, flow: Flow, shared: Shared<'_>) -> Result<(Frames, bool), LoadError> {
        let stage = &mut self.stage;
        let Filtered { data, ends, sources, nulls, rejects, warnings, progress, properties } =
            stage.call(Filter::process, flow, shared)?;
        if properties.is_set("unchanged") {
            return stage.pass_on(Delivery { warnings, ..Delivery::default() }, shared);
        }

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
            numbers: Vec::new(),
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
