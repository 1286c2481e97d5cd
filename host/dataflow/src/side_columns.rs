//! The side columns of the messages that are still in the chain, found by their offsets.

use std::collections::VecDeque;

use arrow_array::{Array, ArrayRef, new_null_array};
use penstock_core::Origin;
use penstock_runtime::arrow_field;
use penstock_sdk::Column;

pub(crate) struct SideColumnStore {
    columns: Vec<Column>,
    /// The offsets and the columns of each piece, oldest first.
    pieces: VecDeque<(Vec<i64>, Vec<ArrayRef>)>,
}

/// For each of some rows, its piece and its place in that piece.
pub(crate) struct RowPlaces(Vec<(usize, usize)>);

impl SideColumnStore {
    pub(crate) fn new(columns: &[Column]) -> Self {
        Self { columns: columns.to_vec(), pieces: VecDeque::new() }
    }

    pub(crate) fn push(&mut self, positions: Vec<i64>, side: Vec<ArrayRef>) {
        if !side.is_empty() && !positions.is_empty() {
            self.pieces.push_back((positions, side));
        }
    }

    /// Forgets the pieces that lie wholly before `position`, but for the latest.
    pub(crate) fn forget_before(&mut self, position: i64) {
        while self.pieces.len() > 1 && self.pieces[0].0.last() < Some(&position) {
            self.pieces.pop_front();
        }
    }

    /// A row that is not from exactly one message is not found, and gets NULLs.
    pub(crate) fn find(&self, origins: impl Iterator<Item = Origin>) -> RowPlaces {
        let find = |Origin { first, last }: Origin| {
            let piece =
                self.pieces.partition_point(|(positions, _)| positions.last() < Some(&last));
            let (positions, _) = self.pieces.get(piece).filter(|_| first == last)?;
            // Most partitions have no gaps.
            let guess = usize::try_from(last - positions[0]).ok()?;
            let row = if positions.get(guess) == Some(&last) {
                guess
            } else {
                positions.binary_search(&last).ok()?
            };
            Some((piece, row))
        };
        RowPlaces(origins.map(|origin| find(origin).unwrap_or((self.pieces.len(), 0))).collect())
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.name == name)
    }

    /// The source's description of a column that the load asked it for, and its place in a piece.
    pub(crate) fn column(&self, name: &str) -> (usize, &Column) {
        let found = self.columns.iter().enumerate().find(|(_, column)| column.name == name);
        found.expect("the wiring lists every side column")
    }

    pub(crate) fn gather(&self, name: &str, found: &RowPlaces) -> ArrayRef {
        let (index, column) = self.column(name);
        let null = new_null_array(arrow_field(column).data_type(), 1);
        let arrays = self.pieces.iter().map(|(_, side)| &*side[index]).chain([&*null]);
        let arrays: Vec<&dyn Array> = arrays.collect();
        arrow_select::interleave::interleave(&arrays, &found.0)
            .expect("a source keeps to its own types")
    }
}
