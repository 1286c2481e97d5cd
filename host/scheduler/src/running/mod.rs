//! Schedulers as they run.
//!
//! A *leader* thread follows the configuration, and keeps a *job* for each part of each microbatch.
//! A job has a thread, a session, consumers and plugin instances, and takes turns on the lanes of a
//! *board*. One more thread does the *upkeep* that asks brokers or deletes history.

mod board;
mod faults;
mod job;
mod leader;
mod shared;
mod start;
mod status;
mod trouble;
mod upkeep;
mod warm;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use penstock_runtime::{Cancel, Surroundings};
use penstock_sql::{Database, Link};
use serde::{Deserialize, Serialize};
use shared::Keeper;
use status::{Status, Statuses};

use crate::kafka::{Kafka, KafkaFlags};
use crate::store::Store;
use crate::{Flags, Result, tools};

/// How often the database is asked for a shutdown or a change.
const POLL: Duration = Duration::from_millis(200);

/// What `vkconfig launch` asks for. It can be sent to the process that has the database open.
#[derive(Clone, Deserialize, Serialize)]
pub struct Launch {
    schema: String,
    instance: Option<String>,
    kafka: KafkaFlags,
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
        Kafka::new(&kafka, &Surroundings::default())?;
        let (schema, instance) =
            (tools::schema(flags)?.to_owned(), flags.get("instance-name").map(Into::into));
        Ok(Self {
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
        let mut store = Store::new(link, &self.schema);
        store.check()?;
        self.shutdowns.get_or_insert(shutdowns(&mut store)?);
        Ok(())
    }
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
        surroundings: Arc<Surroundings>,
        stop: &Cancel,
    ) -> Result<Ending> {
        let mut keeper = Keeper::new(&self.database, &surroundings, &launch.schema, "leader");
        let mut has_waited = false;
        while !self.claim(launch) {
            if !std::mem::replace(&mut has_waited, true) {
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
        let _claim = Claim(&self.statuses, launch.schema.to_lowercase());
        leader::lead(self, launch, keeper, surroundings, stop)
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
