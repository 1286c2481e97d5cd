//! Tells a pooler in transaction mode from a server. Leases, staging tables and prepared statements all belong to a
//! session, which such a pooler shares out among its clients.

use penstock_core::{Cancel, Error, Result};

use crate::address::Address;
use crate::client::Client;

const BACKEND: &str = "SELECT pg_backend_pid()";

/// Fails if another client gets this one's session, or this one another session.
pub(crate) fn check(client: &Client, address: &Address) -> Result<()> {
    let own = client.value_unprepared(BACKEND)?;
    let other = Client::open(address, "", Cancel::default())?;
    // Inside a transaction it keeps its session from all others.
    let theirs = other.value_unprepared(&format!("BEGIN; {BACKEND}"))?;
    let is_shared = theirs == own || client.value_unprepared(BACKEND)? != own;
    other.execute_script("ROLLBACK")?;
    if is_shared {
        return Err(Error::invalid(
            "this is a pooler in transaction mode, such as PgBouncer with pool_mode = transaction, and Penstock needs a \
             session of its own; connect to the server itself, or to a pool in session mode",
        ));
    }
    Ok(())
}
