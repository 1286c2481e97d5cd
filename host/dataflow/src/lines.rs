//! The lines of a file: their numbers, and each as a message for a plugin that takes messages. Such a plugin may also
//! say that a file has other records than lines.

use memchr::memmem;
use penstock_core::Origin;
use penstock_sdk::{Flow, Framing};

use crate::buffer::Buffer;

/// The bytes that end a file's lines. `None` means a newline, with or without a carriage return.
#[derive(Clone, Debug, Default)]
pub struct LineEnd(pub Option<Vec<u8>>);

impl LineEnd {
    fn bytes(&self) -> &[u8] {
        self.0.as_deref().filter(|end| !end.is_empty()).unwrap_or(b"\n")
    }

    /// Line numbers are what an editor shows, unless records end with something else altogether.
    pub(crate) fn counted(&self) -> &[u8] {
        if self.bytes().contains(&b'\n') { b"\n" } else { self.bytes() }
    }

    /// Puts an end after each message.
    pub(crate) fn join(&self, messages: Buffer) -> Buffer {
        let Buffer { data, mut ends, origins, .. } = messages;
        let mut joined = Vec::with_capacity(data.len() + 2 * ends.len());
        let mut start = 0;
        for end in &mut ends {
            joined.extend_from_slice(&data[start..*end as usize]);
            start = *end as usize;
            joined.extend_from_slice(self.bytes());
            *end = joined.len() as u32;
        }
        Buffer { data: joined, ends, origins, ..Buffer::default() }
    }
}

pub(crate) struct LineSplitter {
    end: LineEnd,
    framing: Framing,
    /// The line that has not ended yet, and its number.
    rest: Vec<u8>,
    line: i64,
    skip: u64,
    /// The last line that was left out.
    skipped: Option<Buffer>,
}

impl LineSplitter {
    /// The first `skip` lines are left out.
    pub(crate) fn new(end: &LineEnd, framing: Framing, skip: u64) -> Self {
        Self { end: end.clone(), framing, rest: Vec::new(), line: 1, skip, skipped: None }
    }

    /// The line that has not ended yet, and its length.
    pub(crate) fn unfinished(&self) -> (Origin, usize) {
        (Origin::exactly(self.line), self.rest.len())
    }

    /// The next bytes to come start this line.
    pub(crate) fn jump_to(&mut self, line: i64) {
        self.line = line;
    }

    /// Takes the last of the lines that are left out, once it has come.
    pub(crate) fn take_skipped(&mut self) -> Option<Buffer> {
        self.skipped.take()
    }

    /// Takes what is left after the end of the input, which is no whole record.
    pub(crate) fn take_rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.rest)
    }

    pub(crate) fn split(&mut self, data: &[u8], flow: Flow) -> Buffer {
        if self.framing == Framing::Lines {
            self.split_lines(data, flow)
        } else {
            self.split_records(data, flow)
        }
    }

    fn split_records(&mut self, data: &[u8], flow: Flow) -> Buffer {
        self.rest.extend_from_slice(data);
        let (mut records, mut rest) = (Buffer::default(), &self.rest[..]);
        let is_whole = self.framing == Framing::File && flow == Flow::End;
        while !rest.is_empty() {
            let place = if is_whole { Some(0..rest.len()) } else { self.framing.message(rest) };
            let Some(place) = place.filter(|place| place.end <= rest.len()) else { break };
            records.data.extend_from_slice(&rest[place.clone()]);
            records.ends.push(records.data.len() as u32);
            records.origins.push(Origin::exactly(self.line));
            (rest, self.line) = (&rest[place.end..], self.line + 1);
        }
        self.rest.drain(..self.rest.len() - rest.len());
        records
    }

    fn split_lines(&mut self, data: &[u8], flow: Flow) -> Buffer {
        let end = self.end.bytes();
        let searched = self.rest.len().saturating_sub(end.len() - 1);
        self.rest.extend_from_slice(data);
        let found = memmem::find_iter(&self.rest[searched..], end).map(|at| searched + at);
        let last = (flow == Flow::End).then_some(self.rest.len());
        let mut lines = Buffer { data: Vec::with_capacity(data.len()), ..Buffer::default() };
        let mut start = 0;
        for stop in found.chain(last) {
            let Some(mut line) = self.rest.get(start..stop) else { break };
            start = (stop + end.len()).min(self.rest.len());
            if self.end.0.is_none() {
                line = line.strip_suffix(b"\r").unwrap_or(line);
            }
            if self.skip > 0 {
                self.skip -= 1;
                self.skipped = (self.skip == 0).then(|| Buffer {
                    data: line.to_vec(),
                    ends: vec![line.len() as u32],
                    origins: vec![Origin::exactly(self.line)],
                    ..Buffer::default()
                });
            } else if !line.is_empty() {
                lines.data.extend_from_slice(line);
                lines.ends.push(lines.data.len() as u32);
                lines.origins.push(Origin::exactly(self.line));
            }
            self.line += 1;
        }
        self.rest.drain(..start);
        lines
    }
}

/// Counts the lines of a stream that is held, only as far as it is asked to.
pub(crate) struct LineCounter {
    end: Vec<u8>,
    /// Bytes whose lines are known: the first that is held, and each that follows a gap.
    known: Vec<(usize, i64)>,
    /// A byte that has been counted up to, and its line.
    counted: (usize, i64),
}

impl LineCounter {
    pub(crate) fn new(end: &[u8]) -> Self {
        Self { end: end.to_vec(), known: vec![(0, 1)], counted: (0, 1) }
    }

    pub(crate) fn jump(&mut self, byte: usize, line: i64) {
        self.known.push((byte, line));
    }

    pub(crate) fn at(&mut self, data: &[u8], byte: usize) -> i64 {
        let known = self.known[self.known.partition_point(|&(at, _)| at <= byte) - 1];
        let (from, line) =
            if (known.0 + 1..=byte).contains(&self.counted.0) { self.counted } else { known };
        let passed = match self.end[..] {
            [end] => memchr::memchr_iter(end, &data[from..byte]).count(),
            _ => memmem::find_iter(&data[from..byte], &self.end).count(),
        };
        self.counted = (byte, line + passed as i64);
        self.counted.1
    }

    pub(crate) fn consume(&mut self, data: &[u8], bytes: usize) {
        self.counted = (0, self.at(data, bytes));
        self.known.retain(|&(at, _)| at > bytes);
        self.known.iter_mut().for_each(|(at, _)| *at -= bytes);
        self.known.insert(0, self.counted);
    }
}
