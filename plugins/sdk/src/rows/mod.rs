//! Writes rows straight into columns, converting text on the way.

mod buffer;

use buffer::Buffer;

use crate::contract::{self, Reject, Warning};
use crate::convert::{Loss, Zones};
use crate::{Column, DataType, Open, Progress, Result, Span};

/// The most bytes of a value that a reason or a warning shows.
const SHOWN_BYTES: usize = 60;

/// What a reject counts for beside its text. A fixed number, so that a native build and a component
/// find their output full at the same place.
const REJECT_BYTES: usize = 64;

/// Why a value cannot go into its column.
#[derive(Debug)]
pub struct Fault {
    pub kind: FaultKind,
    /// A reject's reason. It names the column.
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    Type,
    Length,
    NotNull,
}

/// The rows of one call. Put each value of a row, in any order, then [`finish_row`] or [`reject`].
///
/// [`finish_row`]: Self::finish_row
/// [`reject`]: Self::reject
pub struct Rows {
    columns: Vec<Column>,
    buffers: Vec<Buffer>,
    sources: Vec<Span>,
    rejects: Vec<Reject>,
    warnings: Vec<Warning>,
    /// The warnings of the open row, which count only if it is loaded.
    open_warnings: Vec<Warning>,
    /// How many values the open row has.
    open_values: usize,
    zones: Zones,
    enforce_length: bool,
    limit: usize,
    /// The bytes that every row takes, and a bound on all other bytes so far.
    row_bytes: usize,
    other_bytes: usize,
    last_length: usize,
}

impl Rows {
    pub fn new(columns: Vec<Column>, open: &Open<'_>) -> Self {
        let sizes = columns.iter().map(|column| match (column.data_type, column.width) {
            (DataType::PaddedBinary, Some(width)) => width as usize,
            (other, _) => other.size().unwrap_or(size_of::<u32>()),
        });
        Self {
            row_bytes: sizes.sum::<usize>() + size_of::<Span>(),
            buffers: columns.iter().map(Buffer::new).collect(),
            columns,
            sources: Vec::new(),
            rejects: Vec::new(),
            warnings: Vec::new(),
            open_warnings: Vec::new(),
            open_values: 0,
            zones: Zones::new(open.time_zone(), open.host.clone()),
            enforce_length: false,
            limit: open.output_bytes(),
            other_bytes: 0,
            last_length: 0,
        }
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Makes a value wider than its column a fault. Otherwise it is cut, with a warning.
    pub fn enforce_length(&mut self, enforce: bool) {
        self.enforce_length = enforce;
    }

    /// Converts text to the column's type. A column takes one value a row.
    #[inline]
    pub fn put_text(&mut self, column: usize, text: &str) -> Result<(), Fault> {
        self.put_utf8(column, text, 0, text.len())
    }

    /// Like [`Self::put_text`] for `text[start..end]`, but faster: it can copy a short value in
    /// one fixed step where other bytes lie behind it.
    #[inline(always)]
    pub fn put_utf8(
        &mut self,
        column: usize,
        text: &str,
        start: usize,
        end: usize,
    ) -> Result<(), Fault> {
        self.put(column, &text.as_bytes()[start..], end - start)
    }

    /// Like [`Self::put_text`], for bytes that need not be UTF-8 if the column is binary.
    #[inline]
    pub fn put_bytes(&mut self, column: usize, bytes: &[u8]) -> Result<(), Fault> {
        if self.buffers[column].needs_utf8() && simdutf8::basic::from_utf8(bytes).is_err() {
            return Err(self.type_fault(column, bytes, "it is not UTF-8"));
        }
        self.put(column, bytes, bytes.len())
    }

    #[inline(always)]
    fn put(&mut self, column: usize, bytes: &[u8], length: usize) -> Result<(), Fault> {
        self.other_bytes += length;
        match self.buffers[column].push(bytes, length, &mut self.zones) {
            Ok(None) => {}
            Ok(Some(loss)) => self.note_loss(column, &bytes[..length], loss)?,
            Err(cause) => return Err(self.type_fault(column, &bytes[..length], cause)),
        }
        self.open_values += 1;
        Ok(())
    }

    /// Stores a number. A column of another type converts it as it would its text.
    #[inline]
    pub fn put_integer(&mut self, column: usize, value: i64) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Integer { min, max } if (min..=max).contains(&value) => {
                self.put_exact(column, value.to_le_bytes())
            }
            _ => self.put_text(column, &value.to_string()),
        }
    }

    #[inline]
    pub fn put_float(&mut self, column: usize, value: f64) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Float => self.put_exact(column, value.to_le_bytes()),
            _ => self.put_text(column, &format!("{value:?}")),
        }
    }

    #[inline]
    pub fn put_boolean(&mut self, column: usize, value: bool) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Boolean => self.put_exact(column, [u8::from(value)]),
            _ => self.put_text(column, if value { "true" } else { "false" }),
        }
    }

    #[inline(always)]
    fn put_exact<const SIZE: usize>(
        &mut self,
        column: usize,
        value: [u8; SIZE],
    ) -> Result<(), Fault> {
        self.buffers[column].push_exact(value);
        self.open_values += 1;
        Ok(())
    }

    #[inline]
    pub fn put_null(&mut self, column: usize) -> Result<(), Fault> {
        if self.columns[column].not_null {
            return Err(Fault {
                kind: FaultKind::NotNull,
                reason: self.columns[column].null_reason(),
            });
        }
        self.buffers[column].push_null();
        self.open_values += 1;
        Ok(())
    }

    /// Stores NULL in place of a value that did not fit, and counts it.
    pub fn put_null_instead(&mut self, column: usize, fault: Fault) -> Result<(), Fault> {
        if self.put_null(column).is_err() {
            return Err(fault);
        }
        self.warn_of_value("null-stored", column, fault.reason);
        Ok(())
    }

    /// Ends a row that came from `source`. A column with no value gets NULL.
    #[inline(always)]
    pub fn finish_row(&mut self, source: Span) -> Result<(), Fault> {
        if self.open_values < self.columns.len() || !self.open_warnings.is_empty() {
            self.complete_row()?;
        }
        self.open_values = 0;
        self.sources.push(source);
        Ok(())
    }

    #[inline(never)]
    fn complete_row(&mut self) -> Result<(), Fault> {
        for column in 0..self.columns.len() {
            if self.buffers[column].length() == self.sources.len() {
                self.put_null(column)?;
            }
        }
        self.open_warnings.drain(..).for_each(|warning| warning.add_to(&mut self.warnings));
        Ok(())
    }

    /// Forgets the values of the open row.
    pub fn discard_row(&mut self) {
        self.buffers.iter_mut().for_each(|buffer| buffer.truncate(self.sources.len()));
        self.open_warnings.clear();
        self.open_values = 0;
    }

    /// Discards the open row and rejects its input.
    pub fn reject(&mut self, source: Span, reason: impl Into<String>) {
        self.push_reject(Reject { source, reason: reason.into(), data: None });
    }

    /// Like [`Self::reject`], but keeps only `data`: one record of a message that holds several.
    pub fn reject_part(&mut self, source: Span, data: &[u8], reason: impl Into<String>) {
        self.push_reject(Reject { source, reason: reason.into(), data: Some(data.to_vec()) });
    }

    fn push_reject(&mut self, reject: Reject) {
        self.discard_row();
        let data_bytes = reject.data.as_ref().map_or(0, Vec::len);
        self.other_bytes += REJECT_BYTES + reject.reason.len() + data_bytes;
        self.rejects.push(reject);
    }

    /// Counts one thing that the user should hear of.
    pub fn warn(&mut self, kind: &str, subject: &str, example: String) {
        let warning = Warning { kind: kind.into(), subject: subject.into(), count: 1, example };
        warning.add_to(&mut self.warnings);
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.sources.len() * self.row_bytes + self.other_bytes >= self.limit
    }

    /// Makes room for as much as the last call gave.
    pub(crate) fn reserve(&mut self) {
        self.sources.reserve(self.last_length);
        self.buffers.iter_mut().for_each(Buffer::reserve);
    }

    /// Hands over the finished rows, and starts afresh.
    pub fn take(&mut self, progress: Progress) -> Result<contract::Rows> {
        self.zones.check()?;
        self.discard_row();
        self.other_bytes = 0;
        self.last_length = self.sources.len();
        Ok(contract::Rows {
            columns: self.buffers.iter_mut().map(Buffer::take).collect(),
            sources: std::mem::take(&mut self.sources),
            rejects: std::mem::take(&mut self.rejects),
            warnings: std::mem::take(&mut self.warnings),
            progress,
            properties: Vec::new(),
        })
    }

    /// The fault for a value that is not of the column's type.
    #[cold]
    pub fn type_fault(&self, column: usize, value: &[u8], cause: &str) -> Fault {
        let Column { name, data_type, .. } = &self.columns[column];
        let reason =
            format!("column \"{name}\": cannot read {} as {data_type}: {cause}", show(value));
        Fault { kind: FaultKind::Type, reason }
    }

    #[cold]
    fn note_loss(&mut self, column: usize, value: &[u8], loss: Loss) -> Result<(), Fault> {
        let Column { name, width, data_type, .. } = &self.columns[column];
        let (kind, what) = match loss {
            Loss::Cut => {
                let width = width.unwrap_or_default();
                (
                    "cut",
                    format!("has {} bytes, and {data_type}({width}) holds {width}", value.len()),
                )
            }
            Loss::Rounded => ("rounded", format!("has more digits than {data_type} holds")),
            Loss::ZoneDropped => ("zone-dropped", format!("has a zone, and {data_type} has none")),
            Loss::TimeDropped => ("time-dropped", format!("has a time, and {data_type} has none")),
        };
        let reason = format!("column \"{name}\": {} {what}", show(value));
        if loss == Loss::Cut && self.enforce_length {
            return Err(Fault { kind: FaultKind::Length, reason });
        }
        self.warn_of_value(kind, column, reason);
        Ok(())
    }

    fn warn_of_value(&mut self, kind: &str, column: usize, example: String) {
        let subject = self.columns[column].name.clone();
        self.open_warnings.push(Warning { kind: kind.into(), subject, count: 1, example });
    }
}

/// A value in quotes, on one line and of bounded length.
fn show(value: &[u8]) -> String {
    let text = String::from_utf8_lossy(&value[..value.len().min(SHOWN_BYTES + 4)]);
    let shown = &text[..text.floor_char_boundary(SHOWN_BYTES)];
    let mut quoted = String::from("'");
    for character in shown.chars() {
        match character.is_control() {
            true => quoted.extend(character.escape_default()),
            false => quoted.push(character),
        }
    }
    quoted + if shown.len() < text.len() { "…'" } else { "'" }
}
