//! Who is connected and what each is running: the view `sessions`, and the closing of one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, Error, Result, show_time};
use penstock_duckdb::{Interrupt, LiveView};

use crate::secrets::SecretFinder;

/// How much of a statement the view shows.
const SHOWN_BYTES: usize = 64_000;

/// Vertica's names.
const COLUMNS: &[(&str, &str)] = &[
    ("node_name", "VARCHAR"),
    ("session_id", "VARCHAR"),
    ("user_name", "VARCHAR"),
    ("client_hostname", "VARCHAR"),
    ("client_label", "VARCHAR"),
    ("authentication_method", "VARCHAR"),
    ("ssl_state", "VARCHAR"),
    ("login_timestamp", "TIMESTAMPTZ"),
    ("transaction_start", "TIMESTAMPTZ"),
    ("statement_start", "TIMESTAMPTZ"),
    ("current_statement", "VARCHAR"),
    ("last_statement", "VARCHAR"),
];

/// The other end of a session. By default it is this process.
#[derive(Clone, Default)]
pub struct Login {
    pub user: Option<String>,
    pub label: String,
    /// Set if it came over TCP, and so with a password.
    pub address: Option<String>,
    pub is_encrypted: bool,
}

/// Reaches a session from any thread.
pub struct Handle {
    /// The session's id: this process's id, a colon, and the engine's number for the connection.
    pub id: String,
    /// Stops what the session is running. It refuses statements until this is cleared.
    pub cancel: Cancel,
    /// Set for good. `cancel` is set with it.
    closed: Cancel,
    interrupt: Interrupt,
    since: SystemTime,
    activity: Mutex<Activity>,
}

#[derive(Default)]
struct Activity {
    pub login: Login,
    pub transaction_start: Option<SystemTime>,
    statement_start: Option<SystemTime>,
    current: Option<String>,
    last: Option<String>,
    /// What tells the secrets in those.
    secrets: SecretFinder,
}

impl Handle {
    /// `cancel` is a child of `closed`.
    pub(crate) fn new(
        id: String,
        interrupt: Interrupt,
        login: Login,
        closed: Cancel,
        cancel: Cancel,
    ) -> Self {
        let activity = Mutex::new(Activity { login, ..Activity::default() });
        Self { id, cancel, closed, interrupt, since: SystemTime::now(), activity }
    }

    /// Stops the running statement.
    pub fn cancel(&self) {
        self.cancel.set();
        self.interrupt();
    }

    /// Wakes the engine, which does not look at `cancel`.
    pub fn interrupt(&self) {
        self.interrupt.send();
    }

    /// Stops the running statement, and refuses all later ones.
    pub fn close(&self) {
        self.closed.set();
        self.interrupt();
    }

    /// Whether the session has been closed.
    pub fn is_closed(&self) -> bool {
        self.closed.is_set()
    }

    /// Sets what the view `sessions` calls the client.
    pub fn set_label(&self, label: &str) {
        label.clone_into(&mut self.activity().login.label);
    }

    /// Who the client is.
    pub fn login(&self) -> Login {
        self.activity().login.clone()
    }

    fn activity(&self) -> MutexGuard<'_, Activity> {
        self.activity.lock()
    }

    pub(crate) fn start(&self, sql: &str, secrets: &SecretFinder) {
        // One that is kept whole is masked only if somebody looks.
        let kept = match sql.len() {
            ..=SHOWN_BYTES => sql.to_owned(),
            _ => secrets.masked_start(sql, SHOWN_BYTES),
        };
        let mut activity = self.activity();
        activity.current = Some(kept);
        activity.statement_start = Some(SystemTime::now());
        activity.secrets = secrets.clone();
    }

    pub(crate) fn finish(&self, is_in_transaction: bool) {
        let mut activity = self.activity();
        let started = activity.statement_start.take();
        activity.transaction_start =
            activity.transaction_start.or(started).filter(|_| is_in_transaction);
        if let Some(sql) = activity.current.take() {
            activity.last = Some(sql);
        }
    }

    fn row(&self) -> Vec<Option<String>> {
        let activity = self.activity();
        let Activity { login, transaction_start, statement_start, current, last, secrets } =
            &*activity;
        let masked = |sql: &Option<String>| sql.as_ref().map(|sql| secrets.mask(sql));
        let method = if login.address.is_some() { "SCRAM-SHA-256" } else { "Trust" };
        vec![
            Some("penstock".into()),
            Some(self.id.clone()),
            login.user.clone(),
            Some(login.address.clone().unwrap_or("local".into())),
            Some(login.label.clone()),
            Some(method.into()),
            Some(if login.is_encrypted { "Server" } else { "None" }.into()),
            Some(show_time(self.since)),
            transaction_start.map(show_time),
            statement_start.map(show_time),
            masked(current),
            masked(last),
        ]
    }
}

/// The open sessions of a database, in the order of their logins.
#[derive(Default)]
pub(crate) struct Sessions {
    open: Mutex<BTreeMap<u64, Arc<Handle>>>,
    logins: AtomicU64,
}

impl Sessions {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Handle>>> {
        self.open.lock()
    }

    pub(crate) fn view(self: Arc<Self>) -> LiveView {
        let rows = move || self.lock().values().map(|handle| handle.row()).collect();
        LiveView { name: "sessions", columns: COLUMNS, rows: Box::new(rows) }
    }

    pub(crate) fn add(&self, handle: Arc<Handle>) {
        self.lock().insert(self.logins.fetch_add(1, Ordering::Relaxed), handle);
    }

    pub(crate) fn remove(&self, handle: &Handle) {
        self.lock().retain(|_, other| other.id != handle.id);
    }

    /// Closes one, or all but the caller's. Gives what to tell the caller.
    pub(crate) fn close(&self, id: Option<&str>, caller: &Handle) -> Result<String> {
        let open = self.lock();
        let is_meant =
            |other: &&Arc<Handle>| other.id != caller.id && id.is_none_or(|id| other.id == id);
        match (open.values().filter(is_meant).inspect(|other| other.close()).count(), id) {
            (0, Some(id)) if id == caller.id => {
                Err(Error::invalid("a session cannot close itself"))
            }
            (0, Some(id)) => Err(Error::invalid(format!(
                "there is no session {id}; the view sessions lists them"
            ))),
            (1, _) => Ok("1 session is being closed".into()),
            (count, _) => Ok(format!("{count} sessions are being closed")),
        }
    }
}
