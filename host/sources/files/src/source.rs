//! The decoded bytes of one input, and standard input as a source.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use penstock_core::{Cancel, Fed, Place, Result};
use penstock_dataflow::{Event, LoadError, Opened, Piece, Reader, Source, SourceInput};
use penstock_decode::{Bytes, Compression, Decoding};
use penstock_sdk::{Column, Shape};

use crate::places::Container;
use crate::{File, Waiting};

/// One file of a load, and how to read it.
#[derive(Clone)]
pub struct FileInput {
    pub file: File,
    pub decoding: Decoding,
    /// Whether any thread may read the file, and several may share it. Other files are read in order, by one.
    pub spreads: bool,
    /// Set if the file is only the end of one: the header of that, and the number of the line at which the end starts.
    pub continues: Option<(Vec<u8>, i64)>,
}

/// One input's bytes, decoded.
pub(crate) struct Stream<'a> {
    bytes: Bytes<'a>,
    /// The bytes before decoding that have been read and not yet reported.
    progress: Arc<AtomicU64>,
    /// Whether the next bytes are the first, and should be no archive's.
    checks_start: bool,
}

impl<'a> Stream<'a> {
    pub(crate) fn new(raw: Bytes<'a>, decoding: Decoding) -> io::Result<Self> {
        let progress = Arc::new(AtomicU64::new(0));
        let checks_start = decoding.compression != Some(Compression::None);
        Ok(Self {
            bytes: decoding.apply(Box::new(Counted(raw, progress.clone())))?,
            progress,
            checks_start,
        })
    }

    /// The next piece, which begins with `start`. It has no more than that at the end. Unless it
    /// `fills` the piece, it waits only for the first bytes.
    pub(crate) fn piece(&mut self, start: &[u8], fills: bool) -> io::Result<Piece> {
        let mut data = vec![0; start.len() + Piece::BYTES];
        let mut length = start.len();
        data[..length].copy_from_slice(start);
        while length < data.len() && (fills || length == start.len()) {
            let read @ 1.. = self.bytes.read(&mut data[length..])? else { break };
            length += read;
        }
        data.truncate(length);
        if std::mem::take(&mut self.checks_start) && Container::of(&data).is_some() {
            return Err(io::Error::other(
                "it is an archive or a workbook, which is read from a path that has its usual ending, or with MEMBERS '*'",
            ));
        }
        Ok(Piece { data, progress: self.progress.swap(0, Ordering::Relaxed), ..Piece::default() })
    }

    pub(crate) fn event(&mut self, input: usize, fills: bool) -> io::Result<Event> {
        let piece = self.piece(&[], fills)?;
        Ok(if piece.data.is_empty() { Event::End(input) } else { Event::Data(input, piece) })
    }
}

struct Counted<'a>(Bytes<'a>, Arc<AtomicU64>);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&length| _ = self.1.fetch_add(length as u64, Ordering::Relaxed))
    }
}

/// Data that the client sends as a source, as for `COPY FROM STDIN`.
pub struct StreamSource<'a>(pub &'a mut dyn Fed, pub Decoding);

const STDIN: &str = "STDIN";

impl Source for StreamSource<'_> {
    fn name(&self) -> &str {
        STDIN
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn open(&mut self, _: &[Column], cancel: &Cancel) -> Result<Opened<'_>, LoadError> {
        let stream = Stream::new(Box::new(Waiting::new(&mut *self.0, cancel)), self.1);
        let reader = StreamReader(Some(stream.map_err(|error| unreadable(STDIN, &error))?));
        Ok(Opened { inputs: vec![input(STDIN)], readers: vec![Box::new(reader)], total: None })
    }
}

struct StreamReader<'a>(Option<Stream<'a>>);

impl Reader for StreamReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let Some(stream) = &mut self.0 else { return Ok(Event::Done) };
        let event = stream.event(0, false).map_err(|error| unreadable(STDIN, &error))?;
        self.0.take_if(|_| matches!(event, Event::End(_)));
        Ok(event)
    }
}

pub(crate) fn input(name: &str) -> SourceInput {
    SourceInput::new(Place::File(name.to_owned()), true)
}

/// The error for a file that cannot be read.
pub fn unreadable(name: &str, error: &dyn std::fmt::Display) -> LoadError {
    LoadError::Source(format!("cannot read {name}: {error}"))
}
