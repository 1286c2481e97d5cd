//! A lock on the database's file that outlasts the closing of other descriptors.
//!
//! DuckDB takes a POSIX lock, which the process loses when it closes any descriptor of that file, as
//! `read_blob('*')` does. A second process could then write to it. A lock of an open file description
//! has no such fault, and bars the POSIX locks of every other process.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use penstock_core::DatabaseFiles;

/// The bytes from here on change hands. DuckDB's lock holds those before, so no process gets between.
const START: libc::off_t = 1 << 62;

/// It must outlive the engine's own use of the file, since dropping it ends both locks.
pub(crate) struct FileLock {
    _file: File,
    _protected: DatabaseFiles,
}

impl FileLock {
    /// The engine must have the file open for writing.
    pub(crate) fn take(path: &Path) -> io::Result<Self> {
        let protected = DatabaseFiles::protect(path)?;
        let file = File::options().read(true).write(true).open(path)?;
        set_lock(&file, libc::F_SETLK, libc::F_UNLCK)?;
        set_lock(&file, libc::F_OFD_SETLK, libc::F_WRLCK)?;
        Ok(Self { _file: file, _protected: protected })
    }
}

fn set_lock(file: &File, command: libc::c_int, kind: libc::c_int) -> io::Result<()> {
    let range = libc::flock {
        l_type: kind as libc::c_short,
        l_whence: libc::SEEK_SET as libc::c_short,
        l_start: START,
        l_len: 0,
        l_pid: 0,
    };
    // SAFETY: the descriptor is open, and both commands only read the `flock` that they are given.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &range) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
