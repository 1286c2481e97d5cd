//! Local files and named pipes.

use std::borrow::Cow;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use penstock_core::{Cancel, ClientEnvironment, DatabaseFiles};

use super::{File, MATCHING, Reader, Stamp, Visitor, WILDCARDS, pattern};
use crate::{Feed, Waiting};

/// A file whose own name has a wildcard in it is taken as it is. A pattern passes over the files of
/// an open database.
pub(super) fn visit(
    path: &str,
    environment: &ClientEnvironment,
    each: Visitor<'_>,
) -> io::Result<()> {
    let reached = environment.input_path(path)?;
    let mut folders = RealFolders::default();
    match fs::metadata(&reached) {
        Ok(metadata) if metadata.is_dir() => return Err(ErrorKind::IsADirectory.into()),
        Ok(metadata) => {
            each(file(path.to_owned(), folders.real_path(&reached), reached, &metadata))
        }
        Err(error) if !path.contains(WILDCARDS) => return Err(error),
        Err(_) => {
            let steps: Vec<_> = Path::new(path).iter().map(|step| step.to_string_lossy()).collect();
            walk(PathBuf::new(), &steps, environment, &mut |found| {
                let name = found.display().to_string();
                let named = |error: io::Error| io::Error::other(format!("{name}: {error}"));
                let reached = environment.allowed_path(&found).map_err(named)?;
                match fs::metadata(&reached) {
                    // It was renamed meanwhile, or the pattern ends with a name that this folder lacks.
                    Err(_) if reached.symlink_metadata().is_err() => {}
                    Err(error) => return Err(named(error)),
                    Ok(metadata)
                        if metadata.is_dir() || DatabaseFiles::check_input(&reached).is_err() => {}
                    Ok(metadata) => {
                        each(file(name, folders.real_path(&reached), reached, &metadata))
                    }
                }
                Ok(())
            })?
        }
    }
    Ok(())
}

/// Gives `each` the paths below `start` that the steps of a pattern match. `**` stands for any number of folders. The
/// `glob` crate's own walk panics on a name that is not UTF-8, or leaves that file out.
fn walk(
    start: PathBuf,
    steps: &[Cow<'_, str>],
    environment: &ClientEnvironment,
    each: &mut dyn FnMut(PathBuf) -> io::Result<()>,
) -> io::Result<()> {
    let [step, rest @ ..] = steps else {
        return if start.file_name().is_some() { each(start) } else { Ok(()) };
    };
    if !step.contains(WILDCARDS) {
        return walk(start.join(&**step), rest, environment, each);
    }
    let (pattern, reached) =
        (pattern(step)?, Path::new(".").join(environment.allowed_path(&start)?));
    if !reached.is_dir() {
        return Ok(());
    }
    let unreadable = |error| io::Error::other(format!("{}: {error}", start.display()));
    for entry in fs::read_dir(reached).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name();
        if !pattern.matches_with(&name.to_string_lossy(), MATCHING) {
            continue;
        } else if step != "**" {
            walk(start.join(name), rest, environment, each)?;
        } else if !entry.file_type().is_ok_and(|kind| kind.is_file()) {
            walk(start.join(name), steps, environment, each)?;
        }
    }
    if step == "**" && rest.first().is_none_or(|next| next != "**") {
        walk(start, rest, environment, each)
    } else {
        Ok(())
    }
}

/// Resolves folders, each once for as long as files of it follow one another.
#[derive(Default)]
struct RealFolders(Option<(PathBuf, PathBuf)>);

impl RealFolders {
    fn real_path(&mut self, path: &Path) -> PathBuf {
        let folder = path.parent().unwrap_or(path);
        self.0.take_if(|(known, _)| known != folder);
        let resolve = || {
            (
                folder.to_owned(),
                Path::new(".").join(folder).canonicalize().unwrap_or_else(|_| folder.to_owned()),
            )
        };
        self.0.get_or_insert_with(resolve).1.join(path.file_name().unwrap_or_default())
    }
}

/// The other files in the folder of a local one.
pub(crate) fn siblings(of: &File) -> impl Iterator<Item = File> {
    let entries = of
        .stamp
        .real_path
        .as_deref()
        .and_then(Path::parent)
        .and_then(|folder| fs::read_dir(folder).ok());
    entries.into_iter().flatten().flatten().filter_map(|entry| {
        let metadata = entry.metadata().ok().filter(Metadata::is_file)?;
        let name = Path::new(&of.name).with_file_name(entry.file_name());
        Some(file(name.display().to_string(), entry.path(), entry.path(), &metadata))
    })
}

/// Whether any process has a local file open for writing. Linux tells only the file's owner, by refusing it a lease.
pub(crate) fn is_open_for_writing(of: &File) -> Option<bool> {
    /// The command of `fcntl` that chooses the signal for a lease that is broken. The default would end the process.
    const F_SETSIG: i32 = 10;
    let file = fs::File::open(of.stamp.real_path.as_ref()?).ok()?;
    let descriptor = file.as_raw_fd();
    // SAFETY: the descriptor is open, and both commands take a number. Closing it gives the lease back.
    let is_leased = unsafe {
        libc::fcntl(descriptor, F_SETSIG, libc::SIGURG) == 0
            && libc::fcntl(descriptor, libc::F_SETLEASE, libc::F_RDLCK) == 0
    };
    if is_leased {
        Some(false)
    } else {
        (io::Error::last_os_error().kind() == ErrorKind::WouldBlock).then_some(true)
    }
}

fn file(name: String, real_path: PathBuf, path: PathBuf, metadata: &Metadata) -> File {
    let stamp = Stamp {
        real_path: Some(real_path),
        version: format!("{} {}.{}", metadata.len(), metadata.mtime(), metadata.mtime_nsec()),
        modified: metadata.modified().ok(),
        born: metadata.created().ok(),
    };
    let size = metadata.is_file().then_some(metadata.len());
    let identity = Some((metadata.dev(), metadata.ino()));
    let open = move |part: Option<Range<u64>>, cancel: &Cancel| -> io::Result<Reader> {
        let path = path.clone();
        if size.is_none() {
            return Ok(Box::new(Waiting::new(Feed::new(|| fs::File::open(path))?, cancel)));
        }
        let mut file = fs::File::open(path)?;
        let Some(part) = part else { return Ok(Box::new(file)) };
        file.seek(SeekFrom::Start(part.start))?;
        Ok(Box::new(file.take(part.end - part.start)))
    };
    File { name, size, is_remote: false, is_sheet: false, identity, stamp, open: Arc::new(open) }
}
