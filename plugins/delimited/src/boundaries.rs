//! Finds where records end without reading their fields, so that a file can be shared among threads.

use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Open, Result, Splitter, simd};

use crate::format::Format;
use crate::split::{Ending, Record};

pub struct Boundaries {
    format: Format,
    skip: u64,
    has_header: bool,
    omits_bare: bool,
}

impl Boundaries {
    /// From the checked arguments of the default parser or `FCSVPARSER`. There are none to find where
    /// a terminator's bytes could also be read another way.
    pub fn new(arguments: &[Argument]) -> Option<Self> {
        let format = Format::new(arguments, &[]).ok()?;
        let header: Option<bool> = arguments.optional("header").ok()?;
        // The first record would set the number of fields, and each thread has another.
        if header == Some(false) && arguments.optional::<u64>("fields").ok()?.is_none() {
            return None;
        }
        let has_header = header == Some(true);
        let omits_bare = arguments.optional("omit_empty_records").ok()? == Some(true);
        let skip = arguments.required("skip").ok()?;
        (format.terminator.len() == 1).then_some(Self { format, skip, has_header, omits_bare })
    }

    /// A column with marks of its own would need its fields counted.
    pub(crate) fn open(open: &Open<'_>) -> Result<Option<Box<dyn Splitter>>> {
        let mut options = open.request.columns.iter().flat_map(|field| &field.properties);
        let has_own_marks =
            options.any(|option| ["delimiter", "enclosed_by", "escape"].contains(&&*option.name));
        Ok(Self::new(&open.request.arguments)
            .filter(|_| !has_own_marks)
            .map(|found| Box::new(found) as _))
    }
}

impl Splitter for Boundaries {
    /// The skipped records and the header.
    fn preamble(&self, start: &[u8]) -> Option<usize> {
        let mut at = 0;
        let (mut skip, mut needs_header, mut record) =
            (self.skip, self.has_header, Record::default());
        while skip > 0 || needs_header {
            let Ending::Terminator(next) = self.format.split(start, at, 1, &mut record) else {
                return None;
            };
            let is_bare =
                start[at..record.end].iter().all(|&byte| byte == self.format.marks.delimiter);
            needs_header &=
                skip > 0 || self.format.is_empty(&record, at) || (self.omits_bare && is_bare);
            (skip, at) = (skip.saturating_sub(1), next);
        }
        Some(at)
    }

    /// The end of the last whole record in `data`, which starts with a record. Delimiters are
    /// passed over.
    fn record_end(&self, data: &[u8]) -> Option<usize> {
        let (marks, line_end) = (&self.format.marks, self.format.terminator[0]);
        let (Some(quote), Some(escape)) =
            (marks.quote.or(marks.escape), marks.escape.or(marks.quote))
        else {
            return data.iter().rposition(|&byte| byte == line_end).map(|at| at + 1);
        };
        // Bytes from `plain` on are neither quoted nor escaped.
        let (mut end, mut plain, mut at) = (None, 0, 0);
        loop {
            if at == end.unwrap_or(0)
                && data.get(at).is_some_and(|&first| Some(first) == self.format.comment)
            {
                let Some(next) = self.format.next_line(data, at) else { return end };
                (end, at) = (Some(next), next);
                continue;
            }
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
}

impl Boundaries {
    /// Whether a field starts after these bytes, none of which is quoted or escaped.
    fn starts_field(&self, plain: &[u8], are_first: bool) -> bool {
        let format = &self.format;
        match plain.iter().rfind(|&&byte| !(format.trims && format.is_blank(byte))) {
            Some(&before) => before == format.marks.delimiter || before == format.terminator[0],
            None => are_first,
        }
    }
}
