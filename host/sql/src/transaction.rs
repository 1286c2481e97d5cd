//! The state of a session's transaction, and what must wait for its commit.
//!
//! DuckDB has no savepoints, and reports success for the `COMMIT` of a transaction that has failed.
//! So any error rolls the whole transaction back at once, and the failure is remembered here.

use crate::connection::Connection;
use penstock_kafka::{GroupReport, PartitionReport};

use crate::error::Result;
use crate::{Error, ErrorKind, offsets};

const IN_DOUBT: &str = "the transaction may have committed or not; if it has, each of its loads has a row in load_streams";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// Each statement commits by itself.
    #[default]
    Idle,
    Open,
    /// It has been rolled back, and the user has yet to end it.
    Failed,
}

#[derive(Default)]
pub(crate) struct Transaction {
    pub state: State,
    /// Why it failed, if no statement did.
    pub abandoned: Option<String>,
    /// Whether the statement that began it also commits it.
    pub is_implicit: bool,
    /// What ODBC loads have changed in their remote databases, which is committed only after this.
    pub remote_changes: penstock_odbc::RemoteChanges,
    /// What consumer groups are told after the commit, and never before.
    pub group_reports: Vec<GroupReport>,
    /// What `KafkaOffsets()` shows: the last load that is committed, or one that is still open.
    committed_offsets: Vec<PartitionReport>,
    open_offsets: Option<Vec<PartitionReport>>,
}

impl Transaction {
    pub(crate) fn begin(&mut self, connection: &Connection, sql: &str) -> Result<()> {
        connection.execute(sql, &[])?;
        (self.state, self.abandoned) = (State::Open, None);
        self.is_implicit = false;
        Ok(())
    }

    pub(crate) fn note_load(
        &mut self,
        connection: &Connection,
        offsets: Vec<PartitionReport>,
        report: Option<GroupReport>,
    ) -> Result<()> {
        if let Some(report) = report {
            report.add_to(&mut self.group_reports);
        }
        offsets::publish(connection, self.open_offsets.insert(offsets))
    }

    pub(crate) fn commit(&mut self, connection: &Connection) -> Result<()> {
        let committed = match self.state {
            State::Idle => return Ok(()),
            // PostgreSQL too would report success for one that has failed, but refuses the query.
            State::Open => {
                let was_lost = connection.is_lost();
                connection.execute(connection.spell("COMMIT", "SELECT; COMMIT"), &[]).map_err(
                    |error| {
                        let detail = (connection.is_lost() && !was_lost).then(|| IN_DOUBT.into());
                        Error { detail, ..error.into() }
                    },
                )
            }
            State::Failed => {
                let why = self
                    .abandoned
                    .as_deref()
                    .unwrap_or("an earlier error rolled the transaction back");
                Err(Error::of(ErrorKind::Aborted, format!("nothing was committed: {why}")))
            }
        };
        if let Err(error) = committed {
            self.roll_back(connection);
            return Err(error);
        }
        self.state = State::Idle;
        if let Some(offsets) = self.open_offsets.take() {
            self.committed_offsets = offsets;
        }
        self.group_reports.drain(..).for_each(GroupReport::send);
        std::mem::take(&mut self.remote_changes).commit().map_err(Error::new)
    }

    pub(crate) fn roll_back(&mut self, connection: &Connection) {
        // The first try can meet the interrupt of a cancel. Both fail if the engine has already
        // ended the transaction, or has failed altogether, which the next statement will report.
        if self.state == State::Open && connection.execute("ROLLBACK", &[]).is_err() {
            _ = connection.execute("ROLLBACK", &[]);
        }
        self.state = State::Idle;
        self.group_reports.clear();
        self.remote_changes = Default::default();
        if self.open_offsets.take().is_some()
            && !connection.is_lost()
            && let Err(error) = offsets::publish(connection, &self.committed_offsets)
        {
            tracing::warn!("KafkaOffsets() still shows a load that was rolled back: {error}");
        }
    }
}
