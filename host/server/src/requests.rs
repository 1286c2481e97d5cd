//! What Penstock's own client asks beside statements. A request is a query that holds a backslash
//! and JSON, and its answer is one value of JSON.

use std::sync::Arc;
use std::{io, thread};

use penstock_core::ClientEnvironment;
use penstock_sql::{Done, Error, Heading, Link, LoadRequest, RowSink};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tracing::Dispatch;

use crate::answer::Answer;
use crate::connection::Connection;
use crate::wire::TICK;

/// But for the first and the last, each is the method of [`Link`] with that name.
#[derive(Deserialize, Serialize)]
pub(crate) enum Request {
    Adopt(ClientEnvironment),
    Names,
    MaskSecrets(String),
    HasSecret(String),
    StoreSecrets(String, String),
    Propose(Box<LoadRequest>),
    CheckLoad(String, bool),
    Service(String),
}

impl Connection<'_> {
    pub(crate) fn request(&mut self, json: &str) -> io::Result<()> {
        self.line.handle.cancel.clear();
        match serde_json::from_str(json)
            .map_err(Error::new)
            .and_then(|request| self.answer(request))
        {
            Ok(value) => {
                let mut answer = Answer::new(self.line, &[]);
                answer.start(vec![Heading::text("answer")])?;
                answer.row(&[Some(value.to_string().into())])?;
                self.line.send_done(&Done::Rows, "", 1)
            }
            Err(error) => self.line.send_error(&Error { at: None, ..error }, "", 0),
        }
    }

    fn answer(&mut self, request: Request) -> Result<Value, Error> {
        let session = &mut self.session;
        Ok(match request {
            Request::Adopt(environment) => json!(session.adopt(Arc::new(environment))?),
            Request::Names => json!(session.names()),
            Request::MaskSecrets(sql) => json!(session.mask_secrets(&sql)),
            Request::HasSecret(text) => json!(session.has_secret(&text)),
            Request::StoreSecrets(sql, scheduler) => {
                json!(session.store_secrets(&sql, &scheduler)?)
            }
            Request::Propose(request) => json!(session.propose(&request)?),
            Request::CheckLoad(sql, has_table) => json!(session.check_load(&sql, has_table)?),
            Request::Service(request) => json!(self.service(&request)?),
        })
    }

    /// It is told to stop by a cancel, by the end of its client, and by that of the server.
    fn service(&self, request: &str) -> Result<String, Error> {
        let (shared, environment) = (self.shared, self.session.environment().clone());
        let (stop, log) =
            (self.line.handle.cancel.child(), tracing::dispatcher::get_default(Dispatch::clone));
        thread::scope(|scope| {
            let work = || {
                tracing::dispatcher::with_default(&log, || {
                    (shared.service)(request, environment, &stop)
                })
            };
            let thread = thread::Builder::new()
                .name("service".into())
                .spawn_scoped(scope, work)
                .map_err(Error::new)?;
            while !thread.is_finished() {
                if shared.stop.is_set()
                    || self.line.send_notices().and_then(|()| self.line.flush()).is_err()
                {
                    stop.set();
                }
                thread::sleep(TICK);
            }
            thread.join().unwrap_or_else(|_| Err(Error::new("internal error: a thread panicked")))
        })
    }
}
