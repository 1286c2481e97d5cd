//! One filter's or parser's side of a chain: its input, and the account of what became of it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use penstock_core::{Origin, Place, Reject, Result, lowered_limit};
use penstock_runtime::{Context, Failure, Kind, Plugin, PluginError, from_arrow, show_size};
use penstock_sdk::contract::{self, Array, OpenRequest, Properties, Property};
use penstock_sdk::{Column, Flow, Framing, Input, Progress, Shape, Span, Wanted};

use crate::buffer::Buffer;
use crate::error::LoadError;
use crate::inbox::Inbox;
use crate::lines::{LineEnd, LineSplitter};
use crate::outlet::Outlet;
use crate::plan::{Lines, Plan, StageInput, Step, Wiring};
use crate::poison::{PoisonSearch, Verdict};
use crate::queue::Delivery;
use crate::side_columns::SideColumnStore;
use crate::source::SourceInput;

/// The most input that a stage may leave unconsumed, and so the longest record of a stream.
static MAX_RECORD_BYTES: LazyLock<usize> =
    LazyLock::new(|| lowered_limit("record_bytes", 32 << 20));

/// The size at which a call should hand over its output.
const OUTPUT_BYTES: usize = 4 << 20;

const CUT_OFF: &str = "the input ends inside a record";

/// What every stage of a chain needs while it runs.
#[derive(Clone, Copy)]
pub(crate) struct ChainContext<'a> {
    pub place: &'a Arc<Place>,
    pub side_store: &'a SideColumnStore,
    pub outlet: &'a Outlet<'a>,
    /// The origin of everything, if the input is one earlier reject.
    pub replayed: Option<Origin>,
}

/// Starts an instance of a filter or a parser.
type Opener<T> = fn(&Plugin, OpenRequest, &Context) -> Result<T, PluginError>;

pub(crate) struct Stage<Instance> {
    pub plugin: Plugin,
    name: Arc<str>,
    pub inbox: Inbox,
    pub takes_tombstones: bool,
    /// The last header that the plugin gave, for its rejects.
    pub header: Option<Arc<str>>,
    splitter: Option<LineSplitter>,
    passes_header: bool,
    /// Whether this parser has yet to read a header that went round the filters. It gives no row, but is not dropped.
    awaits_header: bool,
    joins: Option<LineEnd>,
    /// The running plugin; `None` after a trap.
    instance: Option<Instance>,
    open: Opener<Instance>,
    request: OpenRequest,
    context: Context,
    poison_search: PoisonSearch,
    nanoseconds: Arc<AtomicU64>,
    /// How much of the inbox the last call was given.
    offered: usize,
    /// Whether input that is not consumed yet has given output, which a fresh instance would repeat.
    is_inside_message: bool,
    /// What the plugin has given since input last came.
    output: u64,
}

impl<Instance> Stage<Instance> {
    pub(crate) fn open(
        plugin: &Plugin,
        open: Opener<Instance>,
        request: OpenRequest,
        stage_input: &StageInput,
        plan: &Plan,
        context: &Context,
    ) -> Result<Self, PluginError> {
        let line_end = |lines: Lines| (stage_input.lines == lines).then_some(&plan.line_end);
        // A reject is one message, without the length that stood before it.
        let is_whole = request.properties.is_set("replay") && plugin.framing() != Framing::Lines;
        let framing = if is_whole { Framing::File } else { plugin.framing() };
        Ok(Self {
            plugin: plugin.clone(),
            name: plugin.name().into(),
            // A parser that can delete has no use for them unless the load lets it.
            takes_tombstones: plugin.wants_tombstones()
                && (!plugin.fills("deleted") || plan.parser_deletes()),
            header: None,
            inbox: Inbox::new(stage_input.shape, line_end(Lines::Counted).map(LineEnd::counted)),
            splitter: line_end(Lines::Split)
                .map(|end| LineSplitter::new(end, framing, plan.skipped_lines)),
            passes_header: plan.passes_header,
            awaits_header: plan.passes_header && plugin.kind() == Kind::Parser,
            joins: line_end(Lines::Joined).filter(|_| plan.framing() != Framing::File).cloned(),
            instance: Some(open(plugin, request.clone(), context)?),
            open,
            request,
            context: context.clone(),
            poison_search: PoisonSearch::new(stage_input.trap_counts.clone()),
            nanoseconds: stage_input.nanoseconds.clone(),
            offered: 0,
            is_inside_message: false,
            output: 0,
        })
    }

    /// The next bytes of the file start this line.
    pub(crate) fn jump_to(&mut self, line: i64) {
        self.inbox.jump_to(line);
        self.splitter.iter_mut().for_each(|splitter| splitter.jump_to(line));
    }

    /// Takes the header that is to go round this stage, once it has come.
    pub(crate) fn take_header(&mut self) -> Option<Buffer> {
        self.splitter.as_mut().filter(|_| self.passes_header)?.take_skipped()
    }

    /// Says whether the plugin should be called.
    pub(crate) fn receive(
        &mut self,
        mut buffer: Buffer,
        are_messages: bool,
        flow: Flow,
        chain: ChainContext<'_>,
    ) -> Result<bool, LoadError> {
        let keep_nulls = self.takes_tombstones && self.inbox.shape() == Shape::Messages;
        if are_messages
            && let empty @ 1.. = buffer.remove_empty(keep_nulls, self.plugin.wants_empty_messages())
        {
            chain.outlet.deliver(Delivery { empty, ..Delivery::default() })?;
        }
        if let Some(splitter) = &mut self.splitter {
            buffer = splitter.split(&buffer.data, flow);
            if let ((origin, 1..), Flow::End) = (splitter.unfinished(), flow) {
                let reject = Reject {
                    place: chain.place.clone(),
                    origin,
                    stage: self.name.clone(),
                    data: splitter.take_rest(),
                    reason: CUT_OFF.into(),
                    header: None,
                };
                chain.outlet.deliver(Delivery { rejects: vec![reject], ..Delivery::default() })?;
            }
        } else if let Some(line_end) = &self.joins {
            buffer = line_end.join(buffer);
        }
        self.inbox.push(buffer, flow);
        self.output = 0;
        let has_work = !self.inbox.is_empty() || flow != Flow::More;
        if !has_work {
            self.check_held(chain)?;
        }
        Ok(has_work)
    }

    /// Calls the plugin until a call does not trap, rejecting each poison message on the way.
    pub(crate) fn call<Output>(
        &mut self,
        process: fn(&mut Instance, &Input<'_>) -> Result<Output, PluginError>,
        flow: Flow,
        chain: ChainContext<'_>,
    ) -> Result<Output, LoadError> {
        loop {
            let first = self.inbox.first_part();
            let suspect = first.filter(|_| self.poison_search.is_active());
            self.offered = suspect.map_or(self.inbox.length(), |span| span.end as usize);
            let reopen = || (self.open)(&self.plugin, self.request.clone(), &self.context);
            let mut instance = self.instance.take().map_or_else(reopen, Ok)?;
            let side = self.side(chain.side_store);
            let started = Instant::now();
            let result = process(&mut instance, &self.inbox.input(self.offered, &side, flow));
            self.nanoseconds.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
            let error = match result {
                Ok(output) => {
                    self.instance = Some(instance);
                    return Ok(output);
                }
                Err(error) => error,
            };
            let can_search = self.plugin.is_stateless()
                && self.plugin.limits().poison > 0
                && !self.is_inside_message
                && matches!(error.failure, Failure::Trap(_));
            match first.filter(|_| can_search) {
                Some(first) => self.after_trap(first, error, started, chain)?,
                None => return Err(self.failed(error, chain.place)),
            }
        }
    }

    fn after_trap(
        &mut self,
        first: Span,
        error: PluginError,
        started: Instant,
        chain: ChainContext<'_>,
    ) -> Result<(), LoadError> {
        let limits = *self.plugin.limits();
        let place = self.place(chain.place);
        let is_alone = self.offered == first.end as usize;
        let messages = if is_alone { 1 } else { self.inbox.parts_within(self.offered).max(2) };
        let trap = || (place.clone(), error.clone());
        match self.poison_search.trapped(messages, started.elapsed() >= limits.time, &limits, trap)
        {
            Verdict::Retry => Ok(()),
            Verdict::Fail(why) => Err(LoadError::Traps { place, error: error.into(), why }),
            Verdict::Reject => {
                let rejects = vec![self.reject_and_pass(first, error.to_string(), chain)];
                chain.outlet.deliver(Delivery { rejects, ..Delivery::default() })
            }
        }
    }

    fn side(&self, side_store: &SideColumnStore) -> Vec<Array> {
        let mut found = None;
        let gather = |contract::Field { name, .. }: &contract::Field| {
            let origins = self.inbox.origins().iter().copied().take(self.offered);
            let found = found.get_or_insert_with(|| side_store.find(origins));
            from_arrow(&side_store.gather(name, found), side_store.column(name).1.data_type)
        };
        self.request.side_columns.iter().map(gather).collect()
    }

    /// Where the input of the last call came from, as an error starts.
    fn place(&mut self, place: &Place) -> String {
        match self.offered {
            _ if self.offered == 0
                || (matches!(place, Place::Records(_)) && self.inbox.shape() == Shape::Stream) =>
            {
                format!("{place}: ")
            }
            length => format!("{}: ", place.at(self.inbox.origin(Span::new(0, length)))),
        }
    }

    pub(crate) fn failed(&mut self, error: PluginError, place: &Place) -> LoadError {
        LoadError::plugin(error, self.place(place))
    }

    pub(crate) fn reject(&mut self, reject: contract::Reject, chain: ChainContext<'_>) -> Reject {
        let contract::Reject { source, reason, data } = reject;
        self.inbox.answer([source].into_iter());
        let data = data.unwrap_or_else(|| self.inbox.bytes(source).to_vec());
        Reject {
            place: chain.place.clone(),
            origin: chain.replayed.unwrap_or_else(|| self.inbox.origin(source)),
            stage: self.name.clone(),
            data,
            reason,
            header: self.header.clone(),
        }
    }

    /// Rejects the start of the inbox, which the plugin did not consume.
    fn reject_and_pass(&mut self, source: Span, reason: String, chain: ChainContext<'_>) -> Reject {
        let reject = self.reject(contract::Reject { source, reason, data: None }, chain);
        self.inbox.consume(Progress::done(source.end as usize));
        reject
    }

    /// Ends a call that gave `delivery`, and says whether the plugin should be called again.
    pub(crate) fn finish_call(
        &mut self,
        call: CallOutcome,
        mut delivery: Delivery,
        flow: Flow,
        chain: ChainContext<'_>,
    ) -> Result<bool, LoadError> {
        let CallOutcome { rejects, numbers, progress, output_bytes, last_source, counts_drops } =
            call;
        let answered = rejects.iter().map(|reject| reject.source).chain(last_source);
        let goes_on = answered.fold(false, |any, source| any | (source.end > progress.consumed));
        self.is_inside_message = goes_on || (self.is_inside_message && progress.consumed == 0);
        delivery.rejects = rejects.into_iter().map(|reject| self.reject(reject, chain)).collect();
        for (reject, number) in delivery.rejects.iter_mut().zip(numbers) {
            reject.origin = chain.replayed.unwrap_or(number);
        }
        self.count_output(output_bytes, &delivery.rejects, progress, chain.place)?;

        let was_partial = self.offered < self.inbox.length();
        self.poison_search.passed(self.inbox.parts_within(progress.consumed as usize));
        let mut dropped = self.inbox.consume(progress);
        if dropped > 0 && std::mem::take(&mut self.awaits_header) {
            dropped -= 1;
        }
        delivery.dropped = counts_drops.then(|| (self.name.clone(), dropped));
        // A message that comes alone is followed by nothing, until it is done with.
        let unfinished = if !was_partial {
            self.inbox.unfinished(flow)
        } else if progress.consumed as usize == self.offered {
            None
        } else {
            self.inbox.unfinished(Flow::End)
        };
        let unfinished = unfinished.filter(|_| !progress.more);
        if let Some(source) = unfinished {
            delivery.rejects.push(self.reject_and_pass(source, CUT_OFF.into(), chain));
        }
        chain.outlet.deliver(delivery)?;
        let has_rest = (was_partial || unfinished.is_some()) && !self.inbox.is_empty();
        if !progress.more && !has_rest {
            self.check_held(chain)?;
        }
        Ok(progress.more || has_rest)
    }

    /// Ends a call whose output is its input. Gives that, and whether to call the plugin again.
    pub(crate) fn pass_on(
        &mut self,
        delivery: Delivery,
        chain: ChainContext<'_>,
    ) -> Result<(Buffer, bool), LoadError> {
        self.poison_search.passed(self.offered);
        let messages = self.inbox.take(self.offered);
        chain.outlet.deliver(delivery)?;
        let has_rest = self.inbox.length() > 0;
        if !has_rest {
            self.check_held(chain)?;
        }
        Ok((messages, has_rest))
    }

    /// Ends endless output.
    fn count_output(
        &mut self,
        bytes: usize,
        rejects: &[Reject],
        progress: Progress,
        place: &Place,
    ) -> Result<(), LoadError> {
        // A call that gets nowhere is charged for a full output, so that one which gives nothing ends too.
        let least = if progress == Progress::full(0) { OUTPUT_BYTES } else { 0 };
        self.output += (bytes + rejects.iter().map(Reject::size).sum::<usize>()).max(least) as u64;
        let limit = self.plugin.limits().output;
        if self.output <= limit || !progress.more {
            return Ok(());
        }
        let endless = Failure::Contract(format!(
            "it keeps asking to be called again, past its cap of {} of output for one piece of input",
            show_size(limit)
        ));
        Err(self.failed(self.plugin.error(endless), place))
    }

    fn check_held(&mut self, chain: ChainContext<'_>) -> Result<(), LoadError> {
        let origin = match self.splitter.as_ref().map(LineSplitter::unfinished) {
            Some((line, bytes)) if bytes > *MAX_RECORD_BYTES => line,
            _ if self.inbox.held_bytes() > *MAX_RECORD_BYTES => self.inbox.origin(Span::at(0)),
            _ => return Ok(()),
        };
        Err(match &**chain.place {
            Place::Records(name) => LoadError::Source(format!(
                "{name}: a block is longer than the limit of {}",
                show_size(*MAX_RECORD_BYTES as u64)
            )),
            place => LoadError::RecordTooLong { place: place.at(origin), limit: *MAX_RECORD_BYTES },
        })
    }
}

/// What a call returned beside its output.
pub(crate) struct CallOutcome {
    pub rejects: Vec<contract::Reject>,
    /// The origins of the rejects, in a file whose records are numbered.
    pub numbers: Vec<Origin>,
    pub progress: Progress,
    pub output_bytes: usize,
    /// The input that its last output came from.
    pub last_source: Option<Span>,
    /// Whether a message that nothing names was dropped, or may yet be part of later output.
    pub counts_drops: bool,
}

/// Builds the WIT's `open-request` for one plugin and one input.
pub(crate) fn open_request(
    step: &Step,
    shape: Shape,
    columns: &[Wanted],
    plan: &Plan,
    wiring: &Wiring,
    input: &SourceInput,
) -> OpenRequest {
    let side = |name: &str| wiring.side.iter().find(|column| column.name == name);
    let optional = step.plugin.optional_side_columns().filter(|_| shape == Shape::Messages);
    OpenRequest {
        function: step.plugin.name().to_owned(),
        arguments: step.arguments.clone(),
        columns: Wanted::to_fields(columns),
        side_columns: step
            .plugin
            .side_columns()
            .chain(optional)
            .filter_map(side)
            .map(Column::to_field)
            .collect(),
        properties: [
            Property::new("input", shape.name()),
            Property::new("at-start", input.at_start),
            Property::new("output-bytes", OUTPUT_BYTES),
            Property::new("unchanged", true),
        ]
        .into_iter()
        .chain(input.replayed.map(|_| Property::new("replay", true)))
        .chain(input.place.partition().map(|(topic, _)| Property::new("topic", topic)))
        .chain(plan.style.iter().chain(&input.properties).cloned())
        .collect(),
    }
}
