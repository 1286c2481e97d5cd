//! The sessions of a scheduler.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use penstock_catalog::scheduler::Store;
use penstock_core::{Error, ErrorKind, Lease, Result};
use penstock_session::{Handle, Instance, Login, Session};

use crate::launch::Surroundings;

/// Opens the sessions of one scheduler.
#[derive(Clone, Copy)]
pub(crate) struct SessionOpener<'a> {
    pub instance: &'a Instance,
    pub surroundings: &'a Surroundings,
    pub name: &'a str,
    /// The lease that they are tied to, once there is one.
    pub lease: Option<&'a dyn Lease>,
    pub opened: &'a OpenedSessions,
}

/// The sessions that one launch has open, until it has lost the database.
pub(crate) struct OpenedSessions(Mutex<Option<Vec<Weak<Handle>>>>);

impl OpenedSessions {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(Some(Vec::new())))
    }

    /// Closes them all, and refuses new ones. Each could otherwise wait for ever for a server that has vanished.
    pub(crate) fn close(&self) {
        self.0
            .lock()
            .take()
            .iter()
            .flatten()
            .filter_map(Weak::upgrade)
            .for_each(|handle| handle.close());
    }

    fn add(&self, open: impl FnOnce() -> Result<Session>) -> Result<Session> {
        let lost = || Error::of(ErrorKind::Lost, "the database is lost");
        self.0.lock().as_ref().ok_or_else(lost)?;
        let (session, mut handles) = (open()?, self.0.lock());
        let handles = handles.as_mut().ok_or_else(lost)?;
        handles.retain(|handle| handle.strong_count() > 0);
        handles.push(Arc::downgrade(session.handle()));
        Ok(session)
    }
}

impl<'a> SessionOpener<'a> {
    /// `role` ends its label, and `frame` is how long its transactions may be idle.
    pub(crate) fn open(&self, role: &str, frame: Duration) -> Result<Session> {
        let login = Login { label: format!("vkstream_{}_{role}", self.name), ..Login::default() };
        let Surroundings { environment, warnings, .. } = self.surroundings;
        let session = self
            .opened
            .add(|| Session::open(self.instance, login, environment.clone(), warnings.clone()))?;
        self.lease.map_or(Ok(()), |lease| lease.enlist(session.database(), frame)).map(|()| session)
    }

    /// Like [`Self::open`], for a session that is opened when it is needed.
    pub(crate) fn session(self, role: &'static str, frame: Duration) -> ReconnectingSession<'a> {
        ReconnectingSession { opener: self, role, frame, session: None }
    }
}

/// A session that is opened again after someone has closed it or it was lost.
pub(crate) struct ReconnectingSession<'a> {
    opener: SessionOpener<'a>,
    role: &'static str,
    frame: Duration,
    session: Option<Session>,
}

impl ReconnectingSession<'_> {
    /// The scheduler's schema, through a session that works.
    pub(crate) fn store(&mut self) -> Result<Store<'_, Session>> {
        let is_good =
            |session: &Session| !session.cancel().is_set() && !session.database().is_lost();
        let session = self
            .session
            .take()
            .filter(is_good)
            .map_or_else(|| self.opener.open(self.role, self.frame), Ok)?;
        Ok(Store::new(self.session.insert(session), self.opener.name))
    }

    /// Gives its connection back, since a server has few.
    pub(crate) fn rest(&mut self) {
        self.session = None;
    }
}
