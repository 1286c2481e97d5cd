//! The plugin instances of one partition or file, and the moving of bytes from each to the next.

use std::cell::RefCell;
use std::sync::Arc;

use penstock_core::{Origin, Place, Result};
use penstock_runtime::{Context, Filter, Plugin, SharedState};
use penstock_sdk::contract::{Filtered, Properties};
use penstock_sdk::{Flow, Framing, Shape, Span};

use crate::buffer::Buffer;
use crate::error::LoadError;
use crate::inbox::Inbox;
use crate::outlet::{HeldOutput, Outlet};
use crate::parser::ParserStage;
use crate::plan::{Plan, StageInput, Step, Wiring};
use crate::queue::{Delivery, Queue};
use crate::side_columns::SideColumnStore;
use crate::source::{Piece, SourceInput};
use crate::stage::{CallOutcome, ChainContext, Stage, open_request};
use crate::upsert::TombstoneKeys;

/// The filters and the parser of one input.
pub(crate) struct Chain {
    filters: Vec<FilterStage>,
    parser: ParserStage,
    place: Arc<Place>,
    side_store: SideColumnStore,
    /// For each stage, its state if it keeps any.
    states: Vec<Option<SharedState>>,

    last_offset: Option<i64>,
    replayed: Option<Origin>,

    /// The output that is held back; `None` unless a commit may come while a stage holds input.
    held_output: Option<RefCell<HeldOutput>>,
}

impl Chain {
    pub(crate) fn open(
        plan: &Plan,
        wiring: &Wiring,
        input: &SourceInput,
        context: &Context,
        states: Vec<Option<SharedState>>,
    ) -> Result<Self, LoadError> {
        let side_store = SideColumnStore::new(&wiring.side);
        let filters = open_filters(plan, wiring, input, context, &states)?;
        let step =
            plan.parser.as_ref().ok_or_else(|| LoadError::Plan("bytes need a parser".into()))?;
        let stage_input = &wiring.stage_inputs[filters.len()];
        let mut request = open_request(step, stage_input.shape, &plan.columns, plan, wiring, input);
        request.properties.extend(plan.new_field_properties());
        let stage = Stage::open(
            &step.plugin,
            Plugin::open_parser,
            request,
            stage_input,
            plan,
            &Context { state: states[filters.len()].clone(), ..context.clone() },
        )?;
        let keys = plan
            .upsert
            .as_ref()
            .map(|upsert| TombstoneKeys::open(upsert, plan, wiring, input, context));
        let parser = ParserStage::new(stage, keys.transpose()?, plan, wiring, input, context)?;
        let place = match &input.place {
            Place::File(name) if step.plugin.is_binary() || plan.framing() != Framing::Lines => {
                Place::Records(name.clone())
            }
            other => other.clone(),
        };
        Ok(Self {
            filters,
            parser,
            place: Arc::new(place),
            side_store,
            states,
            replayed: input.replayed,
            held_output: None,
            last_offset: None,
        })
    }

    /// Readies the chain for [`Self::push_to_pause`].
    pub(crate) fn with_pauses(self) -> Self {
        Self { held_output: Some(RefCell::default()), ..self }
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
        self.held_output.as_ref().map_or(Ok(None), |held| held.borrow().start(&self.place))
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
        if let Some(line) = line {
            self.filters.iter_mut().for_each(|filter| filter.stage.jump_to(line));
            self.parser.stage.jump_to(line);
        }
        self.last_offset = positions.last().copied().or(self.last_offset);
        let origins = positions.iter().copied().map(Origin::exactly).collect();
        let outlet = Outlet { queue, place: &self.place, held: self.held_output.as_ref() };
        outlet.note_messages(&positions, data.len())?;
        self.side_store.push(positions, side);
        let chain = ChainContext {
            place: &self.place,
            side_store: &self.side_store,
            outlet: &outlet,
            replayed: self.replayed,
        };
        let buffer = Buffer { data, ends, nulls, origins, trailing: None };
        pump(&mut self.filters, &mut self.parser, buffer, true, flow, chain)?;
        if !self.holds_input() {
            outlet.release()?;
            self.states.iter().flatten().for_each(|state| state.lock().release(self.last_offset));
        }

        let oldest = self
            .inboxes()
            .filter_map(|inbox| inbox.origins().first())
            .map(|origin| origin.last)
            .min();
        self.side_store.forget_before(oldest.unwrap_or(i64::MAX));
        Ok(())
    }
}

pub(crate) fn open_filters(
    plan: &Plan,
    wiring: &Wiring,
    input: &SourceInput,
    context: &Context,
    states: &[Option<SharedState>],
) -> Result<Vec<FilterStage>, LoadError> {
    let open = |((step, stage_input), state): ((&Step, &StageInput), &Option<SharedState>)| {
        let request = open_request(step, stage_input.shape, &[], plan, wiring, input);
        Ok(FilterStage {
            stage: Stage::open(
                &step.plugin,
                Plugin::open_filter,
                request,
                stage_input,
                plan,
                &Context { state: state.clone(), ..context.clone() },
            )?,
            output: step.plugin.output(stage_input.shape),
            unmarked: None,
        })
    };
    plan.filters.iter().zip(&wiring.stage_inputs).zip(states).map(open).collect()
}

/// Gives `buffer` to the first stage, and each piece of its output to the stages after it.
/// With `are_messages`, the buffer's ends are those of messages and not marks.
fn pump(
    filters: &mut [FilterStage],
    parser: &mut ParserStage,
    buffer: Buffer,
    are_messages: bool,
    flow: Flow,
    chain: ChainContext<'_>,
) -> Result<(), LoadError> {
    let takes_tombstones = filters
        .first()
        .map_or(parser.stage.takes_tombstones, |filter| filter.stage.takes_tombstones);
    if are_messages && !buffer.nulls.is_empty() && parser.deletes() && !takes_tombstones {
        // A tombstone goes past the stages, but not past the rows of the messages before it.
        for run in buffer.runs() {
            if run.nulls.is_empty() {
                pump(filters, parser, run, true, Flow::Pause, chain)?;
            } else {
                parser.delete(&run.origins, chain)?;
            }
        }
        return pump(filters, parser, Buffer::default(), true, flow, chain);
    }
    let Some((filter, later)) = filters.split_first_mut() else {
        let mut has_work = parser.stage.receive(buffer, are_messages, flow, chain)?;
        while has_work {
            has_work = parser.step(flow, chain)?;
        }
        return Ok(());
    };
    let mut has_work = filter.stage.receive(buffer, are_messages, flow, chain)?;
    if let Some(header) = filter.stage.take_header() {
        pump(&mut [], parser, header, true, Flow::More, chain)?;
    }
    while has_work {
        let output;
        (output, has_work) = filter.step(flow, chain)?;
        let flow = if has_work { Flow::More } else { flow };
        pump(later, parser, output, filter.output == Shape::Messages, flow, chain)?;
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
    fn step(&mut self, flow: Flow, chain: ChainContext<'_>) -> Result<(Buffer, bool), LoadError> {
        let stage = &mut self.stage;
        let Filtered { data, ends, sources, nulls, rejects, warnings, progress, properties } =
            stage.call(Filter::process, flow, chain)?;
        if properties.is_set("unchanged") {
            return stage.pass_on(Delivery { warnings, ..Delivery::default() }, chain);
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
        let has_trailing = data.len() as u32 > ends.last().copied().unwrap_or(0);
        let trailing = has_trailing.then(|| {
            self.unmarked.unwrap_or_else(|| stage.inbox.origin(Span { start: marked, end: marked }))
        });

        let call = CallOutcome {
            rejects,
            numbers: Vec::new(),
            progress,
            output_bytes: data.len() + size_of_val(&sources[..]),
            // Bytes with no mark may have come from any input.
            last_source: if has_trailing {
                Some(Span::new(0, stage.inbox.length()))
            } else {
                sources.last().copied()
            },
            counts_drops: self.output == Shape::Messages || stage.plugin.is_stateless(),
        };
        let has_work =
            stage.finish_call(call, Delivery { warnings, ..Delivery::default() }, flow, chain)?;
        Ok((Buffer { data, ends, nulls, origins, trailing }, has_work))
    }
}
