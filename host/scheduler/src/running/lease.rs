//! The right to run a scheduler on PostgreSQL, where any number of processes can reach it.
//!
//! The lease is an advisory lock on `stream_lock`, which one process holds alone or workers share. The
//! server takes it back when its session ends or has been silent for [`TERM`].
//!
//! It does not keep loads exactly once; the offsets do. It bounds how long a frozen process is in the
//! way. Every other session of a process takes a lock that names its lease, and the living end those
//! whose lease is gone. No timeout of the server's would end one that is frozen inside a `COPY`.

use std::time::{Duration, Instant};

use penstock_syntax::quote_text;

use crate::Result;
use crate::store::Store;

const TERM: Duration = Duration::from_secs(10);

/// How often a holder looks for sessions that have outlived their lease.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// How often it writes its figures.
const PUBLISH_INTERVAL: Duration = Duration::from_millis(500);

/// A statement that has waited so long for a lock fails, and so is reported and tried again.
const LOCK_WAIT: Duration = Duration::from_secs(20);

/// A transaction may be idle for a frame and this much more, in case no process is left to end it.
const IDLE_MARGIN: Duration = Duration::from_secs(60);

/// The most milliseconds that a timeout can be set to.
const MAX_TIMEOUT: u128 = i32::MAX as u128;

/// The advisory locks of a database's schedulers. `classid` is the oid of a `stream_lock`, and `objid` is
/// 0 for a lease, or else the backend that holds one.
const LOCKS: &str = "SELECT pid, classid, objid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2 \
    AND granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";

pub(crate) fn is_leased(store: &mut Store<'_>) -> Result<bool> {
    let table = quote_text(&format!("{}.stream_lock", store.schema));
    let sql = format!("{LOCKS} AND classid = to_regclass({table}) AND objid = 0");
    Ok(store.query(&sql)?.value().is_some())
}

/// What ties a session to a lease.
#[derive(Clone, Copy)]
pub(super) struct Tie {
    key: i64,
    backend: i64,
}

impl Tie {
    pub(super) fn sql(self, frame: Duration) -> String {
        let Self { key, backend } = self;
        format!(
            "SELECT pg_advisory_lock_shared({key}::oid::int4, {backend}), set_config('lock_timeout', '{}', false), \
             set_config('idle_in_transaction_session_timeout', '{}', false)",
            LOCK_WAIT.as_millis(),
            (frame + IDLE_MARGIN).as_millis().min(MAX_TIMEOUT)
        )
    }
}

/// It lasts as long as the session that took it, which must speak well within each [`TERM`].
pub(super) struct Lease {
    pub tie: Tie,
    /// Whether it has been said that a sweep fails.
    pub has_warned: bool,
    process: String,
    swept: Option<Instant>,
    published: Option<Instant>,
}

impl Lease {
    /// There is none while another process is in the way.
    pub(super) fn take(
        store: &mut Store<'_>,
        is_shared: bool,
        process: &str,
    ) -> Result<Option<Self>> {
        let (key, term) = (store.lock_key(), TERM.as_millis());
        let row = store.records(&format!(
            "SELECT set_config('idle_session_timeout', '{term}', false), \
             set_config('idle_in_transaction_session_timeout', '{term}', false), \
             set_config('lock_timeout', '{}', false), \
             {key} AS key, pg_backend_pid() AS backend, pg_try_advisory_lock{}({key}::int4, 0) AS is_taken",
            LOCK_WAIT.as_millis(),
            if is_shared { "_shared" } else { "" }
        ))?;
        let Some(row) = row.first().filter(|row| row.is("is_taken")) else { return Ok(None) };
        store.change(
            "DELETE FROM penstock_catalog.statuses WHERE backend NOT IN (SELECT pid FROM pg_stat_activity)",
        )?;
        let tie = Tie { key: row.number("key"), backend: row.number("backend") };
        Ok(Some(Self {
            tie,
            has_warned: false,
            process: quote_text(process),
            swept: None,
            published: None,
        }))
    }

    /// Ends the sessions of processes that have lost their lease. Gives how many there were.
    pub(super) fn sweep(&mut self, store: &mut Store<'_>) -> Result<usize> {
        if !is_due(&mut self.swept, SWEEP_INTERVAL) {
            return Ok(0);
        }
        let ended = store.query(&format!(
            "WITH locks AS MATERIALIZED ({LOCKS} AND classid = {}) SELECT pg_terminate_backend(pid) FROM locks \
             WHERE objid <> 0 AND objid::int4 NOT IN (SELECT pid FROM locks WHERE objid = 0)",
            self.tie.key
        ))?;
        Ok(ended.rows.len())
    }

    /// Shows other processes the rows of `scheduler_status` and `microbatch_status`, given as JSON.
    pub(super) fn publish(
        &mut self,
        store: &mut Store<'_>,
        rows: impl FnOnce() -> [String; 2],
    ) -> Result<()> {
        if is_due(&mut self.published, PUBLISH_INTERVAL) {
            let (Tie { key, backend }, process) = (self.tie, &self.process);
            store.change(&format!(
                "INSERT INTO penstock_catalog.statuses VALUES ({backend}, {key}, {process}, {}) \
                 ON CONFLICT (backend, user_name) DO UPDATE SET lease = excluded.lease, process = excluded.process, \
                 schedulers = excluded.schedulers, microbatches = excluded.microbatches",
                rows().map(|json| quote_text(&json)).join(", ")
            ))?;
        }
        Ok(())
    }
}

fn is_due(last: &mut Option<Instant>, interval: Duration) -> bool {
    let is_due = last.is_none_or(|last| last.elapsed() >= interval);
    if is_due {
        *last = Some(Instant::now());
    }
    is_due
}
