//! Cuts one record into fields, without copying or converting them.

use penstock_sdk::simd;

use crate::format::{Escapes, Format, Marks};

/// Where a field's text lies. Its quotes are outside.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub start: usize,
    pub end: usize,
    pub enclosed: bool,
    /// Whether the text holds an escape or a doubled quote.
    pub escaped: bool,
}

#[derive(Default)]
pub(crate) struct Record {
    /// Only as many as could matter, so that a line of delimiters takes no memory.
    pub fields: Vec<Field>,
    pub field_count: usize,
    /// The first field that has text after its closing quote.
    pub stray_text: Option<usize>,
    /// The end of the last field.
    pub end: usize,
    /// Whether it is a line of comment, which otherwise reads as an empty one.
    pub is_comment: bool,
}

/// What ended a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    /// Holds the position after the terminator.
    Terminator(usize),
    /// The data ran out. More data could change how the record's last bytes are read.
    Data,
    DataInsideQuotes,
    DataAfterEscape,
}

impl Format {
    /// Reads the record that starts at `at`, and keeps up to `wanted` of its fields.
    #[inline]
    pub(crate) fn split(
        &self,
        data: &[u8],
        at: usize,
        wanted: usize,
        record: &mut Record,
    ) -> Ending {
        record.is_comment = self.comment.is_some() && data.get(at) == self.comment.as_ref();
        if record.is_comment {
            record.fields.clear();
            (record.field_count, record.stray_text, record.end) = (1, None, at);
            return self.next_line(data, at).map_or(Ending::Data, Ending::Terminator);
        }
        match (self.own.is_empty(), self.trims) {
            (true, false) => self.split_as::<false, false>(data, at, wanted, record),
            (true, true) => self.split_as::<false, true>(data, at, wanted, record),
            // No parser has both.
            (false, _) => self.split_as::<true, false>(data, at, wanted, record),
        }
    }

    #[inline(always)]
    fn split_as<const OWN: bool, const TRIMS: bool>(
        &self,
        data: &[u8],
        mut at: usize,
        wanted: usize,
        record: &mut Record,
    ) -> Ending {
        record.fields.clear();
        (record.field_count, record.stray_text) = (0, None);
        let line_end = self.terminator[0];
        loop {
            let marks = if OWN { self.marks_of(record.field_count) } else { &self.marks };
            let (delimiter, escape) = (marks.delimiter, marks.escape.unwrap_or(marks.delimiter));
            while self.is_aligned && data.get(at) == Some(&delimiter) {
                at += 1;
            }
            while TRIMS && data.get(at).is_some_and(|&byte| self.is_blank(byte)) {
                at += 1;
            }
            let mut field = Field { start: at, end: at, enclosed: false, escaped: false };
            if let Some(quote) = marks.quote.filter(|quote| data.get(at) == Some(quote)) {
                let Some((close, escaped)) = marks.closing_quote(data, at + 1, quote) else {
                    return Ending::DataInsideQuotes;
                };
                field = Field { start: at + 1, end: close, enclosed: true, escaped };
                at = close + 1;
            }

            // Bytes before `plain` are inside quotes or escaped, so a carriage return there is data.
            let (unquoted, mut plain) = (at, at);
            let ending = loop {
                at = simd::find(data, at, |lanes| {
                    lanes.equal(delimiter).or(lanes.equal(line_end)).or(lanes.equal(escape))
                });
                match data.get(at) {
                    None => break Some(Ending::Data),
                    Some(&byte) if byte == line_end && self.is_terminator(data, at) => {
                        break Some(Ending::Terminator(at + self.terminator.len()));
                    }
                    Some(&byte) if byte == delimiter => break None,
                    Some(&byte) if byte != escape => at += 1,
                    Some(_) if at + 1 == data.len() && marks.escapes != Escapes::Marks => {
                        return Ending::DataAfterEscape;
                    }
                    Some(_) => match self.escaped_bytes(marks, &data[at + 1..]) {
                        0 => at += 1,
                        count => {
                            at += 1 + count;
                            (field.escaped, plain) = (true, at);
                        }
                    },
                }
            };
            let after_return =
                ending.is_some() && self.allows_crlf && at > plain && data[at - 1] == b'\r';
            record.end = at - usize::from(after_return);
            let mut end = record.end;
            while TRIMS && end > plain && self.is_blank(data[end - 1]) {
                end -= 1;
            }

            if !field.enclosed {
                field.end = end;
            } else if end > unquoted {
                record.stray_text.get_or_insert(record.field_count);
            }
            if self.is_aligned
                && record.field_count > 0
                && field.is_empty()
                && let Some(ending) = ending
            {
                return ending;
            }
            if record.field_count < wanted {
                record.fields.push(field);
            }
            record.field_count += 1;
            match ending {
                Some(ending) => return ending,
                None => at += 1,
            }
        }
    }

    /// The position after the first terminator from `at` on, whether that is in quotes or not.
    pub(crate) fn next_line(&self, data: &[u8], mut at: usize) -> Option<usize> {
        loop {
            at = simd::find(data, at, |lanes| lanes.equal(self.terminator[0]));
            data.get(at)?;
            if self.is_terminator(data, at) {
                return Some(at + self.terminator.len());
            }
            at += 1;
        }
    }

    #[inline(always)]
    fn is_terminator(&self, data: &[u8], at: usize) -> bool {
        self.terminator.len() == 1 || data[at..].starts_with(&self.terminator)
    }

    /// How many of the bytes that follow an escape it makes data. With none, it is data itself.
    pub(crate) fn escaped_bytes(&self, marks: &Marks, rest: &[u8]) -> usize {
        match rest {
            [] => 0,
            _ if marks.escapes != Escapes::Marks => 1,
            [b'\r', b'\n', ..] if self.allows_crlf => 2,
            [byte, ..] => {
                let is_mark =
                    [Some(marks.delimiter), marks.quote, marks.escape].contains(&Some(*byte));
                usize::from(is_mark || rest.starts_with(&self.terminator))
            }
        }
    }

    /// Writes a field's text without its escapes, and with each doubled quote made one.
    pub(crate) fn unescape(&self, marks: &Marks, data: &[u8], field: Field, text: &mut Vec<u8>) {
        let raw = &data[field.start..field.end];
        let quote = marks.quote.filter(|_| field.enclosed);
        if marks.has_loose_quotes || marks.escapes == Escapes::C {
            return unescape_slowly(raw, quote, marks.escape, text);
        }
        let is_mark = |byte: u8| (Some(byte) == marks.escape) | (Some(byte) == quote);
        // Each byte is written, and kept unless it is an escape; so the usual loop has no branch on data.
        text.clear();
        text.resize(raw.len(), 0);
        let (mut length, mut is_escape) = (0, false);
        for (at, &byte) in raw.iter().enumerate() {
            text[length] = byte;
            is_escape = !is_escape & is_mark(byte);
            if marks.escapes == Escapes::Marks && is_escape && Some(byte) != quote {
                is_escape = self.escaped_bytes(marks, &data[field.start + at + 1..]) > 0;
            }
            length += usize::from(!is_escape);
        }
        text.truncate(length);
    }

    /// Whether trimming drops it. A tab may have another job.
    #[inline(always)]
    pub(crate) fn is_blank(&self, byte: u8) -> bool {
        let Marks { delimiter, quote, escape, .. } = self.marks;
        matches!(byte, b' ' | b'\t')
            && ![Some(delimiter), quote, escape, Some(self.terminator[0])].contains(&Some(byte))
    }
}

impl Marks {
    /// With `holds_empty`, `""` is an empty string. Writers that quote every field also give it for
    /// a missing number. Such a column may also hold the word for NULL in another case, as a name.
    #[inline(always)]
    pub(crate) fn is_null(&self, data: &[u8], field: Field, holds_empty: bool) -> bool {
        let Field { start, end, enclosed, .. } = field;
        let is_null = end - start == self.null.len()
            && (!enclosed || (start == end && !holds_empty))
            && data[start..end].eq_ignore_ascii_case(&self.null)
            && (!holds_empty || data[start..end].iter().eq(&self.null));
        is_null || (!holds_empty && self.missing.iter().any(|word| *word == data[start..end]))
    }

    #[inline(always)]
    pub(crate) fn closing_quote(
        &self,
        data: &[u8],
        mut at: usize,
        quote: u8,
    ) -> Option<(usize, bool)> {
        let (escape, mut escaped) = (self.escape.unwrap_or(quote), false);
        let start = at;
        loop {
            at = simd::find_soon(data, at, |lanes| lanes.equal(quote).or(lanes.equal(escape)));
            if *data.get(at)? == quote && data.get(at + 1) != Some(&quote) {
                if self.has_loose_quotes && !self.ends_field(&data[at + 1..]) {
                    return self.loose_closing_quote(data, start, at).map(|close| (close, true));
                }
                return Some((at, escaped));
            }
            (at, escaped) = (at + 2, true);
        }
    }

    fn ends_field(&self, rest: &[u8]) -> bool {
        let next = rest.iter().find(|&&byte| byte != b' ' || byte == self.delimiter);
        next.is_none_or(|byte| [self.delimiter, b'\r', b'\n'].contains(byte))
    }

    /// The next quote that a delimiter or the line's end follows, in a field that goes on after the quote at `first`. A
    /// field of several lines closes at `first`, since a quote that was never meant to open one looks the same.
    #[cold]
    fn loose_closing_quote(&self, data: &[u8], start: usize, first: usize) -> Option<usize> {
        let is_line_end = |byte: &u8| b"\r\n".contains(byte);
        if data[start..first].iter().any(is_line_end) {
            return Some(first);
        }
        let stops = |&at: &usize| {
            is_line_end(&data[at]) || (data[at] == data[first] && self.ends_field(&data[at + 1..]))
        };
        let stop = (first + 1..data.len()).find(stops)?;
        Some(if is_line_end(&data[stop]) { first } else { stop })
    }
}

impl Field {
    pub(crate) fn is_empty(&self) -> bool {
        self.start == self.end && !self.enclosed
    }
}

/// Keeps a quote that is not doubled, and reads each escape as C does.
#[cold]
fn unescape_slowly(mut raw: &[u8], quote: Option<u8>, escape: Option<u8>, text: &mut Vec<u8>) {
    text.clear();
    while let [first, rest @ ..] = raw {
        let (byte, taken) = match rest {
            [_, ..] if Some(*first) == escape => c_escape(rest),
            [next, ..] if Some(*first) == quote && next == first => (*first, 1),
            _ => (*first, 0),
        };
        text.push(byte);
        raw = &rest[taken..];
    }
}

/// The byte that a backslash before `rest` stands for, and how much of `rest` belongs to it.
fn c_escape(rest: &[u8]) -> (u8, usize) {
    let number = |digits: &[u8], radix: u32, most: usize| {
        let digits = digits.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
        digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1))
    };
    let (value, taken) = match rest {
        [b'0'..=b'7', ..] => number(rest, 8, 3),
        [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
            let (value, count) = number(&rest[1..], 16, 2);
            (value, count + 1)
        }
        _ => {
            let control = b"btnvfr".iter().position(|letter| *letter == rest[0]);
            (control.map_or(rest[0].into(), |index| 8 + index as u32), 1)
        }
    };
    (value as u8, taken)
}
