//! `FJSONPARSER`: values one after another, or the elements of arrays that are too large to hold.

use penstock_sdk::{
    BYTE_ORDER_MARK, Error, Flow, Input, Open, Parser, Progress, Result, Rows, Span, json, simd,
};

use super::document::Documents;
use super::row_keys::RowKeys;
use super::wrapper::{Step, Wrapper};
use crate::scan::{self, Malformed};

/// RFC 7464 puts it before each value.
const RECORD_SEPARATOR: u8 = 0x1E;

/// An unfinished value of this length is tried again only once it has doubled, up to the host's limit.
const LONG_BYTES: usize = 1 << 20;
const MAX_BYTES: usize = 32 << 20;

pub(super) struct Stream {
    documents: Documents,
    terminator: Option<Vec<u8>>,
    wrapper: Option<Wrapper>,
    row_keys: Option<RowKeys>,
    is_replay: bool,
    in_array: bool,
    /// The blanks that began the current line, and whether nothing else has come yet.
    indent: usize,
    is_indenting: bool,
    awaited_bytes: usize,
    last_malformed: Option<String>,
}

impl Stream {
    pub(super) fn open(open: &Open<'_>) -> Result<Self> {
        let mut documents = Documents::open(open, true)?;
        match open.optional::<u64>("start_point_occurrence")? {
            Some(0) => return Err(Error::parameter("start_point_occurrence counts from 1")),
            Some(number) => {
                let number = number.try_into().unwrap_or(usize::MAX);
                documents.occurrences = number - 1..number;
            }
            None => {}
        }
        let wrapper = open.optional("records_at")?.map(Wrapper::new);
        let row_keys =
            open.optional::<String>("row_keys")?.map(|text| RowKeys::new(&text)).transpose()?;
        if documents.start_point.is_some() && (wrapper.is_some() || row_keys.is_some()) {
            return Err(Error::parameter("start_point goes with neither records_at nor row_keys"));
        }
        // Its rejects are single records, from below the start point.
        documents.start_point.take_if(|_| open.is_replay());
        let terminator: Option<Vec<u8>> = open.optional("record_terminator")?;
        if terminator.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::parameter("record_terminator must not be empty"));
        }
        Ok(Self {
            documents,
            terminator,
            wrapper: wrapper.filter(|_| !open.is_replay()),
            row_keys,
            is_replay: open.is_replay(),
            in_array: false,
            indent: 0,
            is_indenting: true,
            awaited_bytes: 0,
            last_malformed: None,
        })
    }

    /// Reads `data` from `at`, until the rows are full or more input is needed. Gives how far it got.
    fn read(
        &mut self,
        data: &[u8],
        mut at: usize,
        has_ended: bool,
        rows: &mut Rows,
    ) -> Result<usize> {
        let is_plain = self.documents.begin(rows);
        let (mut base, mut text) = (at, "");
        while let Some(&first) = data.get(at).filter(|_| !rows.is_full()) {
            if matches!(first, b' ' | b'\t' | b'\r' | b'\n') {
                self.is_indenting |= first == b'\n';
                self.indent =
                    if first == b'\n' { 0 } else { self.indent + usize::from(self.is_indenting) };
                at += 1;
                continue;
            }
            self.is_indenting = false;
            if let Some(wrapper) = self.wrapper.as_mut().filter(|_| !self.in_array && first != b',')
            {
                match wrapper.step(&data[at..], has_ended)? {
                    Step::Passed(length) => at += length,
                    Step::Entered(length) => (at, self.in_array) = (at + length, true),
                    Step::NeedsMore => break,
                }
                continue;
            }
            if first == b'{' && is_plain {
                if at >= base + text.len() {
                    (base, text) = (at, json::utf8_start(&data[at..]));
                }
                if let Some(last) = self.run(text, base, at, rows) {
                    at = last.end as usize;
                    continue;
                }
                let reader = &mut self.documents.reader;
                if let Ok(end) = reader.read(text, at - base, rows).map(|end| base + end)
                    && reader.finish(&data[at..end], Span::new(at, end), rows).is_ok()
                {
                    at = end;
                    continue;
                }
                rows.discard_row();
            }
            match self.other(data, at, has_ended, rows) {
                Some(next) => at = next,
                None => break,
            }
        }
        Ok(at)
    }

    /// Takes objects of known shapes from `at`, in the `text` that starts at `base`, up to a line
    /// with another indent.
    #[inline(never)]
    fn run(&mut self, text: &str, base: usize, at: usize, rows: &mut Rows) -> Option<Span> {
        let (reader, json) = (&mut self.documents.reader, text.as_bytes());
        let mut next = Some(Some(at - base).filter(|_| reader.takes_runs())?);
        rows.put_run(text, |cells| {
            let start = next.filter(|&start| json.get(start) == Some(&b'{'))?;
            let end = reader.find(text, start, cells)?;
            let (mut gap, mut line) = (end + usize::from(json.get(end) == Some(&b',')), None);
            while let Some(&blank @ (b' ' | b'\t' | b'\r' | b'\n')) = json.get(gap) {
                gap += 1;
                line = if blank == b'\n' { Some(gap) } else { line };
            }
            next = line.is_none_or(|line| gap - line == self.indent).then_some(gap);
            Some(Span::new(base + start, base + end))
        })
    }

    /// Takes anything but a good object. Gives `None` if it needs more input.
    #[inline(never)]
    fn other(&mut self, data: &[u8], at: usize, has_ended: bool, rows: &mut Rows) -> Option<usize> {
        let rest = &data[at..];
        let fillers = [BYTE_ORDER_MARK, b",", &[RECORD_SEPARATOR]];
        for filler in fillers.into_iter().chain(self.terminator.as_deref()) {
            if rest.starts_with(filler) {
                return Some(at + filler.len());
            } else if filler.starts_with(rest) && !has_ended {
                return None;
            }
        }
        let opens_or_closes = match (rest[0], self.in_array) {
            (b'[', false) if self.row_keys.is_some() => !self.is_replay,
            (b'[', false) if self.documents.start_point.is_none() => match scan::token(rest, 1) {
                (_, end) if end == rest.len() && !has_ended => return None,
                (next, _) => matches!(next, b'{' | b']'),
            },
            (first, in_array) => first == b']' && in_array,
        };
        if opens_or_closes {
            (self.in_array, self.last_malformed) = (!self.in_array, None);
            return Some(at + 1);
        }
        let scanned = scan::value(rest, 0);
        // Anything but an object or an array takes the rest of its line along, as a log's line would.
        let is_whole = |&end: &usize| {
            let is_element = self.in_array || (self.is_replay && self.row_keys.is_some());
            matches!(rest[0], b'{' | b'[') || (is_element && (end < rest.len() || has_ended))
        };
        if let Some(end) = scanned.ok().filter(is_whole) {
            let source = Span::new(at, at + end);
            match self.row_keys.as_ref().map(|keys| keys.object(&rest[..end])) {
                None => self.documents.load(&rest[..end], source, rows),
                Some(Some(object)) => self.documents.load_made(&object, source, rows),
                Some(None) => {}
            }
            return Some(at + end);
        }
        // A fault in the last line may only be where the input was cut.
        let line_end = self.terminator.as_deref().unwrap_or(b"\n");
        if !has_ended {
            find(rest, scanned.unwrap_or_else(|Malformed { at, .. }| at), line_end)?;
        }
        let end = self.resumption(rest).or(has_ended.then_some(rest.len()))?;
        let rejected = rest[..end].trim_ascii_end();
        let reason = match scan::value(rejected, 0) {
            Err(malformed) => malformed.to_string(),
            Ok(_) => "the record is not a JSON object".to_owned(),
        };
        rows.reject(Span::new(at, at + rejected.len()), &reason);
        self.last_malformed = Some(reason);
        Some(at + end)
    }

    /// Where a malformed record ends: before the next line that does not look like a part of it.
    fn resumption(&self, record: &[u8]) -> Option<usize> {
        if let Some(terminator) = &self.terminator {
            return find(record, 1, terminator);
        }
        let mut from = 0;
        loop {
            let line_end = find(record, from, b"\n")?;
            from = line_end + 1;
            let indent = record[from..].iter().position(|byte| !b" \t\r".contains(byte))?;
            let goes_on = match record[from + indent] {
                b']' if self.in_array => indent > self.indent,
                first => indent > self.indent || b"\"}],\n".contains(&first),
            };
            if !goes_on {
                return Some(line_end);
            }
        }
    }
}

fn find(data: &[u8], mut from: usize, wanted: &[u8]) -> Option<usize> {
    loop {
        from = simd::find(data, from, |lanes| lanes.equal(wanted[0]));
        if data.get(from..).filter(|rest| !rest.is_empty())?.starts_with(wanted) {
            return Some(from);
        }
        from += 1;
    }
}

impl Parser for Stream {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let (data, mut at) = (input.data, 0);
        if input.flow == Flow::More && input.ends.is_empty() && data.len() < self.awaited_bytes {
            return Ok(Progress::done(0));
        }
        self.awaited_bytes = 0;
        for stop in input.ends.iter().map(|&stop| stop as usize) {
            at = self.read(&data[..stop], at, true, rows)?;
            if at < stop {
                return Ok(Progress::full(at));
            }
            if std::mem::take(&mut self.in_array) {
                rows.warn("open-array", "", "a message ends inside its array of records".into());
            }
        }
        at = self.read(data, at, input.flow == Flow::End, rows)?;
        if at < data.len() && rows.is_full() {
            return Ok(Progress::full(at));
        }
        if input.flow == Flow::End && self.in_array {
            let cause = self.last_malformed.as_deref().unwrap_or("is the file cut off?");
            return Err(Error::input(format!("the array of records is never closed; {cause}")));
        }
        if input.flow == Flow::End && self.wrapper.as_ref().is_some_and(Wrapper::is_open) {
            return Err(Error::input("the document is never closed; is the file cut off?"));
        }
        if data.len() - at >= LONG_BYTES {
            self.awaited_bytes = (2 * (data.len() - at)).min(MAX_BYTES);
        }
        Ok(Progress::done(at))
    }
}
