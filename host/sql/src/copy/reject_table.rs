//! The table that keeps a load's rejects, in either kind of database.

use std::ops::RangeInclusive;

use penstock_core::Reject;
use penstock_dataflow::LoadError;
use penstock_duckdb::{self as duckdb, EngineError, Table};
use penstock_postgres as postgres;
use penstock_syntax::Name;

use crate::error::Result;
use crate::{Error, Session};

/// Follows a table's name in the name of its table of rejects.
pub(crate) const REJECTED: &str = "_rejected";

pub(super) struct RejectTable {
    /// What the user is told that it is called.
    pub shown_name: String,
    name: Vec<String>,
    /// There is none until a table that is made at the first reject has one.
    opened: Option<Opened>,
}

enum Opened {
    Embedded(duckdb::RejectTable),
    Server(postgres::RejectTable),
}

impl RejectTable {
    /// The table that a statement names. It is made now, if there is none.
    pub(super) fn named(session: &Session, name: &Name) -> Result<Self> {
        let opened = Some(open_named(session, name)?);
        Ok(Self { shown_name: name.to_string(), name: name.parts.clone(), opened })
    }

    /// The table `<table>_rejected`, which is made at the first reject. `written` is how the statement
    /// names `table`. The rejects of a temporary table are in the default schema, and so outlast it.
    pub(super) fn beside(table: &Table, written: &Name) -> Self {
        let is_temporary = table.parts[0] == "temp" || table.parts[1].starts_with("pg_temp_");
        let parts = table.parts[if is_temporary { 2 } else { 0 }..].to_vec();
        let name = Name { parts, ..Name::default() }.with_suffix(REJECTED).parts;
        let shown_name = name[name.len().saturating_sub(written.parts.len())..].join(".");
        Self { shown_name, name, opened: None }
    }

    pub(super) fn write(
        &mut self,
        session: &Session,
        rejects: &[Reject],
    ) -> std::result::Result<(), LoadError> {
        let Some(first) = rejects.first() else { return Ok(()) };
        self.try_to_write(session, rejects).map_err(|error| {
            LoadError::Target(format!(
                "cannot keep a reject in table {}: {error}; REJECTED DATA names another place\n  {first}",
                self.shown_name
            ))
        })
    }

    fn try_to_write(
        &mut self,
        session: &Session,
        rejects: &[Reject],
    ) -> std::result::Result<(), EngineError> {
        let opened = match &mut self.opened {
            Some(opened) => opened,
            none => none.insert(open(session, &self.name)?),
        };
        match (opened, &session.connection.server) {
            (Opened::Server(table), Some(server)) => Ok(table.write(server, rejects)?),
            (Opened::Embedded(table), _) => table.write(&session.connection.embedded, rejects),
            (Opened::Server(_), None) => unreachable!("its session has a server"),
        }
    }
}

fn open(session: &Session, name: &[String]) -> std::result::Result<Opened, EngineError> {
    Ok(match &session.connection.server {
        Some(server) => {
            Opened::Server(postgres::RejectTable::open(server, name, session.statements)?)
        }
        None => Opened::Embedded(duckdb::RejectTable::open(
            &session.connection.embedded,
            name,
            session.statements,
        )?),
    })
}

fn open_named(session: &Session, name: &Name) -> Result<Opened> {
    open(session, &name.parts).map_err(|error| Error::at(name.span.start, error))
}

/// The rejects that a table has now, and none that are added.
pub(super) enum Stored<'a> {
    Embedded(&'a duckdb::Connection, duckdb::RejectTable, RangeInclusive<i64>),
    Server(&'a postgres::Connection, postgres::RejectTable),
}

impl<'a> Stored<'a> {
    pub(super) fn open(session: &'a Session, name: &Name) -> Result<Self> {
        let embedded = &session.connection.embedded;
        Ok(match (open_named(session, name)?, &session.connection.server) {
            (Opened::Server(table), Some(server)) => {
                table.start_taking(server)?;
                Self::Server(server, table)
            }
            (Opened::Embedded(table), _) => {
                let places = table.places(embedded)?;
                Self::Embedded(embedded, table, places)
            }
            (Opened::Server(_), None) => unreachable!("its session has a server"),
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
