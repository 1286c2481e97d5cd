//! The threads of a load.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use penstock_runtime::Context;
use penstock_sdk::Flow;

use crate::chain::Chain;
use crate::plan::Wiring;
use crate::queue::Queue;
use crate::{
    Event, LoadError, Opened, Piece, Place, Plan, Progress, Reader, Report, Source, SourceInput,
    Target,
};

/// A round grows with the cores that can write it, up to a bound on the load's memory.
const ROUND_BYTES_PER_CORE: usize = 8 << 20;
const MAX_ROUND_BYTES: usize = 128 << 20;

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
    Chain::open(
        plan,
        &wiring,
        &SourceInput { place: Place::File(String::new()), at_start: true },
        &context,
    )?;

    let Opened { inputs, readers, total } = source.open(&wiring.side, &context.cancel)?;
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let round_bytes = (cores * ROUND_BYTES_PER_CORE).min(MAX_ROUND_BYTES);
    let queue = Queue::new(readers.len(), round_bytes, plan.reject_limit, context.cancel.clone());
    let lane = Lane { plan, wiring: &wiring, inputs: &inputs, context: &context, queue: &queue };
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
    })?;
    if let Some((place, error)) = wiring.joints.iter().find_map(|joint| joint.tally.only_traps()) {
        let why = "it trapped on every message".to_owned();
        return Err(LoadError::Traps { place: place.clone(), error: error.clone().into(), why });
    }
    Ok(queue.into_report())
}

fn write(queue: &Queue, target: &mut dyn Target, tick: &mut dyn FnMut()) -> Result<(), LoadError> {
    loop {
        tick();
        let Some(round) = queue.take()? else { continue };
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

/// A thread that died without a word would leave the others waiting.
fn no_panic(work: impl FnOnce() -> Result<(), LoadError>) -> Result<(), LoadError> {
    let panicked =
        |_| Err(LoadError::Source("internal error: a thread of the load panicked".into()));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked)
}

#[derive(Clone, Copy)]
struct Lane<'a> {
    plan: &'a Plan,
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
