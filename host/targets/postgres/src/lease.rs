//! The right to run a scheduler where any number of processes can reach it.
//!
//! The lease is an advisory lock on a table, which one process holds alone or workers share. The
//! server takes it back when its session ends or has been silent for [`TERM`].
//!
//! Every other session of a process takes a lock that names its lease, and the living end those
//! whose lease is gone. No timeout of the server's would end one that is frozen inside a `COPY`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use penstock_core::{Database, Lease, Result, quote_text};

use crate::client::Client;

const TERM: Duration = Duration::from_secs(10);

/// A statement that has waited so long for a lock fails, and so is reported and tried again.
const LOCK_WAIT: Duration = Duration::from_secs(20);

/// A transaction may be idle for a frame and this much more, in case no process is left to end it.
const IDLE_MARGIN: Duration = Duration::from_secs(60);

/// The most milliseconds that a timeout can be set to.
const MAX_TIMEOUT: u128 = i32::MAX as u128;

/// About so many of a lease's holders sweep in any one second, however many there are. Each sweep reads every
/// lock of the server, so the cost of all would grow with the square of their number.
const SWEEPERS: u64 = 8;

/// The advisory locks of a database's schedulers. `classid` is the oid of a `stream_lock`, and `objid` is
/// 0 for a lease, or else the backend that holds one.
const LOCKS: &str = "SELECT pid, classid, objid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2 \
    AND granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";

/// The query that gives a row while a table's lease is held.
pub(crate) fn holders(table: &str) -> String {
    format!("{LOCKS} AND classid = to_regclass({}) AND objid = 0", quote_text(table))
}

/// It lasts as long as the connection that took it, which must speak well within each [`TERM`].
pub(crate) struct AdvisoryLease {
    client: Arc<Client>,
    /// The oid of the table, and the backend of the connection.
    key: String,
    backend: String,
    /// Counts the calls of `sweep`. It starts at the backend's number, so that holders take turns.
    calls: AtomicU64,
    /// How many held the lease at the last sweep.
    holders: AtomicU64,
}

impl AdvisoryLease {
    pub(crate) fn take(client: &Arc<Client>, table: &str, is_shared: bool) -> Result<Option<Self>> {
        // TCP would wait a quarter of an hour for a server that has vanished, and by then the lease is long over.
        _ = client.longest_call.set(TERM);
        let term = TERM.as_millis();
        let sql = format!(
            "SELECT set_config('idle_session_timeout', '{term}', false), \
             set_config('idle_in_transaction_session_timeout', '{term}', false), set_config('lock_timeout', '{}', false), \
             $1::regclass::oid, pg_backend_pid(), nullif(pg_try_advisory_lock{}($1::regclass::oid::int4, 0), false)",
            term / 2,
            if is_shared { "_shared" } else { "" }
        );
        let [.., Some(key), Some(backend), Some(_)] = &client.rows(&sql, &[table])?.concat()[..]
        else {
            return Ok(None);
        };
        client.execute("DELETE FROM penstock_catalog.statuses WHERE backend NOT IN (SELECT pid FROM pg_stat_activity)", &[])?;
        Ok(Some(Self {
            client: client.clone(),
            key: key.clone(),
            backend: backend.clone(),
            calls: backend.parse::<u64>().unwrap_or(0).into(),
            holders: 1.into(),
        }))
    }
}

impl Lease for AdvisoryLease {
    fn enlist(&self, connection: &dyn Database, frame: Duration) -> Result<()> {
        let Self { key, backend, .. } = self;
        connection.execute_script(&format!(
            "SELECT pg_advisory_lock_shared({key}::oid::int4, {backend}), set_config('lock_timeout', '{}', false), \
             set_config('idle_in_transaction_session_timeout', '{}', false)",
            LOCK_WAIT.as_millis(),
            (frame + IDLE_MARGIN).as_millis().min(MAX_TIMEOUT)
        ))
    }

    fn sweep(&self) -> Result<usize> {
        let turns = self.holders.load(Ordering::Relaxed).div_ceil(SWEEPERS);
        if !self.calls.fetch_add(1, Ordering::Relaxed).is_multiple_of(turns) {
            return Ok(0);
        }
        let sql = format!(
            "WITH locks AS MATERIALIZED ({LOCKS} AND classid = {}) \
             SELECT (SELECT count(*) FROM locks WHERE objid = 0), count(pg_terminate_backend(pid)) FROM locks \
             WHERE objid <> 0 AND objid::int4 NOT IN (SELECT pid FROM locks WHERE objid = 0)",
            self.key
        );
        let counts = self.client.rows(&sql, &[])?.concat();
        let count =
            |index: usize| counts[index].as_deref().and_then(|text| text.parse().ok()).unwrap_or(0);
        self.holders.store(count(0).max(1), Ordering::Relaxed);
        Ok(count(1) as usize)
    }

    fn publish(&self, process: &str, rows: &dyn Fn() -> [String; 2]) -> Result<()> {
        let Self { client, key, backend, .. } = self;
        let [schedulers, microbatches] = rows();
        let sql = format!(
            "INSERT INTO penstock_catalog.statuses VALUES ({backend}, {key}, $1, $2, $3) \
             ON CONFLICT (backend, user_name) DO UPDATE SET lease = excluded.lease, process = excluded.process, \
             schedulers = excluded.schedulers, microbatches = excluded.microbatches"
        );
        client.execute(&sql, &[process, &schedulers, &microbatches]).map(drop)
    }

    fn digest(&self) -> Result<String> {
        let sql = format!(
            "SELECT left(encode(sha256(concat_ws(' ', system_identifier, oid, {})::bytea), 'hex'), 8) \
             FROM pg_control_system(), pg_database WHERE datname = current_database()",
            self.key
        );
        self.client.value(&sql, &[])
    }
}
