//! Cuts a stream into records, for a [`Layout`] to make rows of.

use penstock_sdk::{
    BYTE_ORDER_MARK, Fault, Flow, Input, Open, Parser, Progress, Result, Rows, Span,
};

use crate::format::Format;
use crate::split::{Ending, Field, Record};

/// A field's column, and whether that holds an empty string.
pub(crate) type Target = Option<(usize, bool)>;

/// Knows which field goes where.
pub(crate) trait Layout: Send {
    /// How many fields a record should have.
    fn width(&self) -> usize;

    /// What a reject's reason calls a field, if it has a name.
    fn name(&self, field: usize, rows: &Rows) -> Option<String>;

    /// Whether the next record is a row of one field, so that an empty line is a value.
    fn has_one_field(&self) -> bool {
        self.width() == 1
    }

    /// Says whether the record was the header.
    fn take_header(&mut self, _: &mut Fields<'_>, _: &mut Rows) -> Result<bool> {
        Ok(false)
    }

    /// Puts the values of a record that has no more fields than it should.
    fn write(&mut self, fields: &mut Fields<'_>, rows: &mut Rows) -> Result<(), Fault>;

    /// The target of each field, if a record needs nothing but its values put there.
    fn targets(&self) -> Option<&[Target]>;

    /// Adds what a call's rejects need to be read again.
    fn describe(&self, _: &mut Rows) {}
}

/// One record, cut into fields.
pub(crate) struct Fields<'a> {
    pub list: &'a [Field],
    pub count: usize,
    pub bytes: &'a [u8],
    /// Where those bytes start in the piece.
    start: usize,
    piece: Piece<'a>,
    format: &'a Format,
    scratch: &'a mut Vec<u8>,
}

impl Fields<'_> {
    /// The field as its column takes it. `holds_empty` is as in [`Target`].
    #[inline(always)]
    fn field(&self, index: usize, holds_empty: bool) -> Field {
        let mut field = self.list[index];
        if self.format.restores_blanks && holds_empty && !field.enclosed {
            let is_blank = |byte: &&u8| self.format.is_blank(**byte);
            let (before, after) = (field.start - self.start, field.end - self.start);
            field.start -= self.bytes[..before].iter().rev().take_while(is_blank).count();
            field.end += self.bytes[after..].iter().take_while(is_blank).count();
        }
        field
    }

    #[inline(always)]
    pub(crate) fn is_null(&self, index: usize, holds_empty: bool) -> bool {
        self.format.marks_of(index).is_null(
            self.piece.data,
            self.field(index, holds_empty),
            holds_empty,
        )
    }

    pub(crate) fn text(&mut self, index: usize, holds_empty: bool) -> &[u8] {
        let field = self.field(index, holds_empty);
        if !field.escaped {
            return &self.piece.data[field.start..field.end];
        }
        self.format.unescape(self.format.marks_of(index), self.piece.data, field, self.scratch);
        self.scratch
    }

    #[inline(always)]
    pub(crate) fn put(
        &mut self,
        index: usize,
        column: usize,
        holds_empty: bool,
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        let field @ Field { start, end, escaped, .. } = self.field(index, holds_empty);
        if self.format.marks_of(index).is_null(self.piece.data, field, holds_empty) {
            rows.put_null(column)
        } else if !escaped && self.piece.text.get(start..end).is_some() {
            rows.put_utf8(column, self.piece.text, start, end)
        } else {
            rows.put_bytes(column, self.text(index, holds_empty))
        }
    }
}

pub(crate) struct Records<L> {
    layout: L,
    format: Format,
    trailing_nullcols: bool,
    /// Whether no record of the file or partition has been read yet.
    at_start: bool,
    skip: Skip,
    record: Record,
    scratch: Vec<u8>,
}

/// The records that `SKIP` has yet to leave out.
pub(crate) struct Skip {
    pub left: u64,
    /// Whether the user has yet to be told that `SKIP` does not apply.
    is_idle: bool,
}

impl Skip {
    pub(crate) fn new(open: &Open<'_>) -> Result<Self> {
        let given: u64 = open.required("skip")?;
        let is_idle = given > 0 && !open.at_start() && !open.is_replay();
        Ok(Self { left: if open.at_start() { given } else { 0 }, is_idle })
    }

    pub(crate) fn warn_if_idle(&mut self, rows: &mut Rows) {
        if std::mem::take(&mut self.is_idle) {
            let example = "SKIP skipped nothing in a partition that was not read from its start";
            rows.warn("no-effect", "SKIP", example.into());
        }
    }
}

impl<L: Layout> Records<L> {
    pub(crate) fn open(open: &Open<'_>, format: Format, layout: L) -> Result<Self> {
        Ok(Self {
            layout,
            format,
            trailing_nullcols: open.required("trailing_nullcols")?,
            at_start: open.at_start(),
            skip: Skip::new(open)?,
            record: Record::default(),
            scratch: Vec::new(),
        })
    }

    /// Reads the record at `start`. Gives the start of the next, or `None` if this one needs more input.
    #[inline]
    pub(crate) fn next_record(
        &mut self,
        piece: Piece<'_>,
        start: usize,
        rows: &mut Rows,
    ) -> Result<Option<usize>> {
        let Piece { data, end, .. } = piece;
        let has_mark = self.at_start && data[start..].starts_with(BYTE_ORDER_MARK);
        let start = if has_mark { start + BYTE_ORDER_MARK.len() } else { start };
        let ending = self.format.split(data, start, self.layout.width() + 1, &mut self.record);
        let (next, unfinished) = match (ending, end) {
            (Ending::Terminator(next), _) => (next, None),
            (_, End::Open) => return Ok(None),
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
            self.skip.left = self.skip.left.saturating_sub(1);
            let place =
                self.place(self.record.field_count - usize::from(ending == Ending::Data), rows);
            rows.reject(Span::new(start, next), format!("{place}: {cause}"));
        } else if self.skip.left > 0 {
            self.skip.left -= 1;
        } else if !self.format.is_empty(&self.record, start) {
            self.take_record(piece, Span::new(start, self.record.end), rows)?;
        } else if self.is_empty_value(piece, ending) {
            // A source of no bytes would lie between two messages, and be taken for the first one's.
            self.take_record(piece, Span::new(start, next), rows)?;
        }
        Ok(Some(next))
    }

    /// Whether an empty line is a row. It is where a row has one field, unless it is only the terminator
    /// that a filter has put after a message which had its own.
    #[cold]
    fn is_empty_value(&self, piece: Piece<'_>, ending: Ending) -> bool {
        let ends_message = |next: usize| piece.end == End::Stop && next == piece.data.len();
        self.layout.has_one_field()
            && matches!(ending, Ending::Terminator(next) if !ends_message(next))
    }

    /// A file whose lines end with CR alone reads as one record, which `SKIP` would drop unseen.
    #[cold]
    fn is_file_of_returns(&self, record: &[u8]) -> bool {
        let would_load = self.skip.left == 0 && self.record.field_count == self.layout.width();
        self.at_start
            && self.format.allows_crlf
            && !would_load
            && record.trim_ascii_end().contains(&b'\r')
    }

    #[inline]
    fn take_record(&mut self, piece: Piece<'_>, source: Span, rows: &mut Rows) -> Result<()> {
        let mut fields = Fields {
            list: &self.record.fields,
            count: self.record.field_count,
            bytes: &piece.data[source.start as usize..self.record.end],
            start: source.start as usize,
            piece,
            format: &self.format,
            scratch: &mut self.scratch,
        };
        if self.layout.take_header(&mut fields, rows)? {
            return Ok(());
        }
        let width = self.layout.width();
        if fields.count != width || self.record.stray_text.is_some() {
            let checked = check_shape(&self.record, &self.layout, self.trailing_nullcols, rows);
            if let Err(reason) = checked {
                rows.reject(source, reason);
                return Ok(());
            }
            fields.list = &fields.list[..fields.count.min(width)];
        }
        if let Err(fault) =
            self.layout.write(&mut fields, rows).and_then(|()| rows.finish_row(source))
        {
            if self.record.end == source.end as usize {
                rows.reject(source, fault.reason);
            } else {
                rows.reject_part(source, fields.bytes, fault.reason);
            }
        }
        Ok(())
    }

    fn place(&self, field: usize, rows: &Rows) -> String {
        place(&self.layout, field, rows)
    }
}

impl Format {
    /// Whether the record that starts at `start` is a blank line.
    #[inline(always)]
    pub(crate) fn is_empty(&self, record: &Record, start: usize) -> bool {
        record.end == start
            || (self.trims && record.field_count == 1 && record.fields[0].is_empty())
    }
}

impl Field {
    fn is_empty(&self) -> bool {
        self.start == self.end && !self.enclosed
    }
}

#[cold]
fn check_shape(
    record: &Record,
    layout: &impl Layout,
    allows_fewer: bool,
    rows: &Rows,
) -> Result<(), String> {
    let (found, columns) = (record.field_count, layout.width());
    let has_trailing_delimiter =
        found == columns + 1 && record.fields.last().is_some_and(Field::is_empty);
    if let Some(field) = record.stray_text {
        Err(format!("{}: text follows its closing quote", place(layout, field, rows)))
    } else if found < columns && !allows_fewer {
        let missing = place(layout, found, rows);
        Err(format!("too few fields: {found} for {columns} columns, and none for {missing}"))
    } else if found > columns && !has_trailing_delimiter {
        let last = place(layout, columns.saturating_sub(1), rows);
        Err(format!("too many fields: {found} for {columns} columns, of which the last is {last}"))
    } else {
        Ok(())
    }
}

fn place(layout: &impl Layout, field: usize, rows: &Rows) -> String {
    let name = layout.name(field, rows);
    name.map_or_else(|| format!("field {}", field + 1), |name| format!("column \"{name}\""))
}

/// The input up to its next stop, or all of it.
#[derive(Clone, Copy)]
pub(crate) struct Piece<'a> {
    pub data: &'a [u8],
    /// As much of the input as is known to be UTF-8, so that its fields need no check of their own.
    pub text: &'a str,
    pub end: End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Stop,
    Input,
    /// More input may follow.
    Open,
}

/// Has `read` take record after record. It gives the start of the next, or `None` to wait for input.
#[inline(always)]
pub(crate) fn each_record(
    input: &Input<'_>,
    rows: &mut Rows,
    mut read: impl FnMut(Piece<'_>, usize, &mut Rows) -> Result<Option<usize>>,
) -> Result<Progress> {
    let text = input.text();
    let last = if input.flow == Flow::End { End::Input } else { End::Open };
    let stops = input.ends.iter().map(|&stop| (stop as usize, End::Stop));
    let mut at = 0;
    for (length, end) in stops.chain([(input.data.len(), last)]) {
        while at < length {
            if rows.is_full() {
                return Ok(Progress::full(at));
            }
            match read(Piece { data: &input.data[..length], text, end }, at, rows)? {
                Some(next) => at = next,
                None => break,
            }
        }
    }
    Ok(Progress::done(at))
}

impl<L: Layout> Parser for Records<L> {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        self.skip.warn_if_idle(rows);
        let allows_runs = self.format.allows_runs();
        let progress = each_record(input, rows, |piece, at, rows| {
            if allows_runs
                && !self.at_start
                && self.skip.left == 0
                && let Some(targets) = self.layout.targets()
                && let next @ Some(_) =
                    self.format.run(input, piece.text, at, targets, &mut self.scratch, rows)
            {
                return Ok(next);
            }
            self.next_record(piece, at, rows)
        });
        self.layout.describe(rows);
        progress
    }
}
