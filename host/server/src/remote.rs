//! A session in the process that has the database open, reached through its socket.

use std::borrow::Cow;
use std::io::{self, ErrorKind as IoKind};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use bytes::Buf;
use penstock_core::{
    Cancel, ClientEnvironment, Dialect, Error, ErrorKind, Fed, Heading, LoadSpec, Result, RowSink,
    Rows, TextRows, TransactionState, Warnings,
};
use penstock_dataflow::Progress;
use penstock_duckdb::DuckDb;
use penstock_guess::{LoadRequest, NewTable, Proposal};
use penstock_session::Handle;
use penstock_sql::{Client, Done, Link, Totals};
use pgwire::messages::PgWireBackendMessage as Backend;
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::copy::{CopyData, CopyDone, CopyFail};
use pgwire::messages::response::TransactionStatus;
use pgwire::messages::simplequery::Query;
use pgwire::messages::startup::{SecretKey, Startup};
use pgwire::messages::terminate::Terminate;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::de::DeserializeOwned;

use crate::answer::{PROGRESS, STATES};
use crate::protocol::{OWN_CLIENT, Request};
use crate::wire::{MAX_MESSAGE_BYTES, TICK, Wire, invalid};
use crate::{socket, types};

/// A [`Link`] to the process that has the database open.
pub struct Remote {
    wire: Wire,
    stream: UnixStream,
    folder: PathBuf,
    /// What a cancel must name.
    key: (i32, SecretKey),
    name: String,
    state: TransactionState,
    warnings: Warnings,
    cancel: Cancel,
}

/// One query's answer, as it comes.
struct Exchange<'a, 'b> {
    sql: &'a str,
    client: &'a mut dyn Client,
    stdin: Option<&'b mut dyn Fed>,
    is_feeding: bool,
    has_rows: bool,
    rows: TextRows,
    warnings: Warnings,
    done: Result<Done, Error>,
    /// Why the client takes no more.
    unwritten: Option<io::Error>,
}

/// Takes the answer to a request, and passes on its progress.
struct Reply<'a> {
    json: String,
    client: &'a mut dyn Client,
}

impl RowSink for Reply<'_> {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        self.json.extend(values.iter().flatten().copied());
        Ok(())
    }
}

impl Client for Reply<'_> {
    fn progress(&mut self, progress: Option<Progress>) {
        self.client.progress(progress);
    }
}

impl Remote {
    /// Gives `None` if no process serves the database at `location`.
    pub fn attach(location: &str, label: &str, cancel: &Cancel) -> Result<Option<Self>, Error> {
        let attach = || {
            let folder = socket::folder(location)?;
            let (wire, stream) = connect(&folder)?;
            let key = (0, SecretKey::I32(0));
            Ok(Self {
                wire,
                stream,
                folder,
                key,
                name: String::new(),
                state: TransactionState::Idle,
                warnings: Warnings::default(),
                cancel: Cancel::default(),
            })
        };
        let Ok::<_, io::Error>(mut remote) = attach() else { return Ok(None) };
        let mut startup = Startup::new();
        let user = std::env::var("USER").unwrap_or_default();
        let parameters = [OWN_CLIENT, ("user", &user), ("application_name", label)];
        startup
            .parameters
            .extend(parameters.map(|(name, value)| (name.to_owned(), value.to_owned())));
        remote.wire.send(startup).map_err(Error::invalid)?;
        let environment = ClientEnvironment::capture()
            .map_err(|error| Error::invalid(format!("cannot find the working folder: {error}")))?;
        let greeted = remote
            .exchange("", &mut Rows::default(), None)
            .and_then(|_| remote.ask::<()>(Request::Adopt(environment)));
        remote.cancel = cancel.clone();
        match greeted {
            Ok(()) => Ok(Some(remote)),
            Err(error) if error.kind == ErrorKind::Lost => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Has the server's [`Service`](crate::Service) work until it is done. A cancel tells it to stop.
    pub fn service(&mut self, request: String) -> Result<String, Error> {
        self.ask(Request::Service(request))
    }

    fn check_cancel(&self) -> Result<()> {
        if self.cancel.is_set() {
            return Err(Error::of(
                ErrorKind::Cancelled,
                "the statement was cancelled, and has changed nothing",
            ));
        }
        Ok(())
    }

    fn ask<T: DeserializeOwned>(&mut self, request: Request) -> Result<T> {
        self.ask_for(request, &mut Rows::default(), None)
    }

    /// `client` is told only of progress.
    fn ask_for<T: DeserializeOwned>(
        &mut self,
        request: Request,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<T> {
        let text = format!("\\{}", serde_json::to_string(&request).map_err(Error::internal)?);
        let mut reply = Reply { json: String::new(), client };
        self.run(&text, &mut reply, stdin)?;
        serde_json::from_str(&reply.json).map_err(Error::internal)
    }

    fn run(
        &mut self,
        text: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done, Error> {
        if text.len() + 5 > MAX_MESSAGE_BYTES || text.contains('\0') {
            return Err(Error::invalid(format!(
                "a statement cannot hold the character NUL, or more than {} MiB",
                MAX_MESSAGE_BYTES >> 20
            )));
        }
        self.wire.send(Query::new(text.to_owned())).map_err(Error::invalid)?;
        self.exchange(text, client, stdin)
    }

    fn exchange(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done, Error> {
        let mut exchange = Exchange {
            sql,
            client,
            stdin,
            is_feeding: false,
            has_rows: false,
            rows: TextRows::default(),
            warnings: self.warnings.clone(),
            done: Ok(Done::Empty),
            unwritten: None,
        };
        let ended = self.converse(&mut exchange);
        exchange.client.progress(None);
        match (ended, exchange.done, exchange.unwritten) {
            (Ok(()), _, Some(error)) => Err(Error::unwritten(error)),
            (Ok(()), done, None) => done,
            (Err(_), Err(last_word), _) => Err(last_word),
            (Err(error), ..) => {
                let cause = if error.kind() == IoKind::InvalidData {
                    error.to_string()
                } else {
                    "it has ended".into()
                };
                Err(Error::of(
                    ErrorKind::Lost,
                    format!(
                        "the connection to the process that has the database open is lost: {cause}"
                    ),
                ))
            }
        }
    }

    fn converse(&mut self, exchange: &mut Exchange<'_, '_>) -> io::Result<()> {
        let mut last_cancel: Option<Instant> = None;
        loop {
            // A server that has hung up may have said why.
            let flushed = self.wire.flush(|_| true);
            let is_stuck = flushed.as_ref().is_err_and(|error| error.kind() == IoKind::TimedOut);
            // One cancel could come before its statement has begun.
            if (self.cancel.is_set() || exchange.unwritten.is_some())
                && last_cancel.is_none_or(|at| at.elapsed() > TICK)
            {
                last_cancel = Some(Instant::now());
                _ = self.send_cancel();
            }
            let is_writing = is_stuck || (flushed.is_ok() && exchange.is_feeding);
            if is_writing && !self.has_answer() {
                if !is_stuck {
                    self.feed(exchange)?;
                }
                continue;
            }
            match self.wire.of_server()? {
                Some(Backend::ReadyForQuery(ready)) => {
                    self.state = match ready.status {
                        TransactionStatus::Idle => TransactionState::Idle,
                        TransactionStatus::Transaction => TransactionState::Open,
                        TransactionStatus::Error => TransactionState::Failed,
                    };
                    return Ok(());
                }
                Some(Backend::BackendKeyData(data)) => self.key = (data.pid, data.secret_key),
                Some(Backend::ParameterStatus(database)) => self.name = database.value,
                Some(message) => exchange.take(message)?,
                None => {}
            }
        }
    }

    fn has_answer(&self) -> bool {
        let mut polled = [PollFd::new(&self.stream, PollFlags::IN)];
        self.wire.has_input() || poll(&mut polled, Some(&Timespec::default())) != Ok(0)
    }

    fn feed(&mut self, exchange: &mut Exchange<'_, '_>) -> io::Result<()> {
        let next = exchange
            .stdin
            .as_mut()
            .map_or(Err(io::Error::other("this client sends no STDIN")), |stdin| {
                stdin.next_bytes()
            });
        // Ctrl-C also ends the program that feeds a pipe, which looks like the end of the data.
        let next = if self.cancel.is_set() {
            self.send_cancel().and(Err(io::Error::other("cancelled")))
        } else {
            next
        };
        exchange.is_feeding = matches!(next, Ok(Some(_)));
        match next {
            Ok(Some(bytes)) if bytes.is_empty() => Ok(()),
            Ok(Some(bytes)) => self.wire.send(CopyData::new(bytes.into())),
            Ok(None) => self.wire.send(CopyDone::new()),
            Err(error) => self.wire.send(CopyFail::new(error.to_string())),
        }
    }

    /// It returns once the server has passed it on, so it cannot meet a later statement.
    fn send_cancel(&self) -> io::Result<()> {
        let (mut wire, _) = connect(&self.folder)?;
        wire.send(CancelRequest::new(self.key.0, self.key.1.clone()))?;
        wire.flush(|_| true)?;
        _ = (0..20).try_for_each(|_| wire.of_server().map(drop));
        Ok(())
    }
}

fn connect(folder: &Path) -> io::Result<(Wire, UnixStream)> {
    let stream = socket::connect(folder)?;
    stream.set_read_timeout(Some(TICK)).and(stream.set_write_timeout(Some(TICK)))?;
    Ok((Wire::new(Box::new(stream.try_clone()?), &[]), stream))
}

impl Exchange<'_, '_> {
    fn flush(&mut self) {
        if self.unwritten.is_none() {
            self.unwritten = self.rows.flush(self.client).err();
        }
    }

    fn take(&mut self, message: Backend) -> io::Result<()> {
        let field = |fields: &[(u8, String)], code: u8| {
            fields.iter().find(|field| field.0 == code).map(|field| field.1.clone())
        };
        match message {
            Backend::CopyInResponse(_) => self.is_feeding = true,
            Backend::RowDescription(description) => {
                let headings = description
                    .fields
                    .into_iter()
                    .map(|field| types::heading(field.name, field.type_id));
                self.client.progress(None);
                (self.has_rows, self.unwritten) =
                    (true, self.client.start(headings.collect()).err());
            }
            Backend::DataRow(row) if self.unwritten.is_none() => {
                let (mut rest, mut values) = (&row.data[..], Vec::new());
                while let Ok(length) = rest.try_get_i32() {
                    let bytes = usize::try_from(length).ok().map(|length| {
                        rest.split_off(..length).ok_or_else(|| invalid("a row is cut"))
                    });
                    values.push(
                        bytes
                            .transpose()?
                            .map(|bytes| -> Cow<'_, str> { String::from_utf8_lossy(bytes) }),
                    );
                }
                self.unwritten =
                    self.rows.push(values.iter().map(Option::as_deref), self.client).err();
            }
            Backend::CommandComplete(complete) => {
                self.flush();
                let count = complete.tag.split_once('=').and_then(|(heading, count)| {
                    Some(Done::Count(heading.into(), count.parse().ok()?))
                });
                self.done = Ok(if self.has_rows {
                    Done::Rows
                } else {
                    count.unwrap_or(Done::Tag(complete.tag))
                });
            }
            Backend::NoticeResponse(notice) => {
                let text = field(&notice.fields, b'M').unwrap_or_default();
                match field(&notice.fields, b'S').as_deref() {
                    Some(PROGRESS) => {
                        let (rows, rejects, done, total) =
                            serde_json::from_str(&text).map_err(invalid)?;
                        self.client.progress(Some(Progress { rows, rejects, done, total }));
                    }
                    severity => {
                        self.client.progress(None);
                        if severity == Some("WARNING") {
                            self.warnings.warn(text)
                        } else {
                            self.warnings.notice(text)
                        }
                    }
                }
            }
            Backend::ErrorResponse(error) => {
                self.flush();
                let [state, message, detail, position] =
                    [b'C', b'M', b'D', b'P'].map(|code| field(&error.fields, code));
                let kind = match state.as_deref() {
                    Some("57P01") => ErrorKind::Lost,
                    state => STATES
                        .iter()
                        .find(|(_, known)| Some(*known) == state)
                        .map_or(ErrorKind::Invalid, |(kind, _)| *kind),
                };
                let characters =
                    position.and_then(|position| position.parse::<usize>().ok()?.checked_sub(1));
                let at = characters.map(|count| {
                    self.sql.char_indices().nth(count).map_or(self.sql.len(), |(at, _)| at)
                });
                (self.is_feeding, self.done) =
                    (false, Err(Error { message: message.unwrap_or_default(), at, detail, kind }));
            }
            _ => {}
        }
        Ok(())
    }
}

impl Link for Remote {
    fn execute(
        &mut self,
        sql: &str,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Done, Error> {
        self.check_cancel()?;
        if sql.starts_with('\\') {
            return Err(Error::of(ErrorKind::Syntax, "a statement cannot start with a backslash"));
        }
        self.run(sql, client, stdin)
    }

    fn load(
        &mut self,
        spec: &LoadSpec,
        client: &mut dyn Client,
        stdin: Option<&mut dyn Fed>,
    ) -> Result<Totals> {
        self.check_cancel()?;
        self.ask_for(Request::Load(spec.clone().into()), client, stdin)
    }

    fn database_name(&self) -> &str {
        &self.name
    }

    /// Only the embedded database is served.
    fn dialect(&self) -> &'static dyn Dialect {
        &DuckDb
    }

    fn warnings(&self) -> &Warnings {
        &self.warnings
    }

    fn state(&self) -> TransactionState {
        self.state
    }

    fn cancel(&self) -> Cancel {
        self.cancel.clone()
    }

    fn handle(&self) -> Option<Arc<Handle>> {
        None
    }

    fn names(&mut self) -> Vec<String> {
        self.ask(Request::Names).unwrap_or_default()
    }

    /// With no answer, the value of any plugin's parameter counts as a secret.
    fn mask_secrets(&mut self, sql: &str) -> String {
        self.ask(Request::MaskSecrets(sql.into()))
            .unwrap_or_else(|_| penstock_syntax::mask_secrets(sql, &|_, _| None))
    }

    fn has_secret(&mut self, text: &str) -> bool {
        self.ask(Request::HasSecret(text.into())).unwrap_or(true)
    }

    fn store_secrets(&mut self, sql: &str, scheduler: &str) -> Result<String, Error> {
        self.ask(Request::StoreSecrets(sql.into(), scheduler.into()))
    }

    fn propose(&mut self, request: &LoadRequest) -> Result<Proposal, Error> {
        self.ask(Request::Propose(request.clone().into()))
    }

    fn create_table(&mut self, table: &NewTable) -> Result<(), Error> {
        self.ask(Request::CreateTable(table.clone().into()))
    }

    fn has_external_table(&mut self, name: &penstock_core::Name) -> Result<Option<bool>, Error> {
        self.ask(Request::HasExternalTable(name.clone()))
    }

    fn check_load(&mut self, spec: &LoadSpec, has_table: bool) -> Result<(), Error> {
        self.ask(Request::CheckLoad(spec.clone().into(), has_table))
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        _ = self.wire.send(Terminate::new()).and_then(|()| self.wire.flush(|_| true));
    }
}
