//! The threads of a load.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use arrow_array::BooleanArray;
use penstock_runtime::Context;
use penstock_sdk::Flow;

use crate::chain::Chain;
use crate::plan::Wiring;
use crate::queue::{Queue, Round};
use crate::{
    Event, LoadError, Opened, Piece, Place, Plan, Progress, Reader, Reject, Report, Source,
    SourceInput, Target, ready,
};

/// Loads all of `source` into `target`, and tells `watch` several times a second how far it is.
/// After an error the caller must roll back.
pub fn run(
    plan: &Plan,
    source: &mut dyn Source,
    target: &mut dyn Target,
    watch: &mut dyn FnMut(Progress),
) -> Result<Report, LoadError> {
    let wiring = plan.wire(source)?;
    let context = Context { cancel: plan.context.cancel.child(), ..plan.context.clone() };
    // A plugin that refuses its parameters says so now, even if there turns out to be no input.
    if plan.parser.is_some() {
        Chain::open(plan, &wiring, &SourceInput::new(Place::File(String::new()), true), &context)?;
    }

    let name = source.name().to_owned();
    let Opened { inputs, readers, total } = source.open(&wiring.side, &context.cancel)?;
    let queue = Queue::new(readers.len(), plan.reject_limit, context.cancel.clone());
    let lane = Lane {
        plan,
        source: &name,
        wiring: &wiring,
        inputs: &inputs,
        context: &context,
        queue: &queue,
    };
    thread::scope(|scope| {
        for reader in readers {
            if let Err(error) = thread::Builder::new()
                .name("reader".into())
                .spawn_scoped(scope, move || lane.run(reader))
            {
                queue.finish(Err(LoadError::Source(format!("cannot start a thread: {error}"))));
            }
        }
        let written = no_panic(|| write(&queue, target, &mut || watch(queue.progress(total))));
        context.cancel.set();
        written
    })
    .inspect_err(|_| target.note_rejects(&queue.take_rejects()))?;
    if let Some((place, error)) = wiring.joints.iter().find_map(|joint| joint.tally.only_traps()) {
        let why = "it trapped on every message".to_owned();
        return Err(LoadError::Traps { place: place.clone(), error: error.clone().into(), why });
    }
    Ok(queue.into_report())
}

fn write(queue: &Queue, target: &mut dyn Target, tick: &mut dyn FnMut()) -> Result<(), LoadError> {
    loop {
        tick();
        let Some(mut round) = queue.take()? else { continue };
        if !round.records.is_empty() {
            screen(&mut round, queue, target)
                .inspect_err(|_| target.note_rejects(&round.rejects))?;
        }
        if !round.batches.is_empty() {
            target.write_rows(round.batches)?;
        }
        if !round.rejects.is_empty() {
            target.write_rejects(&round.rejects)?;
        }
        if round.is_last {
            return Ok(());
        }
    }
}

/// Moves the rows that the target refuses to the rejects.
fn screen(round: &mut Round, queue: &Queue, target: &mut dyn Target) -> Result<(), LoadError> {
    let refused = target.screen(&round.batches)?;
    let mut keep = vec![true; round.records.len()];
    let reject = |(row, reason): (usize, String)| {
        keep[row] = false;
        Reject { reason, ..round.records[row].clone() }
    };
    let rejects = refused.into_iter().map(reject).collect();
    let mut keep = keep.into_iter().map(Some);
    for batch in &mut round.batches {
        let kept: BooleanArray = keep.by_ref().take(batch.num_rows()).collect();
        *batch =
            arrow_select::filter::filter_record_batch(batch, &kept).expect("one flag for each row");
    }
    queue.refuse(rejects, round)
}

/// A thread that died without a word would leave the others waiting.
fn no_panic(work: impl FnOnce() -> Result<(), LoadError>) -> Result<(), LoadError> {
    let panicked =
        |_| Err(LoadError::Source("internal error: a thread of the load panicked".into()));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked)
}

#[derive(Clone, Copy)]
struct Lane<'a> {
    plan: &'a Plan,
    source: &'a str,
    wiring: &'a Wiring,
    inputs: &'a [SourceInput],
    context: &'a Context,
    queue: &'a Queue,
}

impl Lane<'_> {
    fn run(self, mut reader: Box<dyn Reader + '_>) {
        self.queue.finish(no_panic(|| self.read(&mut *reader)));
    }

    fn read(self, reader: &mut dyn Reader) -> Result<(), LoadError> {
        let mut chains: HashMap<usize, Chain<'_>> = HashMap::new();
        while !self.context.cancel.is_set() {
            match reader.next()? {
                Event::Data(input, piece) => {
                    let chain = match chains.entry(input) {
                        Entry::Occupied(open) => open.into_mut(),
                        Entry::Vacant(new) => new.insert(Chain::open(
                            self.plan,
                            self.wiring,
                            &self.inputs[input],
                            self.context,
                        )?),
                    };
                    self.queue.count_read(piece.progress);
                    chain.push(piece, Flow::More, self.queue)?;
                }
                Event::Rows(input, rows) => {
                    self.queue.count_read(rows.progress);
                    let input = &self.inputs[input];
                    self.queue.deliver(ready::delivery(
                        *rows,
                        self.plan,
                        input,
                        self.source,
                        self.context,
                    )?)?;
                }
                Event::End(input) => {
                    if let Some(mut chain) = chains.remove(&input) {
                        chain.push(Piece::default(), Flow::End, self.queue)?;
                    }
                }
                Event::Idle => {}
                Event::Done => return Ok(()),
            }
        }
        Err(LoadError::Cancelled)
    }
}
