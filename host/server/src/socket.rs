//! The socket beside a database's file.
//!
//! It lies in a folder that only its user can enter, under the name by which `psql -h FOLDER` finds it.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

const NAME: &str = ".s.PGSQL.5432";

/// What a socket's address holds on any system.
const MAX_ADDRESS_BYTES: usize = 100;

/// Any path to the same file gives the same folder.
pub(crate) fn folder(database: &str) -> io::Result<PathBuf> {
    let mut path = fs::canonicalize(database)?.into_os_string();
    path.push(".socket");
    Ok(path.into())
}

/// Only the process that has the database open may call it, so a socket that is there is stale.
pub(crate) fn bind(folder: &Path) -> io::Result<UnixListener> {
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => check_owner(folder)?,
    }
    fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
    _ = fs::remove_file(folder.join(NAME));
    let listener = at(folder, |path| UnixListener::bind(path))?;
    fs::set_permissions(folder.join(NAME), fs::Permissions::from_mode(0o600)).map(|()| listener)
}

pub(crate) fn remove(folder: &Path) {
    _ = fs::remove_file(folder.join(NAME));
    _ = fs::remove_dir(folder);
}

pub(crate) fn connect(folder: &Path) -> io::Result<UnixStream> {
    check_owner(folder)?;
    at(folder, |path| UnixStream::connect(path))
}

/// In a shared folder such as /tmp, another user could have made it, to hear what clients say.
fn check_owner(folder: &Path) -> io::Result<()> {
    let metadata = fs::symlink_metadata(folder)?;
    match metadata.is_dir() && metadata.uid() == rustix::process::geteuid().as_raw() {
        true => Ok(()),
        false => {
            Err(io::Error::new(ErrorKind::PermissionDenied, "it is not a folder of this user's"))
        }
    }
}

/// A path that is too long for an address is reached through the open folder.
fn at<T>(folder: &Path, open: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = folder.join(NAME);
    if path.as_os_str().len() <= MAX_ADDRESS_BYTES {
        return open(&path);
    }
    let folder = File::open(folder)?;
    open(Path::new(&format!("/proc/self/fd/{}/{NAME}", folder.as_raw_fd())))
}
