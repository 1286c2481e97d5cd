//! Follows the configuration, and starts and ends jobs to match it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use penstock_core::{Cancel, ClientEnvironment};
use penstock_sql::{Error, ErrorKind};
use penstock_syntax::{quote_text, quote_value};
use tracing::Dispatch;

use super::board::Board;
use super::job::{Job, Part};
use super::keeper::Keeper;
use super::lease::Lease;
use super::shared::{Level, Shared, lock};
use super::worker::Worker;
use super::{Ending, Launch, POLL, Schedulers, upkeep};
use crate::Result;
use crate::config::{Microbatch, Settings, Source, cores};
use crate::kafka::Kafka;
use crate::store::{Store, timestamp};

/// After a request to stop, what has come by then is loaded for at most this long.
const LAST_FRAME: Duration = Duration::from_secs(5);

/// As much as a main thread has, since the engine parses and plans by recursion.
const STACK_BYTES: usize = 8 << 20;

const TICK: Duration = Duration::from_millis(10);

pub(super) fn lead(
    schedulers: &Schedulers,
    launch: &Launch,
    keeper: &mut Keeper,
    lease: Option<Lease>,
    environment: Arc<ClientEnvironment>,
    stop: &Cancel,
) -> Result<Ending> {
    let mut store = keeper.store()?;
    if Some(super::shutdowns(&mut store)?) != launch.shutdowns {
        return Ok(Ending::ShutDown);
    }
    let (settings, kafka) = (Settings::read(&mut store)?, Kafka::new(&launch.kafka, &environment)?);
    let id = store.atomically(|store| register(store, launch))?;
    let worker = launch.is_worker.then(|| Worker::new(&mut store, launch.group.as_deref()));
    let (worker, tie) = (worker.transpose()?, lease.as_ref().map(|lease| lease.tie));
    let events = Keeper::new(&schedulers.database, &environment, &launch.schema, "events");
    let shared = Shared {
        schedulers,
        name: &launch.schema,
        events: Mutex::new(events.tied(tie, Duration::ZERO)),
        tie,
        environment,
        refresh_interval: launch.refresh_interval,
        kafka,
        board: Board::new(&settings),
        settings: Mutex::new(settings),
        consumers: 1.into(),
        wants_sync: false.into(),
        planning: Mutex::default(),
        confs: Mutex::default(),
        reporters: Mutex::default(),
    };
    shared.event(Level::Info, None, &format!("launched, with the id {id}"));
    let (jobs, upkeep) = (Cancel::default(), Cancel::default());
    let ending = thread::scope(|scope| {
        let mut leader = Leader {
            shared: &shared,
            scope,
            keeper,
            lease,
            worker,
            microbatches: Vec::new(),
            teams: BTreeMap::new(),
            wanted: BTreeMap::new(),
            retire: &jobs,
            read: None,
        };
        let ending =
            spawn(scope, || upkeep::run(&shared, &upkeep)).and_then(|_| leader.run(launch, stop));
        let end = shared.board.close(LAST_FRAME);
        upkeep.set();
        while ending.is_ok() && Instant::now() < end && leader.teams.values().any(Team::is_running)
        {
            thread::sleep(TICK);
        }
        jobs.set();
        ending
    })?;
    shared.event(Level::Info, None, "stopped");
    Ok(ending)
}

/// Gives the instance's id.
fn register(store: &mut Store<'_>, launch: &Launch) -> Result<i64> {
    let last = store.query("SELECT max(scheduler_id) FROM :schema.stream_scheduler_history")?;
    let (id, now) = (
        last.value().and_then(|id| id.parse::<i64>().ok()).map_or(0, |last| last + 1),
        timestamp(SystemTime::now()),
    );
    let history = vec![
        ("elected_leader_time", now.clone()),
        ("host", quote_text(&super::host())),
        ("launcher", quote_value(launch.instance.as_deref())),
        ("scheduler_id", id.to_string()),
        ("version", quote_text(&Store::version())),
    ];
    store.insert("stream_scheduler_history", history)?;
    let process = quote_text(&super::process());
    store.update(
        "stream_lock",
        "true",
        vec![("scheduler_id", id.to_string()), ("update_time", now), ("process_info", process)],
    )?;
    Ok(id)
}

/// Its warnings go where the calling thread's do.
fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, ()>> {
    let (log, thread) = (
        tracing::dispatcher::get_default(Dispatch::clone),
        thread::Builder::new().name("scheduler".into()),
    );
    let spawned = thread
        .stack_size(STACK_BYTES)
        .spawn_scoped(scope, move || tracing::dispatcher::with_default(&log, work));
    spawned.map_err(|error| Error::new(format!("cannot start a thread: {error}")))
}

/// The jobs of one microbatch.
struct Team<'scope> {
    parts: Vec<Part>,
    retire: Cancel,
    threads: Vec<ScopedJoinHandle<'scope, ()>>,
}

impl Team<'_> {
    fn is_running(&self) -> bool {
        self.threads.iter().any(|thread| !thread.is_finished())
    }
}

struct Leader<'scope, 'env> {
    shared: &'env Shared<'env>,
    scope: &'scope Scope<'scope, 'env>,
    keeper: &'scope mut Keeper,
    lease: Option<Lease>,
    worker: Option<Worker>,
    /// Those that are enabled.
    microbatches: Vec<Microbatch>,
    teams: BTreeMap<i64, Team<'scope>>,
    wanted: BTreeMap<i64, Vec<Part>>,
    retire: &'env Cancel,
    /// When the configuration was last read.
    read: Option<Instant>,
}

impl Leader<'_, '_> {
    fn run(&mut self, launch: &Launch, stop: &Cancel) -> Result<Ending> {
        let mut last_error = None;
        loop {
            let polled = Instant::now();
            let ending = self.poll(launch).map_err(|error| match error.kind {
                ErrorKind::Lost => error,
                _ => Error { message: format!("cannot read the configuration: {error}"), ..error },
            });
            let ending = self.tend_lease().and(ending);
            match ending {
                Ok(Some(ending)) => return Ok(ending),
                Ok(None) => last_error = None,
                Err(error) if error.kind == ErrorKind::Lost => return Err(error),
                Err(error)
                    if error.kind == ErrorKind::Cancelled
                        || last_error.as_ref() == Some(&error.message) => {}
                Err(error) => {
                    self.shared.event(Level::Error, None, &error.message);
                    last_error = Some(error.message);
                }
            }
            loop {
                if self.worker.as_mut().is_some_and(|worker| worker.listen(self.shared)) {
                    self.deal();
                }
                self.match_jobs()?;
                if stop.is_set() {
                    return Ok(Ending::Stopped);
                } else if polled.elapsed() > POLL {
                    break;
                }
                thread::sleep(TICK);
            }
            let (frames, work) = (self.shared.board.frame().number, self.shared.board.work());
            self.shared.status(|status| (status.frames, status.work) = (frames, work));
        }
    }

    fn tend_lease(&mut self) -> Result<()> {
        let Some(lease) = &mut self.lease else { return Ok(()) };
        let mut store = self.keeper.store()?;
        lease.publish(&mut store, || self.shared.schedulers.statuses.json())?;
        match lease.sweep(&mut store) {
            Ok(0) => {}
            Ok(count) => {
                let message =
                    format!("{count} sessions of a process that has gone silent are ended");
                self.shared.event(Level::Warn, None, &message);
            }
            Err(error) if error.kind == ErrorKind::Lost => return Err(error),
            Err(_) if std::mem::replace(&mut lease.has_warned, true) => {}
            Err(error) => {
                let message = format!("cannot end the sessions of a silent process: {error}");
                self.shared.event(Level::Error, None, &message);
            }
        }
        Ok(())
    }

    fn poll(&mut self, launch: &Launch) -> Result<Option<Ending>> {
        let (mut store, known) = (self.keeper.store()?, self.shared.settings());
        let row = store.records("SELECT config_version, shutdown_count FROM :schema.stream_scheduler, :schema.stream_lock")?.pop();
        let row = row.ok_or_else(|| store.missing())?;
        if Some(row.number("shutdown_count")) != launch.shutdowns {
            return Ok(Some(Ending::ShutDown));
        } else if row.number("config_version") == known.version
            && self.read.is_some_and(|read| read.elapsed() < known.refresh)
        {
            return Ok(None);
        }
        let (settings, microbatches) = store
            .atomically(|store| Ok((Settings::read(store)?, Microbatch::read(store, "true")?)))?;
        if !settings.has_pool && (known.has_pool || self.read.is_none()) {
            let message = format!(
                "resource pool {} does not exist; there is a lane for each core",
                settings.pool
            );
            self.shared.event(Level::Warn, None, &message);
        }
        self.microbatches = microbatches.into_iter().filter(|each| each.is_enabled).collect();
        if let Some(worker) = &mut self.worker {
            worker.join(self.shared, self.keeper.session()?, &self.microbatches)?;
        }
        self.shared.board.configure(&settings);
        *lock(&self.shared.settings) = settings;
        self.deal();
        self.read = Some(Instant::now());
        Ok(None)
    }

    /// Works out which jobs there should be.
    fn deal(&mut self) {
        let (settings, microbatches) = (self.shared.settings(), &self.microbatches);
        let owns = |source: &Source, partition| {
            self.worker.as_ref().is_none_or(|worker| worker.owns(source, partition))
        };
        let split: Vec<_> = microbatches.iter().map(|each| Part::split(each, owns)).collect();
        let count = split.iter().map(Vec::len).sum::<usize>().max(1);
        let threads = (cores() / count.min(settings.lanes)).max(1);
        self.shared.consumers.store(count * settings.threads.unwrap_or(threads), Ordering::Relaxed);
        let with_threads = |part: Part| Part { pool_threads: settings.threads, threads, ..part };
        let wanted = microbatches.iter().zip(split).map(|(microbatch, parts)| {
            (microbatch.id, parts.into_iter().map(with_threads).collect())
        });
        self.wanted = wanted.collect();
        self.shared.status(|status| {
            (status.lanes, status.frame) = (settings.lanes, settings.frame);
            status.microbatches.retain(|id, _| self.wanted.contains_key(id));
            for microbatch in microbatches {
                let figures = status.microbatches.entry(microbatch.id).or_default();
                figures.name.clone_from(&microbatch.name);
                if microbatch.sources.iter().all(|source| !source.is_enabled) {
                    figures.failures = [(0, "it has no source that is enabled".into())].into();
                }
            }
        });
    }

    /// A microbatch's new jobs start only when its old ones have ended.
    fn match_jobs(&mut self) -> Result<()> {
        let mut replaced = Vec::new();
        for (id, team) in self.teams.extract_if(.., |id, team| {
            if self.wanted.get(id) != Some(&team.parts)
                || team.threads.iter().any(ScopedJoinHandle::is_finished)
            {
                team.retire.set();
            }
            team.retire.is_set() && !team.is_running()
        }) {
            if team.threads.into_iter().filter_map(|thread| thread.join().err()).count() > 0 {
                return Err(Error::new("internal error: a thread of the scheduler panicked"));
            }
            replaced.push(id);
        }
        let new: Vec<_> =
            self.wanted.iter().filter(|(id, _)| !self.teams.contains_key(id)).collect();
        // All take their seats before any starts, so that the first does not get the whole frame.
        let seats = |(id, parts): &(&i64, &Vec<Part>)| {
            parts
                .iter()
                .map(|_| self.shared.board.seat(replaced.contains(id).then_some(Duration::ZERO)))
                .collect::<Vec<_>>()
        };
        for ((&id, parts), seats) in
            new.iter().copied().zip(new.iter().map(seats).collect::<Vec<_>>())
        {
            let has_source =
                |it: &&Microbatch| it.id == id && it.sources.iter().any(|it| it.is_enabled);
            if let Some(microbatch) = self.microbatches.iter().find(has_source) {
                self.shared.figures(microbatch, |figures| {
                    (figures.lags, figures.failures) = Default::default()
                });
            }
            let (shared, retire) = (self.shared, self.retire.child());
            let start = |(part, seat)| {
                let job = Job { shared, part, seat, retire: retire.clone() };
                spawn(self.scope, move || job.run())
            };
            let threads = parts.iter().cloned().zip(seats).map(start).collect::<Result<_>>()?;
            self.teams.insert(id, Team { parts: parts.clone(), retire, threads });
        }
        Ok(())
    }
}
