//! What writes a load's rows and rejects, for either kind of database.

use std::ops::RangeInclusive;

use arrow_array::RecordBatch;
use penstock_duckdb::{self as duckdb, Mapping, Screen, Table};
use penstock_pipeline::{LoadError, Plan, Reject, Target};
use penstock_postgres as postgres;
use penstock_syntax::{Name, quote_text};

use crate::error::Result;
use crate::{Error, Session};

/// It belongs to the session that made it, and serves any number of loads.
pub(super) enum Insertion {
    Embedded(duckdb::Insertion),
    Server(postgres::Insertion),
}

impl Insertion {
    /// Makes the table of `rejects` if there is none. If it `screens`, any row that the table would
    /// refuse is a reject.
    pub(super) fn new(
        session: &Session,
        table: &Table,
        plan: &mut Plan,
        mapping: Mapping,
        rejects: Option<&Name>,
        screens: bool,
    ) -> Result<Self> {
        let embedded = &session.connection.embedded;
        let Some(server) = &session.connection.server else {
            let rejects = rejects.map(|name| open_embedded(session, name)).transpose()?;
            let mut insertion =
                duckdb::Insertion::new(embedded, table, plan.schema(), &mapping, rejects)?;
            if screens {
                insertion.screen = Screen::for_all(embedded, table, &mapping, &session.cancel)?;
            }
            return Ok(Self::Embedded(insertion));
        };
        if mapping.assignments.iter().any(|each| each.calls_plugin) {
            embedded
                .execute(&format!("SET TimeZone = {}", quote_text(&session.time_zone()?)), &[])?;
        }
        let rejects = rejects.map(|name| open_server(session, server, name)).transpose()?;
        let mut insertion =
            postgres::Insertion::new(server, embedded, table, plan, mapping, rejects)?;
        insertion.screens_all = screens;
        Ok(Self::Server(insertion))
    }

    /// Call it first in each transaction. The embedded engine screens rows on the session `aside`.
    pub(super) fn target<'a>(
        &'a mut self,
        session: &'a Session,
        table: &Table,
        aside: Option<&'a Session>,
    ) -> std::result::Result<Writer<'a>, LoadError> {
        let embedded = &session.connection.embedded;
        match (self, &session.connection.server) {
            (Self::Server(insertion), Some(server)) => {
                match server.hold(table).map_err(duckdb::EngineError::from)? {
                    true => Ok(Writer::Server(insertion.target(server, embedded))),
                    false => {
                        Err(LoadError::Stale("the table was changed as the load began".into()))
                    }
                }
            }
            (Self::Embedded(insertion), _) => {
                let aside = aside.map(|aside| &aside.connection.embedded);
                Ok(Writer::Embedded(insertion.target(embedded, aside)))
            }
            (Self::Server(_), None) => unreachable!("its session has a server"),
        }
    }
}

fn open_embedded(session: &Session, name: &Name) -> Result<duckdb::RejectTable> {
    duckdb::RejectTable::open(&session.connection.embedded, &name.parts, session.statements)
        .map_err(|error| Error::at(name.span.start, error))
}

fn open_server(
    session: &Session,
    server: &postgres::Connection,
    name: &Name,
) -> Result<postgres::RejectTable> {
    postgres::RejectTable::open(server, &name.parts, session.statements)
        .map_err(|error| Error::at(name.span.start, error))
}

pub(super) enum Writer<'a> {
    Embedded(duckdb::TableTarget<'a>),
    Server(postgres::TableTarget<'a>),
}

impl Writer<'_> {
    pub(super) fn rows_written(&self) -> u64 {
        match self {
            Self::Embedded(target) => target.rows_written(),
            Self::Server(target) => target.rows_written(),
        }
    }

    fn inner(&mut self) -> &mut dyn Target {
        match self {
            Self::Embedded(target) => target,
            Self::Server(target) => target,
        }
    }
}

impl Target for Writer<'_> {
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> std::result::Result<(), LoadError> {
        self.inner().write_rows(batches)
    }

    fn write_rejects(&mut self, rejects: &[Reject]) -> std::result::Result<(), LoadError> {
        self.inner().write_rejects(rejects)
    }

    fn row_group(&self) -> Option<usize> {
        match self {
            Self::Embedded(target) => target.row_group(),
            Self::Server(target) => target.row_group(),
        }
    }

    fn screen(
        &mut self,
        batches: &[RecordBatch],
    ) -> std::result::Result<Vec<(usize, String)>, LoadError> {
        self.inner().screen(batches)
    }
}

/// The rejects that a table has now, and none that are added.
pub(super) enum Stored<'a> {
    Embedded(&'a duckdb::Connection, duckdb::RejectTable, RangeInclusive<i64>),
    Server(&'a postgres::Connection, postgres::RejectTable),
}

impl<'a> Stored<'a> {
    pub(super) fn open(session: &'a Session, name: &Name) -> Result<Self> {
        let embedded = &session.connection.embedded;
        Ok(match &session.connection.server {
            Some(server) => {
                let table = open_server(session, server, name)?;
                table.start_taking(server)?;
                Self::Server(server, table)
            }
            None => {
                let table = open_embedded(session, name)?;
                let places = table.places(embedded)?;
                Self::Embedded(embedded, table, places)
            }
        })
    }

    /// Deletes and gives the next few. There are no more once it gives none.
    pub(super) fn take(&mut self) -> Result<Vec<Reject>> {
        Ok(match self {
            Self::Embedded(connection, table, places) => table.take(connection, places)?,
            Self::Server(connection, table) => table.take(connection)?,
        })
    }
}
