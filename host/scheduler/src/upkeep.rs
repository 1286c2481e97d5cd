//! What a scheduler does now and then beside loading: syncing sources, finding pipelines' topics, and deleting old history.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use penstock_catalog::scheduler::{Source, expire_history};
use penstock_core::{Cancel, Error, Result, Severity, Warning};

use crate::discovery;
use crate::reconnecting::ReconnectingSession;
use crate::shared::{Level, Shared};

const TICK: Duration = Duration::from_millis(50);

/// The first sync waits for the jobs to say how they reach their clusters.
const FIRST_SYNC: Duration = Duration::from_secs(1);

/// While a topic is missing, it is looked for at least this often.
const WHILE_MISSING: Duration = Duration::from_secs(2);

/// New topics of pipelines are looked for this often, and after each change of the configuration.
const DISCOVERY: Duration = Duration::from_secs(3);

/// History is deleted ten times in the time that it is kept, within these.
const EXPIRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

pub(crate) fn run(shared: &Shared<'_>, stop: &Cancel) {
    let clock = shared.clock();
    let started = clock.now();
    let mut session = shared.opener.session("upkeep", shared.settings().frame);
    let (mut synced, mut expired, mut is_missing) = (None::<Instant>, None::<Instant>, false);
    let mut discovered = None::<(Instant, i64)>;
    let warn = |what: &str, error| {
        if !stop.is_set() {
            shared.event(Level::Warn, None, &format!("cannot {what}: {error}"));
        }
    };
    while !stop.is_set() {
        let settings = shared.settings();
        if !shared.is_once
            && discovered.is_none_or(|(at, version)| {
                version != settings.version || clock.since(at) > DISCOVERY
            })
        {
            if let Err(error) = discovery::run(shared, &mut session, stop) {
                warn("find the topics of pipelines", error);
            }
            discovered = Some((clock.now(), settings.version));
        }
        let interval =
            if is_missing { settings.refresh.min(WHILE_MISSING) } else { settings.refresh };
        let is_due = synced
            .map_or(clock.since(started) > FIRST_SYNC, |synced| clock.since(synced) > interval);
        if settings.auto_sync
            && !shared.is_once
            && (shared.wants_sync.swap(false, Ordering::Relaxed) || is_due)
        {
            match sync(shared, &mut session, stop) {
                Ok(lacks) => is_missing = lacks,
                Err(error) => warn("sync the sources", error),
            }
            synced = Some(clock.now());
        }
        let is_due = |retention: &Duration| {
            expired.is_none_or(|at| clock.since(at) > (*retention / 10).clamp(EXPIRY.0, EXPIRY.1))
        };
        if let Some(retention) = settings.retention.filter(is_due) {
            if let Err(error) = session
                .store()
                .and_then(|mut store| expire_history(&mut store, clock.date() - retention))
            {
                warn("delete old history", error);
            }
            expired = Some(clock.now());
        }
        session.rest();
        clock.sleep(TICK);
    }
}

/// Does at once all that a scheduler which is launched once must know of its sources.
pub(crate) fn look_around(shared: &Shared<'_>, stop: &Cancel) -> Result<()> {
    let mut session = shared.opener.session("upkeep", shared.settings().frame);
    discovery::run(shared, &mut session, stop)?;
    if shared.settings().auto_sync { sync(shared, &mut session, stop).map(drop) } else { Ok(()) }
}

/// Says whether a topic is missing. A cluster that cannot be reached is left for its jobs to report.
fn sync(shared: &Shared<'_>, session: &mut ReconnectingSession<'_>, stop: &Cancel) -> Result<bool> {
    let (mut is_missing, mut unreached) = (false, Vec::new());
    let sources = Source::read(&mut session.store()?, "sources.enabled OR is_missing")?;
    for source in sources.iter().take_while(|_| !stop.is_set()) {
        let ask = || {
            Ok::<_, Error>(
                shared
                    .reconnect(source)?
                    .describe(&source.topic, Some(stop))?
                    .map(|stream| stream.partitions),
            )
        };
        let asked = (!unreached.contains(&&source.cluster)).then(ask);
        let Some(Ok(partitions)) = asked else {
            unreached.push(&source.cluster);
            is_missing |= !source.is_enabled;
            continue;
        };
        is_missing |= partitions.is_none();
        if let Some(Warning { severity, message }) =
            source.sync(&mut session.store()?, partitions)?
        {
            shared.event(
                if severity == Severity::Warning { Level::Warn } else { Level::Info },
                None,
                &message,
            );
        }
    }
    Ok(is_missing)
}
