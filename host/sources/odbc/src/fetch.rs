//! Runs a query and fetches its rows, in blocks of columns where that cannot cut a value.
//!
//! A value longer than its buffer has to be asked for again. Inside a block only psqlODBC does
//! that right: MariaDB's driver gives empty values and skips rows. So with any other driver, a
//! result that has a column of unknown length is fetched a row at a time.

use std::ptr;

use arrow_array::ArrayRef;
use odbc_api::handles::Statement as _;
use odbc_api::sys::{self, CDataType, StatementAttribute};
use penstock_odbc_rewrite::Dialect;

use crate::batch::Batch;
use crate::column::RemoteColumn;
use crate::remote::{Remote, Statement, terminator};
use crate::{Options, Result};

/// Without `rowset`, a block has as many rows as fit these bytes, and starts small.
const BLOCK_BYTES: usize = 4 << 20;
const FIRST_ROWS: usize = 16;
const MAX_ROWS: usize = 2048;

/// The most bytes of a block's buffers, whatever `rowset` says.
const MAX_BLOCK_BYTES: usize = 256 << 20;

/// A buffer that can grow starts and ends at these widths.
const FIRST_WIDTH: usize = 64;
const MAX_WIDTH: usize = 16 << 10;

const ROW_ERROR: u16 = 5;

pub(crate) type OnArrays<'a> = &'a mut dyn FnMut(Vec<ArrayRef>) -> Result<()>;

/// `check` sees the result's columns before any row is fetched.
pub(crate) fn run(
    remote: &Remote,
    sql: &str,
    check: &dyn Fn(&[RemoteColumn]) -> Result<()>,
    options: &Options,
    sink: OnArrays<'_>,
) -> Result<()> {
    let mut statement = Statement::new(remote)?;
    statement.execute(sql)?;
    let columns = match statement.columns()? {
        none if none.is_empty() => statement.next_result()?.ok_or("the query gives no result")?,
        columns => columns,
    };
    check(&columns)?;
    let as_text = options.oracle_quirk.unwrap_or(remote.is_oracle);
    let kinds: Vec<_> =
        columns.iter().map(|it| it.c_type(remote.dialect, as_text, remote.is_wide)).collect();
    let widths = columns.iter().zip(&kinds).map(|(column, kind)| match kind {
        CDataType::SBigInt | CDataType::Double => Some(8),
        _ if remote.is_psqlodbc => Some(FIRST_WIDTH),
        _ if remote.dialect == Dialect::Sqlite => None,
        _ => column.longest().map(|longest| (longest + 2).next_multiple_of(8)),
    });
    let mut batch = Batch::new(&kinds, remote.dialect == Dialect::Sqlite);
    let further = match widths.collect::<Option<Vec<usize>>>().filter(|_| options.rowset != Some(1))
    {
        Some(widths) => {
            let mut block = Block::new(statement, &kinds, widths);
            block.drain(options.rowset, &mut batch, sink)?;
            block.statement.next_result()?
        }
        None => {
            by_row(&mut statement, &kinds, &mut batch, sink)?;
            statement.next_result()?
        }
    };
    if further.is_some() {
        return Err("the query gives more than one result".into());
    }
    batch.take().map_or(Ok(()), sink)
}

pub(crate) fn check_count(given: usize, wanted: usize) -> Result<()> {
    if given == wanted {
        Ok(())
    } else {
        Err(format!("the query gives {given} columns, but {wanted} are read"))
    }
}

fn by_row(
    statement: &mut Statement<'_>,
    kinds: &[CDataType],
    batch: &mut Batch,
    sink: OnArrays<'_>,
) -> Result<()> {
    let mut value = Vec::new();
    while statement.fetch()? {
        for (column, &kind) in kinds.iter().enumerate() {
            value.clear();
            let is_there = statement.read(column, kind, &mut value)?;
            batch.push(column, is_there.then_some(&value));
        }
        batch.end_row().map_or(Ok(()), &mut *sink)?;
    }
    Ok(())
}

struct Buffer {
    kind: CDataType,
    /// A multiple of eight, so that numbers are aligned as the allocation is.
    width: usize,
    /// The length of the longest value that did not fit.
    overflow: usize,
    values: Vec<u8>,
    lengths: Vec<isize>,
}

struct Block<'a> {
    /// It comes first, so that it is freed before the buffers that are bound to it.
    statement: Statement<'a>,
    buffers: Vec<Buffer>,
    statuses: Vec<u16>,
    /// One number, on the heap since the driver keeps its address.
    fetched: Vec<usize>,
}

impl<'a> Block<'a> {
    fn new(statement: Statement<'a>, kinds: &[CDataType], widths: Vec<usize>) -> Self {
        let buffer = |(&kind, width)| Buffer {
            kind,
            width,
            overflow: 0,
            values: Vec::new(),
            lengths: Vec::new(),
        };
        let buffers = kinds.iter().zip(widths).map(buffer).collect();
        Self { statement, buffers, statuses: Vec::new(), fetched: vec![0] }
    }

    fn drain(
        &mut self,
        rowset: Option<usize>,
        batch: &mut Batch,
        sink: OnArrays<'_>,
    ) -> Result<()> {
        let mut rows = rowset.unwrap_or(FIRST_ROWS);
        let mut long_bytes = 0;
        loop {
            let grew = self.widen();
            let width: usize = self.buffers.iter().map(|buffer| buffer.width + 8).sum();
            let fitting = match rowset {
                Some(_) => MAX_BLOCK_BYTES / width,
                None => BLOCK_BYTES / (width + long_bytes / self.fetched[0].max(1)),
            };
            rows = rows.min(fitting).max(1);
            if grew || rows != self.statuses.len() {
                self.bind(rows)?;
            }
            if !self.statement.fetch()? {
                return Ok(());
            }
            long_bytes = self.copy(batch, sink)?;
            rows = rowset.unwrap_or(MAX_ROWS.min(rows * 4));
        }
    }

    fn widen(&mut self) -> bool {
        let mut grew = false;
        for buffer in self.buffers.iter_mut().filter(|buffer| buffer.overflow > 0) {
            let width =
                (std::mem::take(&mut buffer.overflow) + 1).next_power_of_two().min(MAX_WIDTH);
            grew |= width > buffer.width;
            buffer.width = buffer.width.max(width);
        }
        grew
    }

    fn bind(&mut self, rows: usize) -> Result<()> {
        let handle = self.statement.handle.as_sys();
        self.statuses = vec![0; rows];
        for (attribute, value) in [
            (StatementAttribute::RowArraySize, ptr::without_provenance_mut(rows)),
            (StatementAttribute::RowStatusPtr, self.statuses.as_mut_ptr().cast()),
            (StatementAttribute::RowsFetchedPtr, self.fetched.as_mut_ptr().cast()),
        ] {
            // SAFETY: both vectors have the size that the driver expects, and outlive the statement.
            self.statement.check(unsafe { sys::SQLSetStmtAttr(handle, attribute, value, 0) })?;
        }
        for (number, buffer) in (1..).zip(&mut self.buffers) {
            (buffer.values, buffer.lengths) = (vec![0; rows * buffer.width], vec![0; rows]);
            let values = buffer.values.as_mut_ptr().cast();
            let lengths = buffer.lengths.as_mut_ptr();
            // SAFETY: they hold `rows` values, and are replaced only here, before the next fetch.
            let result = unsafe {
                sys::SQLBindCol(handle, number, buffer.kind, values, buffer.width as isize, lengths)
            };
            self.statement.check(result)?;
        }
        Ok(())
    }

    /// Gives the bytes of the values that did not fit their buffers.
    fn copy(&mut self, batch: &mut Batch, sink: OnArrays<'_>) -> Result<usize> {
        let rows = self.fetched[0].min(self.statuses.len());
        if self.statuses[..rows].contains(&ROW_ERROR) {
            return Err(self.statement.diagnostics());
        }
        let mut long_bytes = 0;
        for row in 0..rows {
            for (column, buffer) in self.buffers.iter_mut().enumerate() {
                let value = &buffer.values[row * buffer.width..][..buffer.width];
                let room = buffer.width - terminator(buffer.kind);
                match (buffer.lengths[row], buffer.kind) {
                    (sys::NULL_DATA, _) => batch.push(column, None),
                    (_, CDataType::SBigInt | CDataType::Double) => batch.push(column, Some(value)),
                    (length @ 0.., _) if length as usize <= room => {
                        batch.push(column, Some(&value[..length as usize]));
                    }
                    _ => {
                        let value = read_again(&mut self.statement, row, column, buffer.kind)?;
                        buffer.overflow = buffer.overflow.max(value.len());
                        long_bytes += value.len();
                        batch.push(column, Some(&value));
                    }
                }
            }
            batch.end_row().map_or(Ok(()), &mut *sink)?;
        }
        Ok(long_bytes)
    }
}

fn read_again(
    statement: &mut Statement<'_>,
    row: usize,
    column: usize,
    kind: CDataType,
) -> Result<Vec<u8>> {
    if !statement.remote.is_psqlodbc {
        return Err(format!(
            "a value of column {} is longer than the driver says that it can be; rowset=1 reads any length",
            column + 1
        ));
    }
    let handle = statement.handle.as_sys();
    let mut value = Vec::new();
    // SAFETY: this only moves the cursor, within the block that was fetched.
    let moved = unsafe {
        sys::SQLSetPos(handle, row as u64 + 1, sys::Operation::POSITION, sys::Lock::NO_CHANGE)
    };
    statement.check(moved)?;
    statement.read(column, kind, &mut value).map(|_| value)
}
