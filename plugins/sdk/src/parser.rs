//! Parsers: bytes in, rows out.

use crate::{Input, Message, Progress, Result, Rows, contract};

/// A parser that sees a whole call's input, as one for a stream must.
pub trait Parser: Send {
    /// Leaves an unfinished record unconsumed: it is offered again with more bytes behind it.
    /// Returns [`Progress::full`] once [`Rows::is_full`], so that memory stays bounded.
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress>;
}

/// A parser that takes one message at a time.
pub trait MessageParser: Send {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()>;

    #[doc(hidden)]
    fn parse_all(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        input.each_message(|message| self.parse(message, rows).map(|()| rows.is_full()))
    }
}

impl Parser for Box<dyn MessageParser> {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        self.parse_all(input, rows)
    }
}

/// An open parser, as the host or the component's exports drive it.
pub struct ParserInstance {
    pub(crate) parser: Box<dyn Parser>,
    pub(crate) rows: Rows,
}

impl ParserInstance {
    pub fn process(&mut self, input: &Input<'_>) -> Result<contract::Rows> {
        self.rows.reserve();
        let progress = self.parser.process(input, &mut self.rows)?;
        self.rows.take(progress)
    }
}
