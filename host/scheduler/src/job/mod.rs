//! One part of a microbatch, for as long as its configuration stays the same. This is the one place
//! that decides what follows a failure.

mod running;
mod start;

use std::time::Duration;

use penstock_catalog::scheduler::{Batch, Entry, PartitionCheckpoint, Store};
use penstock_core::Cancel;
use penstock_session::Session;

use self::running::RunningJob;
use super::board::Seat;
use super::retry::Retry;
use super::shared::{Level, Shared};
use crate::part::Part;

const TICK: Duration = Duration::from_millis(20);

/// So many fresh starts in a row, with no commit between, count as a failure.
const MAX_RESTARTS: u32 = 5;

pub(crate) struct Job<'a> {
    pub shared: &'a Shared<'a>,
    pub part: Part,
    pub seat: Seat<'a>,
    /// It then commits what it has read, and ends.
    pub retire: Cancel,
}

/// What lasts through a job's fresh starts.
#[derive(Default)]
struct Memory {
    failures: u32,
    restarts: u32,
    validates: bool,
}

impl Job<'_> {
    pub(crate) fn run(self) {
        let mut memory = Memory::default();
        let clock = self.shared.clock();
        while !self.retire.is_set() {
            let Err(retry) = RunningJob::open(&self, memory.validates)
                .and_then(|mut running| running.follow(&mut memory))
            else {
                return;
            };
            memory.restarts += 1;
            let (reason, message) = match retry {
                _ if self.retire.is_set() => return,
                Retry::Stale if memory.restarts <= MAX_RESTARTS => continue,
                Retry::Stale => {
                    ("UNKNOWN", "other transactions keep changing its offsets or its table".into())
                }
                Retry::Row(_) if !std::mem::replace(&mut memory.validates, true) => {
                    self.event(Level::Info, "the table has refused a row; from now on each is checked first, and such a row is a reject");
                    continue;
                }
                Retry::Row(message) => ("UNKNOWN", message),
                Retry::Failed(reason, message) => (reason, message),
            };
            memory.failures += 1;
            self.seat.set_away(true);
            let (failed, wait) = (clock.now(), self.shared.settings().pushback(memory.failures));
            self.report(reason, message, memory.failures, wait);
            while clock.since(failed) < wait
                && !self.retire.is_set()
                && !self.shared.board.is_closing()
            {
                clock.sleep(TICK);
            }
            if self.shared.board.is_closing() {
                return;
            }
        }
    }

    fn event(&self, level: Level, message: &str) {
        self.shared.event(level, Some(&self.part.microbatch), message);
    }

    fn role(&self) -> String {
        format!("{}_{}", self.part.microbatch.name, self.part.number.0)
    }

    fn report(&self, reason: &'static str, message: String, failures: u32, wait: Duration) {
        let Part { microbatch, number, partitions, .. } = &self.part;
        self.shared.figures(microbatch, |figures| {
            figures.errors += 1;
            figures.failures.insert(number.0, message.clone());
        });
        self.event(Level::Error, &format!("{message}; it is tried again in {wait:?}"));
        let now = self.shared.clock().date();
        let batch = Batch {
            frame: self.shared.board.frame().times(),
            failures: Some(failures),
            ..self.part.batch(now)
        };
        let write = |mut session: Session| {
            let mut store = Store::new(&mut session, self.shared.name());
            let checkpoints =
                PartitionCheckpoint::read(&mut store, microbatch.id, partitions)?.into_iter();
            let entries: Vec<_> = checkpoints
                .map(|checkpoint| Entry::at(checkpoint, reason, Some(message.clone())))
                .collect();
            batch.write_history(&mut store, &entries, now)
        };
        // The database may be what has failed.
        _ = self.shared.open(&self.role()).and_then(write);
    }
}
