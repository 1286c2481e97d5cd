//! Brings a column to the type and width that was asked for, with the SDK's own conversions.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray, StringArray};
use penstock_core::Result;
use penstock_sdk::contract::{OpenRequest, Properties, Property, Warning};
use penstock_sdk::convert::Allowed;
use penstock_sdk::{
    Column, DataType, Error, Fault, FaultKind, Host, Nesting, Open, Progress, Rows, Span, Wanted,
};
use serde_json::value::RawValue;

use crate::context::Imports;
use crate::{Context, Failure, arrays};

/// Brings one column's values to its type and width, by the SDK's rules.
pub struct Converter {
    wanted: Wanted,
    /// Has the column without its NOT NULL, so that a refused value can leave a gap.
    rows: Rows,
}

/// The rows that converting one batch has refused, and the values that it has changed.
#[derive(Default)]
pub struct Converted {
    /// The rows to reject, each with a reason. A row is listed once for each fault.
    pub refused: Vec<(usize, String)>,
    /// The changes that were allowed, each with its row. They count only if that is loaded.
    pub changes: Vec<(usize, Warning)>,
    /// The values that need a wider column, as in [`Batch::extras`](crate::Batch::extras).
    pub extras: Vec<(usize, String)>,
}

impl Converter {
    /// Makes a converter for one column. `style` holds properties of the WIT's `open-request`, such
    /// as `time-zone`.
    pub fn new(wanted: &Wanted, style: &[Property], context: &Context) -> Result<Self, Error> {
        let host: Arc<dyn Host> = Arc::new(Imports::new(context, &wanted.column.name, Vec::new()));
        let request = OpenRequest { properties: style.to_vec(), ..OpenRequest::default() };
        let mut nullable = wanted.clone();
        if let Some(allowed) = wanted.allowed().filter(|_| wanted.column.not_null) {
            nullable.options.retain(|option| option.name != "allow");
            nullable = nullable.with("allow", Allowed { null: false, ..allowed });
        }
        nullable.column.not_null = false;
        let rows = Rows::with_options(&[nullable], &Open { request: &request, host })?;
        Ok(Self { wanted: wanted.clone(), rows })
    }

    /// The column with its options and its nesting.
    pub fn wanted(&self) -> &Wanted {
        &self.wanted
    }

    /// The column's name, type and width.
    pub fn column(&self) -> &Column {
        &self.wanted.column
    }

    /// Converts an array of the column's own type, of text, or of bytes. Refusals and changes are
    /// added to `found`.
    pub fn convert(&mut self, array: ArrayRef, found: &mut Converted) -> Result<ArrayRef, Failure> {
        self.refuse_nulls(&array, found);
        let array = match (array.as_string_opt::<i32>(), array.as_binary_opt::<i32>()) {
            (Some(text), _) if !self.takes_as_it_is(DataType::Text, text.value_offsets()) => self
                .rewrite(
                text.iter().map(|text| text.map(str::as_bytes)),
                Rows::put_bytes,
                found,
            )?,
            (_, Some(bytes)) if !self.takes_as_it_is(DataType::Binary, bytes.value_offsets()) => {
                self.rewrite(bytes.iter(), Rows::put_bytes, found)?
            }
            _ => array,
        };
        if self.wanted.column.data_type == DataType::Json && self.wanted.nesting == Nesting::Flat {
            return Ok(self.check_json(array, found));
        }
        Ok(array)
    }

    /// Like [`Self::convert`], for the texts of values that the input gives as numbers.
    pub fn convert_numbers(
        &mut self,
        texts: ArrayRef,
        found: &mut Converted,
    ) -> Result<ArrayRef, Failure> {
        if !self.wanted.column.data_type.is_temporal() {
            return self.convert(texts, found);
        }
        self.refuse_nulls(&texts, found);
        let put = |rows: &mut Rows, column, text: &[u8]| {
            rows.put_number(column, &String::from_utf8_lossy(text))
        };
        match texts.as_string_opt::<i32>() {
            Some(texts) => self.rewrite(BinaryArray::from(texts.clone()).iter(), put, found),
            None => self.rewrite(texts.as_binary::<i32>().iter(), put, found),
        }
    }

    fn refuse_nulls(&self, array: &ArrayRef, found: &mut Converted) {
        if self.wanted.column.not_null && array.null_count() > 0 {
            let nulls = (0..array.len()).filter(|&row| array.is_null(row));
            found.refused.extend(nulls.map(|row| (row, self.wanted.column.null_reason())));
        }
    }

    fn check_json(&mut self, array: ArrayRef, found: &mut Converted) -> ArrayRef {
        let (texts, mut nulled) = (array.as_string::<i32>(), Vec::new());
        for (row, text) in texts.iter().enumerate() {
            let Some(Err(error)) = text.map(serde_json::from_str::<&RawValue>) else { continue };
            let reason =
                format!("column \"{}\" is JSON, but has: {error}", self.wanted.column.name);
            match self.rows.put_null_instead(0, Fault { kind: FaultKind::Type, reason }) {
                Ok(()) => nulled.push(row),
                Err(fault) => found.refused.push((row, fault.reason)),
            }
            found.changes.extend(self.rows.take_open_warnings().map(|warning| (row, warning)));
            self.rows.discard_row();
        }
        if nulled.is_empty() {
            return array;
        }
        let kept = texts
            .iter()
            .enumerate()
            .map(|(row, text)| text.filter(|_| nulled.binary_search(&row).is_err()));
        Arc::new(kept.collect::<StringArray>())
    }

    fn takes_as_it_is(&self, given: DataType, offsets: &[i32]) -> bool {
        let longest = || offsets.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
        self.wanted.column.data_type == given
            && self.wanted.options.value("format").is_none()
            && self
                .wanted
                .options
                .value("characters")
                .is_none_or(|most| most.parse().is_ok_and(|most: i32| longest() <= most))
            && self.wanted.column.width.is_none_or(|width| longest() as u32 <= width)
    }

    fn rewrite<'a>(
        &mut self,
        values: impl Iterator<Item = Option<&'a [u8]>>,
        put: impl Fn(&mut Rows, usize, &[u8]) -> Result<(), Fault>,
        found: &mut Converted,
    ) -> Result<ArrayRef, Failure> {
        for (row, value) in values.enumerate() {
            let put = value.map_or(Ok(()), |value| put(&mut self.rows, 0, value));
            found.changes.extend(self.rows.take_open_warnings().map(|warning| (row, warning)));
            found.extras.extend(self.rows.take_open_extras().map(|entries| (row, entries)));
            let faults =
                [put, self.rows.finish_row(Span::at(row))].into_iter().filter_map(Result::err);
            found.refused.extend(faults.map(|fault| (row, fault.reason)));
        }
        let mut rows = self.rows.take(Progress::default())?;
        arrays::tree_to_arrow(&mut rows.columns, 0, &self.wanted).map_err(Failure::Contract)
    }
}
