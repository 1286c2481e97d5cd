//! Gives files to threads, and lets threads with no file left help with a large one.
//!
//! A shared file is still read from start to end, by one thread at a time, which cuts what it has
//! read after the last whole record. So no thread guesses whether it is inside quotes.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, Result};
use penstock_dataflow::{Event, LoadError, Opened, Piece, Reader, Source};
use penstock_sdk::{Column, Shape};

use crate::cutters::Cutter;
use crate::source::{FileInput, Stream, input, unreadable};

/// A file is shared once so much of it has been read, and so a small one keeps its order.
const SHARED_AFTER_BYTES: usize = 2 << 20;

/// A record of this length ends the sharing.
const MAX_CUT_BYTES: usize = 2 << 20;

const PAUSE: Duration = Duration::from_millis(1);

/// Files as a source of streams of bytes, one input for each.
pub struct FileSource<'a> {
    inputs: &'a [FileInput],
    /// Without one, a file is never shared.
    cutter: Option<&'a Cutter>,
    turns: Turns<'a>,
    shared_files: Vec<SharedFile>,
}

impl<'a> FileSource<'a> {
    /// Makes a source of these files. With a `cutter`, several threads may share a large one.
    pub fn new(inputs: &'a [FileInput], cutter: Option<&'a Cutter>) -> Self {
        let shared_files = inputs
            .iter()
            .map(|input| {
                SharedFile::new(input.spreads && input.continues.is_none() && cutter.is_some())
            })
            .collect();
        Self { inputs, cutter, turns: Turns::new(inputs), shared_files }
    }
}

impl Source for FileSource<'_> {
    fn name(&self) -> &str {
        "a file"
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn open(&mut self, _: &[Column], cancel: &Cancel) -> Result<Opened<'_>, LoadError> {
        let reader =
            |thread: usize| Box::new(FileReader::new(self, thread, cancel)) as Box<dyn Reader>;
        Ok(Opened {
            inputs: self.inputs.iter().map(|each| input(&each.file.name)).collect(),
            readers: (0..self.turns.threads()).map(reader).collect(),
            total: self.inputs.iter().map(|input| input.file.size).sum(),
        })
    }
}

/// Hands each file of a load to one thread.
pub struct Turns<'a> {
    inputs: &'a [FileInput],
    taken: Vec<AtomicBool>,
}

impl<'a> Turns<'a> {
    /// Starts with none of the files taken.
    pub fn new(inputs: &'a [FileInput]) -> Self {
        Self { inputs, taken: inputs.iter().map(|_| false.into()).collect() }
    }

    /// How many threads should read: one for each core if any file may go to any thread, and
    /// otherwise one.
    pub fn threads(&self) -> usize {
        let spreads = self.inputs.iter().any(|input| input.spreads);
        std::thread::available_parallelism().ok().filter(|_| spreads).map_or(1, usize::from)
    }

    /// Takes the first file from `*from` on that this thread may have.
    pub fn take(&self, thread: usize, from: &mut usize) -> Option<usize> {
        let takes = |&index: &usize| {
            (thread == 0 || self.inputs[index].spreads)
                && !self.taken[index].swap(true, Ordering::Relaxed)
        };
        let found = (*from..self.inputs.len()).find(takes);
        *from = found.unwrap_or(self.inputs.len());
        found
    }
}

/// A file that several threads may take whole records from, in turn.
struct SharedFile(Mutex<State>);

enum State {
    Unopened,
    Open(SharedStream),
    /// It has ended, or one thread has it alone.
    Closed,
}

struct SharedStream {
    stream: Stream<'static>,
    preamble: Option<Vec<u8>>,
    /// The start of a record, and its line.
    rest: Vec<u8>,
    line: i64,
    given: usize,
}

impl SharedFile {
    fn new(can_be_shared: bool) -> Self {
        Self(Mutex::new(if can_be_shared { State::Unopened } else { State::Closed }))
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }
}

impl SharedStream {
    /// The next whole records. With `false`, they may not be whole, and nothing more can be cut.
    fn cut(&mut self, cutter: &Cutter) -> io::Result<(Piece, bool)> {
        let mut piece = Piece { line: Some(self.line), ..Piece::default() };
        piece.data = std::mem::take(&mut self.rest);
        let end = loop {
            let more = self.stream.piece(&piece.data, true)?;
            let has_ended = more.data.len() == piece.data.len();
            (piece.data, piece.progress) = (more.data, piece.progress + more.progress);
            let mut start = 0;
            if self.given == 0 {
                let Some(length) = cutter.preamble(&piece.data)? else { return Ok((piece, false)) };
                (self.preamble, start) = (Some(piece.data[..length].to_vec()), length);
            }
            match cutter.record_end(&piece.data[start..], false)? {
                _ if has_ended || piece.data.len() > MAX_CUT_BYTES => return Ok((piece, false)),
                Some(end @ 1..) => break start + end,
                _ => {}
            }
        };
        self.rest = piece.data.split_off(end);
        self.line += memchr::memchr_iter(cutter.line_end(), &piece.data).count() as i64;
        self.given += end;
        Ok((piece, true))
    }
}

struct FileReader<'a> {
    source: &'a FileSource<'a>,
    thread: usize,
    cancel: Cancel,
    /// The next file to try to take, and the next to try to help with.
    to_take: usize,
    to_help: usize,
    /// The file that is being read, with its stream unless that is shared.
    current: Option<(usize, Option<Stream<'static>>)>,
    /// The line at which the next piece starts, if that is not where the last one ended.
    line: Option<i64>,
}

impl<'a> FileReader<'a> {
    fn new(source: &'a FileSource<'a>, thread: usize, cancel: &Cancel) -> Self {
        Self {
            source,
            thread,
            cancel: cancel.clone(),
            to_take: 0,
            to_help: 0,
            current: None,
            line: None,
        }
    }

    fn take(&mut self, index: usize) -> io::Result<Event> {
        let FileInput { file, decoding, continues, .. } = &self.source.inputs[index];
        let stream = Stream::new(file.open(&self.cancel)?, *decoding)?;
        let mut state = self.source.shared_files[index].lock();
        self.current = Some(match *state {
            State::Unopened => {
                *state = State::Open(SharedStream {
                    stream,
                    preamble: None,
                    rest: Vec::new(),
                    line: 1,
                    given: 0,
                });
                (index, None)
            }
            _ => (index, Some(stream)),
        });
        self.line = continues.as_ref().map(|(_, line)| *line);
        match continues {
            Some((header, _)) if !header.is_empty() => {
                Stream::new(Box::new(&header[..]), *decoding)?.event(index, true)
            }
            _ => Ok(Event::Idle),
        }
    }

    fn help(&mut self) -> Event {
        let Some(share) = self.source.shared_files.get(self.to_help) else { return Event::Done };
        let preamble = match &*share.lock() {
            State::Closed => {
                self.to_help += 1;
                return Event::Idle;
            }
            State::Open(shared) if shared.given >= SHARED_AFTER_BYTES => shared.preamble.clone(),
            _ => None,
        };
        let Some(data) = preamble else {
            std::thread::sleep(PAUSE);
            return Event::Idle;
        };
        self.current = Some((self.to_help, None));
        Event::Data(self.to_help, Piece { data, ..Piece::default() })
    }

    fn read_shared(&mut self, index: usize) -> io::Result<Event> {
        let mut state = self.source.shared_files[index].lock();
        let (State::Open(mut shared), Some(cutter)) =
            (std::mem::replace(&mut *state, State::Closed), self.source.cutter)
        else {
            return Ok(Event::End(index));
        };
        let (piece, goes_on) = shared.cut(cutter)?;
        if goes_on {
            *state = State::Open(shared);
        } else {
            self.current = Some((index, Some(shared.stream)));
        }
        Ok(Event::Data(index, piece))
    }
}

impl Reader for FileReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let (index, event) = match self.current {
            Some((index, Some(ref mut stream))) => {
                let mut event = stream.event(index, !self.source.inputs[index].file.is_pipe());
                if let Ok(Event::Data(_, piece)) = &mut event {
                    piece.line = self.line.take();
                }
                (index, event)
            }
            Some((index, None)) => (index, self.read_shared(index)),
            None => match self.source.turns.take(self.thread, &mut self.to_take) {
                Some(index) => (index, self.take(index)),
                None => return Ok(self.help()),
            },
        };
        self.current.take_if(|_| matches!(event, Ok(Event::End(_))));
        event.map_err(|error| unreadable(&self.source.inputs[index].file.name, &error))
    }
}
