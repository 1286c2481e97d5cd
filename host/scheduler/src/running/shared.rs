//! What the threads of one running scheduler have in common.

use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::{Mutex, MutexGuard};
use penstock_core::ClientEnvironment;
use penstock_dataflow::LoadError;
use penstock_kafka::{Cluster, Conf, Reporter};
use penstock_sdk::contract::Argument;
use penstock_sql::{Error, Event};
use penstock_syntax::{quote_text, quote_value};

use super::Schedulers;
use super::board::Board;
use super::keeper::Keeper;
use super::lease::Tie;
use super::status::{Figures, Status};
use crate::Result;
use crate::config::{Microbatch, Settings, Source};
use crate::kafka::Kafka;
use crate::store::{number_or_null, timestamp};

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock()
}

/// The reporter for a cluster and a group's name.
type OfGroup = (Weak<Cluster>, String, Arc<Reporter>);

pub(super) struct Shared<'a> {
    pub schedulers: &'a Schedulers,
    pub name: &'a str,
    pub environment: Arc<ClientEnvironment>,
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
    pub tie: Option<Tie>,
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
        let keeper = Keeper::new(&self.schedulers.database, &self.environment, self.name, role);
        keeper.tied(self.tie, self.settings().frame)
    }

    /// `arguments` are those of a load spec's `KafkaSource`.
    pub(super) fn cluster(
        &self,
        source: &Source,
        message_max_bytes: Option<i64>,
        arguments: &[Argument],
    ) -> Result<Arc<Cluster>> {
        let mut conf = Conf::default();
        let limit = message_max_bytes.map(|bytes| format!("message.max.bytes={bytes}"));
        conf.add("message_max_bytes", &limit.unwrap_or_default(), true).map_err(Error::new)?;
        conf.add_arguments(arguments).map_err(Error::new)?;
        let mut confs = lock(&self.confs);
        confs.retain(|(cluster, _)| *cluster != source.cluster);
        confs.push((source.cluster.clone(), conf.clone()));
        drop(confs);
        self.kafka.cluster(&source.cluster, &source.hosts, conf)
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
        let level = ["INFO", "WARN", "ERROR"][level as usize];
        let part = microbatch.map(|microbatch| &*microbatch.name);
        self.schedulers.database.notify(&Event::of_scheduler(name, level, part, message));
        let values = vec![
            ("event_time", timestamp(SystemTime::now())),
            ("log_level", quote_text(level)),
            ("frame_start", timestamp(start)),
            ("frame_end", end.map_or("NULL".into(), timestamp)),
            ("microbatch", number_or_null(microbatch.map(|microbatch| microbatch.id))),
            ("message", quote_value(Some(message))),
        ];
        let mut events = lock(&self.events);
        _ = events.store().and_then(|mut store| store.insert("stream_events", values));
        events.rest();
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
