//! `KafkaJSONParser`: each message is a document.

use penstock_sdk::{Input, Message, Open, Parser, Progress, Result, Rows};

use super::document::Documents;
use crate::scan;

/// How far past a message its reader may look. A record that runs on that far is read again alone.
const PADDING: usize = 96;

pub(super) struct Messages(Documents);

impl Messages {
    pub(super) fn open(open: &Open<'_>) -> Result<Self> {
        let mut documents = Documents::open(open, false)?;
        let skipped: u64 = open.optional("start_point_occurrence")?.unwrap_or(0);
        documents.occurrences.start = skipped.try_into().unwrap_or(usize::MAX);
        Ok(Self(documents))
    }

    /// The usual message: one good object, read in one pass. Says whether it was one. `padded` is
    /// the message and some bytes after it, so that its last values take the fast paths too.
    #[inline]
    fn try_single(&mut self, message: Message<'_>, padded: &str, rows: &mut Rows) -> bool {
        let (json, source) = (message.data, message.source);
        let (b'{', start) = scan::token(json, 0) else { return false };
        let ends_message = |end: usize| scan::token(json, end).1 == json.len();
        self.0.reader.read(padded, start, rows).is_ok_and(ends_message)
            && self.0.reader.finish(json, source, rows).is_ok()
    }
}

impl Parser for Messages {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let is_plain = self.0.begin(rows);
        let (text, mut start) = (input.text(), 0);
        input.each_message(|message| {
            let end = start + message.data.len();
            let padded = text
                .get(start..text.floor_char_boundary(end + PADDING))
                .filter(|_| end <= text.len());
            let padded = padded.or_else(|| str::from_utf8(message.data).ok()).filter(|_| is_plain);
            if !padded.is_some_and(|padded| self.try_single(message, padded, rows)) {
                self.0.load(message.data, message.source, rows);
            }
            start = end;
            Ok(rows.is_full())
        })
    }
}
