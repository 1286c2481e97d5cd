//! Where the dataflow leaves rows and rejects.

use arrow_array::RecordBatch;
use penstock_core::{Reject, Result, Written};

use crate::error::LoadError;

/// Takes the rounds of one load. What it writes belongs to one transaction, which the caller of
/// [`run`](crate::run) opens and ends. So a load that fails leaves nothing behind, and rows never land
/// without their rejects.
pub trait Sink {
    /// Takes batches that have the schema of the plan. It may name rows in its answer only if the plan
    /// [keeps records](crate::Plan::keeps_records); those that it refuses become rejects.
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError>;

    /// Takes the rejects of the same round.
    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError>;

    /// The rows of a group, if it stores rows in groups and can write whole groups side by side.
    fn row_group(&self) -> Option<usize> {
        None
    }

    /// Takes the last rejects of a load that has failed, for a place that no rollback empties.
    fn note_rejects(&mut self, _: &[Reject]) {}
}
