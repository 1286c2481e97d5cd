//! `MessagePack()`: a row for each map, in a topic or in a file of maps that follow each other.
//!
//! The host matches the keys to the columns, so its table can be made and can grow. It also reads the keys of tombstones,
//! and tells the host where a file may be cut for threads.

use std::io::ErrorKind;

use penstock_sdk::convert::show;
use penstock_sdk::{
    Definition, Error, Input, Library, Parser, Progress, Reason, Result, Rows, Shape, Span,
    Splitter, json,
};
use rmpv::ValueRef;

/// rmpv counts two for each level.
const MAX_DEPTH: usize = 200;
const TIMESTAMP: i8 = -1;

pub fn library() -> Library {
    let parser = Definition::parser("MessagePack", |open| Ok(Box::new(Maps(open.shape()))))
        .summary("Reads MessagePack's maps by the names of their keys.")
        .property("input", "any")
        .property("binary", true)
        .splitter(|_| Ok(Some(Box::new(Maps(Shape::Stream)))));
    Library::new("message-pack", env!("CARGO_PKG_VERSION"))
        .with(parser.stateless().gives_objects().reads_keys())
}

penstock_sdk::export!(library);

struct Maps(Shape);

/// Takes the value that `data` starts with off it. There is none if the data ends first.
fn read<'a>(data: &mut &'a [u8]) -> Result<Option<ValueRef<'a>>> {
    let mut rest = *data;
    match rmpv::decode::read_value_ref_with_max_depth(&mut rest, MAX_DEPTH) {
        Ok(value) => {
            *data = rest;
            Ok(Some(value))
        }
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(None),
        Err(error) => Err(Error::input(format!("it is not MessagePack: {error}"))),
    }
}

impl Parser for Maps {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        if self.0 == Shape::Messages {
            return input.each_message(|message| {
                let mut rest = message.data;
                match read(&mut rest) {
                    Ok(Some(value)) if rest.is_empty() => put(&value, message.source, rows),
                    Ok(_) => rows.reject(message.source, "it is not one whole value"),
                    Err(error) => rows.reject(message.source, error.message),
                }
                Ok(rows.is_full())
            });
        }
        let (mut rest, mut start) = (input.data, 0);
        while let Some(value) = read(&mut rest)? {
            let end = input.data.len() - rest.len();
            put(&value, Span::new(std::mem::replace(&mut start, end), end), rows);
            if rows.is_full() && !rest.is_empty() {
                return Ok(Progress::full(end));
            }
        }
        Ok(Progress::done(start))
    }
}

impl Splitter for Maps {
    fn record_end(&self, data: &[u8]) -> Option<usize> {
        let mut rest = data;
        while let Ok(Some(_)) = read(&mut rest) {}
        Some(data.len() - rest.len()).filter(|&end| end > 0)
    }
}

fn put(value: &ValueRef<'_>, source: Span, rows: &mut Rows) {
    let mut object = Vec::new();
    let written = if matches!(value, ValueRef::Map(_)) {
        write(value, &mut object)
    } else {
        Err("it is no map".into())
    };
    if let Err(Reason(reason)) = written
        .and_then(|()| Ok(rows.put_bytes(0, &object).and_then(|()| rows.finish_row(source))?))
    {
        rows.reject(source, reason);
    }
}

fn write(value: &ValueRef<'_>, out: &mut Vec<u8>) -> Result<(), Reason> {
    match value {
        ValueRef::Nil => out.extend(b"null"),
        ValueRef::F32(number) if number.is_finite() => out.extend(format!("{number:?}").bytes()),
        ValueRef::F64(number) if number.is_finite() => out.extend(format!("{number:?}").bytes()),
        // JSON has no number for NaN or infinity.
        ValueRef::F32(_) | ValueRef::F64(_) => json::quote(value.to_string().as_bytes(), out),
        ValueRef::Boolean(_) | ValueRef::Integer(_) => out.extend(value.to_string().bytes()),
        ValueRef::String(text) => json::quote(text.as_bytes(), out),
        ValueRef::Binary(bytes) => {
            out.extend(br#"{"$bytes":"#);
            json::quote_bytes(bytes, out);
            out.push(b'}');
        }
        ValueRef::Ext(TIMESTAMP, bytes) => json::quote(
            show::timestamp(nanoseconds(bytes).ok_or("a timestamp has the wrong length")?, true)
                .as_bytes(),
            out,
        ),
        ValueRef::Ext(kind, _) => {
            return Err(format!("it has a value of the extension type {kind}").into());
        }
        ValueRef::Array(items) => {
            out.push(b'[');
            for (index, item) in items.iter().enumerate() {
                out.extend((index > 0).then_some(b','));
                write(item, out)?;
            }
            out.push(b']');
        }
        ValueRef::Map(members) => {
            out.push(b'{');
            for (index, (key, value)) in members.iter().enumerate() {
                out.extend((index > 0).then_some(b','));
                match key {
                    ValueRef::String(text) => json::quote(text.as_bytes(), out),
                    other => json::quote(other.to_string().as_bytes(), out),
                }
                out.push(b':');
                write(value, out)?;
            }
            out.push(b'}');
        }
    }
    Ok(())
}

/// A timestamp has seconds in 32 bits, or nanoseconds before its seconds in 30 and 34 bits or in 32 and 64.
fn nanoseconds(bytes: &[u8]) -> Option<i128> {
    let bits = bytes.iter().take(12).fold(0, |bits, &byte| bits << 8 | i128::from(byte));
    let (seconds, nanoseconds) = match bytes.len() {
        4 => (bits, 0),
        8 => (bits & ((1 << 34) - 1), bits >> 34),
        12 => ((bits as i64).into(), bits >> 64),
        _ => return None,
    };
    Some(seconds * 1_000_000_000 + nanoseconds)
}
