//! What the dataflow and the targets agree on about the batches of a load.

use arrow_array::ArrayRef;

/// Ends the name of each column that Penstock adds to a batch for its own use. No column that is loaded
/// may have it in its name, so the two never clash.
pub const INTERNAL_MARK: char = '\u{1F}';

/// The name of a column that Penstock adds to a batch for its own use.
pub fn internal_name(purpose: &str) -> String {
    format!("penstock {purpose}{INTERNAL_MARK}")
}

/// The boolean column of an upsert's batches that is true for a tombstone, and NULL for any other row.
pub const DELETED: &str = "penstock deleted\u{1F}";

/// The last column of a batch in which some rows have extras, as the WIT's `rows` describes them: new fields, values
/// that need a wider column, and what a change event says of its row. Other batches of the same load lack it.
pub const EXTRAS: &str = "penstock extras\u{1F}";

/// The stage of a tombstone's reject, whose data is the message's key.
pub const UPSERT_STAGE: &str = "UPSERT KEY";

/// A target's test for values that it cannot hold. It takes the columns of a batch, and gives each row
/// that has such a value, with a reason.
pub type Check = dyn Fn(&[ArrayRef]) -> Vec<(usize, String)> + Send + Sync;
