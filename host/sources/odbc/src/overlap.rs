//! The last rows of an incremental load, which the next one reads again, and so must know.

use std::collections::HashMap;

use arrow_array::{ArrayRef, BooleanArray};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_select::filter::filter;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Result;

/// The most rows whose digests are kept. Rows with one value are all kept or none.
const MAX_KEPT: usize = 2_000_000;

/// The value from which on rows are read again.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Floor {
    pub value: String,
    pub is_included: bool,
}

/// What is to be done with the rows of one statement.
#[derive(Clone, Copy, Default)]
pub(crate) struct Role {
    /// They may have been loaded before.
    pub is_old: bool,
    /// The next load reads them again.
    pub is_kept: bool,
}

/// The state of a query's checkpoint.
#[derive(Default, Deserialize, Serialize)]
pub(crate) struct Overlap {
    /// A digest of the query that is the same however it is laid out.
    pub query: String,
    pub floor: Option<Floor>,
    /// How many rows lay below the floor.
    pub below: u64,
    /// The [`RowDigest`] of each row from the floor on, in hexadecimal.
    pub rows: String,
}

/// Eight bytes for the row's value in the incremental column, and eight for the whole row.
type RowDigest = [[u8; 8]; 2];

/// Tells new rows from those that were loaded.
#[derive(Default)]
pub(crate) struct Tracker {
    /// The place of the incremental column.
    column: usize,
    /// Whether a row that has changed is loaded again, as it is in an upsert.
    takes_changes: bool,
    /// How many of each loaded row, and of each value, have yet to be met again.
    unmet: HashMap<RowDigest, u32>,
    unmet_values: HashMap<[u8; 8], u32>,
    kept: Vec<RowDigest>,
    /// How many rows were read that the next load does not read again.
    pub passed: u64,
    /// How many rows were left out as changes to loaded ones.
    pub changed: u64,
}

/// Rows that match none that was loaded, each with the digest of its value.
pub(crate) type Unmatched = (Vec<ArrayRef>, Vec<[u8; 8]>);

impl Tracker {
    pub(crate) fn new(overlap: &Overlap, column: usize, takes_changes: bool) -> Result<Self> {
        let mut tracker = Self { column, takes_changes, ..Self::default() };
        let bytes = hex::decode(&overlap.rows).map_err(|_| "its checkpoint cannot be read")?;
        for &row in bytes.as_chunks::<8>().0.as_chunks::<2>().0 {
            *tracker.unmet.entry(row).or_default() += 1;
            *tracker.unmet_values.entry(row[0]).or_default() += 1;
        }
        Ok(tracker)
    }

    /// Notes rows. Of those that may be old, it gives back the ones that it does not know.
    pub(crate) fn note(&mut self, role: Role, arrays: Vec<ArrayRef>) -> Result<Unmatched> {
        let rows =
            if role.is_old || role.is_kept { digests(&arrays, self.column)? } else { Vec::new() };
        if !role.is_kept {
            self.passed += arrays.first().map_or(0, |array| array.len() as u64);
        } else if self.kept.len() < MAX_KEPT {
            self.kept.extend(&rows);
        } else if !self.takes_changes {
            return Err(format!(
                "more than {MAX_KEPT} of the last rows share a value, too many to tell a late one from; give a finer column, or a key"
            ));
        }
        if !role.is_old {
            return Ok((arrays, Vec::new()));
        }
        let mut values = Vec::new();
        let is_unknown = |row: &RowDigest| {
            let is_known =
                take(self.unmet.get_mut(row)) && take(self.unmet_values.get_mut(&row[0]));
            values.extend((!is_known).then_some(row[0]));
            Some(!is_known)
        };
        let unknown = filtered(&arrays, &rows.iter().map(is_unknown).collect())?;
        Ok((unknown, values))
    }

    /// Once their statement has ended, gives those of its unknown rows that are to be loaded. One is taken for a change
    /// if a loaded row with its value is gone.
    pub(crate) fn settle(&mut self, (arrays, values): Unmatched) -> Result<Vec<ArrayRef>> {
        let is_new =
            |value: &[u8; 8]| Some(self.takes_changes || !take(self.unmet_values.get_mut(value)));
        let is_new: BooleanArray = values.iter().map(is_new).collect();
        self.changed += is_new.false_count() as u64;
        filtered(&arrays, &is_new)
    }

    /// The next [`Overlap::rows`].
    pub(crate) fn kept(&mut self) -> String {
        self.kept.sort_unstable();
        hex::encode(self.kept.as_flattened().as_flattened())
    }
}

/// Takes one from a count, and says whether there was one.
fn take(count: Option<&mut u32>) -> bool {
    count.filter(|count| **count > 0).map(|count| *count -= 1).is_some()
}

fn filtered(arrays: &[ArrayRef], is_kept: &BooleanArray) -> Result<Vec<ArrayRef>> {
    arrays.iter().map(|array| filter(array, is_kept).map_err(|error| error.to_string())).collect()
}

/// They are of the values' text, which stays the same whichever arrays a driver's rows come in.
fn digests(arrays: &[ArrayRef], column: usize) -> Result<Vec<RowDigest>> {
    let options = FormatOptions::new().with_null("\0");
    let columns = arrays
        .iter()
        .map(|array| ArrayFormatter::try_new(array, &options))
        .collect::<Result<Vec<_>, _>>();
    let columns = columns.map_err(|error| error.to_string())?;
    let short = |text: &str| Sha256::digest(text).as_chunks::<8>().0[0];
    let digest = |row: usize| {
        let values: Vec<String> =
            columns.iter().map(|column| column.value(row).to_string()).collect();
        [short(&values[column]), short(&format!("{values:?}"))]
    };
    Ok((0..arrays.first().map_or(0, |array| array.len())).map(digest).collect())
}
