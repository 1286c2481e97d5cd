//! One part of a microbatch, for as long as its configuration stays the same. This is the one place
//! that decides what follows a failure.

mod narrowing;
mod polling;
mod running;
mod start;

use std::time::{Duration, Instant};

use penstock_catalog::scheduler::{
    Batch, Entry, Microbatch, PartitionCheckpoint, Statements, Store,
};
use penstock_core::{Cancel, Table};
use penstock_session::Session;

use self::narrowing::Narrowing;
use self::running::RunningJob;
use super::board::Seat;
use super::retry::{Attempt, Retry};
use super::shared::{Level, Shared};
use crate::followed;
use crate::launch::POLL;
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
    narrowing: Narrowing,
    /// For a scheduler that is launched once, the offsets at which it has caught up.
    goals: Option<Vec<i64>>,
}

impl Job<'_> {
    pub(crate) fn run(self) {
        let mut memory = Memory::default();
        let clock = self.shared.clock();
        while !self.retire.is_set() {
            let ran = match self.part.microbatch.is_polled() {
                true => polling::follow(&self, &mut memory),
                false => RunningJob::open(&self, &mut memory)
                    .and_then(|mut running| running.follow(&mut memory)),
            };
            let Err(retry) = ran else { return };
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
                Retry::Row(message) if memory.narrowing.narrow(&message) => {
                    memory.restarts = 0;
                    continue;
                }
                Retry::Row(message) => ("UNKNOWN", message),
                Retry::Failed(reason, message) => (reason, message),
            };
            memory.failures += 1;
            memory.narrowing = Narrowing::default();
            self.seat.set_away(true);
            let (failed, wait) = (clock.now(), self.shared.settings().pushback(memory.failures));
            self.report(reason, message, memory.failures, wait);
            if self.shared.is_once {
                return;
            }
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

    /// Commits a load together with the rows of its events, and then tells of those.
    fn commit(&self, session: &mut Session, events: &[String]) -> Attempt<()> {
        let microbatch = Some(&self.part.microbatch);
        events.iter().try_for_each(|event| {
            self.shared.store_event(session, Level::Warn, microbatch, event)
        })?;
        Statements::commit(session)?;
        events.iter().for_each(|event| self.shared.announce(Level::Warn, microbatch, event));
        Ok(())
    }

    /// Notes that a load has gone well.
    fn succeed(&self, memory: &mut Memory) {
        if std::mem::take(&mut memory.failures) > 0 {
            self.shared.figures(&self.part.microbatch, |figures| {
                drop(figures.failures.remove(&self.part.number.0))
            });
            self.event(Level::Info, "it loads again");
        }
        memory.restarts = 0;
    }

    /// Whether its pipeline's `EVERY`, or else `otherwise`, has passed since its last load.
    fn is_due(&self, last: Option<Instant>, otherwise: Duration) -> bool {
        // Frames do not start exactly on time.
        let every = self
            .part
            .microbatch
            .every()
            .unwrap_or(otherwise)
            .saturating_sub(self.shared.settings().frame / 2);
        self.shared.is_once
            || self.shared.board.is_closing()
            || last.is_none_or(|last| self.shared.clock().since(last) >= every)
    }

    /// Waits to be retired, if its sources are no longer its own. It would otherwise give them offsets anew.
    fn check_sources(&self, session: &mut Session) -> Attempt<()> {
        let Part { microbatch, partitions, .. } = &self.part;
        let now = Microbatch::read(
            &mut Store::new(session, self.shared.name()),
            &format!("microbatches.id = {}", microbatch.id),
        )?;
        let is_own =
            |id: i64| now.iter().flat_map(|now| &now.sources).any(|source| source.id == id);
        if partitions.iter().all(|(source, _)| is_own(source.id)) {
            return Ok(());
        }
        self.shared.clock().sleep(POLL);
        Err(Retry::Stale)
    }

    /// See [`followed::mark`].
    fn mark(
        &self,
        session: &mut Session,
        table: &Table,
        topics: &[(i64, String, String)],
    ) -> Attempt<()> {
        let news = {
            let _alone = self.shared.planning.lock();
            Store::new(session, self.shared.name())
                .atomically(|store| followed::mark(store, &self.part.microbatch, table, topics))?
        };
        news.inspect(|message| self.event(Level::Warn, message));
        Ok(())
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
        let next = if self.shared.is_once {
            String::new()
        } else {
            format!("; it is tried again in {wait:?}")
        };
        self.event(Level::Error, &format!("{message}{next}"));
        let now = self.shared.clock().date();
        let batch = Batch {
            frame: self.shared.board.frame().times(),
            failures: Some(failures),
            ..self.part.batch(now)
        };
        let write = |mut session: Session| {
            if self.check_sources(&mut session).is_err() {
                return Ok(());
            }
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
