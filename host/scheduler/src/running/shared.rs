//! What the threads of one running scheduler have in common.

use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, SystemTime};

use penstock_kafka::{Cluster, Conf, Reporter};
use penstock_pipeline::LoadError;
use penstock_runtime::Surroundings;
use penstock_sql::{Database, Link, Login, Session};
use penstock_syntax::{quote_text, quote_value};

use super::Schedulers;
use super::board::Board;
use super::status::{Figures, Status};
use crate::Result;
use crate::config::{Microbatch, Settings};
use crate::kafka::Kafka;
use crate::store::{Store, number_or_null, timestamp};

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The reporter for a cluster and a group's name.
type OfGroup = (Weak<Cluster>, String, Arc<Reporter>);

pub(super) struct Shared<'a> {
    pub schedulers: &'a Schedulers,
    pub name: &'a str,
    pub surroundings: Arc<Surroundings>,
    pub refresh_interval: Duration,
    pub kafka: Kafka,
    pub board: Board,
    pub settings: Mutex<Settings>,
    /// How many consumers share the memory for fetching ahead.
    pub consumers: AtomicUsize,
    /// Set by a job that has found a topic other than its source says.
    pub wants_sync: AtomicBool,
    /// Held to plan a load, since two that made one table of rejects would conflict.
    pub planning: Mutex<()>,
    /// For each cluster's name, what a load spec has said of how to reach it.
    pub confs: Mutex<Vec<(String, Conf)>>,
    pub reporters: Mutex<Vec<OfGroup>>,
    pub events: Mutex<Keeper>,
}

#[derive(Clone, Copy)]
pub(super) enum Level {
    Info,
    Warn,
    Error,
}

impl Shared<'_> {
    pub(super) fn settings(&self) -> Settings {
        lock(&self.settings).clone()
    }

    pub(super) fn keeper(&self, role: &str) -> Keeper {
        Keeper::new(&self.schedulers.database, &self.surroundings, self.name, role)
    }

    pub(super) fn status(&self, change: impl FnOnce(&mut Status)) {
        self.schedulers.statuses.lock().get_mut(&self.name.to_lowercase()).map(change);
    }

    pub(super) fn figures(&self, microbatch: &Microbatch, change: impl FnOnce(&mut Figures)) {
        self.status(|status| _ = status.microbatches.get_mut(&microbatch.id).map(change));
    }

    /// Prints it, and adds it to `stream_events` if that can be written.
    pub(super) fn event(&self, level: Level, microbatch: Option<&Microbatch>, message: &str) {
        let of = microbatch
            .map(|microbatch| format!(", microbatch {}", microbatch.name))
            .unwrap_or_default();
        let (name, (start, end)) = (self.name, self.board.frame().times());
        match level {
            Level::Info => tracing::info!("scheduler {name}{of}: {message}"),
            Level::Warn | Level::Error => tracing::warn!("scheduler {name}{of}: {message}"),
        }
        let values = vec![
            ("event_time", timestamp(SystemTime::now())),
            ("log_level", quote_text(["INFO", "WARN", "ERROR"][level as usize])),
            ("frame_start", timestamp(start)),
            ("frame_end", end.map_or("NULL".into(), timestamp)),
            ("microbatch", number_or_null(microbatch.map(|microbatch| microbatch.id))),
            ("message", quote_value(Some(message))),
        ];
        _ = lock(&self.events).store().and_then(|mut store| store.insert("stream_events", values));
    }

    pub(super) fn reporter(
        &self,
        cluster: &Arc<Cluster>,
        group: &str,
    ) -> std::result::Result<Arc<Reporter>, LoadError> {
        let mut reporters = lock(&self.reporters);
        let unused: Vec<_> =
            reporters.extract_if(.., |(cluster, ..)| cluster.strong_count() == 0).collect();
        let found = reporters
            .iter()
            .find(|(other, name, _)| other.as_ptr() == Arc::as_ptr(cluster) && name == group);
        let reporter = match found {
            Some((.., reporter)) => reporter.clone(),
            None => {
                let reporter = Arc::new(Reporter::start(cluster, group)?);
                reporters.push((Arc::downgrade(cluster), group.to_owned(), reporter.clone()));
                reporter
            }
        };
        // Ending one can take seconds.
        drop((reporters, unused));
        Ok(reporter)
    }
}

/// A session of the scheduler's, which is opened again after someone has closed it.
pub(super) struct Keeper {
    database: Database,
    surroundings: Arc<Surroundings>,
    schema: String,
    label: String,
    session: Option<Session>,
}

impl Keeper {
    pub(super) fn new(
        database: &Database,
        surroundings: &Arc<Surroundings>,
        schema: &str,
        role: &str,
    ) -> Self {
        let (database, surroundings, label) =
            (database.clone(), surroundings.clone(), format!("vkstream_{schema}_{role}"));
        Self { database, surroundings, schema: schema.to_owned(), label, session: None }
    }

    pub(super) fn open(&self) -> Result<Session> {
        self.database.session_for(
            Login { label: self.label.clone(), ..Login::default() },
            self.surroundings.clone(),
        )
    }

    pub(super) fn store(&mut self) -> Result<Store<'_>> {
        let session = match self.session.take().filter(|session| !session.cancel().is_set()) {
            Some(session) => session,
            None => self.open()?,
        };
        Ok(Store::new(self.session.insert(session), &self.schema))
    }
}
