//! What a scheduler is started with, and how it ends.

use std::sync::Arc;
use std::time::Duration;

use penstock_catalog::scheduler::{Statements, Store};
use penstock_core::{ClientEnvironment, Clock, Feature, LoadSpec, Result, Warnings};
use penstock_dataflow::Connector;
use penstock_session::Session;
use serde::{Deserialize, Serialize};

/// How often the database is asked for a shutdown or a change.
pub(crate) const POLL: Duration = Duration::from_millis(200);

/// Which scheduler to run, and how. It can be sent to the process that has the database open.
#[derive(Clone, Deserialize, Serialize)]
pub struct Launch {
    /// The scheduler's name, which is that of its schema.
    pub name: String,
    /// What the history calls this process.
    pub instance: Option<String>,
    /// Whether it shares the partitions with other processes.
    pub is_worker: bool,
    /// Whether it loads what is there now, and ends.
    pub is_once: bool,
    /// The group through which it does, if the user names one.
    pub group: Option<String>,
    /// After so long, a job starts afresh.
    pub refresh_interval: Duration,
    /// The count of shutdowns when it was [prepared](Self::prepare).
    pub(crate) shutdowns: Option<i64>,
}

impl Launch {
    /// A launch with the defaults.
    pub fn new(name: &str) -> Self {
        let refresh_interval = Duration::from_secs(24 * 3600);
        Self {
            name: name.to_owned(),
            instance: None,
            is_worker: false,
            is_once: false,
            group: None,
            refresh_interval,
            shutdowns: None,
        }
    }

    /// Fails unless there is such a scheduler. A shutdown that comes after the first call ends it,
    /// even if it is then between two processes.
    pub fn prepare(&mut self, link: &mut (impl Statements + ?Sized)) -> Result<()> {
        if self.is_worker {
            link.dialect().require(Feature::Workers, "--worker")?;
        }
        let mut store = Store::new(link, &self.name);
        store.check()?;
        self.shutdowns.get_or_insert(store.shutdowns()?);
        Ok(())
    }
}

/// All that a scheduler has of the world outside its database.
pub struct Surroundings {
    /// What reaches the streams that it follows. The database's registry must have one of the same name.
    pub connector: Arc<dyn Connector>,
    pub clock: Arc<dyn Clock>,
    /// The folder and the variables of whoever launched it.
    pub environment: Arc<ClientEnvironment>,
    /// Where its log goes.
    pub warnings: Warnings,
    pub make_table: MakeTable,
}

/// Makes the table of a spec from the messages of one of its streams, which has some.
pub type MakeTable = fn(&mut Session, &LoadSpec, &str) -> Result<()>;

/// Why a scheduler has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Ending {
    /// By `vkconfig shutdown`.
    ShutDown,
    /// By its caller.
    Stopped,
    /// It was launched once, and so many microbatches have failed.
    CaughtUp { failures: usize },
}
