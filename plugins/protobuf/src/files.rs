//! `FPROTOBUFPARSER`: each message follows its length as a varint, as `writeDelimitedTo` writes them.

use std::sync::Arc;

use penstock_sdk::{Error, Input, Open, Parser, Progress, Result, Rows, Span};

use crate::compile::{given, message_at};
use crate::loader::Loader;
use crate::steps::Options;
use crate::types::Types;
use crate::wire::varint;

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn Parser>> {
    let (file, message) = given(open, open.required("schema")?)?;
    let message = message
        .map_or_else(|| message_at(&file, &[0]), Ok)
        .map_err(|_| Error::parameter("schema has no message"))?;
    let loader =
        Loader::new(Arc::new(Types::new(file.parent_pool())), &message, &Options::new(open)?);
    Ok(Box::new(Files { loader, records: 0 }))
}

struct Files {
    loader: Loader,
    /// How many have been loaded or rejected.
    records: u64,
}

impl Parser for Files {
    /// A record that is not whole is left for the host, which offers it again with more bytes, or rejects it.
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let (data, mut start) = (input.data, 0);
        loop {
            let mut at = start;
            let Some(length) =
                varint(data, &mut at).filter(|&length| length <= (data.len() - at) as u64)
            else {
                return Ok(Progress::done(start));
            };
            if start > 0 && rows.is_full() {
                return Ok(Progress::full(start));
            }
            let end = at + length as usize;
            self.records += 1;
            if !self.loader.load(&data[at..end], &data[start..end], Span::new(start, end), rows) {
                rows.add_property("record-number", self.records);
            }
            start = end;
        }
    }
}
