//! Filters and parsers of one message that also know its key, headers and timestamp, and may keep state or look rows up.

use std::sync::Arc;

use crate::{
    Definition, Host, Message, MessageFilter, MessageParser, Open, Output, Parameters, Reason,
    Result, Rows, Verdict, json,
};

const SIDE_COLUMNS: [&str; 3] = ["key", "timestamp", "raw-headers"];

/// Like a [`SimpleFilter`](crate::SimpleFilter), with the message's [`Context`].
pub trait ContextFilter: Parameters {
    /// An error rejects the message, and the load goes on.
    fn filter(&self, message: &[u8], context: &Context<'_>) -> Result<Verdict, Reason>;
}

/// Like a [`SimpleParser`](crate::SimpleParser), with the message's [`Context`], and for any number of rows.
pub trait ContextParser: Parameters {
    /// An error rejects the message with all its rows, and the load goes on.
    fn parse(
        &self,
        message: &[u8],
        context: &Context<'_>,
        rows: &mut Objects,
    ) -> Result<(), Reason>;
}

/// What is known of a message beside its bytes. A file's messages have no key, timestamp or headers.
pub struct Context<'a> {
    message: Message<'a>,
    side: [Option<usize>; 3],
    /// The log, the plugin's state, and the tables that the statement grants.
    pub host: &'a dyn Host,
}

impl<'a> Context<'a> {
    pub fn key(&self) -> Option<&'a [u8]> {
        self.message.side_bytes(self.side[0])
    }

    /// In microseconds from 1970.
    pub fn timestamp(&self) -> Option<i64> {
        self.message.side.get(self.side[1]?)?.integer(self.message.source.start as usize)
    }

    /// Each name and value, in the message's order.
    pub fn headers(&self) -> impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> + use<'a> {
        split_headers(self.message.side_bytes(self.side[2]).unwrap_or_default())
    }

    /// The last value of the header with this name.
    pub fn header(&self, name: &str) -> Option<&'a [u8]> {
        self.headers().filter(|(own, _)| *own == name.as_bytes()).last()?.1
    }
}

/// Each name and value in the side column `raw-headers`.
pub fn split_headers(mut raw: &[u8]) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
    let mut part = move || {
        let length = i32::from_le_bytes(raw.split_off(..4)?.try_into().ok()?);
        Some(usize::try_from(length).ok().and_then(|length| raw.split_off(..length)))
    };
    std::iter::from_fn(move || Some((part()??, part()?)))
}

/// The rows of one message. The host finds each value's column by its name, and converts it.
#[derive(Default)]
pub struct Objects {
    json: Vec<u8>,
    ends: Vec<usize>,
}

impl Objects {
    /// Gives the open row a value as text.
    pub fn set(&mut self, name: &str, text: impl AsRef<[u8]>) {
        json::quote(text.as_ref(), self.member(name));
    }

    /// Gives it a JSON value, such as a number or a list.
    pub fn set_json(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.member(name).extend_from_slice(value.as_ref());
    }

    /// Gives it bytes that are no text.
    pub fn set_bytes(&mut self, name: &str, bytes: &[u8]) {
        let json = self.member(name);
        json.extend_from_slice(br#"{"$bytes":"#);
        json::quote_bytes(bytes, json);
        json.push(b'}');
    }

    /// Ends the open row, so that another can follow. The last one needs no call.
    pub fn end(&mut self) {
        let closing: &[u8] = if self.is_open() { b"}" } else { b"{}" };
        self.json.extend_from_slice(closing);
        self.ends.push(self.json.len());
    }

    fn is_open(&self) -> bool {
        self.json.len() > self.ends.last().copied().unwrap_or(0)
    }

    fn member(&mut self, name: &str) -> &mut Vec<u8> {
        self.json.push(if self.is_open() { b',' } else { b'{' });
        json::quote(name.as_bytes(), &mut self.json);
        self.json.push(b':');
        &mut self.json
    }
}

impl Definition {
    pub fn context_filter<T: ContextFilter>(name: &str) -> Self {
        Self::message_filter(name, |open| Ok(Box::new(Each::<T>::open(open)?))).with_context::<T>()
    }

    pub fn context_parser<T: ContextParser>(name: &str) -> Self {
        let definition = Self::message_parser(name, |open| Ok(Box::new(Each::<T>::open(open)?)));
        definition.gives_objects().with_context::<T>()
    }

    fn with_context<T: Parameters>(self) -> Self {
        self.stateless().optional_side_columns(&SIDE_COLUMNS).parameters::<T>()
    }
}

struct Each<T> {
    plugin: T,
    side: [Option<usize>; 3],
    host: Arc<dyn Host>,
    objects: Objects,
}

impl<T: Parameters> Each<T> {
    fn open(open: &Open<'_>) -> Result<Self> {
        Ok(Self {
            plugin: T::read(&open.request.arguments)?,
            side: SIDE_COLUMNS.map(|name| open.side_column(name)),
            host: open.host.clone(),
            objects: Objects::default(),
        })
    }
}

impl<T: ContextFilter> MessageFilter for Each<T> {
    fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()> {
        let context = Context { message, side: self.side, host: &*self.host };
        output.give(self.plugin.filter(message.data, &context), message);
        Ok(())
    }
}

impl<T: ContextParser> MessageParser for Each<T> {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        let context = Context { message, side: self.side, host: &*self.host };
        let objects = &mut self.objects;
        objects.json.clear();
        objects.ends.clear();
        let written = self.plugin.parse(message.data, &context, objects).and_then(|()| {
            if objects.is_open() {
                objects.end();
            }
            let mut start = 0;
            for &end in &objects.ends {
                rows.put_bytes(0, &objects.json[std::mem::replace(&mut start, end)..end])?;
                rows.finish_row(message.source)?;
            }
            Ok(())
        });
        if let Err(Reason(reason)) = written {
            rows.reject(message.source, reason);
        }
        Ok(())
    }
}
