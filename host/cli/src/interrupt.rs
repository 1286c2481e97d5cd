//! Ctrl-C cancels what a session is running.

use std::io;

use penstock_runtime::Cancel;
use penstock_sql::{Error, Session};
use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

/// The usual exit status after it.
pub(crate) const INTERRUPTED: u8 = 130;

pub(crate) fn catch(session: &Session, is_interactive: bool) -> Result<Cancel, Error> {
    cancel_on_interrupt(session, is_interactive)
        .map_err(|error| Error::new(format!("cannot catch Ctrl-C: {error}")))
}

fn cancel_on_interrupt(session: &Session, is_interactive: bool) -> io::Result<Cancel> {
    let canceller = session.canceller();
    let cancel = canceller.flag.clone();
    // A second Ctrl-C ends a script that cannot see the first, as when its output is not read.
    if !is_interactive {
        signal_hook::flag::register_conditional_shutdown(
            SIGINT,
            INTERRUPTED.into(),
            cancel.flag(),
        )?;
    }
    // The handler itself sets the flag, so that no commit can slip in before the thread wakes.
    signal_hook::flag::register(SIGINT, cancel.flag())?;
    let mut signals = Signals::new([SIGINT])?;
    std::thread::Builder::new()
        .name("ctrl-c".into())
        .spawn(move || signals.forever().for_each(|_| canceller.interrupt()))?;
    Ok(cancel)
}
