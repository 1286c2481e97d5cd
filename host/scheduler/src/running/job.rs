//! One part of a microbatch, for as long as its configuration stays the same. This is the one place
//! that decides what follows a failure.

use std::time::{Duration, Instant};

use penstock_core::Cancel;

use super::board::Seat;
use super::shared::{Level, Shared};
use super::trouble::Trouble;
use super::warm::Warm;
use crate::config::{Microbatch, Source};
use crate::history::{Batch, Cursor, Entry};
use crate::store::Store;

const TICK: Duration = Duration::from_millis(20);

/// So many fresh starts in a row, with no commit between, count as a failure.
const MAX_RESTARTS: u32 = 5;

#[derive(Clone, PartialEq)]
pub(super) struct Part {
    pub microbatch: Microbatch,
    /// Which of how many it is.
    pub number: (usize, usize),
    pub partitions: Vec<(Source, i32)>,
    /// The most consumers that the pool allows, and how many it has if nobody says.
    pub pool_threads: Option<usize>,
    pub threads: usize,
}

impl Part {
    /// Deals out the partitions that this process `owns`. They stay where they are, so that consumers
    /// stay warm.
    pub(super) fn split(microbatch: &Microbatch, owns: impl Fn(&Source, i32) -> bool) -> Vec<Self> {
        let sources = microbatch.sources.iter().filter(|source| source.is_enabled);
        let all: Vec<_> = sources
            .flat_map(|source| (0..source.partitions).map(|number| (source.clone(), number)))
            .filter(|(source, number)| owns(source, *number))
            .collect();
        let count = microbatch.parallelism.min(all.len());
        let part = |index: usize| Self {
            microbatch: microbatch.clone(),
            number: (index, count),
            partitions: all.iter().skip(index).step_by(count).cloned().collect(),
            pool_threads: None,
            threads: 1,
        };
        (0..count).map(part).collect()
    }

    pub(super) fn batch(&self) -> Batch<'_> {
        Batch { part: self.number, ..Batch::now(&self.microbatch) }
    }
}

pub(super) struct Job<'a> {
    pub shared: &'a Shared<'a>,
    pub part: Part,
    pub seat: Seat<'a>,
    /// It then commits what it has read, and ends.
    pub retire: Cancel,
}

/// What lasts through a job's fresh starts.
#[derive(Default)]
pub(super) struct Memory {
    pub failures: u32,
    pub restarts: u32,
    pub screens: bool,
}

impl Job<'_> {
    pub(super) fn run(self) {
        let mut memory = Memory::default();
        while !self.retire.is_set() {
            let Err(trouble) =
                Warm::open(&self, memory.screens).and_then(|mut warm| warm.follow(&mut memory))
            else {
                return;
            };
            memory.restarts += 1;
            let (reason, message) = match trouble {
                _ if self.retire.is_set() => return,
                Trouble::Stale if memory.restarts <= MAX_RESTARTS => continue,
                Trouble::Stale => {
                    ("UNKNOWN", "other transactions keep changing its offsets or its table".into())
                }
                Trouble::Row(_) if !std::mem::replace(&mut memory.screens, true) => {
                    self.event(Level::Info, "the table has refused a row; from now on each is checked first, and such a row is a reject");
                    continue;
                }
                Trouble::Row(message) => ("UNKNOWN", message),
                Trouble::Failed(reason, message) => (reason, message),
            };
            memory.failures += 1;
            self.seat.set_away(true);
            let (failed, wait) = (Instant::now(), self.shared.settings().pushback(memory.failures));
            self.report(reason, message, memory.failures, wait);
            while failed.elapsed() < wait
                && !self.retire.is_set()
                && !self.shared.board.is_closing()
            {
                std::thread::sleep(TICK);
            }
            if self.shared.board.is_closing() {
                return;
            }
        }
    }

    pub(super) fn event(&self, level: Level, message: &str) {
        self.shared.event(level, Some(&self.part.microbatch), message);
    }

    pub(super) fn role(&self) -> String {
        format!("{}_{}", self.part.microbatch.name, self.part.number.0)
    }

    fn report(&self, reason: &'static str, message: String, failures: u32, wait: Duration) {
        let Part { microbatch, number, partitions, .. } = &self.part;
        self.shared.figures(microbatch, |figures| {
            figures.errors += 1;
            figures.failures.insert(number.0, message.clone());
        });
        self.event(Level::Error, &format!("{message}; it is tried again in {wait:?}"));
        let batch = Batch {
            frame: self.shared.board.frame().times(),
            failures: Some(failures),
            ..self.part.batch()
        };
        let write = |mut store: Store<'_>| {
            let cursors = Cursor::read(&mut store, microbatch.id, partitions)?.into_iter();
            batch.write_history(
                &mut store,
                &cursors
                    .map(|cursor| Entry::at(cursor, reason, Some(message.clone())))
                    .collect::<Vec<_>>(),
            )
        };
        // The database may be what has failed.
        _ = self.shared.keeper(&self.role()).store().and_then(write);
    }
}
