//! The JSON that notifiers send for each kind of event.

use std::time::SystemTime;

use penstock_core::show_time;
use penstock_session::{Author, Event, EventKind};
use serde_json::{Value, json};

const LOADS: &str = "LoadEvents";
const REJECTS: &str = "LoadRejects";
const ERRORS: &str = "Errors";
const LOGIN_FAILURES: &str = "LoginFailures";
const SCHEDULER: &str = "SchedulerEvents";
pub(crate) const COMPONENTS: [&str; 5] = [LOADS, REJECTS, ERRORS, LOGIN_FAILURES, SCHEDULER];

/// How much of a text a notification holds.
const SHOWN_BYTES: usize = 4000;

/// What the notifiers with a policy for a component are to send.
pub(crate) struct Notification {
    pub component: &'static str,
    /// An object.
    pub fields: Value,
}

impl Notification {
    /// `table` is Vertica's name for its kind.
    pub(crate) fn new(
        component: &'static str,
        table: &str,
        mut fields: Value,
        time: SystemTime,
        author: Option<&Author>,
    ) -> Self {
        fields["_schema"] = json!("v_internal");
        fields["_table"] = json!(table);
        fields["node_name"] = json!("penstock");
        fields["time"] = json!(show_time(time));
        if let Some(Author { session_id, statement, login }) = author {
            fields["session_id"] = json!(session_id);
            fields["statement_id"] = json!(statement);
            fields["user_name"] = json!(login.user);
            fields["client_label"] = json!(login.label);
        }
        Self { component, fields }
    }

    /// Those that tell of an event. A load with rejects has two.
    pub(crate) fn of(Event { kind, time, author }: &Event) -> Vec<Self> {
        let new =
            |component, table, fields| Self::new(component, table, fields, *time, author.as_ref());
        match kind {
            EventKind::Loaded { table, stream_name, rows, rejects, first_rejects, events } => {
                let mut fields = json!({
                    "schema_name": table.iter().nth_back(1),
                    "table_name": table.last(),
                    "stream_name": stream_name,
                    "accepted_row_count": rows,
                    "rejected_row_count": rejects,
                });
                if !events.is_empty() {
                    fields["table_events"] = events.iter().map(|event| shorten(event)).collect();
                }
                let mut all = vec![new(LOADS, "dc_load_events", fields.clone())];
                if *rejects > 0 {
                    fields["first_rejects"] =
                        first_rejects.iter().map(|reject| shorten(reject)).collect();
                    all.push(new(REJECTS, "dc_load_rejects", fields));
                }
                all
            }
            EventKind::Failed { error, statement } => {
                let fields = json!({
                    "error_level_name": "ERROR",
                    "message": shorten(&error.message),
                    "detail": error.detail,
                    "statement": statement,
                });
                vec![new(ERRORS, "dc_errors", fields)]
            }
            EventKind::LoginFailed { login, reason } => {
                let fields = json!({
                    "user_name": login.user.as_deref().map(shorten),
                    "client_hostname": login.address,
                    "client_label": shorten(&login.label),
                    "authentication_method": "SCRAM-SHA-256",
                    "reason": reason,
                });
                vec![new(LOGIN_FAILURES, "dc_login_failures", fields)]
            }
            EventKind::Scheduler { name, level, microbatch, message } => {
                let fields = json!({
                    "scheduler": name,
                    "log_level": level,
                    "microbatch": microbatch,
                    "message": shorten(message),
                });
                vec![new(SCHEDULER, "dc_scheduler_events", fields)]
            }
        }
    }
}

fn shorten(text: &str) -> &str {
    &text[..text.floor_char_boundary(SHOWN_BYTES)]
}
