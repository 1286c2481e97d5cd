//! From a path or a URL, perhaps with wildcards, to files that can be read.

mod archives;
mod clouds;
mod hdfs;
mod local;
mod objects;
mod resuming;
mod spool;
mod transport;
mod web;
mod workbook;

use std::borrow::Cow;
use std::io::{self, Read};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::{Buf, Bytes};
use glob::{MatchOptions, Pattern};
use penstock_core::{Cancel, Result};

use crate::Settings;

pub use archives::Unpacker;
pub(crate) use archives::{Container, has_container_name};
pub use clouds::object_store;
pub(crate) use local::{is_open_for_writing, siblings};
pub use objects::failure as store_failure;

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
    /// Whether it is a sheet of a workbook, as CSV in which only the cells of text have quotes.
    pub is_sheet: bool,
    /// The device and the inode of a local file.
    pub identity: Option<(u64, u64)>,
    pub stamp: Stamp,
    open: Arc<Opener>,
}

/// What tells a file from others, and from itself at another time.
#[derive(Clone, Default)]
pub struct Stamp {
    /// The path of a local file from the root, through no link to a folder.
    pub real_path: Option<PathBuf>,
    /// It is another once the file has changed. It is empty if its server does not say.
    pub version: String,
    pub modified: Option<SystemTime>,
    /// When a local file was made, if its file system says.
    pub born: Option<SystemTime>,
}

impl File {
    fn remote(
        name: String,
        size: Option<u64>,
        stamp: Stamp,
        open: impl Fn(Option<Range<u64>>, &Cancel) -> io::Result<Reader> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name,
            size,
            is_remote: true,
            is_sheet: false,
            identity: None,
            stamp,
            open: Arc::new(open),
        }
    }

    /// Whether the file can be read only once.
    pub fn is_pipe(&self) -> bool {
        self.size.is_none() && !self.is_remote
    }

    /// What is the same for all the paths that lead to it.
    pub(crate) fn location(&self) -> Cow<'_, str> {
        self.stamp.real_path.as_ref().map_or(Cow::from(&self.name), |path| path.to_string_lossy())
    }

    /// A file of the same name that has only these of its bytes, whatever is added to it meanwhile.
    pub(crate) fn part(&self, Range { start, end }: Range<u64>) -> Self {
        let whole = self.open.clone();
        let open = move |part: Option<Range<u64>>, cancel: &Cancel| {
            whole(
                Some(part.map_or(start..end, |part| start + part.start..start + part.end)),
                cancel,
            )
        };
        Self { size: Some(end - start), open: Arc::new(open), ..self.clone() }
    }

    /// The same bytes in a temporary file, for a download that can be read only from its start.
    pub(crate) fn downloaded(&self, cancel: &Cancel) -> io::Result<Self> {
        let copy = |out: &mut dyn io::Write| io::copy(&mut self.open(cancel)?, out).map(drop);
        spool::Spool::new()?.add(self.name.clone(), &mut spool::Budget::unlimited(cancel), copy)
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

/// Is given each file as it is found.
type Visitor<'a> = &'a mut (dyn FnMut(File) + Send);

/// The files that a path names, in order. It is an error if there are none.
pub fn find(path: &str, settings: &Settings, cancel: &Cancel) -> Result<Vec<File>, String> {
    matching(path, settings, cancel, false)
}

/// Like [`find`], for a pattern that perhaps `may_match_none`.
pub fn matching(
    path: &str,
    settings: &Settings,
    cancel: &Cancel,
    may_match_none: bool,
) -> Result<Vec<File>, String> {
    let mut files = Vec::new();
    visit(path, settings, cancel, &mut |file| files.push(file))?;
    files.sort_by_cached_key(|file| order(&file.name));
    if files.is_empty() && !may_match_none { Err(unmatched(path)) } else { Ok(files) }
}

/// The error for a pattern that no file matches.
pub(crate) fn unmatched(path: &str) -> String {
    format!("cannot read {}: no file matches it", shown(path))
}

fn shown(path: &str) -> String {
    let is_web = ["http", "webhdfs", "swebhdfs"]
        .iter()
        .any(|scheme| path.to_ascii_lowercase().starts_with(scheme));
    if is_web && path.contains("://") { penstock_http::shown(path) } else { path.to_owned() }
}

/// What sorts names with their numbers by value, so that `part-2` comes before `part-10`.
pub(crate) fn order(name: &str) -> Vec<u8> {
    let mut key = Vec::with_capacity(2 * name.len());
    for run in name.as_bytes().chunk_by(|one, other| one.is_ascii_digit() == other.is_ascii_digit())
    {
        let zeros = run.iter().take_while(|&&digit| digit == b'0').count();
        if run[0].is_ascii_digit() {
            key.extend([b'0', (run.len() - zeros).min(255) as u8]);
        }
        key.extend(&run[zeros..]);
    }
    key.push(0);
    key.extend(name.as_bytes());
    key
}

/// The pattern for all the files below a folder, if a path names one. Any other path stays as it is.
pub fn with_folder_as_pattern(path: &str, settings: &Settings) -> String {
    let is_folder = match path.split_once("://") {
        None => settings.environment.allowed_path(path).is_ok_and(|path| path.is_dir()),
        Some((scheme, _)) => {
            path.ends_with('/') && !scheme.to_ascii_lowercase().starts_with("http")
        }
    };
    if is_folder {
        format!("{}/**/*", Pattern::escape(path.trim_end_matches('/')))
    } else {
        path.to_owned()
    }
}

/// Whether the name is one that Hadoop, Spark or Databricks gives a marker beside the files of a job.
pub(crate) fn is_marker(name: &str) -> bool {
    let last = name.rsplit('/').next().unwrap_or(name);
    ["_SUCCESS", "_metadata", "_common_metadata"].contains(&last)
        || ["_committed_", "_started_"].iter().any(|start| last.starts_with(start))
}

/// Whether the name is that of a marker, of a README or a licence, or one that programs give a file until it is whole.
pub fn is_beside_data(name: &str) -> bool {
    let endings = [
        ".tmp",
        ".temp",
        ".part",
        ".partial",
        ".filepart",
        ".crdownload",
        ".inprogress",
        "._COPYING_",
    ];
    let last = name.rsplit('/').next().unwrap_or(name).to_lowercase();
    let stem = last.strip_suffix(".md").or(last.strip_suffix(".txt")).unwrap_or(&last);
    endings.iter().any(|ending| name.ends_with(ending))
        || name.contains("/_temporary/")
        || is_marker(name)
        || ["readme", "license", "licence"].contains(&stem)
        // Office keeps such a file beside one that is open.
        || last.starts_with("~$")
}

/// Gives `each` the files that a path names, in any order, and holds none of them.
pub(crate) fn visit(
    path: &str,
    settings: &Settings,
    cancel: &Cancel,
    each: Visitor<'_>,
) -> Result<(), String> {
    let is_scheme =
        |(scheme, _): &(&str, &str)| scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let (scheme, rest) = path.split_once("://").filter(is_scheme).unwrap_or(("file", path));
    let scheme = scheme.to_ascii_lowercase();
    let found = match &*scheme {
        "file" => local::visit(rest, &settings.environment, each),
        "http" | "https" => web::find(path, cancel).map(each),
        "s3" | "gs" | "azb" => clouds::visit(&scheme, rest, settings, cancel, each),
        "webhdfs" | "swebhdfs" => hdfs::find(&scheme, rest, settings, cancel)
            .map(|files| files.into_iter().for_each(each)),
        _ => {
            Err(io::Error::other("the schemes are s3, gs, azb, http, https, webhdfs and swebhdfs"))
        }
    };
    found.map_err(|error| format!("cannot read {}: {error}", shown(path)))
}

/// The names in a path's folders of the form `column=value`, from the outermost on.
pub fn partition_names(path: &str) -> Vec<&str> {
    let folders = path.rsplit_once('/').map_or("", |(folders, _)| folders).split('/');
    folders
        .filter_map(|folder| Some(folder.split_once('=')?.0))
        .filter(|name| !name.is_empty())
        .collect()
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

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_in_names_sort_by_value() {
        let names = ["a", "part-0", "part-02", "part-2", "part-2.1", "part-10", "part-x"];
        assert!(names.is_sorted_by_key(|name| super::order(name)));
    }
}
