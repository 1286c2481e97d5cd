//! A client that has logged in: its messages, one after another.

mod cursors;
mod extended;
mod requests;
mod settings;
mod stdout;

use std::collections::HashMap;
use std::io;
use std::time::Instant;

use parking_lot::Mutex;
use penstock_core::{BoundValue, Error, Fed, Result, TransactionState};
use penstock_session::Session;
use penstock_sql::Done;
use penstock_syntax::{Copy, Export, ExportTarget};
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::response::{ReadyForQuery, TransactionStatus};

use self::cursors::Cursor;
use self::extended::{Portal, Prepared};

use crate::answer::{Answer, Line, fatal};
use crate::catalog;
use crate::notices::Notices;
use crate::shared::Shared;
use crate::stdin::Incoming;
use crate::wire::{Wire, invalid};

pub(crate) struct Connection<'a> {
    pub shared: &'a Shared,
    pub line: &'a Line,
    pub session: Session,
    pub prepared: HashMap<String, Prepared>,
    pub portals: HashMap<String, Portal>,
    pub cursors: HashMap<String, Cursor>,
    /// The statements that give it the settings which it began with.
    pub first_settings: Vec<String>,
    /// A message that was read to see what follows another.
    pub next: Option<Frontend>,
    /// After an error in the extended protocol, all is passed over up to the next `Sync`.
    pub has_failed: bool,
}

impl Connection<'_> {
    pub(crate) fn serve(
        shared: &Shared,
        wire: Wire,
        session: Session,
        notices: Notices,
        is_own: bool,
        zone: Option<&str>,
    ) -> io::Result<()> {
        let line = Line {
            wire: Mutex::new(wire),
            notices,
            handle: session.handle().clone(),
            idle_limit: shared.idle_limit,
            is_own,
        };
        let (prepared, portals) = (HashMap::new(), HashMap::new());
        let mut connection = Connection {
            shared,
            line: &line,
            session,
            prepared,
            portals,
            cursors: HashMap::new(),
            first_settings: Vec::new(),
            next: None,
            has_failed: false,
        };
        let ended = connection
            .greet(zone)
            .and_then(|()| connection.ready())
            .and_then(|()| connection.run());
        // The client may open the database itself as soon as it hears of the end.
        drop(connection);
        match ended {
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {
                fatal(&mut line.wire(), "57P01", &error.to_string())
            }
            Err(error) => fatal(&mut line.wire(), "08P01", &error.to_string()),
            Ok(()) => Ok(()),
        }
    }

    fn run(&mut self) -> io::Result<()> {
        loop {
            match self.receive()? {
                Frontend::Terminate(_) => return Ok(()),
                Frontend::Sync(_) => self.ready()?,
                Frontend::Flush(_) => self.line.flush()?,
                // They are the rest of the data of a load that has failed.
                Frontend::CopyData(_) | Frontend::CopyDone(_) | Frontend::CopyFail(_) => {}
                _ if self.has_failed => {}
                Frontend::Query(query) => {
                    self.query(&query.query)?;
                    self.ready()?;
                }
                message if message.is_extended_query() => self.extended(message)?,
                _ => return Err(invalid("this message does not belong here")),
            }
        }
    }

    /// Waits for the next message. A transaction that waits too long for it is rolled back, since
    /// it keeps the engine from its checkpoints.
    pub(crate) fn receive(&mut self) -> io::Result<Frontend> {
        let (since, limit) = (Instant::now(), self.shared.idle_limit);
        loop {
            let ended = |why: &str| Err(io::Error::new(io::ErrorKind::ConnectionAborted, why));
            if self.line.handle.is_closed() && !self.shared.stop.is_set() {
                return ended("the session has been closed");
            } else if self.shared.stop.is_set()
                && (self.line.handle.is_closed() || !self.line.wire().has_input())
            {
                return ended("the process that has the database open is ending");
            } else if let Some(message) = self
                .next
                .take()
                .map_or_else(|| self.line.wire().of_client(), |next| Ok(Some(next)))?
            {
                return Ok(message);
            } else if since.elapsed() > limit {
                self.session.abandon(format!(
                    "the transaction was idle for more than {limit:?}, and has been rolled back"
                ));
            }
        }
    }

    fn ready(&mut self) -> io::Result<()> {
        let status = match self.session.state() {
            TransactionState::Idle => TransactionStatus::Idle,
            TransactionState::Open => TransactionStatus::Transaction,
            TransactionState::Failed => TransactionStatus::Error,
        };
        if status != TransactionStatus::Transaction {
            self.portals.clear();
            self.cursors.retain(|_, cursor| cursor.is_held);
        }
        self.has_failed = false;
        self.line.send_notices()?;
        self.line.send(ReadyForQuery::new(status))?;
        self.line.flush()
    }

    /// Statements run until one fails. As in the shell, each commits by itself outside a transaction.
    fn query(&mut self, text: &str) -> io::Result<()> {
        let mut statements = match text.strip_prefix('\\') {
            Some(request) if self.line.is_own => return self.request(request),
            _ if self.line.is_own => Vec::new(),
            _ => penstock_syntax::statements(text),
        };
        statements.extend(statements.is_empty().then_some((0, text)));
        for (start, sql) in statements {
            let mut answer = Answer::new(self.line, &[]);
            match self.execute(sql, &[], &mut answer) {
                Ok(done) => self.line.send_done(&done, sql, answer.sent)?,
                Err(error) => return self.line.send_error(&error, text, start),
            }
        }
        Ok(())
    }

    /// A `COPY FROM STDIN` with no options means `|` between fields to Vertica, and a tab to PostgreSQL. If the first line
    /// has a field for each column only by the latter, this gives the statement that says so. One column has no delimiter to
    /// tell by, and is read as the client's own database would.
    fn in_text_format(&self, sql: &str, incoming: &mut Incoming<'_>) -> Result<Option<String>> {
        let bare = sql.trim_end_matches(|last: char| last == ';' || last.is_whitespace());
        let is_bare = !self.line.is_own
            && bare
                .rsplit(char::is_whitespace)
                .next()
                .is_some_and(|last| last.eq_ignore_ascii_case("STDIN"));
        let copy =
            is_bare.then(|| Copy::of(bare).ok()).flatten().filter(|copy| !copy.spec.is_local);
        let Some((spec, Ok(table))) =
            copy.as_ref().map(|copy| (&copy.spec, self.session.table(&copy.spec.table)))
        else {
            return Ok(None);
        };
        let in_text = format!("{bare} (FORMAT text)");
        let filled = table
            .columns
            .iter()
            .filter(|column| !column.is_generated && !column.is_identity)
            .count();
        let between =
            if spec.columns.is_empty() { filled } else { spec.columns.len() }.saturating_sub(1);
        if between == 0 {
            return Ok(Some(in_text));
        }
        let line = incoming
            .first_line()
            .map_err(|error| Error::invalid(format!("cannot read STDIN: {error}")))?;
        let count = |delimiter: u8| line.iter().filter(|&&byte| byte == delimiter).count();
        match [b'\t', b'|'].map(|delimiter| count(delimiter) == between) {
            [true, true] => Err(Error::invalid(
                "tabs or bars could part the first line's fields; give (FORMAT text) or DELIMITER '|'",
            )),
            [has_tabs, _] => Ok(has_tabs.then_some(in_text)),
        }
    }

    pub(crate) fn execute(
        &mut self,
        sql: &str,
        parameters: &[BoundValue],
        answer: &mut Answer<'_>,
    ) -> Result<Done, Error> {
        // A cancel that came between statements was meant for the one before.
        self.line.handle.cancel.clear();
        if !self.line.is_own
            && let Some(done) =
                self.of_protocol(sql, answer).or_else(|| self.of_cursor(sql, parameters, answer))
        {
            return done;
        }
        self.run_statement(sql, parameters, answer)
    }

    fn run_statement(
        &mut self,
        sql: &str,
        parameters: &[BoundValue],
        answer: &mut Answer<'_>,
    ) -> Result<Done> {
        if !self.line.is_own
            && let Some(query) = catalog::translated(sql)
        {
            let done = penstock_sql::execute(&mut self.session, &query, parameters, answer, None);
            return done.map_err(|error| Error { at: None, ..error });
        }
        let export = Export::find(sql).filter(|export| export.target == ExportTarget::Stdout);
        if let Some(export) = export.filter(|_| !self.line.is_own) {
            return self.copy_out(sql, &export, parameters);
        }
        let mut incoming = Incoming::new(self.line);
        let respelled = self.in_text_format(sql, &mut incoming)?;
        let done = penstock_sql::execute(
            &mut self.session,
            respelled.as_deref().unwrap_or(sql),
            parameters,
            answer,
            Some(&mut incoming as &mut dyn Fed),
        )?;
        if matches!(&done, Done::Tag(tag) if tag == "SET" || tag == "RESET") {
            self.send_zone().map_err(Error::unwritten)?;
        }
        Ok(done)
    }
}
