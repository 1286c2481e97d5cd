//! Brings a column to the type and width that was asked for, with the SDK's own conversions.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use penstock_sdk::contract::{OpenRequest, Properties, Property, Warning};
use penstock_sdk::{Column, DataType, Error, Host, Nesting, Open, Progress, Rows, Span, Wanted};
use serde_json::value::RawValue;

use crate::context::Imports;
use crate::{Context, Failure, arrays};

/// Serves one column of one load.
pub struct Converter {
    wanted: Wanted,
    /// Has the column without its NOT NULL, so that a refused value can leave a gap.
    rows: Rows,
}

/// What converting the columns of one batch found.
#[derive(Default)]
pub struct Converted {
    /// The rows to reject, each with a reason. A row is listed once for each fault.
    pub refused: Vec<(usize, String)>,
    pub warnings: Vec<Warning>,
}

impl Converter {
    /// `style` holds properties of the WIT's `open-request`, such as `time-zone`.
    pub fn new(wanted: &Wanted, style: &[Property], context: &Context) -> Result<Self, Error> {
        let host: Arc<dyn Host> = Arc::new(Imports::new(context, &wanted.column.name, Vec::new()));
        let request = OpenRequest { properties: style.to_vec(), ..OpenRequest::default() };
        let mut nullable = wanted.clone();
        nullable.column.not_null = false;
        let rows = Rows::with_options(&[nullable], &Open { request: &request, host })?;
        Ok(Self { wanted: wanted.clone(), rows })
    }

    pub fn wanted(&self) -> &Wanted {
        &self.wanted
    }

    pub fn column(&self) -> &Column {
        &self.wanted.column
    }

    /// Takes an array of the column's own type, of text, or of bytes.
    pub fn convert(&mut self, array: ArrayRef, found: &mut Converted) -> Result<ArrayRef, Failure> {
        if self.wanted.column.not_null && array.null_count() > 0 {
            let nulls = (0..array.len()).filter(|&row| array.is_null(row));
            found.refused.extend(nulls.map(|row| (row, self.wanted.column.null_reason())));
        }
        let array = match (array.as_string_opt::<i32>(), array.as_binary_opt::<i32>()) {
            (Some(text), _) if !self.takes_as_it_is(DataType::Text, text.value_offsets()) => {
                self.rewrite(text.iter().map(|text| text.map(str::as_bytes)), found)?
            }
            (_, Some(bytes)) if !self.takes_as_it_is(DataType::Binary, bytes.value_offsets()) => {
                self.rewrite(bytes.iter(), found)?
            }
            _ => array,
        };
        if self.wanted.column.data_type == DataType::Json && self.wanted.nesting == Nesting::Flat {
            let name = &self.wanted.column.name;
            for (row, text) in array.as_string::<i32>().iter().enumerate() {
                if let Some(Err(error)) = text.map(serde_json::from_str::<&RawValue>) {
                    found
                        .refused
                        .push((row, format!("column \"{name}\" is JSON, but has: {error}")));
                }
            }
        }
        Ok(array)
    }

    fn takes_as_it_is(&self, given: DataType, offsets: &[i32]) -> bool {
        let longest = || offsets.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
        self.wanted.column.data_type == given
            && self.wanted.options.value("format").is_none()
            && self.wanted.column.width.is_none_or(|width| longest() as u32 <= width)
    }

    fn rewrite<'a>(
        &mut self,
        values: impl Iterator<Item = Option<&'a [u8]>>,
        found: &mut Converted,
    ) -> Result<ArrayRef, Failure> {
        for (row, value) in values.enumerate() {
            let put = value.map_or(Ok(()), |value| self.rows.put_bytes(0, value));
            let faults =
                [put, self.rows.finish_row(Span::at(row))].into_iter().filter_map(Result::err);
            found.refused.extend(faults.map(|fault| (row, fault.reason)));
        }
        let mut rows = self.rows.take(Progress::default())?;
        found.warnings.append(&mut rows.warnings);
        arrays::tree_to_arrow(&mut rows.columns, 0, &self.wanted).map_err(Failure::Contract)
    }
}
