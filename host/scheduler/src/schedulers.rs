//! Starts a scheduler once it has the right to run.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Duration;

use penstock_core::{Cancel, Error, Result};
use penstock_session::Instance;

use crate::launch::{Ending, Launch, POLL, Surroundings};
use crate::leader;
use crate::reconnecting::{OpenedSessions, SessionOpener};
use crate::status::{Status, Statuses};

/// The schedulers of one open database.
#[derive(Clone)]
pub struct Schedulers {
    instance: Instance,
    statuses: Statuses,
}

impl Schedulers {
    /// Call it once for a database, which gets the views of their figures.
    pub fn new(instance: &Instance) -> Self {
        let statuses = Statuses::default();
        statuses.views().into_iter().for_each(|view| instance.engine().add_view(view));
        Self { instance: instance.clone(), statuses }
    }

    /// Runs one until it is shut down or told to `stop`, and then finishes its frame. While another
    /// of that name runs, it stands by. The launch must have been [prepared](Launch::prepare).
    pub fn run(
        &self,
        launch: &Launch,
        surroundings: &Surroundings,
        stop: &Cancel,
    ) -> Result<Ending> {
        let opener = SessionOpener {
            instance: &self.instance,
            surroundings,
            name: &launch.name,
            lease: None,
            opened: &OpenedSessions::new(),
        };
        let mut session = opener.session("leader", Duration::ZERO);
        let (mut has_waited, mut claim) = (false, None);
        loop {
            claim = claim.or_else(|| self.claim(launch, surroundings));
            let store = session.store()?;
            if claim.is_some()
                && let Some(lease) =
                    store.link.database().lease(&store.lock_table(), launch.is_worker)?
            {
                let ending = leader::lead(
                    launch,
                    SessionOpener { lease: Some(&*lease), ..opener },
                    &*lease,
                    &self.statuses,
                    &mut session,
                    stop,
                );
                // Whoever waits for the claim to end may then count on the database being free.
                drop((lease, session));
                return ending;
            } else if launch.is_once {
                return Err(Error::invalid(format!(
                    "scheduler {} is running already, and loads what is new",
                    launch.name
                )));
            } else if !std::mem::replace(&mut has_waited, true) {
                surroundings.warnings.notice(format!(
                    "scheduler {} is running already; this one stands by",
                    launch.name
                ));
            }
            surroundings.clock.sleep(POLL);
            if Some(session.store()?.shutdowns()?) != launch.shutdowns {
                return Ok(Ending::ShutDown);
            } else if stop.is_set() {
                return Ok(Ending::Stopped);
            }
        }
    }

    fn claim(&self, launch: &Launch, surroundings: &Surroundings) -> Option<Claim<'_>> {
        let key = launch.name.to_lowercase();
        let mut statuses = self.statuses.lock();
        let Entry::Vacant(free) = statuses.entry(key.clone()) else { return None };
        free.insert(Status {
            name: launch.name.clone(),
            instance: launch.instance.clone(),
            clock: surroundings.clock.clone(),
            launched: surroundings.clock.date(),
            lanes: 0,
            frame: Duration::ZERO,
            frames: 0,
            work: Default::default(),
            microbatches: BTreeMap::new(),
        });
        Some(Claim(&self.statuses, key))
    }
}

/// A scheduler's row in this process's views, which only one launch has at a time.
struct Claim<'a>(&'a Statuses, String);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}
