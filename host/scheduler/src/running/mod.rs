//! Schedulers as they run.
//!
//! A *leader* thread follows the configuration, and keeps a *job* for each part of each microbatch.
//! A job has a thread, a session, consumers and plugin instances, and takes turns on the lanes of a
//! *board*. One more thread does the *upkeep* that asks brokers or deletes history.
//!
//! On PostgreSQL the leader holds a *lease*, and a *worker* has jobs for only some partitions.

mod board;
mod faults;
mod job;
mod keeper;
mod leader;
mod lease;
mod shared;
mod start;
mod status;
mod trouble;
mod upkeep;
mod warm;
mod worker;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use keeper::Keeper;
use lease::Lease;
use penstock_core::{Cancel, ClientEnvironment};
use penstock_sql::{Database, Error, Link};
use serde::{Deserialize, Serialize};
use status::{Status, Statuses};

use crate::kafka::{Kafka, KafkaFlags};
use crate::store::Store;
use crate::{Flags, Result, tools};

pub(crate) use lease::is_leased;

/// How often the database is asked for a shutdown or a change.
const POLL: Duration = Duration::from_millis(200);

/// What `vkconfig launch` asks for. It can be sent to the process that has the database open.
#[derive(Clone, Deserialize, Serialize)]
pub struct Launch {
    schema: String,
    instance: Option<String>,
    kafka: KafkaFlags,
    /// Whether it shares the partitions with other processes, and through which group if the user says.
    #[serde(default)]
    is_worker: bool,
    #[serde(default)]
    group: Option<String>,
    /// After so long, a job starts afresh.
    refresh_interval: Duration,
    /// The count of shutdowns when it was first launched.
    shutdowns: Option<i64>,
}

impl Launch {
    pub fn new(flags: &Flags) -> Result<Self> {
        let (kafka, hours) = (
            KafkaFlags::of(flags)?,
            flags.number("refresh-interval", 1..=1_000_000)?.unwrap_or(24),
        );
        Kafka::new(&kafka, &ClientEnvironment::default())?;
        let (schema, instance) =
            (tools::schema(flags)?.to_owned(), flags.get("instance-name").map(Into::into));
        let is_worker = flags.boolean("worker")?.unwrap_or(false);
        let group =
            flags.has("worker-group").then(|| flags.required("worker-group")).transpose()?;
        if group.is_some() && !is_worker {
            return Err(Error::new("--worker-group needs --worker"));
        }
        Ok(Self {
            is_worker,
            group: group.map(Into::into),
            schema,
            instance,
            kafka,
            refresh_interval: Duration::from_secs(hours as u64 * 3600),
            shutdowns: None,
        })
    }

    pub fn name(&self) -> &str {
        &self.schema
    }

    /// Fails unless there is such a scheduler. A shutdown that comes after the first call ends it,
    /// even if it is then between two processes.
    pub fn prepare(&mut self, link: &mut dyn Link) -> Result<()> {
        if self.is_worker && !link.is_postgres() {
            return Err(Error::new(
                "--worker needs PostgreSQL, since only one process can write to a DuckDB file",
            ));
        }
        let mut store = Store::new(link, &self.schema);
        store.check()?;
        self.shutdowns.get_or_insert(shutdowns(&mut store)?);
        Ok(())
    }
}

fn host() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

fn process() -> String {
    format!("{}@{}", std::process::id(), host())
}

fn shutdowns(store: &mut Store<'_>) -> Result<i64> {
    Ok(store.find("stream_lock", "true")?.unwrap_or_default().number("shutdown_count"))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Ending {
    /// By `vkconfig shutdown`.
    ShutDown,
    /// By its caller.
    Stopped,
}

/// The schedulers of one open database.
#[derive(Clone)]
pub struct Schedulers {
    database: Database,
    statuses: Statuses,
}

impl Schedulers {
    /// Call it once for a database, which gets the views of their figures.
    pub fn new(database: &Database) -> Self {
        let statuses = Statuses::default();
        statuses.views().into_iter().for_each(|view| database.add_view(view));
        Self { database: database.clone(), statuses }
    }

    /// Runs one until it is shut down or told to `stop`, and then finishes its frame. While another
    /// of that name runs, it stands by.
    pub fn run(
        &self,
        launch: &Launch,
        environment: Arc<ClientEnvironment>,
        stop: &Cancel,
    ) -> Result<Ending> {
        let mut keeper = Keeper::new(&self.database, &environment, &launch.schema, "leader");
        let (mut has_waited, mut claim, mut lease) = (false, None, None);
        loop {
            if claim.is_none() && self.claim(launch) {
                claim = Some(Claim(&self.statuses, launch.schema.to_lowercase()));
            }
            if claim.is_some() && self.database.is_postgres() {
                lease = Lease::take(&mut keeper.store()?, launch.is_worker, &process())?;
            }
            if claim.is_some() && (lease.is_some() || !self.database.is_postgres()) {
                keeper.is_pinned = lease.is_some();
                return leader::lead(self, launch, &mut keeper, lease, environment, stop);
            } else if !std::mem::replace(&mut has_waited, true) {
                tracing::info!(
                    "scheduler {} is running already; this one stands by",
                    launch.schema
                );
            }
            std::thread::sleep(POLL);
            if Some(shutdowns(&mut keeper.store()?)?) != launch.shutdowns {
                return Ok(Ending::ShutDown);
            } else if stop.is_set() {
                return Ok(Ending::Stopped);
            }
        }
    }

    fn claim(&self, launch: &Launch) -> bool {
        let mut statuses = self.statuses.lock();
        let Entry::Vacant(free) = statuses.entry(launch.schema.to_lowercase()) else {
            return false;
        };
        free.insert(Status {
            name: launch.schema.clone(),
            instance: launch.instance.clone(),
            launched: SystemTime::now(),
            lanes: 0,
            frame: Duration::ZERO,
            frames: 0,
            work: Default::default(),
            microbatches: BTreeMap::new(),
        });
        true
    }
}

struct Claim<'a>(&'a Statuses, String);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}
