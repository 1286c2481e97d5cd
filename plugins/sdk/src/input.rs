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

impl<'a> Input<'a> {
    /// As much of the data as is UTF-8. One check of a whole input is far cheaper than one for each
    /// value, and any part that `get` gives of this needs no other.
    pub fn text(&self) -> &'a str {
        simdutf8::compat::from_utf8(self.data).unwrap_or_else(|error| {
            simdutf8::basic::from_utf8(&self.data[..error.valid_up_to()]).unwrap_or_default()
        })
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
}
