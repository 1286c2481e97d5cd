//! What the pipeline asks of a target.

use arrow_array::RecordBatch;
use penstock_core::Reject;

use crate::LoadError;

/// Everything written belongs to one transaction, which the caller of [`run`](crate::run) opens
/// and ends. So a load that fails leaves nothing behind, and rows never land without their rejects.
pub trait Target {
    /// The batches have the schema of the plan. Their rows may be stored in any order.
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<(), LoadError>;

    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError>;

    /// Set if it stores rows in groups of this many, and can write whole groups side by side.
    fn row_group(&self) -> Option<usize> {
        None
    }

    /// The rows that it would refuse, counted over all the batches, each once and with its reason.
    /// It is asked only if the plan screens rows.
    fn screen(&mut self, _: &[RecordBatch]) -> Result<Vec<(usize, String)>, LoadError> {
        Ok(Vec::new())
    }

    /// The last rejects of a load that has failed, for a place that no rollback empties.
    fn note_rejects(&mut self, _: &[Reject]) {}
}
