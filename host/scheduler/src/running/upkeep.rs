//! What a scheduler does now and then beside loading: syncing sources, and deleting old history.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use penstock_core::Cancel;

use super::keeper::Keeper;
use super::shared::{Level, Shared, lock};
use crate::config::Source;
use crate::{Result, history, kafka};

const TICK: Duration = Duration::from_millis(50);

/// The first sync waits for the jobs to say how they reach their clusters.
const FIRST_SYNC: Duration = Duration::from_secs(1);

/// While a topic is missing, it is looked for at least this often.
const WHILE_MISSING: Duration = Duration::from_secs(2);

/// History is deleted ten times in the time that it is kept, within these.
const EXPIRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

pub(super) fn run(shared: &Shared<'_>, stop: &Cancel) {
    let (mut keeper, started) = (shared.keeper("upkeep"), Instant::now());
    let (mut synced, mut expired, mut is_missing) = (None::<Instant>, None::<Instant>, false);
    let warn = |what: &str, error| {
        if !stop.is_set() {
            shared.event(Level::Warn, None, &format!("cannot {what}: {error}"));
        }
    };
    while !stop.is_set() {
        let settings = shared.settings();
        let interval =
            if is_missing { settings.refresh.min(WHILE_MISSING) } else { settings.refresh };
        let is_due =
            synced.map_or(started.elapsed() > FIRST_SYNC, |synced| synced.elapsed() > interval);
        if settings.auto_sync && (shared.wants_sync.swap(false, Ordering::Relaxed) || is_due) {
            match sync(shared, &mut keeper, stop) {
                Ok(lacks) => is_missing = lacks,
                Err(error) => warn("sync the sources", error),
            }
            synced = Some(Instant::now());
        }
        let is_due = |retention: &Duration| {
            expired.is_none_or(|at| at.elapsed() > (*retention / 10).clamp(EXPIRY.0, EXPIRY.1))
        };
        if let Some(retention) = settings.retention.filter(is_due) {
            if let Err(error) =
                keeper.store().and_then(|mut store| history::expire(&mut store, retention))
            {
                warn("delete old history", error);
            }
            expired = Some(Instant::now());
        }
        keeper.rest();
        std::thread::sleep(TICK);
    }
}

/// Says whether a topic is missing. A cluster that cannot be reached is left for its jobs to report.
fn sync(shared: &Shared<'_>, keeper: &mut Keeper, stop: &Cancel) -> Result<bool> {
    let (mut is_missing, mut unreached) = (false, Vec::new());
    let sources = Source::read(&mut keeper.store()?, "sources.enabled OR is_missing")?;
    for source in sources.iter().take_while(|_| !stop.is_set()) {
        let conf = lock(&shared.confs)
            .iter()
            .find(|(cluster, _)| *cluster == source.cluster)
            .map(|(_, conf)| conf.clone());
        let asked = (!unreached.contains(&&source.cluster))
            .then(|| shared.kafka.partitions(source, conf.unwrap_or_default(), stop));
        let Some(Ok(partitions)) = asked else {
            unreached.push(&source.cluster);
            is_missing |= !source.is_enabled;
            continue;
        };
        is_missing |= partitions.is_none();
        if let Some((message, is_warning)) = kafka::sync(&mut keeper.store()?, source, partitions)?
        {
            shared.event(if is_warning { Level::Warn } else { Level::Info }, None, &message);
        }
    }
    Ok(is_missing)
}
