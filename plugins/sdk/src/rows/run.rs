//! Runs of plain records, converted a column at a time.
//!
//! A parser first notes where each value of a hundred records lies. Each column then has a loop of
//! its own, with no choice of type inside it. A run ends before the first row that would be rejected
//! or warned of, which the parser then puts in the usual way. So the rows are the same either way.

use super::Rows;
use crate::Span;

/// The cells of a run stay in the nearest cache.
const MAX_CELLS: usize = 2048;
const MAX_ROWS: usize = 128;

/// A run of fewer rows costs more than it saves.
const MIN_ROWS: usize = 4;

/// After runs that were too short, ever more records go by before the next try, up to so many.
const MAX_REST: usize = 256;

/// Where a value lies in the text, or past its end in the decoded values.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    start: u32,
    length: u32,
}

const NULL: Cell = Cell { start: u32::MAX, length: u32::MAX };

/// Where the values of one record lie. A column that is not set is NULL.
pub struct Cells<'a> {
    cells: &'a mut [Cell],
    decoded: &'a mut Vec<u8>,
    text_length: usize,
}

impl Cells<'_> {
    /// The value is `text[start..end]`.
    #[inline(always)]
    pub fn set(&mut self, column: usize, start: usize, end: usize) {
        self.cells[column] = Cell { start: start as u32, length: (end - start) as u32 };
    }

    /// For a value that is not in the text as it stands, such as one with escapes. It must be UTF-8.
    pub fn set_decoded(&mut self, column: usize, value: &[u8]) {
        let start = self.text_length + 1 + self.decoded.len();
        self.decoded.extend_from_slice(value);
        self.set(column, start, start + value.len());
    }
}

/// One column of a run.
#[derive(Clone, Copy)]
pub(super) struct RunColumn<'a> {
    text: &'a [u8],
    decoded: &'a [u8],
    cells: &'a [Cell],
    width: usize,
    column: usize,
}

impl<'a> RunColumn<'a> {
    pub(super) fn rows(self) -> usize {
        self.cells.len() / self.width
    }

    pub(super) fn first(self, rows: usize) -> Self {
        Self { cells: &self.cells[..rows * self.width], ..self }
    }

    #[inline(always)]
    fn cells(self) -> impl Iterator<Item = Cell> {
        self.cells.chunks_exact(self.width).map(move |row| row[self.column])
    }

    /// The length of each value, with zero for NULL.
    #[inline(always)]
    pub(super) fn lengths(self) -> impl Iterator<Item = usize> {
        self.cells().map(|cell| if cell.start == NULL.start { 0 } else { cell.length as usize })
    }

    /// Each value with the bytes that lie behind it, and its own length.
    #[inline(always)]
    pub(super) fn values(self) -> impl Iterator<Item = Option<(&'a [u8], usize)>> {
        self.cells().map(move |Cell { start, length }| {
            let start = start as usize;
            let decoded = || self.decoded.get(start - self.text.len() - 1..);
            Some((self.text.get(start..).or_else(decoded)?, length as usize))
        })
    }
}

#[derive(Default)]
pub(super) struct Run {
    cells: Vec<Cell>,
    decoded: Vec<u8>,
    /// The rows of the last run. The next is at most twice as long, so that little is found in vain.
    last_rows: usize,
    short_runs: u32,
    rest: usize,
}

impl Rows {
    /// Adds a run of rows, faster than one at a time, and gives the source of the last. No row may be open.
    ///
    /// `find` notes the values of the next record in `text` and gives its source, or `None` if that
    /// record is not plain. Fewer rows may be added than were found. If none are, put one record in
    /// the usual way before the next call.
    #[inline(always)]
    pub fn put_run(
        &mut self,
        text: &str,
        mut find: impl FnMut(&mut Cells<'_>) -> Option<Span>,
    ) -> Option<Span> {
        if let Some(rest) = self.run.rest.checked_sub(1) {
            self.run.rest = rest;
            return None;
        }
        let (before, wanted) = (self.sources.len(), self.begin_run()?);
        let Run { cells, decoded, .. } = &mut self.run;
        for cells in cells.chunks_exact_mut(self.columns.len()) {
            let Some(source) = find(&mut Cells { cells, decoded, text_length: text.len() }) else {
                break;
            };
            self.sources.push(source);
        }
        self.end_run(text, before, wanted)
    }

    /// Gives the most rows that the run may have.
    fn begin_run(&mut self) -> Option<usize> {
        let used = self.sources.len() * self.row_bytes + self.other_bytes;
        let room = self.limit.checked_sub(used)?.div_ceil(self.row_bytes);
        let most = MAX_CELLS.checked_div(self.columns.len())?.clamp(2 * MIN_ROWS, MAX_ROWS);
        let rows = (2 * self.run.last_rows).clamp(MIN_ROWS, most).min(room);
        self.run.decoded.clear();
        self.run.cells.clear();
        self.run.cells.resize(rows * self.columns.len(), NULL);
        Some(rows)
    }

    #[inline(never)]
    fn end_run(&mut self, text: &str, before: usize, wanted: usize) -> Option<Span> {
        let (run, width) = (&mut self.run, self.columns.len());
        let (found, text) = (self.sources.len() - before, text.as_bytes());
        let values = |column: usize, rows: usize| {
            RunColumn { text, decoded: &run.decoded, cells: &run.cells, width, column }.first(rows)
        };
        let mut rows = found;
        for (index, (buffer, column)) in self.buffers.iter_mut().zip(&self.columns).enumerate() {
            if column.not_null {
                rows = values(index, rows).values().take_while(Option::is_some).count();
            }
            if buffer.is_guessed {
                let is_kept = |value: &Option<(&[u8], usize)>| {
                    value.is_none_or(|(bytes, length)| !buffer.would_lose(&bytes[..length]))
                };
                rows = values(index, rows).values().take_while(is_kept).count();
            }
            let (taken, bytes) = buffer.push_run(values(index, rows), &mut self.zones);
            (rows, self.other_bytes) = (taken, self.other_bytes + bytes);
        }

        run.last_rows = rows;
        run.short_runs = if rows < MIN_ROWS.min(wanted) { run.short_runs + 1 } else { 0 };
        if rows < wanted {
            run.short_runs = run.short_runs.min(2 * MAX_REST.ilog2());
            // Where no row is added, this call is itself the first to rest.
            run.rest = (1 << (run.short_runs / 2)) - usize::from(rows == 0);
        }
        if rows < found {
            self.sources.truncate(before + rows);
            self.discard_row();
        }
        self.sources[before..].last().copied()
    }
}
