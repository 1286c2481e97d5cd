//! A table as the target of a load.
//!
//! One bad row fails a whole `COPY`. So to screen rows is to write them under a savepoint, and after an
//! error each part, down to the rows that cause one.

use arrow_array::RecordBatch;
use penstock_dataflow::LoadError;
use penstock_duckdb::{EngineError, numbered, row_numbers};

use crate::insertion::Route;
use crate::{Connection, Insertion, ServerError};

/// Each row's number and the reason for refusing it.
type Refused = Vec<(usize, String)>;

/// Writes rows in the connection's open transaction. Its methods are those of the pipeline's `Target`.
pub struct TableTarget<'a> {
    insertion: &'a mut Insertion,
    connection: &'a Connection,
    embedded: &'a penstock_duckdb::Connection,
    written: u64,
    /// Set if the rows that come next were written when they were screened. It says how many were.
    screened: Option<u64>,
}

/// Why rows were not written.
struct Fault {
    error: ServerError,
    /// Whether a field is no value of its type, which is a reject in any load.
    is_of_field: bool,
}

impl From<ServerError> for Fault {
    fn from(error: ServerError) -> Self {
        Self { error, is_of_field: false }
    }
}

impl<'a> TableTarget<'a> {
    pub(crate) fn new(
        insertion: &'a mut Insertion,
        connection: &'a Connection,
        embedded: &'a penstock_duckdb::Connection,
    ) -> Self {
        Self { insertion, connection, embedded, written: 0, screened: None }
    }

    pub fn rows_written(&self) -> u64 {
        self.written
    }

    /// Takes numbered rows. Gives how many it wrote, and those that it left out.
    fn write(&self, rows: &RecordBatch) -> Result<(u64, Refused), Fault> {
        let Self { insertion, connection, embedded, .. } = self;
        let staging = match &insertion.route {
            Route::Direct(into, columns) => {
                let written = connection.copy(into, columns, std::slice::from_ref(rows))?;
                return Ok((written, Vec::new()));
            }
            Route::Staged(staging) => staging,
        };
        let rows = embedded.compute(&insertion.computed, rows).map_err(ServerError::from)?;
        staging.fill(connection, &rows)?;
        staging.try_casts(connection).map_err(|error| Fault { error, is_of_field: true })?;
        let mut refused = staging.take_refused(connection)?;
        let count = rows.num_rows() - refused.len();
        let made = staging.empty(connection, count)?;
        // One record can give several rows.
        refused.sort();
        refused.dedup_by_key(|(row, _)| *row);
        Ok((if insertion.is_upsert { count as u64 } else { made }, refused))
    }

    /// Gives how many it wrote.
    fn write_good(&self, rows: &RecordBatch, refused: &mut Refused) -> Result<u64, ServerError> {
        let count = rows.num_rows();
        match self.connection.attempt(|| self.write(rows)) {
            Ok((written, mut left)) => {
                refused.append(&mut left);
                Ok(written)
            }
            Err(Fault { error, is_of_field })
                if !(error.kind.is_of_row() && (is_of_field || self.insertion.screens_all)) =>
            {
                Err(error)
            }
            Err(Fault { error, .. }) if count == 1 => {
                refused.push((row_numbers(rows)[0] as usize, error.message.replace('\n', ": ")));
                Ok(0)
            }
            Err(Fault { error, .. }) => {
                // A row that the server has named is tried alone, since it may only clash with one
                // before it that is refused too. The rest is halved, or it would be sent for each.
                let (start, end) =
                    error.row.filter(|&row| row < count).map_or((0, 0), |row| (row, row + 1));
                let cuts = [0, start, end, end.midpoint(count), count];
                let parts = cuts.windows(2).filter(|cut| cut[0] < cut[1]);
                parts
                    .map(|cut| self.write_good(&rows.slice(cut[0], cut[1] - cut[0]), refused))
                    .sum()
            }
        }
    }

    pub fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<(), LoadError> {
        let count = batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        let written = match &self.insertion.route {
            _ if let Some(written) = self.screened.take() => written,
            Route::Direct(into, columns) => {
                self.connection.copy(into, columns, &batches).map_err(failed)?
            }
            Route::Staged(_) => match numbered(&batches)? {
                Some(rows) => self.write(&rows).map_err(|fault| failed(fault.error))?.0,
                None => 0,
            },
        };
        if written < count {
            tracing::warn!(
                "a trigger or a rule of the table has left out {} rows",
                count - written
            );
        }
        self.written += written;
        Ok(())
    }

    pub fn screen(&mut self, batches: &[RecordBatch]) -> Result<Refused, LoadError> {
        let mut refused = Vec::new();
        if self.insertion.screens_all {
            // One that is deferred would otherwise fail the commit, where no row can be blamed.
            self.connection.execute_script("SET CONSTRAINTS ALL IMMEDIATE").map_err(failed)?;
        }
        if let Some(rows) = numbered(batches)? {
            self.screened = Some(self.write_good(&rows, &mut refused).map_err(failed)?);
        }
        Ok(refused)
    }
}

fn failed(error: ServerError) -> LoadError {
    EngineError::from(error).into()
}
