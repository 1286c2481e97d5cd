//! What a kind of source gives the host. It is here and not in the core, since a source needs the plan.

use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::Duration;

use penstock_core::{
    Acknowledgement, Call, Cancel, Checkpoint, ClientEnvironment, Error, Fed, LoadSpec, Placed,
    Result, SessionParameters, SourceSpec, SplitReport,
};
use penstock_runtime::Plugins;
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, DataType, Parameter, Shape};

use crate::error::LoadError;
use crate::plan::Plan;
use crate::report::{Progress, Report};
use crate::sink::Sink;
use crate::streams::{Endpoint, Streams, Subscription};

/// One kind of source: Kafka, files, ODBC. A load finds its connector among those that are registered.
///
/// A connector keeps no progress of its own. It is told where to go on, and says how far it has come; the load
/// stores that with its rows. What a source must be told is an [`Acknowledgement`], sent only after the commit.
pub trait Connector: Send + Sync {
    /// The name by which `SOURCE name(…)` and errors call it.
    fn name(&self) -> &'static str;

    /// Whether its input is messages or a stream of bytes.
    fn shape(&self) -> Shape;

    /// What it can tell about each message, beside its bytes.
    fn side_columns(&self) -> Vec<Column> {
        Vec::new()
    }

    /// Whether it is the connector for a source.
    fn reads(&self, source: &SourceSpec) -> bool {
        matches!(source, SourceSpec::Call(call) if call.is_named(self.name()))
    }

    /// The name of the format, if a spec asks for one of this connector's that gives rows, so that no parser
    /// runs. It is also asked of a spec that reads rejects again.
    fn row_format(&self, _: &LoadSpec, _: &Plugins) -> Result<Option<&'static str>> {
        Ok(None)
    }

    /// Whether a parameter of a function is a secret, if the function is this connector's.
    fn is_secret(&self, _function: &str, _parameter: &str) -> Option<bool> {
        None
    }

    /// The names and types of the fields of a source that fills columns by their places, so that a load can match them by
    /// name. With `needs_types` it may read the source, to find the types that nothing tells.
    fn fields(
        &self,
        _: &LoadSpec,
        _: &dyn LoadHost,
        _needs_types: bool,
    ) -> Result<Option<Vec<(String, DataType)>>> {
        Ok(None)
    }

    /// Checks the arguments of a load that runs once, and finds its input.
    fn open<'a>(&self, _: Load<'a, '_>) -> Result<Box<dyn Input + 'a>> {
        Err(Error::invalid(format!("{} can only be followed by a scheduler", self.name())))
    }

    /// What tells a spec's source from others. A pipeline whose definition changes this must say where to start.
    /// It fails if a pipeline cannot follow the source.
    fn identity(&self, _: &LoadSpec) -> Result<String> {
        Err(Error::invalid(format!("a pipeline cannot follow {}", self.name())))
    }

    /// How often a pipeline opens it, unless that says otherwise.
    fn poll_interval(&self) -> Duration {
        Duration::ZERO
    }

    /// The [`Streams`] that a pipeline's source names. A connector whose [shape](Self::shape) is not that of messages
    /// has none: a pipeline [opens](Self::open) it again and again, and it goes on from its checkpoints.
    fn subscription(&self, _: &Call, _: &dyn LoadHost) -> Result<Subscription> {
        Err(Error::invalid(format!("a pipeline cannot follow {}", self.name())))
    }

    /// Checks the arguments that a scheduler's load gives it. The scheduler itself says what to read.
    fn stream_arguments(&self, call: &Call, host: &dyn LoadHost) -> Result<Vec<Argument>> {
        host.arguments(self.name(), &[], call)
    }

    /// Reaches streams that a scheduler can follow. It gives the same `Arc` for the same endpoint, while that is in use.
    fn connect(&self, _: &Endpoint) -> Result<Arc<dyn Streams>> {
        Err(Error::invalid(format!("a scheduler cannot follow {}", self.name())))
    }
}

/// A load that runs once, as its connector sees it.
pub struct Load<'a, 'stdin: 'a> {
    pub spec: &'a LoadSpec,
    pub plan: &'a Plan,
    pub host: &'a dyn LoadHost,
    /// The columns whose values are in the names of folders.
    pub partition_columns: Vec<Placed>,
    /// What the client sends, if it can send anything.
    pub stdin: Option<&'a mut (dyn Fed + 'stdin)>,
}

/// What a connector may ask of the session that runs its load.
pub trait LoadHost {
    /// Checks a call's arguments against its parameters, and fetches those that are references.
    fn arguments(
        &self,
        function: &str,
        parameters: &[Parameter],
        call: &Call,
    ) -> Result<Vec<Argument>>;

    /// A path, or the URL that it refers to if that was stored as a secret.
    fn resolve_path(&self, path: &str) -> Result<String>;

    /// Set when the load is to stop.
    fn cancel(&self) -> &Cancel;

    /// The values that `ALTER SESSION` has set.
    fn parameters(&self) -> &SessionParameters;

    /// The folder and the variables of the session's client.
    fn environment(&self) -> &Arc<ClientEnvironment>;

    /// The name of the database that holds the catalog.
    fn database_name(&self) -> &str;

    /// Whether the load has a table whose checkpoints can commit with its rows. If not, a scan finds none, and the three after it fail.
    fn has_checkpoints(&self) -> bool;

    /// Gives `each` the table's checkpoints whose splits start with `prefix`. The key of each is its split.
    fn scan(&self, prefix: &str, each: &mut dyn FnMut(Checkpoint)) -> Result<()>;

    /// Waits for other loads of a split into the table, where the database can. Of two that do not, one fails.
    fn lock(&self, split: &str) -> Result<()>;

    /// Whether the table has any row.
    fn has_rows(&self) -> Result<bool>;

    /// The name of another table that has a checkpoint for a split.
    fn other_table(&self, split: &str) -> Result<Option<String>>;

    /// What earlier loads of the open transaction owe their sources.
    fn unacknowledged(&self) -> &[Box<dyn Acknowledgement>];

    /// Whether the load commits as soon as it ends, so that no later rollback can take it back.
    fn commits_at_once(&self) -> bool;
}

/// How much of its source a load that [resumes](LoadSpec::resume) has taken.
#[derive(Default, Deserialize, Serialize)]
pub struct Coverage {
    /// What it has read, in words.
    pub read: Option<String>,
    /// What it has left out as loaded before, in words.
    pub skipped: Option<String>,
    /// How many inputs are left for a later load.
    pub waiting: u64,
    /// Whether the next load could take some of those at once.
    pub has_more: bool,
    /// What the source has lost or changed, so that the table may not match it.
    pub losses: Vec<String>,
}

/// Is told several times a second how far a load is.
pub type Watch<'a> = &'a mut dyn FnMut(Progress);

/// The input of a load that runs once.
pub trait Input {
    /// The device and inode of each local file that it reads, which the load must not write to.
    fn files(&self) -> Vec<(u64, u64)> {
        Vec::new()
    }

    /// Loads all of it into `sink`.
    fn read(self: Box<Self>, sink: &mut dyn Sink, watch: Watch<'_>) -> Result<Finished, LoadError>;
}

/// What an input has to say once all of it is written.
#[derive(Default)]
pub struct Finished {
    pub report: Report,
    /// The size of its files.
    pub bytes: Option<u64>,
    /// The checkpoints that are to commit with the rows.
    pub moves: Vec<Checkpoint>,
    pub coverage: Coverage,
    /// What `KafkaOffsets()` is to show from now on.
    pub splits: Option<Vec<SplitReport>>,
    pub acknowledgement: Option<Box<dyn Acknowledgement>>,
}
