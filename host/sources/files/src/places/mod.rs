//! From a path or a URL, perhaps with wildcards, to files that can be read.

mod clouds;
mod hdfs;
mod local;
mod objects;
mod web;

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use glob::{MatchOptions, Pattern};
use penstock_core::{Cancel, Result};

use crate::Settings;

/// As in a shell, a wildcard matches no `/`, and no `.` at the start of a name.
const MATCHING: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

const WILDCARDS: [char; 3] = ['*', '?', '['];

type Reader = penstock_decode::Bytes<'static>;

/// Reads a part of one file, or all of it.
type Opener = dyn Fn(Option<Range<u64>>, &Cancel) -> io::Result<Reader> + Send + Sync;

/// A file that has been found, on this machine or elsewhere, and can be read.
#[derive(Clone)]
pub struct File {
    /// The file's path or URL, without any secret.
    pub name: String,
    /// The size in bytes; `None` for a pipe, and for a download whose server does not say.
    pub size: Option<u64>,
    pub is_remote: bool,
    /// The device and the inode of a local file.
    pub identity: Option<(u64, u64)>,
    open: Arc<Opener>,
}

impl File {
    fn remote(
        name: String,
        size: Option<u64>,
        open: impl Fn(Option<Range<u64>>, &Cancel) -> io::Result<Reader> + Send + Sync + 'static,
    ) -> Self {
        Self { name, size, is_remote: true, identity: None, open: Arc::new(open) }
    }

    /// Whether the file can be read only once.
    pub fn is_pipe(&self) -> bool {
        self.size.is_none() && !self.is_remote
    }

    /// Starts reading the whole file.
    pub fn open(&self, cancel: &Cancel) -> io::Result<Reader> {
        (self.open)(None, cancel)
    }

    /// Reads a range of a file whose size is known.
    pub fn read(&self, start: u64, length: u64, cancel: &Cancel) -> io::Result<Bytes> {
        let end = start.checked_add(length).filter(|&end| Some(end) <= self.size);
        let end = end.ok_or_else(|| io::Error::other("it names a part beyond its own end"))?;
        let mut bytes = vec![0; length as usize];
        if length > 0 {
            (self.open)(Some(start..end), cancel)?.read_exact(&mut bytes)?;
        }
        Ok(bytes.into())
    }
}

/// The files that a path names, in order. It is an error if there are none.
pub fn find(path: &str, settings: &Settings, cancel: &Cancel) -> Result<Vec<File>, String> {
    let is_scheme =
        |(scheme, _): &(&str, &str)| scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let (scheme, rest) = path.split_once("://").filter(is_scheme).unwrap_or(("file", path));
    let scheme = scheme.to_ascii_lowercase();
    let found = match &*scheme {
        "file" => local::find(rest, &settings.environment),
        "http" | "https" => web::find(path, cancel),
        "s3" | "gs" | "azb" => clouds::find(&scheme, rest, settings, cancel),
        "webhdfs" | "swebhdfs" => hdfs::find(&scheme, rest, settings, cancel),
        _ => {
            Err(io::Error::other("the schemes are s3, gs, azb, http, https, webhdfs and swebhdfs"))
        }
    };
    let name = if matches!(&*scheme, "file" | "s3" | "gs" | "azb") {
        path.to_owned()
    } else {
        penstock_http::shown(path)
    };
    let mut files = found.map_err(|error| format!("cannot read {name}: {error}"))?;
    files.sort_by(|one, other| one.name.cmp(&other.name));
    if files.is_empty() {
        Err(format!("cannot read {name}: no file matches it"))
    } else {
        Ok(files)
    }
}

/// What a folder named `column=value` in a path says, as Hive writes it. The inner `None` is NULL.
pub fn partition_value(path: &str, column: &str) -> Option<Option<String>> {
    let folders = path.rsplit('/').skip(1).filter_map(|folder| folder.split_once('='));
    let (_, value) = folders.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(column))?;
    let value = Some(value).filter(|value| !["", "__HIVE_DEFAULT_PARTITION__"].contains(value));
    Some(value.map(|value| percent_encoding::percent_decode_str(value).decode_utf8_lossy().into()))
}

fn pattern(text: &str) -> io::Result<Pattern> {
    Pattern::new(text).map_err(|error| io::Error::other(error.msg))
}

/// Reads what a function gives, chunk by chunk.
fn chunks(next: impl FnMut() -> io::Result<Option<Bytes>> + Send + 'static) -> Reader {
    struct Chunks<F>(F, Bytes);

    impl<F: FnMut() -> io::Result<Option<Bytes>>> Read for Chunks<F> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            while self.1.is_empty() {
                let Some(chunk) = self.0()? else { break };
                self.1 = chunk;
            }
            (&mut self.1).reader().read(buffer)
        }
    }

    Box::new(Chunks(next, Bytes::new()))
}
