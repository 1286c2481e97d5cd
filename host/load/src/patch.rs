//! The rows of one write, while some of their values are replaced and some of them are left out.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryArray, BooleanArray, RecordBatch, new_null_array};
use arrow_schema::SchemaRef;
use arrow_select::concat::concat;
use arrow_select::filter::filter_record_batch;
use arrow_select::interleave::interleave;
use penstock_core::{Check, Error, Result, Written};
use penstock_dataflow::Plan;
use penstock_runtime::{Converted, Converter};
use penstock_sdk::Wanted;

/// A row, and the text of its value in some column.
pub(crate) type Cell<'a> = (usize, Option<Cow<'a, [u8]>>);

pub(crate) struct Patch {
    /// By name. A column that is not here is NULL.
    pub columns: HashMap<String, ArrayRef>,
    pub length: usize,
    /// The rows that become rejects, each with its reason.
    pub refused: BTreeMap<usize, String>,
    /// For each row, whether a later one undoes it, so that it counts as loaded and is not written.
    pub is_undone: Vec<bool>,
}

impl Patch {
    /// Takes the columns of `schema`, with which each batch starts.
    pub(crate) fn new(batches: &[RecordBatch], schema: &SchemaRef) -> Result<Self> {
        let mut columns = HashMap::new();
        for (index, field) in schema.fields().iter().enumerate() {
            let parts: Vec<&dyn Array> =
                batches.iter().map(|batch| &**batch.column(index)).collect();
            columns.insert(field.name().clone(), concat(&parts)?);
        }
        let length = batches.iter().map(RecordBatch::num_rows).sum();
        Ok(Self { columns, length, refused: BTreeMap::new(), is_undone: vec![false; length] })
    }

    /// Puts values into a column, which must have its type already. Gives the index of each that does not fit, with the
    /// reason; its row gets NULL.
    pub(crate) fn put(
        &mut self,
        wanted: &Wanted,
        plan: &Plan,
        cells: &[Cell<'_>],
    ) -> Result<BTreeMap<usize, String>> {
        let (values, misfits) = convert(wanted, plan, cells)?;
        let old = self
            .columns
            .remove(&wanted.column.name)
            .unwrap_or_else(|| new_null_array(values.data_type(), self.length));
        let mut places: Vec<_> = (0..self.length).map(|row| (0, row)).collect();
        cells.iter().enumerate().for_each(|(index, (row, _))| places[*row] = (1, index));
        self.columns.insert(wanted.column.name.clone(), interleave(&[&old, &values], &places)?);
        Ok(misfits)
    }

    /// Like [`Self::put`], and refuses each row whose value does not fit.
    pub(crate) fn put_or_refuse(
        &mut self,
        wanted: &Wanted,
        plan: &Plan,
        cells: &[Cell<'_>],
    ) -> Result<()> {
        for (index, reason) in self.put(wanted, plan, cells)? {
            self.refused.entry(cells[index].0).or_insert(reason);
        }
        Ok(())
    }

    /// The rows as a batch. Those that fail the target's `check` are refused.
    pub(crate) fn checked(
        &mut self,
        schema: SchemaRef,
        check: Option<&Check>,
    ) -> Result<RecordBatch> {
        let column = |field: &arrow_schema::FieldRef| {
            self.columns
                .get(field.name())
                .cloned()
                .unwrap_or_else(|| new_null_array(field.data_type(), self.length))
        };
        let columns: Vec<_> = schema.fields().iter().map(column).collect();
        for (row, reason) in check.map(|check| check(&columns)).unwrap_or_default() {
            self.refused.entry(row).or_insert(reason);
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }

    /// Has `write` write those of the [checked](Self::checked) rows that are neither refused nor undone.
    pub(crate) fn write(
        self,
        rows: &RecordBatch,
        write: impl FnOnce(Vec<RecordBatch>) -> Result<Written>,
    ) -> Result<Written> {
        let is_kept = |row: &usize| !self.is_undone[*row] && !self.refused.contains_key(row);
        let numbers: Vec<usize> = (0..self.length).filter(is_kept).collect();
        let flags: BooleanArray = (0..self.length).map(|row| Some(is_kept(&row))).collect();
        let mut written = write(vec![filter_record_batch(rows, &flags)?])?;
        written.renumber(|row| numbers[row]);
        written.rows += (self.length - numbers.len() - self.refused.len()) as u64;
        written.refused.extend(self.refused);
        Ok(written)
    }
}

/// Converts values as they are, whatever changes the load allows. Also gives the index of each that does not fit.
pub(crate) fn convert(
    wanted: &Wanted,
    plan: &Plan,
    cells: &[Cell<'_>],
) -> Result<(ArrayRef, BTreeMap<usize, String>)> {
    let mut exact = wanted.clone();
    exact.options.retain(|option| option.name != "allow");
    let texts: BinaryArray = cells.iter().map(|(_, text)| text.as_deref()).collect();
    let mut found = Converted::default();
    let mut converter =
        Converter::new(&exact, &plan.style, &plan.context).map_err(Error::invalid)?;
    let values = converter.convert(Arc::new(texts), &mut found).map_err(Error::internal)?;
    let reason = || format!("column \"{}\" cannot hold its value", wanted.column.name);
    Ok((
        values,
        found.extras.into_iter().map(|(index, _)| (index, reason())).chain(found.refused).collect(),
    ))
}
