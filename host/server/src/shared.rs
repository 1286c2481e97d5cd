//! What a server's connections have in common.

use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, ClientEnvironment, Error, Warnings};
use penstock_session::{Handle, Instance};

/// On each of the two listeners, so that TCP clients cannot lock the owner out.
pub(crate) const MAX_CONNECTIONS: usize = 100;

/// Does long work that another Penstock process asks for, with that one's environment and warnings, until it
/// is done or told to stop. The request and the answer are the caller's own JSON.
pub type Service =
    dyn Fn(&str, Arc<ClientEnvironment>, Warnings, &Cancel) -> Result<String, Error> + Send + Sync;

pub(crate) struct Shared {
    pub instance: Instance,
    pub idle_limit: Duration,
    pub service: Box<Service>,
    pub stop: Cancel,
    /// By the number that a client knows as its server's process id.
    pub connections: Mutex<HashMap<i32, Connected>>,
}

pub(crate) struct Connected {
    pub socket: Arc<OwnedFd>,
    pub is_tcp: bool,
    /// Once it has logged in, its session and the key for cancelling.
    pub session: Option<(Arc<Handle>, i32)>,
}

impl Shared {
    pub(crate) fn connections(&self) -> MutexGuard<'_, HashMap<i32, Connected>> {
        self.connections.lock()
    }

    /// Fails if there are too many.
    pub(crate) fn admit(&self, number: i32, handle: Arc<Handle>, key: i32) -> bool {
        let mut connections = self.connections();
        let is_tcp = connections.get(&number).is_some_and(|own| own.is_tcp);
        let others = connections
            .values()
            .filter(|other| other.is_tcp == is_tcp && other.session.is_some())
            .count();
        connections
            .get_mut(&number)
            .filter(|_| others < MAX_CONNECTIONS)
            .map(|own| own.session = Some((handle, key)))
            .is_some()
    }

    pub(crate) fn cancel(&self, number: i32, key: i32) {
        if let Some(Connected { session: Some((handle, own)), .. }) =
            self.connections().get(&number)
            && *own == key
        {
            handle.cancel();
        }
    }
}
