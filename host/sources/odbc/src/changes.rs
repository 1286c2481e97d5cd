//! What a statement such as `DELETE … RETURNING` has changed in the remote database.
//!
//! It is committed only after the load is. A failure between the two then leaves rows on both sides,
//! and never on neither.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use penstock_core::Cancel;

use crate::remote::{CancelHandle, Remote};
use crate::worker::{self, Worker};
use crate::{LOADER, Result};

/// The open transactions of remote databases. Dropping the last clone rolls them back.
#[derive(Clone, Default)]
pub struct RemoteChanges(Arc<Transactions>);

#[derive(Default)]
struct Transactions(Mutex<Vec<Transaction>>);

struct Transaction {
    remote: Remote,
    /// False if the statement looks like a query. It may still have called a function that writes.
    has_changes: bool,
}

impl RemoteChanges {
    pub(crate) fn add(&self, remote: Remote, has_changes: bool) {
        self.0.lock().push(Transaction { remote, has_changes });
    }

    /// Commits the remote transactions. Call this only once the load has committed.
    pub fn commit(self) -> Result<()> {
        let open = std::mem::take(&mut *self.0.lock());
        if open.is_empty() {
            return Ok(());
        }
        let committed = worker::run(&Cancel::default(), move |_| {
            let commit = |Transaction { remote, has_changes }| match remote.commit() {
                Err(cause) if has_changes => Err(cause),
                _ => Ok(()),
            };
            open.into_iter().try_for_each(commit)
        });
        committed.map_err(|cause| {
            format!(
                "{LOADER}: the rows are loaded, but the remote database has not committed what the \
                 query changed there, so running it again may load them twice: {cause}"
            )
        })
    }
}

impl Transactions {
    fn lock(&self) -> MutexGuard<'_, Vec<Transaction>> {
        self.0.lock()
    }
}

impl Drop for Transactions {
    /// A driver may block, so the connections are closed on a thread apart.
    fn drop(&mut self) {
        let open = std::mem::take(&mut *self.lock());
        if !open.is_empty() {
            _ = Worker::<()>::start(CancelHandle::default(), move |_| {
                drop(open);
                Ok(())
            });
        }
    }
}
