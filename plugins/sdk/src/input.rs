//! What a filter or a parser is given in one call.

use crate::contract::Array;
use crate::{Flow, Progress, Result, Span};

/// The two forms that bytes take between stages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Whole messages, each with its end.
    Messages,
    /// Bytes cut anywhere, perhaps with stops that no record runs over.
    Stream,
}

impl Shape {
    pub fn name(self) -> &'static str {
        match self {
            Self::Messages => "messages",
            Self::Stream => "stream",
        }
    }
}

/// The contract's `frames`, borrowed.
#[derive(Clone, Copy, Debug)]
pub struct Input<'a> {
    pub data: &'a [u8],
    /// The end of each message, or the stops of a stream.
    pub ends: &'a [u32],
    pub nulls: &'a [u32],
    pub side: &'a [Array],
    pub flow: Flow,
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub data: &'a [u8],
    /// What output and rejects name as their source. Its start is the row in the side columns.
    pub source: Span,
    /// Whether this is a tombstone. Only a function that asks for them gets any.
    pub is_null: bool,
    pub side: &'a [Array],
}

impl<'a> Message<'a> {
    /// Its value in the side column of text or bytes that [`Open::side_column`](crate::Open::side_column) has found.
    #[inline]
    pub fn side_bytes(&self, column: Option<usize>) -> Option<&'a [u8]> {
        self.side.get(column?)?.bytes(self.source.start as usize)
    }
}

impl<'a> Input<'a> {
    /// As much of the data as is UTF-8. One check of a whole input is far cheaper than one for each
    /// value, and any part that `get` gives of this needs no other.
    pub fn text(&self) -> &'a str {
        crate::json::utf8_start(self.data)
    }

    /// Hands over message after message, until `each` says that the output is full.
    #[inline]
    pub fn each_message(
        &self,
        mut each: impl FnMut(Message<'a>) -> Result<bool>,
    ) -> Result<Progress> {
        let mut start = 0;
        for (index, &end) in self.ends.iter().enumerate() {
            let data = &self.data[start..end as usize];
            start = end as usize;
            let is_null = data.is_empty() && self.nulls.binary_search(&(index as u32)).is_ok();
            let is_full =
                each(Message { data, source: Span::at(index), is_null, side: self.side })?;
            if is_full && index + 1 < self.ends.len() {
                return Ok(Progress::full(index + 1));
            }
        }
        Ok(Progress::done(self.ends.len()))
    }

    /// Like [`Self::each_message`] for a stream of records that each follow their length in four
    /// bytes, highest first. A record that is not whole is left for the host: it offers that again
    /// with more bytes, or rejects it at a stop or at the end.
    pub fn each_length_prefixed(
        &self,
        mut each: impl FnMut(&'a [u8], Span) -> Result<bool>,
    ) -> Result<Progress> {
        let mut at = 0;
        loop {
            let stop = self.ends.get(self.ends.partition_point(|&stop| stop as usize <= at));
            let rest = &self.data[at..stop.map_or(self.data.len(), |&stop| stop as usize)];
            let record = rest
                .split_first_chunk()
                .and_then(|(length, rest)| rest.get(..u32::from_be_bytes(*length) as usize));
            let Some(record) = record else { return Ok(Progress::done(at)) };
            let source = Span::new(at, at + size_of::<u32>() + record.len());
            at = source.end as usize;
            if each(record, source)? && at < self.data.len() {
                return Ok(Progress::full(at));
            }
        }
    }
}
