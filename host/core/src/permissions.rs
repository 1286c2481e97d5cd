//! Keeps a database's log and spill files as private as the database.
//!
//! The engine makes them anew on any thread at any time, with the process's umask. So the umask is
//! narrowed, and a file that the user names for output gets the user's own umask afterwards.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::OnceLock;

use rustix::fs::Mode;
use rustix::process::umask;

static USER_UMASK: OnceLock<u32> = OnceLock::new();

/// From now on, no file that this process makes gives the group or others more than `mode` does.
pub fn narrow_umask(mode: u32) {
    let withheld = !mode & 0o066;
    // Whoever may not read the database may not enter its folders.
    let withheld = withheld | (withheld & 0o044) >> 2;
    let before = umask(Mode::from_raw_mode(0o077)).as_raw_mode();
    USER_UMASK.get_or_init(|| before);
    umask(Mode::from_raw_mode(before | withheld));
}

/// The umask that the process started with, if it has been narrowed since.
pub fn user_umask() -> Option<u32> {
    USER_UMASK.get().copied()
}

/// Gives a new file, or a new folder and all in it, the mode that the user's umask would have given.
/// Where that fails, as on a file system without modes, the file stays as it is.
pub fn apply_user_umask(path: &Path) {
    let (Some(mask), Ok(metadata)) = (user_umask(), fs::symlink_metadata(path)) else { return };
    if metadata.is_dir() {
        _ = fs::set_permissions(path, Permissions::from_mode(0o777 & !mask));
        for entry in fs::read_dir(path).into_iter().flatten().flatten() {
            apply_user_umask(&entry.path());
        }
    } else if metadata.is_file() {
        _ = fs::set_permissions(path, Permissions::from_mode(0o666 & !mask));
    }
}
