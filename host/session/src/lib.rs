//! An open database and the sessions on it: what loads, statements and schedulers all stand on.
//!
//! An [`Instance`] is a database that this process has open. A [`Session`] is one connection to it, with its
//! transaction, its plugins and its settings. The [`Registry`] says which sources and targets there are.

mod arguments;
mod events;
mod handle;
mod instance;
mod scans;
mod secrets;
mod session;
mod transaction;

use std::sync::Arc;

use penstock_core::{CatalogType, Driver};
use penstock_dataflow::Connector;
use penstock_duckdb::Scanner;
use penstock_sdk::Parameter;

pub use arguments::{check_kafka_conf, refusal_over_tcp};
pub use events::{Author, Event, EventKind, Listener};
pub use handle::{Handle, Login};
pub use instance::Instance;
pub use scans::ScanLog;
pub use secrets::{SecretFinder, SecretScope, engine_reference};
pub use session::{Definitions, ExternalTable, Libraries, Session, SessionSnapshot};

/// The sources and the targets that a program knows, and what else it plugs into an [`Instance`].
#[derive(Default)]
pub struct Registry {
    /// The kinds of database that run in a server. Any other location is for the embedded engine.
    pub drivers: Vec<Box<dyn Driver>>,
    /// The kinds of source. Where several could read an input, the first does.
    pub connectors: Vec<Arc<dyn Connector>>,
    /// The kinds of target that are no database.
    pub catalog_types: Vec<Arc<dyn CatalogType>>,
    /// What is told of loads and failures.
    pub listener: Option<Box<dyn Listener>>,
    /// Makes what reads external tables for a session's queries.
    pub scanner: Option<fn(SessionSnapshot) -> Arc<dyn Scanner>>,
    /// Gives the parameters of a function that the host itself runs, so that its secrets are known.
    pub host_functions: Option<HostFunctions>,
}

/// Gives the parameters of the function with this name, if there is one.
pub type HostFunctions = fn(&str) -> Option<Vec<Parameter>>;
