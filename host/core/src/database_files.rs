//! Keeps the files of an open database from being read as input or overwritten by output.
//!
//! The list belongs to the process, as the engine's lock on a file does.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use parking_lot::{Mutex, MutexGuard};

use crate::permissions;

/// What follows a database's name in the names of its logs, its spill folder and its socket's folder.
const SUFFIXES: [&str; 5] = [".wal", ".wal.checkpoint", ".wal.recovery", ".tmp", ".socket"];

/// Where a DuckDB file says what it is, and what it says.
const MAGIC: (u64, &[u8; 4]) = (8, b"DUCK");

static PROTECTED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn protected() -> MutexGuard<'static, Vec<PathBuf>> {
    PROTECTED.lock()
}

/// Protects a database's file, and those that the engine keeps beside it, until it is dropped.
pub struct DatabaseFiles(PathBuf);

impl DatabaseFiles {
    pub fn protect(database: &Path) -> io::Result<Self> {
        let path = real_path(database)?;
        protected().push(path.clone());
        Ok(Self(path))
    }

    /// Fails if the path leads to a protected file, under any name and whether or not that exists yet.
    pub fn check_input(path: &Path) -> io::Result<()> {
        let (real, file) = (real_path(path).unwrap_or_default(), identity(path));
        for database in protected().iter() {
            let beside = SUFFIXES.map(|suffix| {
                let mut name = database.clone().into_os_string();
                name.push(suffix);
                PathBuf::from(name)
            });
            let is_linked =
                file.is_some() && [database, &beside[0]].iter().any(|own| identity(own) == file);
            if is_linked || beside.iter().any(|own| real.starts_with(own)) {
                let name = database.file_name().unwrap_or_default().display();
                return Err(io::Error::other(format!("it belongs to the open database {name}")));
            }
        }
        Ok(())
    }

    /// Like [`Self::check_input`]. It also fails for a DuckDB file that this process does not use.
    pub fn check_output(path: &Path) -> io::Result<()> {
        Self::check_input(path)?;
        let mut start = [0; 4];
        let is_database = path.is_file()
            && File::open(path).and_then(|file| file.read_exact_at(&mut start, MAGIC.0)).is_ok()
            && start == *MAGIC.1;
        if is_database {
            return Err(io::Error::other("it is a DuckDB database; remove it first to replace it"));
        }
        Ok(())
    }

    /// Whether a protected database lies in this folder or below it.
    pub fn are_below(folder: &Path) -> bool {
        real_path(folder)
            .is_ok_and(|folder| protected().iter().any(|database| database.starts_with(&folder)))
    }
}

impl Drop for DatabaseFiles {
    fn drop(&mut self) {
        let mut all = protected();
        if let Some(index) = all.iter().position(|path| *path == self.0) {
            all.swap_remove(index);
        }
    }
}

/// Makes or empties a file that the user has named for output, unless it is a database's.
pub fn create_output(path: &Path) -> io::Result<File> {
    DatabaseFiles::check_output(path)?;
    let is_new = !path.exists();
    let file = File::create(path)?;
    if is_new {
        permissions::apply_user_umask(path);
    }
    Ok(file)
}

/// The device and the inode, which all the names of a file share. `None` if there is no such file.
pub fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// The absolute path with no links and no `..` in it. Its last parts need not exist.
pub(crate) fn real_path(path: &Path) -> io::Result<PathBuf> {
    let (mut path, mut missing) = (std::path::absolute(path)?, Vec::new());
    loop {
        match fs::canonicalize(&path) {
            Ok(mut found) => {
                found.extend(missing.iter().rev());
                return Ok(found);
            }
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            Err(error) => {
                // Writing through a link that leads nowhere makes the file that it names.
                if let Ok(target) = fs::read_link(&path) {
                    path.set_file_name(target);
                } else {
                    missing.push(path.file_name().ok_or(error)?.to_owned());
                    path.pop();
                }
            }
        }
    }
}
