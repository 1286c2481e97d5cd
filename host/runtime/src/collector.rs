//! A parser that shows what filters give. It makes a row of each message or piece of a stream.

use penstock_sdk::{
    Definition, Error, Input, Library, Parameter, Parser, Progress, Result, Rows, Shape, Span,
};

const NAME: &str = "(collector)";

pub(crate) fn library() -> Library {
    let collector = Definition::parser(NAME, |open| {
        Ok(Box::new(Collector { shape: open.shape(), keeps: open.required("keeps")? }))
    });
    let keeps = Parameter::boolean("keeps", "False makes empty rows, for a benchmark.").required();
    Library::new("collector", "")
        .with(collector.property("input", "any").property("text", true).parameter(keeps))
}

struct Collector {
    shape: Shape,
    keeps: bool,
}

impl Parser for Collector {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let mut write = |data: &[u8], source: Span| {
            let row = rows.put_bytes(0, data).and_then(|()| rows.finish_row(source));
            row.map(|()| false).map_err(|fault| Error::internal(fault.reason))
        };
        let length = if self.shape == Shape::Stream { input.data.len() } else { input.ends.len() };
        match (self.keeps, self.shape) {
            _ if length == 0 => {}
            (true, Shape::Messages) => {
                return input.each_message(|message| write(message.data, message.source));
            }
            (keeps, _) => _ = write(if keeps { input.data } else { b"" }, Span::new(0, length))?,
        }
        Ok(Progress::done(length))
    }
}
