//! Filters: bytes in, bytes out.

use crate::contract::{Filtered, Properties, Property, Reject, Warning};
use crate::{Input, Message, Open, Progress, Result, Span};

/// A filter that sees a whole call's input. Most filters are simpler as a [`MessageFilter`].
pub trait Filter: Send {
    /// Returns [`Progress::full`] once [`Output::is_full`], so that memory stays bounded.
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress>;
}

/// A filter that takes one message at a time.
pub trait MessageFilter: Send {
    /// A message with no output and no reject is counted as dropped.
    fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()>;

    #[doc(hidden)]
    fn filter_all(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        input.each_message(|message| self.filter(message, output).map(|()| output.is_full()))
    }
}

impl Filter for Box<dyn MessageFilter> {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        self.filter_all(input, output)
    }
}

/// Collects what a filter gives in one call.
pub struct Output {
    filtered: Filtered,
    limit: usize,
    may_be_unchanged: bool,
}

impl Output {
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) {
        match bytes {
            // A copy of unknown length is a call out of the sandbox, too dear for a delimiter.
            [byte] => self.filtered.data.push(*byte),
            _ => self.filtered.data.extend_from_slice(bytes),
        }
    }

    /// Ends a message, or marks a stream: what was written so far came from `source`.
    #[inline]
    pub fn end(&mut self, source: Span) {
        self.end_after(0, source);
    }

    /// Ends a message whose last `unwritten` bytes are still to come.
    #[inline]
    pub(crate) fn end_after(&mut self, unwritten: usize, source: Span) {
        self.filtered.ends.push((self.filtered.data.len() + unwritten) as u32);
        self.filtered.sources.push(source);
    }

    /// Gives all of the input as it is, where every message has been ended and none written yet.
    pub(crate) fn write_all(&mut self, input: &[u8]) {
        if !self.may_be_unchanged {
            return self.write(input);
        }
        self.filtered.ends.clear();
        self.filtered.sources.clear();
        self.filtered.properties.push(Property::new("unchanged", true));
    }

    /// Gives a null message (a tombstone).
    pub fn null(&mut self, source: Span) {
        self.filtered.nulls.push(self.filtered.ends.len() as u32);
        self.end(source);
    }

    pub fn reject(&mut self, source: Span, reason: impl Into<String>) {
        self.filtered.rejects.push(Reject { source, reason: reason.into(), data: None });
    }

    /// Counts one change that the user should hear of.
    pub fn warn(&mut self, kind: &str, subject: &str, example: String) {
        let warning = Warning { kind: kind.into(), subject: subject.into(), count: 1, example };
        warning.add_to(&mut self.filtered.warnings);
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        let Filtered { data, sources, .. } = &self.filtered;
        data.len() + size_of_val(&sources[..]) >= self.limit
    }
}

/// An open filter, as the host or the component's exports drive it.
pub struct FilterInstance {
    filter: Box<dyn Filter>,
    limit: usize,
    may_be_unchanged: bool,
}

impl FilterInstance {
    pub(crate) fn new(filter: Box<dyn Filter>, open: &Open<'_>) -> Self {
        Self {
            filter,
            limit: open.output_bytes(),
            may_be_unchanged: open.request.properties.is_set("unchanged"),
        }
    }

    pub fn process(&mut self, input: &Input<'_>) -> Result<Filtered> {
        // Most filters give about as much as they get, and a few bytes more for each message.
        let filtered = Filtered {
            data: Vec::with_capacity(input.data.len() + 8 * input.ends.len()),
            ends: Vec::with_capacity(input.ends.len()),
            sources: Vec::with_capacity(input.ends.len()),
            ..Filtered::default()
        };
        let mut output =
            Output { filtered, limit: self.limit, may_be_unchanged: self.may_be_unchanged };
        output.filtered.progress = self.filter.process(input, &mut output)?;
        Ok(output.filtered)
    }
}
