//! What the writer takes at once, and how large that grows.

use std::sync::Arc;

use arrow_array::{RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use penstock_core::{EXTRAS, Reject};

use crate::error::LoadError;

/// A round grows with the cores that can write it, up to a bound on the load's memory.
const BYTES_PER_CORE: usize = 8 << 20;
const MAX_BYTES: usize = 128 << 20;

/// It may grow further, to give each core one of the target's groups of rows.
const GROUPED_BYTES_PER_CORE: usize = 32 << 20;
const MAX_GROUPED_BYTES: usize = 256 << 20;

#[derive(Default)]
pub(crate) struct Round {
    pub batches: Vec<RecordBatch>,
    /// For some batches, the number of the first row and the reject that each row would be.
    pub records: Vec<(usize, Vec<Reject>)>,
    pub rejects: Vec<Reject>,
    pub is_last: bool,
    pub rows: usize,
    pub bytes: usize,
}

impl Round {
    /// The reject that a row would be. A sink names only those rows that have one.
    pub(crate) fn record(&self, row: usize) -> Result<&Reject, LoadError> {
        let before = &self.records[..self.records.partition_point(|(first, _)| *first <= row)];
        let record = before.last().and_then(|(first, records)| records.get(row - first));
        record.ok_or_else(|| {
            LoadError::Internal("the table names a row whose record was not kept".into())
        })
    }
}

pub(crate) struct RoundSize {
    cores: usize,
    row_group: Option<usize>,
}

impl RoundSize {
    pub(crate) fn new(cores: usize, row_group: Option<usize>) -> Self {
        Self { cores, row_group: row_group.filter(|_| cores > 1) }
    }

    pub(crate) fn is_full(&self, round: &Round) -> bool {
        let lacks_groups = self.row_group.is_some_and(|group| round.rows < group * self.cores);
        let limit = if lacks_groups {
            (self.cores * GROUPED_BYTES_PER_CORE).min(MAX_GROUPED_BYTES)
        } else {
            (self.cores * BYTES_PER_CORE).min(MAX_BYTES)
        };
        round.bytes >= limit
    }

    /// Takes the rows after the last whole group out of a full round, to start the next.
    pub(crate) fn split_rest(&self, round: &mut Round) -> Round {
        let group = self.row_group.filter(|&group| {
            self.is_full(round) && round.rows >= group && round.records.is_empty()
        });
        let rows = group.map_or(0, |group| round.rows % group);
        round.rows -= rows;
        let batches = split_off_rows(&mut round.batches, round.rows);
        let bytes = batches.iter().map(RecordBatch::get_array_memory_size).sum();
        Round { batches, rows, bytes, ..Round::default() }
    }
}

/// Adds the column [`EXTRAS`], if any row has some.
pub(crate) fn with_extras(rows: RecordBatch, extras: Vec<(usize, String)>) -> RecordBatch {
    if extras.is_empty() {
        return rows;
    }
    let mut texts: Vec<Option<String>> = vec![None; rows.num_rows()];
    for (row, entries) in extras {
        texts[row] = Some(
            texts[row].take().map(|earlier| format!("{earlier},{entries}")).unwrap_or(entries),
        );
    }
    let (schema, mut columns, _) = rows.into_parts();
    columns.push(Arc::new(StringArray::from(texts)));
    let fields: Vec<_> = schema
        .fields()
        .iter()
        .cloned()
        .chain([Field::new(EXTRAS, DataType::Utf8, true).into()])
        .collect();
    RecordBatch::try_new(Schema::new(fields).into(), columns).expect("it has a text for each row")
}

/// Leaves the first `rows` in `batches`, and gives the others. Nothing is copied.
pub fn split_off_rows(batches: &mut Vec<RecordBatch>, mut rows: usize) -> Vec<RecordBatch> {
    let is_cut =
        |batch: &RecordBatch| rows.checked_sub(batch.num_rows()).map(|left| rows = left).is_none();
    let Some(index) = batches.iter().position(is_cut) else { return Vec::new() };
    let mut rest = batches.split_off(index);
    if rows > 0 {
        batches.push(rest[0].slice(0, rows));
        rest[0] = rest[0].slice(rows, rest[0].num_rows() - rows);
    }
    rest
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::cast::AsArray;
    use arrow_array::types::Int64Type;
    use arrow_array::{ArrayRef, Int64Array};

    use super::*;

    fn round(ends: &[i64], bytes: usize) -> Round {
        let batch = |ends: &[i64]| {
            let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(ends[0]..ends[1]));
            RecordBatch::try_from_iter([("id", ids)]).unwrap()
        };
        let rows = ends[ends.len() - 1] as usize;
        Round { batches: ends.windows(2).map(batch).collect(), rows, bytes, ..Round::default() }
    }

    fn ids(round: &Round) -> Vec<i64> {
        let of =
            |batch: &RecordBatch| batch.column(0).as_primitive::<Int64Type>().values().to_vec();
        round.batches.iter().flat_map(of).collect()
    }

    #[test]
    fn a_full_round_keeps_whole_groups_and_the_next_has_every_other_row() {
        for (group, kept) in [(1, 11), (2, 10), (3, 9), (4, 8), (7, 7), (12, 11)] {
            let mut first = round(&[0, 3, 8, 11], MAX_GROUPED_BYTES);
            let rest = RoundSize::new(2, Some(group)).split_rest(&mut first);
            assert_eq!((ids(&first), ids(&rest)), ((0..kept).collect(), (kept..11).collect()));
            assert_eq!((first.rows as i64, rest.rows as i64), (kept, 11 - kept));
        }
    }

    #[test]
    fn a_round_waits_for_its_groups_within_a_bound_and_a_slow_one_goes_whole() {
        let size = RoundSize::new(2, Some(4));
        assert!(size.is_full(&round(&[0, 8], 2 * BYTES_PER_CORE)));
        assert!(!size.is_full(&round(&[0, 7], 2 * BYTES_PER_CORE)));
        assert!(size.is_full(&round(&[0, 7], 2 * GROUPED_BYTES_PER_CORE)));
        assert!(size.split_rest(&mut round(&[0, 11], 1)).batches.is_empty());
    }
}
