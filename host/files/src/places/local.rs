//! Local files and named pipes.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use penstock_runtime::Cancel;

use super::{File, MATCHING, Reader, WILDCARDS};
use crate::{Feed, Waiting};

/// A file whose own name has a wildcard in it is taken as it is.
pub(super) fn find(path: &str) -> io::Result<Vec<File>> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_dir() => Err(ErrorKind::IsADirectory.into()),
        Ok(metadata) => Ok(vec![file(path.into(), &metadata)]),
        Err(error) if !path.contains(WILDCARDS) => Err(error),
        Err(_) => {
            let mut files = Vec::new();
            for path in
                glob::glob_with(path, MATCHING).map_err(|error| io::Error::other(error.msg))?
            {
                let path = path.map_err(io::Error::other)?;
                let named =
                    |error: io::Error| io::Error::other(format!("{}: {error}", path.display()));
                let metadata = fs::metadata(&path).map_err(named)?;
                files.extend((!metadata.is_dir()).then(|| file(path, &metadata)));
            }
            Ok(files)
        }
    }
}

fn file(path: PathBuf, metadata: &Metadata) -> File {
    let (name, size) = (path.display().to_string(), metadata.is_file().then_some(metadata.len()));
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
