//! Cuts a stream into records, for a [`Layout`] to make rows of.

use penstock_sdk::{Fault, Flow, Input, Open, Parser, Progress, Result, Rows, Span};

use crate::format::Format;
use crate::rules::Rules;
use crate::split::{Ending, Field, Record};

/// An unfinished record of this length is split again only once it has doubled, up to the host's limit.
const LONG_BYTES: usize = 1 << 20;
const MAX_BYTES: usize = 32 << 20;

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
    rules: Rules,
    /// Whether no record of the file or partition has been read yet.
    at_start: bool,
    skip: Skip,
    /// How many bytes are left of the lines that a stray quote had taken. No record reaches beyond them, so that a file's
    /// records end where [`crate::Boundaries`] finds them to.
    reclaimed: usize,
    awaited_bytes: usize,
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
            rules: Rules::new(open)?,
            reclaimed: 0,
            awaited_bytes: 0,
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
        if self.reclaimed == 0 {
            return self.read_record(piece, start, rows);
        }
        let end = start + self.reclaimed;
        let Some(data) = piece.data.get(..end) else { return Ok(None) };
        let next = self.read_record(Piece { data, end: End::Input, ..piece }, start, rows)?;
        Ok(next.inspect(|next| self.reclaimed = end - next))
    }

    #[inline]
    fn read_record(
        &mut self,
        piece: Piece<'_>,
        start: usize,
        rows: &mut Rows,
    ) -> Result<Option<usize>> {
        let Piece { data, end, .. } = piece;
        let wanted = self.layout.width() + self.rules.trailing_delimiters.max(1);
        let ending = self.format.split(data, start, wanted, &mut self.record);
        let (next, unfinished) = match (ending, end) {
            (Ending::Terminator(next), _) => (next, None),
            (_, End::Open) => return Ok(None),
            (Ending::Data, _) if self.record.is_comment => (data.len(), None),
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

        let is_broken = ending == Ending::DataInsideQuotes || self.record.stray_text.is_some();
        if is_broken && let Some(second) = self.reclaim(&data[..next], start, rows) {
            return Ok(Some(second));
        } else if let Some(cause) = unfinished {
            // It is not skipped even as a header: an open quote may have swallowed good records.
            self.skip.left = self.skip.left.saturating_sub(1);
            let place =
                self.place(self.record.field_count - usize::from(ending == Ending::Data), rows);
            rows.reject(Span::new(start, next), format!("{place}: {cause}"));
        } else if self.skip.left > 0 {
            self.skip.left -= 1;
        } else if !self.format.is_empty(&self.record, start) {
            self.take_record(piece, Span::new(start, self.record.end), rows)?;
        } else if !self.record.is_comment && self.is_empty_value(piece, ending) {
            // A source of no bytes would lie between two messages, and be taken for the first one's.
            self.take_record(piece, Span::new(start, next), rows)?;
        }
        Ok(Some(next))
    }

    /// Rejects only the first line of a record whose quotes are broken, if the next line is a whole record by itself. Gives
    /// the start of that.
    #[cold]
    fn reclaim(&mut self, data: &[u8], start: usize, rows: &mut Rows) -> Option<usize> {
        let (format, width, mut line) = (&self.format, self.layout.width(), Record::default());
        let second = format.next_line(data, start).filter(|&second| second < data.len())?;
        let third = format.next_line(data, second).unwrap_or(data.len());
        let is_whole = format.split(&data[..third], second, 0, &mut line)
            != Ending::DataInsideQuotes
            && line.stray_text.is_none()
            && line.field_count == width;
        if !is_whole
            || self.reclaimed > 0
            || self.skip.left > 0
            || format.split(&data[..second], start, 0, &mut line) != Ending::DataInsideQuotes
        {
            return None;
        }
        let first = &data[start..second - format.terminator.len()];
        let length = first.len() - usize::from(format.allows_crlf && first.ends_with(b"\r"));
        let place = self.place(line.field_count, rows);
        rows.reject(
            Span::new(start, start + length),
            format!("{place}: its opening quote is never closed"),
        );
        self.reclaimed = data.len() - second;
        Some(second)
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
        if self.rules.omits(fields.bytes, self.format.marks.delimiter)
            || self.layout.take_header(&mut fields, rows)?
        {
            return Ok(());
        } else if self.rules.sets_aside(fields.bytes) {
            rows.reject(
                source,
                "it is a row of totals, of units or of notes, which set_aside names",
            );
            return Ok(());
        }
        let width = self.layout.width();
        if fields.count != width || self.record.stray_text.is_some() {
            let checked = check_shape(&self.record, &self.layout, &self.rules, rows);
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

#[cold]
fn check_shape(
    record: &Record,
    layout: &impl Layout,
    rules: &Rules,
    rows: &Rows,
) -> Result<(), String> {
    let (found, columns) = (record.field_count, layout.width());
    let surplus = found.saturating_sub(columns);
    let is_surplus_empty = surplus > 0
        && record.fields.len() == found
        && record.fields[columns..].iter().all(Field::is_empty);
    if let Some(field) = record.stray_text {
        Err(format!("{}: text follows its closing quote", place(layout, field, rows)))
    } else if found < columns && !rules.allows_fewer {
        let missing = place(layout, found, rows);
        Err(format!("too few fields: {found} for {columns} columns, and none for {missing}"))
    } else if is_surplus_empty && rules.trailing_delimiters == 0 {
        Err(format!(
            "too many fields: {found} for {columns} columns; if each line ends with a delimiter, give trailing_delimiters={surplus}"
        ))
    } else if surplus > 0 && !(is_surplus_empty && surplus <= rules.trailing_delimiters) {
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
        if input.flow == Flow::More
            && input.ends.is_empty()
            && input.data.len() < self.awaited_bytes
        {
            self.layout.describe(rows);
            return Ok(Progress::done(0));
        }
        let mut unfinished = 0;
        let allows_runs = self.format.allows_runs();
        let progress = each_record(input, rows, |piece, at, rows| {
            if allows_runs
                && !self.at_start
                && self.skip.left == 0
                && self.reclaimed == 0
                && let Some(targets) = self.layout.targets()
                && let next @ Some(_) = self.format.run(
                    input,
                    at,
                    targets,
                    &self.rules,
                    (piece.text, &mut self.scratch),
                    rows,
                )
            {
                return Ok(next);
            }
            let next = self.next_record(piece, at, rows)?;
            unfinished = if next.is_none() { piece.data.len() - at } else { 0 };
            Ok(next)
        });
        self.awaited_bytes =
            if unfinished < LONG_BYTES { 0 } else { (2 * unfinished).min(MAX_BYTES) };
        self.layout.describe(rows);
        progress
    }
}
