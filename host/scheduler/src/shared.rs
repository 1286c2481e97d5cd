//! What the threads of one running scheduler have in common.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use parking_lot::Mutex;
use penstock_catalog::scheduler::{Microbatch, Settings, Source, Store, number_or_null, timestamp};
use penstock_core::{Clock, LoadSpec, Result, Table, quote_text, quote_value};
use penstock_dataflow::{Endpoint, Streams};
use penstock_sdk::contract::Argument;
use penstock_session::{EventKind, Session};

use crate::board::Board;
use crate::reconnecting::SessionOpener;
use crate::status::{Figures, Status, Statuses};

pub(crate) struct Shared<'a> {
    pub opener: SessionOpener<'a>,
    pub statuses: &'a Statuses,
    pub refresh_interval: Duration,
    /// Whether each job ends once it has caught up, or has failed.
    pub is_once: bool,
    pub board: Board,
    pub settings: Mutex<Settings>,
    /// How many readers share the memory for fetching ahead.
    pub readers: AtomicUsize,
    /// Set by a job that has found a topic other than its source says.
    pub wants_sync: AtomicBool,
    /// Held to plan a load, since two that made one table of rejects would conflict.
    pub planning: Mutex<()>,
    /// For each cluster's name, how a load last reached it.
    pub endpoints: Mutex<HashMap<String, Endpoint>>,
    /// Held to write an event, so that those take one connection at a time.
    pub events: Mutex<()>,
    /// By the ids of their microbatches.
    pub external_loads: Mutex<HashMap<i64, ExternalLoad>>,
}

/// A microbatch that loads an external table, or has done so since the launch.
#[derive(Clone)]
pub(crate) struct ExternalLoad {
    pub microbatch: Arc<Microbatch>,
    pub table: Vec<String>,
    /// Whether it has committed since the publisher last asked.
    pub has_committed: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Level {
    Info,
    Warn,
    Error,
}

impl<'a> Shared<'a> {
    pub(crate) fn settings(&self) -> Settings {
        self.settings.lock().clone()
    }

    pub(crate) fn name(&self) -> &'a str {
        self.opener.name
    }

    pub(crate) fn clock(&self) -> &'a dyn Clock {
        &*self.opener.surroundings.clock
    }

    /// A job's session, whose transactions may last a frame.
    pub(crate) fn open(&self, role: &str) -> Result<Session> {
        let mut session = self.opener.open(role, self.settings().frame)?;
        session.defer_publishing();
        Ok(session)
    }

    pub(crate) fn load_spec(&self, microbatch: &Microbatch) -> Result<LoadSpec> {
        microbatch.load_spec(self.opener.instance.name(), self.opener.surroundings.connector.name())
    }

    /// Reaches a cluster, by its name and its hosts, with the arguments of a load.
    pub(crate) fn connect(
        &self,
        (name, hosts): (&str, &str),
        max_message_bytes: Option<i64>,
        arguments: &[Argument],
    ) -> Result<Arc<dyn Streams>> {
        let endpoint =
            Endpoint { max_message_bytes, arguments: arguments.to_vec(), ..Endpoint::default() };
        self.endpoints.lock().insert(name.to_owned(), endpoint.clone());
        self.reach(name, hosts, endpoint)
    }

    /// Reaches a source's cluster as a load last did.
    pub(crate) fn reconnect(&self, source: &Source) -> Result<Arc<dyn Streams>> {
        let endpoint = self.endpoints.lock().get(&source.cluster).cloned();
        self.reach(&source.cluster, &source.hosts, endpoint.unwrap_or_default())
    }

    fn reach(&self, name: &str, hosts: &str, endpoint: Endpoint) -> Result<Arc<dyn Streams>> {
        self.opener.surroundings.connector.connect(&Endpoint {
            name: name.to_owned(),
            address: hosts.to_owned(),
            ..endpoint
        })
    }

    /// Has the publisher look at a microbatch's table, if that is external.
    pub(crate) fn note_commit(&self, microbatch: &Microbatch, table: &Table) {
        if table.is_external {
            let load = ExternalLoad {
                microbatch: microbatch.clone().into(),
                table: table.parts.clone(),
                has_committed: true,
            };
            self.external_loads.lock().insert(microbatch.id, load);
        }
    }

    /// Gives each, and forgets that it has committed.
    pub(crate) fn take_external_loads(&self) -> Vec<ExternalLoad> {
        let take = |load: &mut ExternalLoad| ExternalLoad {
            has_committed: std::mem::take(&mut load.has_committed),
            ..load.clone()
        };
        self.external_loads.lock().values_mut().map(take).collect()
    }

    pub(crate) fn status(&self, change: impl FnOnce(&mut Status)) {
        self.statuses.lock().get_mut(&self.name().to_lowercase()).map(change);
    }

    pub(crate) fn figures(&self, microbatch: &Microbatch, change: impl FnOnce(&mut Figures)) {
        self.status(|status| _ = status.microbatches.get_mut(&microbatch.id).map(change));
    }

    /// Prints it, and adds it to `stream_events` if that can be written.
    pub(crate) fn event(&self, level: Level, microbatch: Option<&Microbatch>, message: &str) {
        self.announce(level, microbatch, message);
        let _alone = self.events.lock();
        _ = self
            .opener
            .open("events", Duration::ZERO)
            .and_then(|mut session| self.store_event(&mut session, level, microbatch, message));
    }

    /// Tells the log and the notifiers of an event.
    pub(crate) fn announce(&self, level: Level, microbatch: Option<&Microbatch>, message: &str) {
        let of = microbatch
            .map(|microbatch| {
                format!(
                    ", {} {}",
                    if microbatch.pipeline.is_some() { "pipeline" } else { "microbatch" },
                    microbatch.name
                )
            })
            .unwrap_or_default();
        let name = self.name();
        match level {
            Level::Info => {
                self.opener.surroundings.warnings.notice(format!("scheduler {name}{of}: {message}"))
            }
            Level::Warn | Level::Error => {
                self.opener.surroundings.warnings.warn(format!("scheduler {name}{of}: {message}"))
            }
        }

        self.opener.instance.notify(EventKind::Scheduler {
            name: name.to_owned(),
            level: level.word(),
            microbatch: microbatch.map(|microbatch| microbatch.name.clone()),
            message: message.to_owned(),
        });
    }

    /// Adds an event's row to `stream_events`, in the session's transaction if it has one.
    pub(crate) fn store_event(
        &self,
        session: &mut Session,
        level: Level,
        microbatch: Option<&Microbatch>,
        message: &str,
    ) -> Result<()> {
        let (start, end) = self.board.frame().times();
        let values = vec![
            ("event_time", timestamp(self.clock().date())),
            ("log_level", quote_text(level.word())),
            ("frame_start", timestamp(start)),
            ("frame_end", end.map_or("NULL".into(), timestamp)),
            ("microbatch", number_or_null(microbatch.map(|microbatch| microbatch.id))),
            ("message", quote_value(Some(message))),
        ];
        Store::new(session, self.name()).insert("stream_events", values)
    }
}

impl Level {
    fn word(self) -> &'static str {
        ["INFO", "WARN", "ERROR"][self as usize]
    }
}
