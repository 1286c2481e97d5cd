//! Where the dataflow leaves rows and rejects.

use arrow_array::RecordBatch;
use penstock_core::{Error, Reject, Result, Written};
use penstock_runtime::{State, StateChanges};

use crate::error::LoadError;

/// Takes the rounds of one load. What it writes belongs to one transaction, which the caller of
/// [`run`](crate::run) opens and ends. So a load that fails leaves nothing behind, and rows never land
/// without their rejects.
pub trait Sink {
    /// Takes batches that have the schema of the plan. It may name rows in its answer only if the plan
    /// [keeps records](crate::Plan::keeps_records), or if their batch has [`EXTRAS`](penstock_core::EXTRAS) too. Those that it
    /// refuses become rejects.
    fn write_rows(&mut self, batches: Vec<RecordBatch>) -> Result<Written, LoadError>;

    /// Takes the rejects of the same round.
    fn write_rejects(&mut self, rejects: &[Reject]) -> Result<(), LoadError>;

    /// The rows of a group, if it stores rows in groups and can write whole groups side by side.
    fn row_group(&self) -> Option<usize> {
        None
    }

    /// Takes the last rejects of a load that has failed, for a place that no rollback empties.
    fn note_rejects(&mut self, _: &[Reject]) {}

    /// Where plugins' states commit with the rows. Without it they start empty, and end with the load.
    fn states(&self) -> Option<&dyn StateStore> {
        None
    }

    /// Finds rows in a table that the plan grants.
    fn look_up(&self, _: &Question) -> Result<FoundRows> {
        Err(Error::invalid("only a load into a table can look rows up"))
    }
}

/// Keeps plugins' states in a load's transaction.
pub trait StateStore {
    /// The state with this name, which is a partition's unless it `is_of_files`. `None` means that it is not kept.
    fn read(&self, name: &str, is_of_files: bool) -> Result<Option<State>>;

    /// It fails with a conflict if another load has changed the state since it was read.
    fn write(&self, name: &str, changes: StateChanges) -> Result<()>;
}

/// The rows that a plugin wants of a table.
pub struct Question {
    pub table: String,
    pub column: String,
    /// The texts of the values that the column is to have, if not any.
    pub keys: Option<Vec<String>>,
    /// The most rows and bytes that are of use.
    pub most: Option<(usize, usize)>,
}

/// The text of each row's key, and the row as a JSON object. There are none if they are more than was of use.
pub type FoundRows = Option<Vec<(String, String)>>;
