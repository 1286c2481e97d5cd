//! What a program can be told of: a load once it has committed, and anything else at once.

use std::any::Any;
use std::time::SystemTime;

use penstock_catalog::Catalog;
use penstock_core::Error;
use penstock_duckdb::LiveView;

use crate::handle::Login;

/// Something that has happened on a database.
pub struct Event {
    pub kind: EventKind,
    pub time: SystemTime,
    /// The statement that caused it, if one did.
    pub author: Option<Author>,
}

/// The session and the statement behind an [`Event`].
pub struct Author {
    pub session_id: String,
    /// The statement's number in its session.
    pub statement: u64,
    pub login: Login,
}

/// What an [`Event`] tells of.
pub enum EventKind {
    /// A load has committed. The name of its `table` ends with the schema and the table's own.
    Loaded {
        table: Vec<String>,
        stream_name: Option<String>,
        rows: u64,
        rejects: u64,
        first_rejects: Vec<String>,
        /// How the table has changed, in words.
        events: Vec<String>,
    },
    /// A statement has failed. Its secrets are masked.
    Failed {
        error: Error,
        statement: String,
    },
    LoginFailed {
        login: Login,
        reason: &'static str,
    },
    /// A line of a scheduler's log.
    Scheduler {
        name: String,
        level: &'static str,
        microbatch: Option<String>,
        message: String,
    },
}

/// Passes events on, as the catalog says. It never waits for those whom it tells.
pub trait Listener: Any + Send + Sync {
    /// Whether it should [read the catalog again](Self::refresh) before the next event.
    fn is_stale(&self) -> bool;

    /// Reads the catalog, outside any transaction. If that fails, it goes on as it was.
    fn refresh(&self, catalog: Catalog<'_>);

    /// Takes an event of the database with this name.
    fn hear(&self, database: &str, event: &Event);

    /// A table of `v_monitor` that shows its work.
    fn view(&self) -> LiveView;
}
