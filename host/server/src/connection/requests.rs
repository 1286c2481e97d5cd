//! Answers the requests of Penstock's own client.

use std::{io, thread};

use penstock_core::{Error, Heading, Result, TextRows};
use penstock_sql::{Done, Link};
use serde_json::{Value, json};

use super::Connection;
use crate::answer::Answer;
use crate::protocol::Request;
use crate::stdin::Incoming;
use crate::wire::TICK;

impl Connection<'_> {
    pub(crate) fn request(&mut self, json: &str) -> io::Result<()> {
        self.line.handle.cancel.clear();
        match serde_json::from_str(json)
            .map_err(Error::invalid)
            .and_then(|request| self.answer(request))
        {
            Ok(value) => {
                TextRows::send(
                    vec![Heading::text("answer")],
                    [[Some(&*value.to_string())]],
                    &mut Answer::new(self.line, &[]),
                )?;
                self.line.send_done(&Done::Rows, "", 1)
            }
            Err(error) => self.line.send_error(&Error { at: None, ..error }, "", 0),
        }
    }

    fn answer(&mut self, request: Request) -> Result<Value, Error> {
        let session = &mut self.session;
        Ok(match request {
            Request::Adopt(environment) => json!(session.adopt(&environment)?),
            Request::Names => json!(session.names()),
            Request::MaskSecrets(sql) => json!(session.mask_secrets(&sql)),
            Request::HasSecret(text) => json!(session.has_secret(&text)),
            Request::StoreSecrets(sql, scheduler) => {
                json!(session.store_secrets(&sql, &scheduler)?)
            }
            Request::Propose(request) => json!(session.propose(&request)?),
            Request::CreateTable(table) => json!(session.create_table(&table)?),
            Request::Load(spec) => json!(session.load(
                &spec,
                &mut Answer::new(self.line, &[]),
                Some(&mut Incoming::new(self.line))
            )?),
            Request::CheckLoad(spec, has_table) => json!(session.check_load(&spec, has_table)?),
            Request::HasExternalTable(name) => json!(session.has_external_table(&name)?),
            Request::Service(request) => json!(self.service(&request)?),
        })
    }

    /// It is told to stop by a cancel, by the end of its client, and by that of the server.
    fn service(&self, request: &str) -> Result<String, Error> {
        let (shared, environment) = (self.shared, self.session.environment().clone());
        let (stop, warnings) = (self.line.handle.cancel.child(), self.session.warnings().clone());
        thread::scope(|scope| {
            let work = || (shared.service)(request, environment, warnings, &stop);
            let thread = thread::Builder::new()
                .name("service".into())
                .spawn_scoped(scope, work)
                .map_err(Error::invalid)?;
            while !thread.is_finished() {
                if shared.stop.is_set()
                    || self.line.send_notices().and_then(|()| self.line.flush()).is_err()
                {
                    stop.set();
                }
                thread::sleep(TICK);
            }
            thread.join().unwrap_or_else(|_| Err(Error::internal("a thread panicked")))
        })
    }
}
