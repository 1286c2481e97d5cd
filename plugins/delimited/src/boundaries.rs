//! Finds where records end without reading their fields, so that a file can be shared among threads.

use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, BYTE_ORDER_MARK, simd};

use crate::format::{Format, Marks};
use crate::split::{Ending, Record};

pub struct Boundaries {
    format: Format,
    skip: u64,
    has_header: bool,
}

impl Boundaries {
    /// From the checked arguments of the default parser or `FCSVPARSER`. There are none to find where
    /// a terminator's bytes could also be read another way.
    pub fn new(arguments: &[Argument]) -> Option<Self> {
        let format = Format::new(arguments, &[]).ok()?;
        let has_header = match arguments.optional("header").ok()? {
            // The first record would set the number of fields, and each thread has another.
            Some(false) => return None,
            given => given.is_some(),
        };
        let skip = arguments.required("skip").ok()?;
        (format.terminator.len() == 1).then_some(Self { format, skip, has_header })
    }

    /// The length of the skipped records and the header, which each thread must read first.
    pub fn preamble(&self, start: &[u8]) -> Option<usize> {
        let mut at = if start.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
        let (mut skip, mut needs_header, mut record) =
            (self.skip, self.has_header, Record::default());
        while skip > 0 || needs_header {
            let Ending::Terminator(next) = self.format.split(start, at, 1, &mut record) else {
                return None;
            };
            needs_header &= skip > 0 || self.format.is_empty(&record, at);
            (skip, at) = (skip.saturating_sub(1), next);
        }
        Some(at)
    }

    /// The end of the last whole record in `data`, which starts with a record. Delimiters are
    /// passed over.
    pub fn record_end(&self, data: &[u8]) -> Option<usize> {
        let (marks, line_end) = (&self.format.marks, self.format.terminator[0]);
        let (Some(quote), Some(escape)) =
            (marks.quote.or(marks.escape), marks.escape.or(marks.quote))
        else {
            return data.iter().rposition(|&byte| byte == line_end).map(|at| at + 1);
        };
        // Bytes from `plain` on are neither quoted nor escaped.
        let (mut end, mut plain, mut at) = (None, 0, 0);
        loop {
            at = simd::find(data, at, |lanes| {
                lanes.equal(quote).or(lanes.equal(escape)).or(lanes.equal(line_end))
            });
            let next = match data.get(at) {
                None => None,
                Some(&byte) if byte == line_end => {
                    (end, at) = (Some(at + 1), at + 1);
                    continue;
                }
                Some(&byte) if Some(byte) == marks.escape => {
                    Some(at + 1 + self.format.escaped_bytes(marks, &data[at + 1..]))
                }
                Some(_) if self.starts_field(&data[plain..at], plain == 0) => {
                    marks.closing_quote(data, at + 1, quote).map(|(close, _)| close + 1)
                }
                Some(_) => {
                    at += 1;
                    continue;
                }
            };
            match next {
                Some(next) if next < data.len() => (plain, at) = (next, next),
                _ => return end,
            }
        }
    }

    /// Whether a field starts after these bytes, none of which is quoted or escaped.
    fn starts_field(&self, plain: &[u8], are_first: bool) -> bool {
        let format = &self.format;
        match plain.iter().rfind(|&&byte| !(format.trims && format.is_blank(byte))) {
            Some(&before) => before == format.marks.delimiter || before == format.terminator[0],
            None => are_first,
        }
    }
}

/// The fields of each whole record in a sample of CSV. A blank line has none.
pub fn sample_records(
    sample: &[u8],
    delimiter: u8,
    terminator: u8,
    is_all: bool,
) -> Vec<Vec<String>> {
    let marks =
        Marks { delimiter, quote: Some(b'"'), escape: None, escapes_any: true, null: Vec::new() };
    let format = Format {
        marks,
        own: Vec::new(),
        terminator: vec![terminator],
        allows_crlf: true,
        trims: true,
        restores_blanks: false,
    };
    let (mut records, mut record, mut at, mut text) =
        (Vec::new(), Record::default(), 0, Vec::new());
    while at < sample.len() {
        let next = match format.split(sample, at, crate::MAX_FIELDS + 1, &mut record) {
            Ending::Terminator(next) => next,
            Ending::Data if is_all => sample.len(),
            _ => break,
        };
        let fields = record.fields.iter().filter(|_| !format.is_empty(&record, at)).map(|&field| {
            format.unescape(&format.marks, sample, field, &mut text);
            String::from_utf8_lossy(&text).into_owned()
        });
        records.push(fields.collect());
        at = next;
    }
    records
}
