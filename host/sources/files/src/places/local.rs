//! Local files and named pipes.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use penstock_core::{Cancel, ClientEnvironment, DatabaseFiles};

use super::{File, MATCHING, Reader, WILDCARDS, pattern};
use crate::{Feed, Waiting};

/// A file whose own name has a wildcard in it is taken as it is. A pattern passes over the files of
/// an open database.
pub(super) fn find(path: &str, environment: &ClientEnvironment) -> io::Result<Vec<File>> {
    let reached = environment.input_path(path)?;
    match fs::metadata(&reached) {
        Ok(metadata) if metadata.is_dir() => Err(ErrorKind::IsADirectory.into()),
        Ok(metadata) => Ok(vec![file(path.to_owned(), reached, &metadata)]),
        Err(error) if !path.contains(WILDCARDS) => Err(error),
        Err(_) => {
            let mut files = Vec::new();
            for found in expand(path, environment)? {
                let name = found.display().to_string();
                let named = |error: io::Error| io::Error::other(format!("{name}: {error}"));
                let reached = environment.allowed_path(&found).map_err(named)?;
                if DatabaseFiles::check_input(&reached).is_ok() {
                    let metadata = fs::metadata(&reached).map_err(named)?;
                    files.extend((!metadata.is_dir()).then(|| file(name, reached, &metadata)));
                }
            }
            Ok(files)
        }
    }
}

/// The paths that a pattern matches. `**` stands for any number of folders. The `glob` crate's own
/// walk panics on a name that is not UTF-8, or leaves that file out.
fn expand(path: &str, environment: &ClientEnvironment) -> io::Result<Vec<PathBuf>> {
    let mut found = vec![PathBuf::new()];
    for step in Path::new(path).iter().map(|step| step.to_string_lossy()) {
        if !step.contains(WILDCARDS) {
            found.iter_mut().for_each(|path| path.push(&*step));
            continue;
        }
        let (pattern, mut folders) = (pattern(&step)?, std::mem::take(&mut found));
        while let Some(folder) = folders.pop() {
            let reached = Path::new(".").join(environment.allowed_path(&folder)?);
            if !reached.is_dir() {
                continue;
            }
            let unreadable = |error| io::Error::other(format!("{}: {error}", folder.display()));
            for entry in fs::read_dir(reached).map_err(unreadable)? {
                let name = entry.map_err(unreadable)?.file_name();
                if pattern.matches_with(&name.to_string_lossy(), MATCHING) {
                    let matches = if step == "**" { &mut folders } else { &mut found };
                    matches.push(folder.join(name));
                }
            }
            if step == "**" {
                found.push(folder);
            }
        }
    }
    found.retain(|path| {
        path.file_name().is_some() && environment.path(path).symlink_metadata().is_ok()
    });
    found.sort();
    found.dedup();
    Ok(found)
}

fn file(name: String, path: PathBuf, metadata: &Metadata) -> File {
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
    File { name, size, is_remote: false, identity, open: Arc::new(open) }
}
