//! Writes rows straight into columns, converting text on the way.

mod buffer;
mod extras;
mod notes;
mod run;
mod run_column;
mod tree;

use buffer::{Buffer, Way};
use extras::Extras;
pub use extras::{FieldValue, NewFields};
pub use run::Cells;
use run::Run;

use crate::contract::{self, Array, Property, Reject, Warning};
use crate::convert::{self, Allowed, Zones};
use crate::{Column, DataType, Open, Progress, Result, Span, Wanted};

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
    /// The column would hold another value than the one that came.
    Changed,
}

/// The rows of one call. Put each value of a row, in any order, then [`finish_row`] or [`reject`].
///
/// A value is stored as it came, or putting it gives a [`Fault`]. Only where the statement's `ALLOW`
/// asks for it is a value cut, rounded or made NULL, and then it is counted.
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
    /// For each column, what [`Wanted::allowed`] says.
    allowed: Vec<Option<Allowed>>,
    extras: Extras,
    /// The column whose role is `deleted`.
    deleted: Option<usize>,
    properties: Vec<Property>,
    limit: usize,
    /// The bytes that every row takes, and a bound on all other bytes so far.
    row_bytes: usize,
    other_bytes: usize,
    last_length: usize,
    run: Run,
}

impl Rows {
    pub fn new(columns: Vec<Column>, open: &Open<'_>) -> Self {
        let sizes = columns.iter().map(|column| match (column.data_type, column.width) {
            (DataType::PaddedBinary, Some(width)) => width as usize,
            (other, _) => other.size().unwrap_or(size_of::<u32>()),
        });
        Self {
            row_bytes: sizes.sum::<usize>() + size_of::<Span>(),
            buffers: columns.iter().map(|column| Buffer::new(&column.clone().into())).collect(),
            allowed: vec![None; columns.len()],
            columns,
            sources: Vec::new(),
            rejects: Vec::new(),
            warnings: Vec::new(),
            open_warnings: Vec::new(),
            open_values: 0,
            zones: Zones::new(open.time_zone(), open.host.clone()),
            extras: Extras::new(&open.request.properties),
            deleted: None,
            properties: Vec::new(),
            limit: open.output_bytes(),
            other_bytes: 0,
            last_length: 0,
            run: Run::default(),
        }
    }

    /// Converts as the statement's and the columns' options say, and fills nested columns from JSON.
    pub fn with_options(wanted: &[Wanted], open: &Open<'_>) -> Result<Self> {
        let mut rows = Self::new(wanted.iter().map(|each| each.column.clone()).collect(), open);
        for (column, wanted) in wanted.iter().enumerate() {
            rows.buffers[column] = Buffer::styled(wanted, &open.request.properties)?;
            rows.allowed[column] = wanted.allowed();
        }
        rows.deleted = wanted.iter().position(|each| each.role() == Some("deleted"));
        Ok(rows)
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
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
        // Below 64 bytes simdutf8 has no vector code.
        let is_utf8 =
            || (bytes.len() < 64 && bytes.is_ascii()) || simdutf8::basic::from_utf8(bytes).is_ok();
        if self.buffers[column].needs_utf8() && !is_utf8() {
            return self
                .put_null_instead(column, self.type_fault(column, bytes, "it is not UTF-8"));
        }
        self.put(column, bytes, bytes.len())
    }

    #[inline(always)]
    fn put(&mut self, column: usize, bytes: &[u8], length: usize) -> Result<(), Fault> {
        self.other_bytes += length;
        if let Some(note) = self.buffers[column].push(bytes, length, &mut self.zones) {
            return self.note(column, &bytes[..length], *note);
        }
        self.open_values += 1;
        Ok(())
    }

    /// Like [`Self::put_text`] for text that the plugin made of a typed value. Options such as
    /// `DECIMAL MARK`, which say how the input is written, do not apply to it.
    pub fn put_plain(&mut self, column: usize, text: &str) -> Result<(), Fault> {
        if !matches!(self.buffers[column].way, Way::Styled(_)) {
            return self.put_text(column, text);
        }
        if let Some(note) = self.buffers[column].push_plain(text.as_bytes(), &mut self.zones) {
            return self.note(column, text.as_bytes(), *note);
        }
        self.open_values += 1;
        Ok(())
    }

    /// Like [`Self::put_plain`] for a value that the input gives as a number. A date or a time takes one
    /// only by its `FORMAT`, and a timestamp also as an epoch whose size shows its unit.
    pub fn put_number(&mut self, column: usize, text: &str) -> Result<(), Fault> {
        if !self.buffers[column].takes_numbers() {
            match self.buffers[column].epoch(text.as_bytes()) {
                Some(moment) => self.put_plain(column, &moment),
                None => self.put_misfit(column, text.as_bytes(), notes::IS_A_NUMBER),
            }
        } else if self.columns[column].data_type.is_temporal() {
            self.put_text(column, text)
        } else {
            self.put_plain(column, text)
        }
    }

    /// Stores a number. A column of another type converts it as [`Self::put_number`] does.
    #[inline]
    pub fn put_integer(&mut self, column: usize, value: i64) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Integer { min, max } if (min..=max).contains(&value) => {
                self.put_exact(column, value.to_le_bytes())
            }
            _ => self.put_number(column, &value.to_string()),
        }
    }

    #[inline]
    pub fn put_float(&mut self, column: usize, value: f64) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Float if !self.buffers[column].is_narrow() => {
                self.put_exact(column, value.to_le_bytes())
            }
            _ => self.put_number(column, &format!("{value:?}")),
        }
    }

    #[inline]
    pub fn put_boolean(&mut self, column: usize, value: bool) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Boolean => self.put_exact(column, [u8::from(value)]),
            _ => self.put_text(column, if value { "true" } else { "false" }),
        }
    }

    /// Stores days from 1970-01-01.
    #[inline]
    pub fn put_date(&mut self, column: usize, days: i32) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Date => self.put_exact(column, days.to_le_bytes()),
            _ => self.put_plain(column, &convert::show::date(days)),
        }
    }

    /// Stores microseconds from 1970-01-01, in UTC or on a clock of no zone.
    #[inline]
    pub fn put_timestamp(&mut self, column: usize, micros: i64, is_utc: bool) -> Result<(), Fault> {
        match (self.columns[column].data_type, is_utc) {
            (DataType::Timestamp, _) | (DataType::TimestampTz, true)
                if !self.buffers[column].is_narrow() =>
            {
                self.put_exact(column, micros.to_le_bytes())
            }
            _ => {
                self.put_plain(column, &convert::show::timestamp(i128::from(micros) * 1000, is_utc))
            }
        }
    }

    /// Stores `value` divided by ten to the `scale`.
    #[inline]
    pub fn put_decimal(&mut self, column: usize, value: i128, scale: u8) -> Result<(), Fault> {
        match self.columns[column].data_type {
            DataType::Numeric { precision, scale: own }
                if own == scale
                    && value.unsigned_abs() < convert::POWERS_OF_TEN[usize::from(precision)] =>
            {
                self.put_exact(column, value.to_le_bytes())
            }
            _ => self.put_number(column, &convert::show::decimal(&value.to_string(), scale.into())),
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

    /// Ends a row that came from `source`. A column with no value gets NULL.
    #[inline(always)]
    pub fn finish_row(&mut self, source: Span) -> Result<(), Fault> {
        if self.open_values < self.columns.len()
            || !self.open_warnings.is_empty()
            || self.has_extras()
        {
            self.complete_row()?;
        }
        self.open_values = 0;
        self.sources.push(source);
        Ok(())
    }

    #[inline(never)]
    fn complete_row(&mut self) -> Result<(), Fault> {
        for column in 0..self.columns.len() {
            if self.buffers[column].length == self.sources.len() {
                self.put_null(column)?;
            }
        }
        self.open_warnings.drain(..).for_each(|warning| warning.add_to(&mut self.warnings));
        self.close_extras();
        Ok(())
    }

    /// Takes the changes that were made to the open row's values, for a host that counts them itself.
    #[doc(hidden)]
    pub fn take_open_warnings(&mut self) -> impl Iterator<Item = Warning> {
        self.open_warnings.drain(..)
    }

    /// Forgets the values of the open row.
    pub fn discard_row(&mut self) {
        self.buffers.iter_mut().for_each(|buffer| buffer.truncate(self.sources.len()));
        self.open_warnings.clear();
        self.extras.open.clear();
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

    /// Adds to this call's result a property that the WIT's `rows` lists.
    pub fn add_property(&mut self, name: &str, value: impl ToString) {
        self.properties.push(Property::new(name, value));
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
        let mut columns = vec![Array::default(); self.buffers.len()];
        for (index, buffer) in self.buffers.iter_mut().enumerate() {
            buffer.take_into(&mut columns, index);
        }
        Ok(contract::Rows {
            columns,
            sources: std::mem::take(&mut self.sources),
            rejects: std::mem::take(&mut self.rejects),
            warnings: std::mem::take(&mut self.warnings),
            progress,
            properties: std::mem::take(&mut self.properties),
        })
    }
}
