//! The threads of a load.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Place, Result};
use penstock_runtime::Context;
use penstock_sdk::{Flow, Shape};

use crate::chain::{self, Chain};
use crate::connector::Connector;
use crate::error::LoadError;
use crate::lookups::Lookups;
use crate::plan::{Plan, Wiring};
use crate::queue::Queue;
use crate::ready;
use crate::report::{Progress, Report};
use crate::sink::Sink;
use crate::source::{Event, Opened, Piece, Reader, Source, SourceInput};
use crate::states::States;

/// Loads all of `source` into `target`, and tells `watch` several times a second how far it is.
/// After an error the caller must roll back.
pub fn run(
    plan: &Plan,
    source: &mut dyn Source,
    target: &mut dyn Sink,
    watch: &mut dyn FnMut(Progress),
) -> Result<Report, LoadError> {
    let wiring = plan.wire(source.name(), source.shape(), &source.side_columns())?;
    Pipeline::new(plan.clone(), wiring, false)?.run(source, target, watch)
}

/// A plan that has been checked against a source, and is ready to run.
pub struct Pipeline {
    plan: Plan,
    wiring: Wiring,
    context: Context,
    lookups: Arc<Lookups>,
    states: States,

    /// The chains kept between runs, by the index of their input; `None` for a one-off load.
    idle_chains: Option<Mutex<HashMap<usize, Chain>>>,
}

impl Pipeline {
    /// Makes a pipeline that is run again and again, on a source of messages that goes on each time
    /// where it stopped. The source's inputs keep their indexes and never end, and their plugin
    /// instances last from run to run.
    pub fn continuous(plan: Plan, connector: &dyn Connector) -> Result<Self, LoadError> {
        let wiring = plan.wire(connector.name(), connector.shape(), &connector.side_columns())?;
        Self::new(plan, wiring, true)
    }

    /// Fails as a run would before it reads. If the plan has no columns, the parser is not opened.
    pub fn check(plan: &Plan, connector: &dyn Connector) -> Result<(), LoadError> {
        let wiring = plan.wire(connector.name(), connector.shape(), &connector.side_columns())?;
        let states = States::default().of(plan, &nothing());
        if plan.columns.is_empty() {
            chain::open_filters(plan, &wiring, &nothing(), &plan.context, &states).map(drop)
        } else {
            Chain::open(plan, &wiring, &nothing(), &plan.context, states).map(drop)
        }
    }

    fn new(plan: Plan, wiring: Wiring, is_reused: bool) -> Result<Self, LoadError> {
        let (lookups, states) =
            (Arc::new(Lookups::new(plan.granted_tables.clone())), States::default());
        let context = Context {
            cancel: plan.context.cancel.child(),
            tables: Some(lookups.clone()),
            ..plan.context.clone()
        };
        // A plugin that refuses its parameters says so now, even if there turns out to be no input.
        if plan.parser.is_some() {
            Chain::open(&plan, &wiring, &nothing(), &context, states.of(&plan, &nothing()))?;
        }
        Ok(Self {
            plan,
            wiring,
            context,
            lookups,
            states,
            idle_chains: is_reused.then(Mutex::default),
        })
    }

    /// The plan that the pipeline runs.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Gives each stage's name, and the time spent in the stage since the last call of this.
    pub fn take_times(&self) -> Vec<(String, Duration)> {
        let times = self
            .wiring
            .stage_inputs
            .iter()
            .map(|stage_input| stage_input.nanoseconds.swap(0, Ordering::Relaxed));
        let names = self.plan.steps().map(|step| step.plugin.name().to_owned());
        names.zip(times.map(Duration::from_nanos)).collect()
    }

    /// Loads `source` into `target`, as [`run`] does. After an error or a rollback, drop the
    /// pipeline.
    pub fn run(
        &mut self,
        source: &mut dyn Source,
        target: &mut dyn Sink,
        watch: &mut dyn FnMut(Progress),
    ) -> Result<Report, LoadError> {
        let name = source.name().to_owned();
        let cancel = &self.context.cancel;
        // An upsert needs the records of files in their order, and so does state. Partitions have none among them.
        let is_in_order = (self.plan.upsert.is_some() || self.plan.keeps_state())
            && source.shape() == Shape::Stream;
        let Opened { inputs, readers, total } = source.open(&self.wiring.side, cancel)?;
        let group = target.row_group().filter(|_| !self.plan.keeps_records);
        let queue =
            Arc::new(Queue::new(readers.len(), self.plan.reject_limit, group, cancel.clone()));
        self.states.read(&self.plan, &inputs, target.states())?;
        self.lookups.serve(Some(queue.clone()));
        let groups = if is_in_order {
            vec![readers]
        } else {
            readers.into_iter().map(|reader| vec![reader]).collect()
        };
        let reader_thread =
            ReaderThread { pipeline: self, source: &name, inputs: &inputs, queue: &queue };
        thread::scope(|scope| {
            for readers in groups {
                let read = move || readers.into_iter().for_each(|reader| reader_thread.run(reader));
                if let Err(error) =
                    thread::Builder::new().name("reader".into()).spawn_scoped(scope, read)
                {
                    queue.finish(Err(LoadError::Internal(format!(
                        "cannot start a thread: {error}"
                    ))));
                }
            }
            no_panic(|| write(&queue, target, &mut || watch(queue.progress(total))))
                .inspect_err(|_| cancel.set())
        })
        .inspect_err(|_| target.note_rejects(&queue.take_rejects()))?;
        if let Some((place, error)) = self
            .wiring
            .stage_inputs
            .iter()
            .find_map(|stage_input| stage_input.trap_counts.only_traps())
        {
            let why = "it trapped on every message".to_owned();
            return Err(LoadError::Traps {
                place: place.clone(),
                error: error.clone().into(),
                why,
            });
        }
        self.lookups.serve(None);
        self.states.write(target.states())?;
        let mut report = queue.take_report();
        for (&input, chain) in self.idle_chains().iter().flat_map(|idle| idle.iter()) {
            if let held @ Some(_) = chain.held_from()? {
                report.accounts.entry(inputs[input].place.clone().into()).or_default().held_from =
                    held;
            }
        }
        Ok(report)
    }

    fn idle_chains(&self) -> Option<MutexGuard<'_, HashMap<usize, Chain>>> {
        self.idle_chains.as_ref().map(|idle| idle.lock())
    }

    /// `first` is the piece that has just come.
    fn chain(&self, index: usize, input: &SourceInput, first: &Piece) -> Result<Chain, LoadError> {
        let open = || {
            let states = self.states.of(&self.plan, input);
            if let Some(&offset) = first.positions.first() {
                states.iter().flatten().for_each(|state| state.lock().start_at(offset));
            }
            Chain::open(&self.plan, &self.wiring, input, &self.context, states)
        };
        match self.idle_chains().map(|mut idle| idle.remove(&index)) {
            Some(Some(chain)) => Ok(chain),
            Some(None) => Ok(open()?.with_pauses()),
            None => open(),
        }
    }
}

fn nothing() -> SourceInput {
    SourceInput::new(Place::File(String::new()), true)
}

fn write(queue: &Queue, target: &mut dyn Sink, tick: &mut dyn FnMut()) -> Result<(), LoadError> {
    loop {
        tick();
        for (question, answer) in queue.take_questions() {
            _ = answer.send(target.look_up(&question)?);
        }

        let Some(mut round) = queue.take()? else { continue };
        if !round.batches.is_empty() {
            let batches = std::mem::take(&mut round.batches);
            let settled =
                target.write_rows(batches).and_then(|written| queue.settle(written, &mut round));
            settled.inspect_err(|_| target.note_rejects(&round.rejects))?;
        }
        if !round.rejects.is_empty() {
            target.write_rejects(&round.rejects)?;
        }
        if round.is_last {
            return Ok(());
        }
    }
}

/// A thread that died without a word would leave the others waiting.
fn no_panic(work: impl FnOnce() -> Result<(), LoadError>) -> Result<(), LoadError> {
    let panicked = |_| Err(LoadError::Internal("a thread of the load panicked".into()));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked)
}

/// What a thread needs to run readers through their chains.
#[derive(Clone, Copy)]
struct ReaderThread<'a> {
    pipeline: &'a Pipeline,
    source: &'a str,
    inputs: &'a [SourceInput],
    queue: &'a Queue,
}

impl ReaderThread<'_> {
    fn run(self, mut reader: Box<dyn Reader + '_>) {
        self.queue.finish(no_panic(|| self.read(&mut *reader)));
    }

    fn read(self, reader: &mut dyn Reader) -> Result<(), LoadError> {
        let Pipeline { plan, context, idle_chains, .. } = self.pipeline;
        let mut chains: HashMap<usize, Chain> = HashMap::new();
        while !context.cancel.is_set() {
            match reader.next()? {
                Event::Data(input, piece) => {
                    let chain = match chains.entry(input) {
                        Entry::Occupied(open) => open.into_mut(),
                        Entry::Vacant(new) => {
                            new.insert(self.pipeline.chain(input, &self.inputs[input], &piece)?)
                        }
                    };
                    self.queue.count_read(piece.progress);
                    match idle_chains {
                        Some(_) => chain.push_to_pause(piece, self.queue)?,
                        None => chain.push(piece, Flow::More, self.queue)?,
                    }
                }
                Event::Rows(input, rows) => {
                    self.queue.count_read(rows.progress);
                    let input = &self.inputs[input];
                    self.queue.deliver(ready::delivery(
                        *rows,
                        plan,
                        input,
                        self.source,
                        context,
                    )?)?;
                }
                Event::End(input) => {
                    if let Some(mut chain) = chains.remove(&input) {
                        chain.push(Piece::default(), Flow::End, self.queue)?;
                    }
                }
                Event::Idle => {}
                Event::Done => {
                    if let Some(mut idle) = self.pipeline.idle_chains() {
                        idle.extend(chains);
                    }
                    return Ok(());
                }
            }
        }
        Err(LoadError::Cancelled)
    }
}
