//! The plugins that need nothing but the boundaries of messages: two filters that turn messages
//! into a stream, and the parser that stores each message whole.

use penstock_sdk::{
    Definition, Error, Library, Message, MessageFilter, MessageParser, Open, Output, Parameter,
    Result, Rows, Shape,
};

pub fn library() -> Library {
    let delimiters = Definition::message_filter("KafkaInsertDelimiters", InsertDelimiters::open)
        .summary("Writes a delimiter after each message.")
        .parameter(Parameter::bytes("delimiter", "Any bytes.").required());
    let lengths = Definition::message_filter("KafkaInsertLengths", |_| Ok(Box::new(InsertLengths)))
        .summary("Writes its length before each message, in four bytes, highest first.");
    let parser = Definition::message_parser("KafkaParser", WholeMessage::open)
        .summary("Stores each message in one column.");
    Library::new("KafkaLib", env!("CARGO_PKG_VERSION"))
        .with(delimiters.output(Shape::Stream).stateless())
        .with(lengths.output(Shape::Stream).stateless())
        .with(parser.stateless().property("own-numbers", true))
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);

struct InsertDelimiters {
    delimiter: Vec<u8>,
}

impl InsertDelimiters {
    fn open(open: &Open<'_>) -> Result<Box<dyn MessageFilter>> {
        Ok(Box::new(Self { delimiter: open.required("delimiter")? }))
    }
}

impl MessageFilter for InsertDelimiters {
    fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()> {
        output.write(message.data);
        output.write(&self.delimiter);
        output.end(message.source);
        Ok(())
    }
}

struct InsertLengths;

impl MessageFilter for InsertLengths {
    fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()> {
        output.write(&(message.data.len() as u32).to_be_bytes());
        output.write(message.data);
        output.end(message.source);
        Ok(())
    }
}

struct WholeMessage;

impl WholeMessage {
    fn open(open: &Open<'_>) -> Result<Box<dyn MessageParser>> {
        match &open.columns()?[..] {
            [_] => Ok(Box::new(Self)),
            columns => Err(Error::parameter(format!(
                "it fills one column, not {}; name the column after the table, as in COPY t (message)",
                columns.len()
            ))),
        }
    }
}

impl MessageParser for WholeMessage {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        let row = rows.put_bytes(0, message.data).and_then(|()| rows.finish_row(message.source));
        if let Err(fault) = row {
            rows.reject(message.source, fault.reason);
        }
        Ok(())
    }
}
