//! Ctrl-C cancels what a session is running, and it or SIGTERM stops a server.

use std::io;

use penstock_core::{Cancel, Error};
use penstock_sql::Link;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use signal_hook::iterator::Signals;

/// The usual exit status after it.
pub(crate) const INTERRUPTED: u8 = 130;

pub(crate) fn catch(link: &dyn Link, is_interactive: bool) -> Result<Cancel, Error> {
    cancel_on_interrupt(link, is_interactive)
        .map_err(|error| Error::invalid(format!("cannot catch Ctrl-C: {error}")))
}

fn cancel_on_interrupt(link: &dyn Link, is_interactive: bool) -> io::Result<Cancel> {
    let cancel = link.cancel();
    // A second Ctrl-C ends a script that cannot see the first, as when its output is not read.
    if !is_interactive {
        flag::register_conditional_shutdown(SIGINT, INTERRUPTED.into(), cancel.flag())?;
    }
    // The handler itself sets the flag, so that no commit can slip in before the thread wakes.
    flag::register(SIGINT, cancel.flag())?;
    if let Some(handle) = link.handle() {
        let mut signals = Signals::new([SIGINT])?;
        std::thread::Builder::new()
            .name("ctrl-c".into())
            .spawn(move || signals.forever().for_each(|_| handle.interrupt()))?;
    }
    Ok(cancel)
}

/// It is set by the first signal. A second ends the process at once, which loses nothing.
pub(crate) fn catch_stop() -> Result<Cancel, Error> {
    let stop = Cancel::default();
    for signal in [SIGINT, SIGTERM] {
        let caught = flag::register_conditional_shutdown(signal, 128 + signal, stop.flag())
            .and_then(|_| flag::register(signal, stop.flag()));
        caught.map_err(|error| Error::invalid(format!("cannot catch signals: {error}")))?;
    }
    Ok(stop)
}
