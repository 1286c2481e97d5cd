//! `FAVROPARSER`: container files, one or several in a row.

use penstock_sdk::{Error, Flow, Input, Open, Parser, Progress, Result, Rows, Span};

use crate::container::{Header, MAGIC};
use crate::cursor::{Cursor, Damage};
use crate::loader::{Loader, Options};

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn Parser>> {
    Ok(Box::new(Files { options: Options::new(open)?, container: None, paused: None, records: 0 }))
}

struct Files {
    options: Options,
    container: Option<(Header, Loader)>,
    /// The block at the start of the input, if the last call ended inside it.
    paused: Option<Paused>,
    /// How many have been loaded or rejected.
    records: u64,
}

struct Paused {
    data: Vec<u8>,
    used: usize,
    records_left: usize,
    values_left: usize,
}

enum Outcome {
    Done,
    Full,
    Short,
}

impl Files {
    /// Nothing says where the next record starts, so damage ends the file.
    fn damaged(records: u64, cause: impl std::fmt::Display) -> Error {
        match records {
            0 => Error::input(format!("the file is not valid Avro: {cause}")),
            _ => Error::input(format!("the file is damaged after record {records}: {cause}")),
        }
    }

    /// Takes a header or a block. No block starts as a header does, since its count would be negative.
    fn next(&mut self, cursor: &mut Cursor<'_>, at: usize, rows: &mut Rows) -> Result<Outcome> {
        let (length, before) = (cursor.rest.len(), self.records);
        let unread = |damage: Damage| match damage {
            Damage::Short => Ok(Outcome::Short),
            _ => Err(Self::damaged(before, damage)),
        };
        let Some((header, loader)) = self.container.as_mut().filter(|_| cursor.rest[0] != MAGIC[0])
        else {
            return Header::read(cursor).map_or_else(unread, |header| self.begin(header));
        };
        let (count, stored) = match header.block(cursor) {
            Ok(block) => block,
            Err(damage) => return unread(damage),
        };
        let source = Span::new(at, at + length - cursor.rest.len());
        let (data, used, mut left, values_left) = match self.paused.take() {
            Some(paused) => {
                (paused.data.into(), paused.used, paused.records_left, Some(paused.values_left))
            }
            None => (
                header.codec.decompress(stored).map_err(|cause| Self::damaged(before, cause))?,
                0,
                count,
                None,
            ),
        };
        let mut block = header.cursor(&data[used..]);
        match values_left {
            Some(values) => block.values_left = values,
            None => block.count_values(count).map_err(|damage| Self::damaged(before, damage))?,
        }
        while left > 0 {
            if rows.is_full() {
                let (used, values_left) = (data.len() - block.rest.len(), block.values_left);
                self.paused =
                    Some(Paused { data: data.into_owned(), used, records_left: left, values_left });
                return Ok(Outcome::Full);
            }
            let loaded = loader.load(&mut block, false, source, &|datum| header.wrap(datum), rows);
            let is_loaded = loaded.map_err(|damage| Self::damaged(self.records, damage))?;
            (left, self.records) = (left - 1, self.records + 1);
            if !is_loaded {
                rows.add_property("record-number", self.records);
            }
        }
        match block.rest {
            [] => Ok(Outcome::Done),
            _ => Err(Self::damaged(self.records, "a block has bytes after its last record")),
        }
    }

    fn begin(&mut self, header: Header) -> Result<Outcome> {
        let loader = match self.container.take() {
            Some((last, loader)) if last.schema.schema == header.schema.schema => loader,
            _ => Loader::new(&header.schema, None, &self.options)
                .map_err(|unusable| Self::damaged(self.records, unusable.reason()))?,
        };
        self.container = Some((header, loader));
        Ok(Outcome::Done)
    }
}

impl Parser for Files {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let mut at = 0;
        while at < input.data.len() {
            let mut cursor = Cursor::new(&input.data[at..]);
            match self.next(&mut cursor, at, rows)? {
                Outcome::Done => at = input.data.len() - cursor.rest.len(),
                Outcome::Full => return Ok(Progress::full(at)),
                Outcome::Short if input.flow == Flow::End => {
                    return Err(Self::damaged(self.records, "it is cut off"));
                }
                Outcome::Short => break,
            }
        }
        Ok(Progress::done(at))
    }
}
