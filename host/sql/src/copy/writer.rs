//! What writes a load's rows and rejects, for either kind of database.

use arrow_array::RecordBatch;
use penstock_core::Reject;
use penstock_dataflow::{LoadError, Plan, Target};
use penstock_duckdb::{self as duckdb, Mapping, Screen, Table};
use penstock_postgres as postgres;
use penstock_syntax::quote_text;

use super::reject_table::RejectTable;
use crate::Session;
use crate::error::Result;

/// It belongs to the session that made it, and serves any number of loads.
pub(super) struct Insertion {
    rows: RowInsertion,
    /// There is none where rejects go to a file.
    pub rejects: Option<RejectTable>,
}

enum RowInsertion {
    Embedded(duckdb::Insertion),
    Server(postgres::Insertion),
}

impl Insertion {
    /// If it `screens`, any row that the table would refuse is a reject.
    pub(super) fn new(
        session: &Session,
        table: &Table,
        plan: &mut Plan,
        mapping: Mapping,
        rejects: Option<RejectTable>,
        screens: bool,
    ) -> Result<Self> {
        let embedded = &session.connection.embedded;
        let Some(server) = &session.connection.server else {
            let mut insertion = duckdb::Insertion::new(embedded, table, plan.schema(), &mapping)?;
            if screens {
                insertion.screen = Screen::for_all(embedded, table, &mapping, &session.cancel)?;
            }
            return Ok(Self { rows: RowInsertion::Embedded(insertion), rejects });
        };
        if mapping.assignments.iter().any(|each| each.calls_plugin) {
            embedded
                .execute(&format!("SET TimeZone = {}", quote_text(&session.time_zone()?)), &[])?;
        }
        let mut insertion = postgres::Insertion::new(server, embedded, table, plan, mapping)?;
        insertion.screens_all = screens;
        Ok(Self { rows: RowInsertion::Server(insertion), rejects })
    }

    /// Call it first in each transaction. The embedded engine screens rows on the session `aside`.
    pub(super) fn target<'a>(
        &'a mut self,
        session: &'a Session,
        table: &Table,
        aside: Option<&'a Session>,
    ) -> std::result::Result<Writer<'a>, LoadError> {
        let embedded = &session.connection.embedded;
        let rows = match (&mut self.rows, &session.connection.server) {
            (RowInsertion::Server(insertion), Some(server)) => {
                if !server.hold(table).map_err(duckdb::EngineError::from)? {
                    return Err(LoadError::Stale("the table was changed as the load began".into()));
                }
                RowWriter::Server(insertion.target(server, embedded))
            }
            (RowInsertion::Embedded(insertion), _) => {
                let aside = aside.map(|aside| &aside.connection.embedded);
                RowWriter::Embedded(insertion.target(embedded, aside))
            }
            (RowInsertion::Server(_), None) => unreachable!("its session has a server"),
        };
        Ok(Writer { session, rows, rejects: self.rejects.as_mut() })
    }
}

/// The target of one load, in the session's open transaction.
pub(super) struct Writer<'a> {
    session: &'a Session,
    rows: RowWriter<'a>,
    rejects: Option<&'a mut RejectTable>,
}

enum RowWriter<'a> {
    Embedded(duckdb::TableTarget<'a>),
    Server(postgres::TableTarget<'a>),
}

impl Writer<'_> {
    pub(super) fn rows_written(&self) -> u64 {
        match &self.rows {
            RowWriter::Embedded(target) => target.rows_written(),
            RowWriter::Server(target) => target.rows_written(),
        }
    }
}

impl Target for Writer<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        match &mut self.rows {
            RowWriter::Embedded(target) => target.write_rows(batches),
            RowWriter::Server(target) => target.write_rows(batches),
        }
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        self.rejects.as_mut().map_or(Ok(()), |table| table.write(self.session, rejects))
    }

    fn row_group(&self) -> Option<usize> {
        match &self.rows {
            RowWriter::Embedded(target) => target.row_group(),
            RowWriter::Server(_) => None,
        }
    }

    fn screen(
        &mut self,
        batches: &[RecordBatch],
    ) -> std::result::Result<Vec<(usize, String)>, LoadError> {
        match &mut self.rows {
            RowWriter::Embedded(target) => target.screen(batches),
            RowWriter::Server(target) => target.screen(batches),
        }
    }
}
