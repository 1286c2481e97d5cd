//! Local files and named pipes.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use glob::Pattern;
use penstock_runtime::{Cancel, Surroundings};

use super::{File, MATCHING, Reader, WILDCARDS};
use crate::{Feed, Waiting};

/// A file whose own name has a wildcard in it is taken as it is.
pub(super) fn find(path: &str, surroundings: &Surroundings) -> io::Result<Vec<File>> {
    let reached = surroundings.path(path);
    match fs::metadata(&reached) {
        Ok(metadata) if metadata.is_dir() => Err(ErrorKind::IsADirectory.into()),
        Ok(metadata) => Ok(vec![file(path.to_owned(), reached, &metadata)]),
        Err(error) if !path.contains(WILDCARDS) => Err(error),
        Err(_) => {
            let folder =
                if Path::new(path).is_absolute() { Path::new("") } else { surroundings.folder() };
            let pattern = Path::new(&Pattern::escape(&folder.to_string_lossy())).join(path);
            let found = glob::glob_with(&pattern.to_string_lossy(), MATCHING);
            let mut files = Vec::new();
            for path in found.map_err(|error| io::Error::other(error.msg))? {
                let path = path.map_err(io::Error::other)?;
                let name = path.strip_prefix(folder).unwrap_or(&path).display().to_string();
                let named = |error: io::Error| io::Error::other(format!("{name}: {error}"));
                let metadata = fs::metadata(&path).map_err(named)?;
                files.extend((!metadata.is_dir()).then(|| file(name, path, &metadata)));
            }
            Ok(files)
        }
    }
}

fn file(name: String, path: PathBuf, metadata: &Metadata) -> File {
    let size = metadata.is_file().then_some(metadata.len());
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
    File { name, size, is_remote: false, open: Arc::new(open) }
}
