//! What notifiers can be told of, and when: a load once it has committed, anything else at once.

use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::{Mutex, MutexGuard};
use penstock_dataflow::Report;
use serde_json::{Value, json};

use crate::database::Shared;
use crate::error::Result;
use crate::{Done, Login, Session, State, libraries, show_time};

const LOADS: &str = "LoadEvents";
const REJECTS: &str = "LoadRejects";
const ERRORS: &str = "Errors";
const LOGIN_FAILURES: &str = "LoginFailures";
const SCHEDULER: &str = "SchedulerEvents";
pub(super) const COMPONENTS: [&str; 5] = [LOADS, REJECTS, ERRORS, LOGIN_FAILURES, SCHEDULER];

/// How much of a statement or of an error an event holds.
const SHOWN_BYTES: usize = 4000;

pub struct Event {
    pub(super) component: &'static str,
    /// An object.
    pub(super) fields: Value,
}

impl Event {
    pub fn login_failure(login: &Login, reason: &str) -> Self {
        let fields = json!({
            "user_name": login.user.as_deref().map(shorten),
            "client_hostname": login.address,
            "client_label": shorten(&login.label),
            "authentication_method": "SCRAM-SHA-256",
            "reason": reason,
        });
        Self::new(LOGIN_FAILURES, "dc_login_failures", fields)
    }

    pub fn of_scheduler(name: &str, level: &str, microbatch: Option<&str>, message: &str) -> Self {
        let fields = json!({
            "scheduler": name,
            "log_level": level,
            "microbatch": microbatch,
            "message": shorten(message),
        });
        Self::new(SCHEDULER, "dc_scheduler_events", fields)
    }

    pub(super) fn new(component: &'static str, table: &str, mut fields: Value) -> Self {
        (fields["_schema"], fields["_table"]) = (json!("v_internal"), json!(table));
        (fields["node_name"], fields["time"]) =
            (json!("penstock"), json!(show_time(SystemTime::now())));
        Self { component, fields }
    }

    pub(super) fn of(mut self, session: &Session) -> Self {
        let Login { user, label, .. } = session.handle.login();
        self.fields["session_id"] = json!(session.handle.id);
        self.fields["statement_id"] = json!(session.statements);
        (self.fields["user_name"], self.fields["client_label"]) = (json!(user), json!(label));
        self
    }

    /// For one that belongs to no session.
    pub(crate) fn publish(&self, shared: &Arc<Shared>) {
        if shared.notifiers.is_stale()
            && let Ok(session) = Session::unlisted(shared, Login::default())
        {
            shared.notifiers.refresh(&session);
        }
        shared.notifiers.publish(&shared.name, self);
    }
}

fn shorten(text: &str) -> &str {
    &text[..text.floor_char_boundary(SHOWN_BYTES)]
}

/// What waits for the end of a session's transaction.
#[derive(Default)]
pub(crate) struct Pending {
    loads: Mutex<Vec<Loaded>>,
    has_changed_notifiers: bool,
}

/// What the events of a load say. They are made only if some notifier has a policy.
struct Loaded {
    /// It ends with its schema and its name.
    table: Vec<String>,
    stream: Option<String>,
    rows: u64,
    rejects: u64,
    first_rejects: Vec<String>,
    statement: u64,
    time: SystemTime,
}

impl Loaded {
    fn events(self, session: &Session) -> Vec<Event> {
        let mut parts = self.table.iter().rev();
        let (table, schema) = (parts.next(), parts.next());
        let mut fields = json!({
            "schema_name": schema,
            "table_name": table,
            "stream_name": self.stream,
            "accepted_row_count": self.rows,
            "rejected_row_count": self.rejects,
        });
        let mut events = vec![Event::new(LOADS, "dc_load_events", fields.clone()).of(session)];
        if self.rejects > 0 {
            fields["first_rejects"] = self.first_rejects.iter().map(|it| shorten(it)).collect();
            events.push(Event::new(REJECTS, "dc_load_rejects", fields).of(session));
        }
        for Event { fields, .. } in &mut events {
            (fields["statement_id"], fields["time"]) =
                (json!(self.statement), json!(show_time(self.time)));
        }
        events
    }
}

impl Pending {
    pub(super) fn note_change(&mut self) {
        self.has_changed_notifiers = true;
    }

    fn loads(&self) -> MutexGuard<'_, Vec<Loaded>> {
        self.loads.lock()
    }
}

impl Session {
    /// `table` ends with its schema and its name.
    pub(crate) fn note_load(&self, table: &[String], stream: Option<&str>, report: &Report) {
        self.pending.loads().push(Loaded {
            table: table.to_vec(),
            stream: stream.map(str::to_owned),
            rows: report.rows,
            rejects: report.rejects,
            first_rejects: report.first_rejects.clone(),
            statement: self.statements,
            time: SystemTime::now(),
        });
    }

    /// Call it after each statement, once a failed transaction has been rolled back.
    pub(crate) fn publish_events(&mut self, sql: &str, result: &Result<Done>) {
        if self.transaction.state == State::Open {
            return;
        }
        let mut loads = std::mem::take(&mut *self.pending.loads());
        if self.transaction.state == State::Failed
            || matches!(result, Ok(Done::Tag(tag)) if tag == "ROLLBACK")
        {
            loads.clear();
        }
        let (notifiers, is_due) = (&self.shared.notifiers, result.is_err() || !loads.is_empty());
        if std::mem::take(&mut self.pending.has_changed_notifiers)
            || (is_due && notifiers.is_stale())
        {
            notifiers.refresh(self);
        }
        if !is_due || !notifiers.has_policies() {
            return;
        }
        let events = match result {
            Ok(_) => loads.into_iter().flat_map(|load| load.events(self)).collect(),
            Err(error) => {
                let fields = json!({
                    "error_level_name": "ERROR",
                    "message": shorten(&error.message),
                    "detail": error.detail,
                    "statement": libraries::masked_start(&self.libraries.plugins, sql, SHOWN_BYTES),
                });
                vec![Event::new(ERRORS, "dc_errors", fields).of(self)]
            }
        };
        events.iter().for_each(|event| notifiers.publish(&self.shared.name, event));
    }
}
