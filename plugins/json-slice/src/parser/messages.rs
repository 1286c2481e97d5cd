//! `KafkaJSONParser`: each message is a document.

use penstock_schema_registry::SchemaId;
use penstock_sdk::{Input, Open, Parser, Progress, Result, Rows, Span};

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
    fn try_single(&mut self, json: &[u8], source: Span, padded: &str, rows: &mut Rows) -> bool {
        let (b'{', start) = scan::token(json, 0) else { return false };
        let ends_message = |end: usize| scan::token(json, end).1 == json.len();
        self.0.reader.read(padded, start, rows).is_ok_and(ends_message)
            && self.0.reader.has_match()
            && self.0.reader.finish(json, source, rows).is_ok()
    }

    /// Takes messages from the one at `next` on, as long as each is one object of a known shape.
    #[inline(never)]
    fn run(&mut self, text: &str, ends: &[u32], mut next: usize, rows: &mut Rows) -> Option<Span> {
        let mut start = next.checked_sub(1).map_or(0, |before| ends[before] as usize);
        rows.put_run(text, |cells| {
            let end = *ends.get(next)? as usize;
            let message = text.as_bytes().get(..end)?;
            let found = self.0.reader.find(text, start + framing(&message[start..]), cells)?;
            // The column for the whole record would lack the blanks.
            let ends_message = found == end
                || (!self.0.reader.keeps_record() && scan::token(message, found).1 == end);
            (start, next) = (end, next + 1);
            ends_message.then(|| Span::at(next - 1))
        })
    }
}

impl Parser for Messages {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let (is_plain, text) = (self.0.begin(rows), input.text());
        let (takes_runs, mut next) = (is_plain && self.0.reader.takes_runs(), 0);
        while next < input.ends.len() {
            if next > 0 && rows.is_full() {
                return Ok(Progress::full(next));
            }
            if takes_runs && let Some(last) = self.run(text, input.ends, next, rows) {
                next = last.end as usize;
                continue;
            }
            let start = next.checked_sub(1).map_or(0, |before| input.ends[before] as usize);
            let (end, source) = (input.ends[next] as usize, Span::at(next));
            let start = start + framing(&input.data[start..end]);
            let padded = text
                .get(start..text.floor_char_boundary(end + PADDING))
                .filter(|_| end <= text.len());
            let json = &input.data[start..end];
            let padded = padded.or_else(|| str::from_utf8(json).ok()).filter(|_| is_plain);
            if !padded.is_some_and(|padded| self.try_single(json, source, padded, rows)) {
                self.0.load(json, source, rows);
            }
            next += 1;
        }
        Ok(Progress::done(next))
    }
}

/// The length of the id of a JSON Schema, if a message starts with one. No JSON starts with such a byte.
#[inline(always)]
fn framing(message: &[u8]) -> usize {
    match message {
        [2..=u8::MAX, ..] => 0,
        _ => SchemaId::split(message).map_or(0, |(_, json)| message.len() - json.len()),
    }
}
