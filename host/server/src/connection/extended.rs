//! Prepared statements: `Parse`, `Bind`, `Describe` and `Execute`.
//!
//! A statement is kept as text and planned at each run, so it sees the tables and libraries of then.

use std::collections::VecDeque;
use std::io;

use penstock_core::{BoundValue, Error, ErrorKind, Heading, Result};
use penstock_duckdb::Signature;
use penstock_sql::Done;
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::data::{DataRow, FORMAT_CODE_BINARY, NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, CloseComplete, Execute, Parse, ParseComplete, PortalSuspended,
    TARGET_TYPE_BYTE_STATEMENT,
};

use super::{Connection, cursors, settings};
use crate::answer::{Answer, format_of, row_description};
use crate::types::{self, oid};
use crate::{binary, catalog};

/// The most statements, and the most portals, of a connection.
const MOST: usize = 10_000;

#[derive(Clone)]
pub(crate) struct Prepared {
    sql: String,
    types: Vec<u32>,
    /// The types of its columns, as the client was last told.
    promised: Option<Vec<u32>>,
}

pub(crate) struct Portal {
    name: String,
    statement: Prepared,
    parameters: Vec<BoundValue>,
    formats: Vec<i16>,
    /// Once it has run, the rows that have not been fetched.
    rest: Option<VecDeque<DataRow>>,
}

enum Failure {
    /// With the statement that it concerns.
    Statement(Error, String),
    Wire(io::Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Wire(error)
    }
}

fn refused(message: impl ToString) -> Failure {
    Failure::Statement(Error::of(ErrorKind::Binding, message.to_string()), String::new())
}

fn missing(kind: &str, name: &str) -> Failure {
    refused(format!("{kind} \"{name}\" does not exist"))
}

impl Connection<'_> {
    pub(crate) fn extended(&mut self, message: Frontend) -> io::Result<()> {
        match self.step(message) {
            Ok(()) => Ok(()),
            Err(Failure::Wire(error)) => Err(error),
            Err(Failure::Statement(error, sql)) => {
                self.has_failed = true;
                self.session.abandon("the transaction has failed".into());
                self.line.send_error(&error, &sql, 0)?;
                self.line.flush()
            }
        }
    }

    fn step(&mut self, message: Frontend) -> Result<(), Failure> {
        match message {
            Frontend::Parse(_) | Frontend::Bind(_)
                if self.prepared.len().max(self.portals.len()) >= MOST =>
            {
                Err(refused(format!(
                    "this connection has {MOST} statements or portals open; close some"
                )))
            }
            Frontend::Parse(parse) => self.parse(parse),
            Frontend::Bind(bind) => self.bind(bind),
            Frontend::Describe(it) if it.target_type == TARGET_TYPE_BYTE_STATEMENT => {
                self.describe_statement(&it.name.unwrap_or_default())
            }
            // Where it runs next, the result itself says best what its columns are.
            Frontend::Describe(describe) => match self.receive()? {
                Frontend::Execute(execute)
                    if execute.name == describe.name && self.is_fresh(&execute) =>
                {
                    self.fetch(execute, true)
                }
                other => {
                    self.next = Some(other);
                    self.describe_portal(&describe.name.unwrap_or_default())
                }
            },
            Frontend::Execute(execute) => self.fetch(execute, false),
            Frontend::Close(close) => {
                let name = close.name.unwrap_or_default();
                match close.target_type {
                    TARGET_TYPE_BYTE_STATEMENT => drop(self.prepared.remove(&name)),
                    _ => drop(self.portals.remove(&name)),
                }
                Ok(self.line.send(CloseComplete::new())?)
            }
            _ => Err(refused("this message does not belong here")),
        }
    }

    /// Whether it has yet to run. A `COPY` never counts, since its data must follow its description.
    fn is_fresh(&self, execute: &Execute) -> bool {
        self.portals.get(execute.name.as_deref().unwrap_or_default()).is_some_and(|portal| {
            portal.rest.is_none() && penstock_syntax::tag(&portal.statement.sql) != "COPY"
        })
    }

    fn parse(
        &mut self,
        Parse { name, query: sql, type_oids: mut types, .. }: Parse,
    ) -> Result<(), Failure> {
        let count = penstock_syntax::highest_parameter(&sql).max(types.len());
        if count > usize::from(u16::MAX) {
            return Err(refused(format!("a statement has at most {} parameters", u16::MAX)));
        } else if let Some(name) = name.as_ref().filter(|name| self.prepared.contains_key(*name)) {
            return Err(refused(format!("prepared statement \"{name}\" already exists")));
        }
        types.resize(count, oid::UNKNOWN);
        self.prepared.insert(name.unwrap_or_default(), Prepared { sql, types, promised: None });
        Ok(self.line.send(ParseComplete::new())?)
    }

    fn bind(&mut self, bind: Bind) -> Result<(), Failure> {
        let name = bind.statement_name.unwrap_or_default();
        let statement =
            self.prepared.get(&name).ok_or_else(|| missing("prepared statement", &name))?.clone();
        let (given, wanted) = (bind.parameters.len(), statement.types.len());
        if given != wanted {
            return Err(refused(format!(
                "the statement takes {wanted} parameters, but is given {given}"
            )));
        }
        let mut parameters = Vec::new();
        for (index, (value, &of)) in bind.parameters.iter().zip(&statement.types).enumerate() {
            let parameter = match value {
                None => Ok(BoundValue::Null),
                Some(bytes)
                    if format_of(&bind.parameter_format_codes, index) == FORMAT_CODE_BINARY =>
                {
                    binary::decode(bytes, of)
                }
                Some(bytes) => String::from_utf8(bytes.to_vec())
                    .or(Err("it is not UTF-8"))
                    .and_then(|text| types::parameter(text, of)),
            };
            parameters.push(
                parameter.map_err(|cause| refused(format!("parameter ${}: {cause}", index + 1)))?,
            );
        }
        self.drop_zones(&statement, &mut parameters);
        let portal = Portal {
            name,
            statement,
            parameters,
            formats: bind.result_column_format_codes,
            rest: None,
        };
        self.portals.insert(bind.portal_name.unwrap_or_default(), portal);
        Ok(self.line.send(BindComplete::new())?)
    }

    /// JDBC sends a date or a timestamp with no type and with its zone, which PostgreSQL passes over
    /// where the statement wants none.
    fn drop_zones(&mut self, statement: &Prepared, parameters: &mut [BoundValue]) {
        let mut signature = None;
        for (index, parameter) in parameters.iter_mut().enumerate() {
            if let (BoundValue::Text(text, None), oid::UNKNOWN) =
                (parameter, statement.types[index])
                && let Some(length) = types::before_zone(text)
            {
                let Signature { parameters: wanted, .. } = signature
                    .get_or_insert_with(|| self.signature(&statement.sql).unwrap_or_default());
                if wanted
                    .get(index)
                    .is_some_and(|name| [oid::DATE, oid::TIMESTAMP].contains(&types::oid_of(name)))
                {
                    text.truncate(length);
                }
            }
        }
    }

    fn signature(&mut self, sql: &str) -> Result<Signature, Failure> {
        self.line.handle.cancel.clear();
        if let Some(cursor) = cursors::fetched(sql).and_then(|name| self.cursors.get(&name)) {
            return Ok(Signature {
                headings: Some(cursor.headings.clone()),
                ..Signature::default()
            });
        } else if ["DECLARE", "FETCH", "CLOSE"]
            .contains(&&*penstock_syntax::words(sql, 1).concat().to_uppercase())
        {
            return Ok(Signature::default());
        }
        let translated = catalog::translated(sql);
        match settings::shown(sql) {
            Some((name, _)) => {
                Ok(Signature { headings: Some(vec![Heading::text(name)]), ..Signature::default() })
            }
            None => penstock_sql::describe(&mut self.session, translated.as_deref().unwrap_or(sql))
                .map_err(|error| Failure::Statement(error, sql.to_owned())),
        }
    }

    /// Gives the types that the client now expects.
    fn send_headings(
        &self,
        headings: Option<Vec<Heading>>,
        formats: &[i16],
    ) -> io::Result<Option<Vec<u32>>> {
        let Some(headings) = headings else { return self.line.send(NoData::new()).map(|()| None) };
        self.line.send(row_description(&headings, formats))?;
        Ok(Some(headings.iter().map(|heading| types::oid_of(&heading.type_name)).collect()))
    }

    fn describe_statement(&mut self, name: &str) -> Result<(), Failure> {
        let mut statement =
            self.prepared.get(name).ok_or_else(|| missing("prepared statement", name))?.clone();
        let Signature { parameters, headings } = self.signature(&statement.sql)?;
        for (index, of) in
            statement.types.iter_mut().enumerate().filter(|(_, of)| **of == oid::UNKNOWN)
        {
            *of = parameters.get(index).map_or(oid::TEXT, |name| types::oid_of(name));
        }
        self.line.send(ParameterDescription::new(statement.types.clone()))?;
        statement.promised = self.send_headings(headings, &[])?;
        self.prepared.insert(name.to_owned(), statement);
        Ok(())
    }

    fn describe_portal(&mut self, name: &str) -> Result<(), Failure> {
        if let Some(cursor) = self.cursors.get(name) {
            return Ok(self.line.send(row_description(&cursor.headings, &[]))?);
        }
        let mut portal = self.portals.remove(name).ok_or_else(|| missing("portal", name))?;
        let headings = self.signature(&portal.statement.sql)?.headings;
        portal.statement.promised = self.send_headings(headings, &portal.formats)?;
        self.portals.insert(name.to_owned(), portal);
        Ok(())
    }

    fn fetch(
        &mut self,
        Execute { name, max_rows, .. }: Execute,
        describes: bool,
    ) -> Result<(), Failure> {
        let name = name.unwrap_or_default();
        let mut portal = self.portals.remove(&name).ok_or_else(|| missing("portal", &name))?;
        let (most, sql) = (
            usize::try_from(max_rows).ok().filter(|&most| most > 0).unwrap_or(usize::MAX),
            &portal.statement.sql,
        );
        let (done, sent, rest) = match portal.rest.take() {
            Some(mut rest) => {
                let sent = most.min(rest.len());
                rest.drain(..sent).try_for_each(|row| self.line.send(row))?;
                (Done::Rows, sent, rest)
            }
            None => {
                let mut answer = Answer::new(self.line, &portal.formats);
                (answer.describes, answer.most, answer.promised) =
                    (describes, most, portal.statement.promised.as_deref());
                let done = self.execute(sql, &portal.parameters, &mut answer);
                let done = done.map_err(|error| Failure::Statement(error, sql.clone()))?;
                if answer.describes {
                    self.line.send(NoData::new())?;
                } else if let Some(statement) =
                    self.prepared.get_mut(&portal.name).filter(|it| describes && it.sql == *sql)
                {
                    statement.promised = Some(answer.types);
                }
                (done, answer.sent, answer.held)
            }
        };
        match rest.is_empty() {
            true => self.line.send_done(&done, sql, sent)?,
            false => self.line.send(PortalSuspended::new())?,
        }
        portal.rest = Some(rest);
        self.portals.insert(name, portal);
        Ok(())
    }
}
