//! Streams of bytes as the pipeline's sources.

use std::fs::{self, File};
use std::io;

use penstock_pipeline::{Event, LoadError, Opened, Piece, Place, Reader, Source, SourceInput};
use penstock_runtime::Cancel;
use penstock_sdk::{Column, Shape};

use crate::{Fed, Feed};

/// Files or named pipes, read one after another.
pub struct FileSource {
    paths: Vec<String>,
}

impl FileSource {
    pub fn new(paths: Vec<String>) -> Self {
        Self { paths }
    }

    /// The size of a file, or `None` for a pipe. It fails if `path` is nothing that can be read.
    pub fn check(path: &str) -> Result<Option<u64>, LoadError> {
        let metadata = fs::metadata(path).map_err(|error| match path.contains("://") {
            true => {
                LoadError::Source(format!("cannot read {path}: only local paths are supported"))
            }
            false => unreadable(path, &error),
        })?;
        if metadata.is_dir() {
            return Err(unreadable(path, &io::ErrorKind::IsADirectory.into()));
        }
        Ok(metadata.is_file().then_some(metadata.len()))
    }
}

impl Source for FileSource {
    fn name(&self) -> &str {
        "a file"
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn open(&mut self, _: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        let sizes =
            self.paths.iter().map(|path| Self::check(path)).collect::<Result<Vec<_>, _>>()?;
        Ok(Opened {
            inputs: self.paths.iter().map(|path| input(path)).collect(),
            readers: vec![Box::new(FileReader { paths: &self.paths, index: 0, feed: None })],
            total: sizes.into_iter().sum(),
        })
    }
}

struct FileReader<'a> {
    paths: &'a [String],
    index: usize,
    feed: Option<Feed>,
}

impl Reader for FileReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let Some(path) = self.paths.get(self.index) else { return Ok(Event::Done) };
        let feed = match &mut self.feed {
            Some(feed) => feed,
            None => {
                let owned = path.clone();
                self.feed.insert(
                    Feed::new(|| File::open(owned)).map_err(|error| unreadable(path, &error))?,
                )
            }
        };
        let event = read(feed, self.index, path)?;
        if matches!(event, Event::End(_)) {
            (self.index, self.feed) = (self.index + 1, None);
        }
        Ok(event)
    }
}

/// Data that the client sends, as for `COPY FROM STDIN`.
pub struct StreamSource<'a>(pub &'a mut dyn Fed);

const STDIN: &str = "STDIN";

impl Source for StreamSource<'_> {
    fn name(&self) -> &str {
        STDIN
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn open(&mut self, _: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        let reader = StreamReader { data: self.0, has_ended: false };
        Ok(Opened { inputs: vec![input(STDIN)], readers: vec![Box::new(reader)], total: None })
    }
}

struct StreamReader<'a> {
    data: &'a mut dyn Fed,
    has_ended: bool,
}

impl Reader for StreamReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let event = if self.has_ended { Event::Done } else { read(self.data, 0, STDIN)? };
        self.has_ended |= matches!(event, Event::End(_));
        Ok(event)
    }
}

fn input(name: &str) -> SourceInput {
    SourceInput { place: Place::File(name.to_owned()), at_start: true }
}

fn read(fed: &mut dyn Fed, input: usize, name: &str) -> Result<Event, LoadError> {
    Ok(match fed.next_bytes().map_err(|error| unreadable(name, &error))? {
        None => Event::End(input),
        Some(data) if data.is_empty() => Event::Idle,
        Some(data) => {
            Event::Data(input, Piece { progress: data.len() as u64, data, ..Piece::default() })
        }
    })
}

fn unreadable(name: &str, error: &io::Error) -> LoadError {
    LoadError::Source(format!("cannot read {name}: {error}"))
}
