//! Publishes what a scheduler has committed for its external tables.
//!
//! Jobs only commit. In each frame, whichever process comes first publishes the work of all, its dead fellows included.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use penstock_catalog::scheduler::Microbatch;
use penstock_core::{Cancel, Result};

use crate::reconnecting::ReconnectingSession;
use crate::shared::{ExternalLoad, Level, Shared};

const TICK: Duration = Duration::from_millis(50);

/// While a table has changes that wait for their turn, it is looked at this often.
const WHILE_WAITING: Duration = Duration::from_millis(500);

/// Any other is looked at this often, since a process may have died between its commit and its publishing.
const OTHERWISE: Duration = Duration::from_secs(5);

pub(crate) fn run(shared: &Shared<'_>, stop: &Cancel) {
    let clock = shared.clock();
    let mut session = shared.opener.session("publisher", Duration::ZERO);
    let mut due = BTreeMap::<i64, Instant>::new();
    while !stop.is_set() {
        for load in shared.take_external_loads() {
            let id = load.microbatch.id;
            if load.has_committed || due.get(&id).is_none_or(|at| clock.now() >= *at) {
                // Frames do not start exactly on time.
                let interval = shared.settings().frame.mul_f32(0.9);
                let is_waiting =
                    publish(shared, &mut session, &load, Some(interval)) == Some(false);
                due.insert(id, clock.now() + if is_waiting { WHILE_WAITING } else { OTHERWISE });
            }
        }
        clock.sleep(TICK);
    }
}

/// Publishes all that is left once the jobs have ended. Gives how many microbatches' rows stay unpublished.
pub(crate) fn finish(shared: &Shared<'_>) -> usize {
    let mut session = shared.opener.session("publisher", Duration::ZERO);
    let loads = shared.take_external_loads();
    loads.iter().filter(|load| publish(shared, &mut session, load, None).is_none()).count()
}

/// Says whether nothing is left. After a failure, which it reports, it gives `None`.
fn publish(
    shared: &Shared<'_>,
    session: &mut ReconnectingSession<'_>,
    ExternalLoad { microbatch, table, .. }: &ExternalLoad,
    interval: Option<Duration>,
) -> Option<bool> {
    let published = session.store().and_then(|store| {
        store
            .link
            .external(table)?
            .map_or(Ok(true), |table| table.catalog.publish(&table.name, interval))
    });
    // A table that waits for its turn is neither better nor worse than before.
    if !matches!(published, Ok(false)) {
        report(shared, microbatch, &published);
    }
    published.ok()
}

fn report(shared: &Shared<'_>, microbatch: &Microbatch, published: &Result<bool>) {
    let failure = published
        .as_ref()
        .err()
        .map(|error| format!("its rows are committed, but cannot be published: {error}"));
    let mut is_new = failure.is_some();
    shared.figures(microbatch, |figures| {
        figures.errors += u64::from(failure.is_some());
        is_new = std::mem::replace(&mut figures.publishing_failure, failure.clone()) != failure;
    });
    match failure {
        _ if !is_new => {}
        Some(failure) => shared.event(Level::Error, Some(microbatch), &failure),
        None => shared.event(Level::Info, Some(microbatch), "its rows are published again"),
    }
}
