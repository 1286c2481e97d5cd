//! Follows the configuration, and starts and ends jobs to match it.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use penstock_catalog::scheduler::{
    Microbatch, Settings, Source, Store, cores, format_version, timestamp,
};
use penstock_core::{Cancel, Error, ErrorKind, Lease, Result, quote_text, quote_value};
use penstock_session::Session;

use crate::board::Board;
use crate::job::Job;
use crate::launch::POLL;
use crate::part::Part;
use crate::reconnecting::{ReconnectingSession, SessionOpener};
use crate::shared::{Level, Shared};
use crate::status::{Figures, Statuses};
use crate::worker::Worker;
use crate::{Ending, Launch, publisher, upkeep};

/// After a request to stop, what has come by then is loaded for at most this long.
const LAST_FRAME: Duration = Duration::from_secs(5);

/// As much as a main thread has, since the engine parses and plans by recursion.
const STACK_BYTES: usize = 8 << 20;

const TICK: Duration = Duration::from_millis(10);

/// How often the holder of a lease ends the sessions that have outlived theirs, and shows others its figures.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
const PUBLISH_INTERVAL: Duration = Duration::from_millis(500);

/// Runs a scheduler whose lease `session` has taken.
pub(crate) fn lead(
    launch: &Launch,
    opener: SessionOpener<'_>,
    lease: &dyn Lease,
    statuses: &Statuses,
    session: &mut ReconnectingSession<'_>,
    stop: &Cancel,
) -> Result<Ending> {
    let clock = &opener.surroundings.clock;
    let mut store = session.store()?;
    if Some(store.shutdowns()?) != launch.shutdowns {
        return Ok(Ending::ShutDown);
    }
    let settings = Settings::read(&mut store)?;
    let id = store.atomically(|store| register(store, launch, clock.date()))?;
    let worker =
        launch.is_worker.then(|| Worker::new(opener.instance.name(), launch, lease)).transpose()?;
    let shared = Shared {
        opener,
        statuses,
        refresh_interval: launch.refresh_interval,
        is_once: launch.is_once,
        board: Board::new(&settings, clock.clone()),
        settings: Mutex::new(settings),
        readers: 1.into(),
        wants_sync: false.into(),
        planning: Mutex::default(),
        endpoints: Mutex::default(),
        events: Mutex::default(),
        external_loads: Mutex::default(),
    };
    shared.event(Level::Info, None, &format!("launched, with the id {id}"));
    let (jobs, upkeep) = (Cancel::default(), Cancel::default());
    let ending = thread::scope(|scope| {
        let mut leader = Leader {
            shared: &shared,
            scope,
            session,
            lease,
            published: None,
            swept: None,
            has_failed_sweep: false,
            worker,
            microbatches: Vec::new(),
            teams: BTreeMap::new(),
            wanted: BTreeMap::new(),
            retire: &jobs,
            read: None,
        };
        let ending = spawn(scope, || upkeep::run(&shared, &upkeep))
            .and_then(|_| spawn(scope, || publisher::run(&shared, &upkeep)))
            .and_then(|_| leader.run(launch, stop));
        let end = shared.board.close(LAST_FRAME);
        upkeep.set();
        while ending.is_ok() && clock.now() < end && leader.teams.values().any(Team::is_running) {
            clock.sleep(TICK);
        }
        jobs.set();
        if ending.as_ref().is_err_and(|error| error.kind == ErrorKind::Lost) {
            opener.opened.close();
        }
        ending
    })?;
    let ending = match (ending, publisher::finish(&shared)) {
        (Ending::CaughtUp { failures }, unpublished) => {
            Ending::CaughtUp { failures: failures.max(unpublished) }
        }
        (other, _) => other,
    };
    // If this fails, the scheduler is taken for dead until its next launch.
    _ = session.store().and_then(|mut store| {
        store.atomically(|store| {
            store.update("stream_lock", "true", vec![("is_launched", "false".into())])
        })
    });
    shared.event(Level::Info, None, "stopped");
    Ok(ending)
}

/// Gives the instance's id.
fn register(store: &mut Store<'_, Session>, launch: &Launch, now: SystemTime) -> Result<i64> {
    let last = store.query("SELECT max(scheduler_id) FROM :schema.stream_scheduler_history")?;
    let (id, now) = (
        last.value().and_then(|id| id.parse::<i64>().ok()).map_or(0, |last| last + 1),
        timestamp(now),
    );
    let history = vec![
        ("elected_leader_time", now.clone()),
        ("host", quote_text(&host())),
        ("launcher", quote_value(launch.instance.as_deref())),
        ("scheduler_id", id.to_string()),
        ("version", quote_text(&format_version())),
    ];
    store.insert("stream_scheduler_history", history)?;
    let process = quote_text(&process());
    store.update(
        "stream_lock",
        "true",
        vec![
            ("scheduler_id", id.to_string()),
            ("update_time", now),
            ("process_info", process),
            ("is_launched", "true".into()),
        ],
    )?;
    Ok(id)
}

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, ()>> {
    let thread = thread::Builder::new().name("scheduler".into()).stack_size(STACK_BYTES);
    thread
        .spawn_scoped(scope, work)
        .map_err(|error| Error::io(format!("cannot start a thread: {error}")))
}

fn host() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

fn process() -> String {
    format!("{}@{}", std::process::id(), host())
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

struct Leader<'scope, 'env, 'session> {
    shared: &'env Shared<'env>,
    scope: &'scope Scope<'scope, 'env>,
    session: &'scope mut ReconnectingSession<'session>,
    lease: &'env dyn Lease,
    published: Option<Instant>,
    swept: Option<Instant>,
    has_failed_sweep: bool,
    worker: Option<Worker>,
    /// Those that are enabled.
    microbatches: Vec<Microbatch>,
    teams: BTreeMap<i64, Team<'scope>>,
    wanted: BTreeMap<i64, Vec<Part>>,
    retire: &'env Cancel,
    /// When the configuration was last read.
    read: Option<Instant>,
}

impl Leader<'_, '_, '_> {
    fn run(&mut self, launch: &Launch, stop: &Cancel) -> Result<Ending> {
        let mut last_error = None;
        if launch.is_once {
            self.poll(launch)?;
            upkeep::look_around(self.shared, stop)?;
        }
        loop {
            let polled = self.shared.clock().now();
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
                } else if launch.is_once && !self.teams.values().any(Team::is_running) {
                    let mut failures = 0;
                    self.shared.status(|status| {
                        failures = status.microbatches.values().filter_map(Figures::failure).count()
                    });
                    return Ok(Ending::CaughtUp { failures });
                } else if self.shared.clock().since(polled) > POLL {
                    break;
                }
                self.shared.clock().sleep(TICK);
            }
            let (frames, work) = (self.shared.board.frame().number, self.shared.board.work());
            self.shared.status(|status| (status.frames, status.work) = (frames, work));
        }
    }

    fn tend_lease(&mut self) -> Result<()> {
        let clock = self.shared.clock();
        let is_due = |last: &mut Option<Instant>, interval| {
            last.take_if(|last| clock.since(*last) > interval);
            last.is_none() && last.replace(clock.now()).is_none()
        };
        if is_due(&mut self.published, PUBLISH_INTERVAL) {
            self.lease.publish(&process(), &|| self.shared.statuses.json())?;
        }
        if !is_due(&mut self.swept, SWEEP_INTERVAL) {
            return Ok(());
        }
        match self.lease.sweep() {
            Ok(0) => {}
            Ok(count) => {
                let message =
                    format!("{count} sessions of a process that has gone silent are ended");
                self.shared.event(Level::Warn, None, &message);
            }
            Err(error) if error.kind == ErrorKind::Lost => return Err(error),
            Err(_) if std::mem::replace(&mut self.has_failed_sweep, true) => {}
            Err(error) => {
                let message = format!("cannot end the sessions of a silent process: {error}");
                self.shared.event(Level::Error, None, &message);
            }
        }
        Ok(())
    }

    fn poll(&mut self, launch: &Launch) -> Result<Option<Ending>> {
        let (mut store, known) = (self.session.store()?, self.shared.settings());
        let row = store.records("SELECT config_version, shutdown_count FROM :schema.stream_scheduler, :schema.stream_lock")?.pop();
        let row = row.ok_or_else(|| store.missing())?;
        if Some(row.number("shutdown_count")) != launch.shutdowns {
            return Ok(Some(Ending::ShutDown));
        } else if row.number("config_version") == known.version
            && self.read.is_some_and(|read| self.shared.clock().since(read) < known.refresh)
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
            worker.join(self.shared, store.link, &self.microbatches)?;
        }
        self.shared.board.configure(&settings);
        *self.shared.settings.lock() = settings;
        self.deal();
        self.read = Some(self.shared.clock().now());
        Ok(None)
    }

    /// Works out which jobs there should be.
    fn deal(&mut self) {
        let (settings, microbatches) = (self.shared.settings(), &self.microbatches);
        let owns = |source: &Source, partition| {
            self.worker.as_ref().is_none_or(|worker| worker.owns(source, partition))
        };
        // Without a session nothing is known of the parsers, and keeping the partitions together is never wrong.
        let session = self
            .session
            .store()
            .and_then(|store| store.link.refresh_libraries().map(|()| store.link))
            .ok();
        let is_upsert = |each| {
            self.shared.load_spec(each).is_ok_and(|spec| {
                session.as_ref().is_none_or(|session| penstock_load::is_upsert(session, &spec))
            })
        };
        let split: Vec<_> =
            microbatches.iter().map(|each| Part::split(each, is_upsert(each), owns)).collect();
        let count = split.iter().map(Vec::len).sum::<usize>().max(1);
        let threads = (cores() / count.min(settings.lanes)).max(1);
        self.shared.readers.store(count * settings.threads.unwrap_or(threads), Ordering::Relaxed);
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
                let awaits_topics = microbatch.pipeline.is_some() && microbatch.sources.is_empty();
                if !awaits_topics && microbatch.sources.iter().all(|source| !source.is_enabled) {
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
                || (!self.shared.is_once && team.threads.iter().any(ScopedJoinHandle::is_finished))
            {
                team.retire.set();
            }
            team.retire.is_set() && !team.is_running()
        }) {
            if team.threads.into_iter().filter_map(|thread| thread.join().err()).count() > 0 {
                return Err(Error::internal("a thread of the scheduler panicked"));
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
