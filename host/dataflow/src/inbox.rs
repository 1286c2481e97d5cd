//! The input that one stage has not consumed yet, and where each part of it came from.

use std::ops::Range;

use penstock_core::Origin;
use penstock_sdk::contract::Array;
use penstock_sdk::{Flow, Input, Progress, Shape, Span};

use crate::buffer::Buffer;
use crate::lines::LineCounter;

pub(crate) struct Inbox {
    /// The shape in which the stage takes its input, and so the unit of its spans.
    shape: Shape,
    held: Buffer,
    /// For each part and then the trailing bytes, whether any output or reject has named it.
    answered: Vec<bool>,
    /// The part that the last lookup found. Lookups mostly come in order.
    hint: usize,
    /// Counts lines, for a stream that comes from a file.
    lines: Option<LineCounter>,
}

impl Inbox {
    pub(crate) fn new(shape: Shape, line_end: Option<&[u8]>) -> Self {
        let lines = line_end.map(LineCounter::new);
        Self { shape, held: Buffer::default(), answered: vec![false], hint: 0, lines }
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    /// The next bytes to come start this line.
    pub(crate) fn jump_to(&mut self, line: i64) {
        if let Some(lines) = &mut self.lines {
            lines.jump(self.held.data.len(), line);
        }
    }

    pub(crate) fn push(&mut self, mut buffer: Buffer, flow: Flow) {
        let held = &mut self.held;
        let bytes = held.data.len() as u32;
        let parts = held.ends.len() as u32;
        if let Some(first) = buffer.origins.first_mut() {
            *first = first.and(held.trailing.take());
        }
        held.trailing =
            buffer.trailing.map(|trailing| trailing.and(held.trailing)).or(held.trailing);
        if held.data.is_empty() && held.ends.is_empty() {
            *held = Buffer { trailing: held.trailing, ..buffer };
        } else {
            held.data.extend_from_slice(&buffer.data);
            held.ends.extend(buffer.ends.iter().map(|end| end + bytes));
            held.nulls.extend(buffer.nulls.iter().map(|index| index + parts));
            held.origins.append(&mut buffer.origins);
        }
        // A stream that is read as messages ends with one that has no mark.
        let has_unmarked = held.data.len() as u32 > held.ends.last().copied().unwrap_or(0);
        if (flow, self.shape) == (Flow::End, Shape::Messages) && has_unmarked {
            held.ends.push(held.data.len() as u32);
            held.origins.push(held.trailing.take().unwrap_or(Origin::exactly(0)));
        }
        self.answered.resize(held.ends.len() + 1, false);
    }

    /// The first `length` of the input, in the units of a span.
    pub(crate) fn input<'a>(&'a self, length: usize, side: &'a [Array], flow: Flow) -> Input<'a> {
        let Buffer { data, ends, nulls, .. } = &self.held;
        let parts = self.parts_within(length);
        let nulls = &nulls[..nulls.partition_point(|&null| (null as usize) < parts)];
        let flow = if length < self.length() { Flow::More } else { flow };
        Input { data: &data[..self.byte(length)], ends: &ends[..parts], nulls, side, flow }
    }

    /// How many messages or marks the first `length` of the input has.
    pub(crate) fn parts_within(&self, length: usize) -> usize {
        match self.shape {
            Shape::Messages => length,
            Shape::Stream => self.held.ends.partition_point(|&end| end as usize <= length),
        }
    }

    /// The first message, or the stream up to its first mark.
    pub(crate) fn first_part(&self) -> Option<Span> {
        match self.shape {
            Shape::Messages => self.held.ends.first().map(|_| Span::at(0)),
            Shape::Stream => {
                self.held.ends.iter().find(|&&end| end > 0).map(|&end| Span { start: 0, end })
            }
        }
    }

    /// The length of the input, in the units of a span.
    pub(crate) fn length(&self) -> usize {
        match self.shape {
            Shape::Messages => self.held.ends.len(),
            Shape::Stream => self.held.data.len(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.length() == 0 && self.held.ends.is_empty()
    }

    pub(crate) fn held_bytes(&self) -> usize {
        self.held.data.len()
    }

    pub(crate) fn origins(&self) -> &[Origin] {
        &self.held.origins
    }

    /// The input up to where no record may go on: the next stop, or the end of everything.
    pub(crate) fn unfinished(&self, flow: Flow) -> Option<Span> {
        let stop = self.held.ends.first().filter(|_| self.shape == Shape::Stream);
        let at_end = (flow == Flow::End)
            .then(|| if self.shape == Shape::Stream { self.length() } else { 1 });
        let end = stop.map(|&stop| stop as usize).or(at_end)?;
        (self.length() > 0).then(|| Span::new(0, end))
    }

    pub(crate) fn bytes(&self, span: Span) -> &[u8] {
        &self.held.data[self.byte(span.start as usize)..self.byte(span.end as usize)]
    }

    /// Where the input that `span` names came from.
    #[inline]
    pub(crate) fn origin(&mut self, span: Span) -> Origin {
        if let Some(lines) = &mut self.lines {
            return Origin::exactly(lines.at(&self.held.data, span.start as usize));
        }
        let parts = self.parts(span);
        let Buffer { origins, trailing, .. } = &self.held;
        let of = |part: usize| origins.get(part).copied().or(*trailing).or(origins.last().copied());
        of(parts.start).map_or(Origin::exactly(0), |first| first.and(of(parts.end - 1)))
    }

    /// Notes that these spans gave output or a reject.
    pub(crate) fn answer(&mut self, spans: impl Iterator<Item = Span>) {
        if self.held.ends.is_empty() {
            self.answered[0] |= spans.count() > 0;
            return;
        }
        for span in spans {
            for part in self.parts(span) {
                self.answered[part] = true;
            }
        }
    }

    /// Lets go of what a call consumed. Gives the number of parts that nothing answered.
    pub(crate) fn consume(&mut self, Progress { consumed, more }: Progress) -> u64 {
        let bytes = self.byte(consumed as usize);
        let held = &mut self.held;
        let parts = match self.shape {
            Shape::Messages => consumed as usize,
            // A call that was cut short may not have dealt with the stop at which it ended.
            Shape::Stream => {
                held.ends.partition_point(|&end| end < consumed || (end == consumed && !more))
            }
        };
        if let Some(lines) = &mut self.lines {
            lines.consume(&held.data, bytes);
        }
        held.data.drain(..bytes);
        held.ends.drain(..parts);
        held.ends.iter_mut().for_each(|end| *end -= bytes as u32);
        held.origins.drain(..parts);
        held.nulls.retain_mut(|index| {
            index.checked_sub(parts as u32).map(|left| *index = left).is_some()
        });
        self.hint = 0;
        self.answered.drain(..parts).filter(|answered| !answered).count() as u64
    }

    /// Takes out the first messages, with no copy if they are all that it holds.
    pub(crate) fn take(&mut self, messages: usize) -> Buffer {
        if messages == self.length() && self.byte(messages) == self.held.data.len() {
            self.answered.truncate(1);
            self.answered[0] = false;
            let trailing = self.held.trailing;
            return Buffer {
                trailing: None,
                ..std::mem::replace(&mut self.held, Buffer { trailing, ..Buffer::default() })
            };
        }
        let Input { data, ends, nulls, .. } = self.input(messages, &[], Flow::More);
        let origins = self.held.origins[..messages].to_vec();
        let taken = Buffer {
            data: data.to_vec(),
            ends: ends.to_vec(),
            nulls: nulls.to_vec(),
            origins,
            trailing: None,
        };
        self.consume(Progress::done(messages));
        taken
    }

    /// The offset in the data of a position in the units of a span.
    fn byte(&self, position: usize) -> usize {
        match (self.shape, position) {
            (Shape::Messages, 1..) => self.held.ends[position - 1] as usize,
            _ => position,
        }
    }

    /// The parts that a span touches, and at least one. The trailing bytes count as a part.
    #[inline]
    fn parts(&mut self, Span { start, end }: Span) -> Range<usize> {
        if self.shape == Shape::Messages {
            return start as usize..end.max(start + 1) as usize;
        }
        // An empty span belongs to the input before it.
        let last = end.saturating_sub(1);
        self.part_at(start.min(last))..self.part_at(last) + 1
    }

    #[inline]
    fn part_at(&mut self, byte: u32) -> usize {
        let ends = &self.held.ends;
        let holds = |part: usize| {
            ends.get(part).is_some_and(|&end| byte < end) && (part == 0 || ends[part - 1] <= byte)
        };
        if !holds(self.hint) {
            self.hint = if holds(self.hint + 1) {
                self.hint + 1
            } else {
                ends.partition_point(|&end| end <= byte)
            };
        }
        self.hint
    }
}
