//! Turns records into rows and rejects.

use penstock_sdk::{Flow, Input, Open, Parser, Progress, Result, Rows, Span};

use crate::format::Format;
use crate::split::{Ending, Field, Record};

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

pub(crate) struct Delimited {
    format: Format,
    /// For each column, whether an empty string is one of its values.
    holds_empty: Vec<bool>,
    trailing_nullcols: bool,
    enforce_length: bool,
    /// Whether no record of the file or partition has been read yet.
    at_start: bool,
    skip: u64,
    /// Whether the user has yet to be told that `SKIP` does not apply.
    idle_skip: bool,
    record: Record,
    scratch: Vec<u8>,
}

impl Delimited {
    pub(crate) fn open(open: &Open<'_>) -> Result<Self> {
        let skip: u64 = open.required("skip")?;
        let columns = open.columns()?;
        Ok(Self {
            format: Format::new(open)?,
            holds_empty: columns.iter().map(|column| column.data_type.size().is_none()).collect(),
            trailing_nullcols: open.required("trailing_nullcols")?,
            enforce_length: open.required("enforce_length")?,
            at_start: open.at_start(),
            skip: if open.at_start() { skip } else { 0 },
            idle_skip: skip > 0 && !open.at_start(),
            record: Record::default(),
            scratch: Vec::new(),
        })
    }

    /// Reads the record at `start`, where `data` ends at a stop or with the input. Gives the start
    /// of the next, or `None` if this one needs more input.
    #[inline]
    fn next_record(&mut self, piece: Piece<'_>, start: usize, rows: &mut Rows) -> Option<usize> {
        let Piece { data, end, .. } = piece;
        let has_mark = self.at_start && data[start..].starts_with(BYTE_ORDER_MARK);
        let start = if has_mark { start + BYTE_ORDER_MARK.len() } else { start };
        let ending = self.format.split(data, start, self.holds_empty.len() + 1, &mut self.record);
        let (next, unfinished) = match (ending, end) {
            (Ending::Terminator(next), _) => (next, None),
            (_, End::Open) => return None,
            (Ending::Data, End::Input) if self.is_file_of_returns(&data[start..]) => {
                (data.len(), Some("lines end with a carriage return; add RECORD TERMINATOR E'\\r'"))
            }
            (Ending::Data, End::Input) => (data.len(), None),
            (Ending::Data, End::Stop) => {
                (data.len(), Some("the message ends with no record terminator"))
            }
            (Ending::DataInsideQuotes, _) => {
                (data.len(), Some("its opening quote is never closed"))
            }
            (Ending::DataAfterEscape, _) => (data.len(), Some("it ends with an escape")),
        };
        self.at_start = false;

        if let Some(cause) = unfinished {
            // It is not skipped even as a header: an open quote may have swallowed good records.
            self.skip = self.skip.saturating_sub(1);
            let place =
                self.place(self.record.field_count - usize::from(ending == Ending::Data), rows);
            rows.reject(Span::new(start, next), format!("{place}: {cause}"));
        } else if self.skip > 0 {
            self.skip -= 1;
        } else if self.record.end > start {
            let source = Span::new(start, self.record.end);
            if let Err(reason) = self.write_row(piece, source, rows) {
                rows.reject(source, reason);
            }
        }
        Some(next)
    }

    /// A file whose lines end with CR alone reads as one record, which `SKIP` would drop unseen.
    #[cold]
    fn is_file_of_returns(&self, record: &[u8]) -> bool {
        let would_load = self.skip == 0 && self.record.field_count == self.holds_empty.len();
        self.at_start
            && self.format.allows_crlf
            && !would_load
            && record.trim_ascii_end().contains(&b'\r')
    }

    #[inline]
    fn write_row(&mut self, piece: Piece<'_>, source: Span, rows: &mut Rows) -> Result<(), String> {
        let columns = self.holds_empty.len();
        if self.record.field_count != columns || self.record.stray_text.is_some() {
            self.check_shape(rows)?;
        }
        for (column, &field) in self.record.fields.iter().enumerate().take(columns) {
            let Field { start, end, enclosed, escaped } = field;
            let raw = &piece.data[start..end];
            // Writers that quote every field give `""` for a missing number.
            let may_be_null = !enclosed || (raw.is_empty() && !self.holds_empty[column]);
            let put = if may_be_null && raw.eq_ignore_ascii_case(&self.format.null) {
                rows.put_null(column)
            } else if escaped {
                self.format.unescape(piece.data, field, &mut self.scratch);
                rows.put_bytes(column, &self.scratch)
            } else if piece.text.get(start..end).is_some() {
                rows.put_utf8(column, piece.text, start, end)
            } else {
                rows.put_bytes(column, raw)
            };
            put.map_err(|fault| fault.reason)?;
        }
        rows.finish_row(source).map_err(|fault| fault.reason)
    }

    #[cold]
    fn check_shape(&self, rows: &Rows) -> Result<(), String> {
        let (found, columns) = (self.record.field_count, self.holds_empty.len());
        let is_empty = |field: &Field| field.start == field.end && !field.enclosed;
        let has_trailing_delimiter =
            found == columns + 1 && self.record.fields.last().is_some_and(is_empty);
        if let Some(field) = self.record.stray_text {
            Err(format!("{}: text follows its closing quote", self.place(field, rows)))
        } else if found < columns && !self.trailing_nullcols {
            let missing = self.place(found, rows);
            Err(format!("too few fields: {found} for {columns} columns, and none for {missing}"))
        } else if found > columns && !has_trailing_delimiter {
            let last = self.place(columns.saturating_sub(1), rows);
            Err(format!(
                "too many fields: {found} for {columns} columns, of which the last is {last}"
            ))
        } else {
            Ok(())
        }
    }

    fn place(&self, field: usize, rows: &Rows) -> String {
        match rows.columns().get(field) {
            Some(column) => format!("column \"{}\"", column.name),
            None => format!("field {}", field + 1),
        }
    }
}

/// The input up to its next stop, or all of it.
#[derive(Clone, Copy)]
struct Piece<'a> {
    data: &'a [u8],
    /// As much of the input as is known to be UTF-8, so that its fields need no check of their own.
    text: &'a str,
    end: End,
}

#[derive(Clone, Copy)]
enum End {
    Stop,
    Input,
    /// More input may follow.
    Open,
}

impl Parser for Delimited {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        rows.enforce_length(self.enforce_length);
        if std::mem::take(&mut self.idle_skip) {
            let example = "SKIP skipped nothing in a partition that was not read from its start";
            rows.warn("no-effect", "SKIP", example.into());
        }
        let text = input.text();
        let last = if input.flow == Flow::End { End::Input } else { End::Open };
        let stops = input.ends.iter().map(|&stop| (stop as usize, End::Stop));
        let mut at = 0;
        for (length, end) in stops.chain([(input.data.len(), last)]) {
            while at < length {
                if rows.is_full() {
                    return Ok(Progress::full(at));
                }
                match self.next_record(Piece { data: &input.data[..length], text, end }, at, rows) {
                    Some(next) => at = next,
                    None => break,
                }
            }
        }
        Ok(Progress::done(at))
    }
}
