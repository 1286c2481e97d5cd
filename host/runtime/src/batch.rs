//! The rows that a plugin returned, checked and in Arrow's types.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array as _, ArrayRef, BinaryArray, BooleanArray};
use penstock_sdk::contract::{self, Array, Property, Reject, Warning};
use penstock_sdk::{DataType, Nesting, Progress, Span, Wanted};

use crate::check::{self, require};
use crate::{Converted, Converter, Failure, arrays};

/// What one call of a parser or a function gave, in the types that were asked for.
#[derive(Debug, Default, PartialEq)]
pub struct Batch {
    pub columns: Vec<ArrayRef>,
    pub sources: Vec<Span>,
    pub rejects: Vec<Reject>,
    pub warnings: Vec<Warning>,
    pub progress: Progress,
    pub properties: Vec<Property>,
    /// The rows that have extras, in any order. Each has entries as the WIT's `rows` describes them, with commas between.
    pub extras: Vec<(usize, String)>,
    /// For each row whose message has others, what a reject of that row alone keeps.
    pub records: Option<Arc<BinaryArray>>,
}

impl Batch {
    /// `length` is that of the input.
    pub(crate) fn new(
        rows: contract::Rows,
        records: Option<Arc<BinaryArray>>,
        length: usize,
        converters: &mut [Converter],
    ) -> Result<Self, Failure> {
        let contract::Rows { columns: mut nodes, sources, rejects, warnings, progress, properties } =
            rows;
        check::positions(length, progress, &sources, &rejects)?;
        let has_inner = converters.iter().any(|each| each.wanted().nesting != Nesting::Flat);
        require(
            nodes.len() == converters.len() || (has_inner && nodes.len() > converters.len()),
            "it has not one array for each column",
        )?;
        let mut found = Converted::default();
        let columns = converters.iter_mut().enumerate().map(|(index, converter)| {
            let array = import(&mut nodes, index, converter.wanted(), sources.len())?;
            converter.convert(array, &mut found)
        });
        let columns = columns.collect::<Result<_, _>>()?;
        let (extras, properties): (Vec<_>, _) =
            properties.into_iter().partition(|property| property.name == "extras");
        let extras = extras.iter().map(|property| {
            let (row, list) = property.value.split_once(' ')?;
            Some((
                row.parse().ok().filter(|&row| row < sources.len())?,
                list.strip_prefix('[')?.strip_suffix(']')?.to_owned(),
            ))
        });
        let extras = extras
            .collect::<Option<_>>()
            .ok_or_else(|| Failure::Contract("its extras are not a row and a list".into()))?;
        let mut batch =
            Self { columns, sources, rejects, warnings, progress, properties, extras, records };
        batch.refuse_unmatched(converters, &mut found);
        batch.apply(found);
        Ok(batch)
    }

    /// A parser may only warn of the messages that gave no column a value. Their rows are rejects.
    fn refuse_unmatched(&mut self, converters: &[Converter], found: &mut Converted) {
        let Some(index) = self.warnings.iter().position(|warning| warning.kind == "no-column")
        else {
            return;
        };
        let warning = self.warnings.remove(index);
        let mut allowed = converters.iter().filter_map(|converter| converter.wanted().allowed());
        let allows_null = allowed.any(|allowed| allowed.null);
        let is_empty = |&row: &usize| self.columns.iter().all(|column| column.is_null(row));
        for row in (0..self.sources.len()).filter(is_empty) {
            if allows_null {
                found.changes.push((
                    row,
                    Warning { kind: "null-stored".into(), count: 1, ..warning.clone() },
                ));
            } else {
                found.refused.push((row, warning.example.clone()));
            }
        }
    }

    /// Moves the refused rows to the rejects, and counts the changes to the others.
    pub fn apply(&mut self, mut found: Converted) {
        self.extras.append(&mut found.extras);
        if found.refused.is_empty() && found.changes.is_empty() {
            return;
        }
        let mut keep = vec![true; self.sources.len()];
        for (row, reason) in found.refused {
            if std::mem::take(&mut keep[row]) {
                self.rejects.push(Reject {
                    source: self.sources[row],
                    reason,
                    data: self.record(row),
                });
            }
        }
        for (_, warning) in found.changes.into_iter().filter(|(row, _)| keep[*row]) {
            warning.add_to(&mut self.warnings);
        }
        if !self.extras.is_empty() {
            let places: Vec<usize> = keep
                .iter()
                .scan(0, |next, &is_kept| {
                    Some(std::mem::replace(next, *next + usize::from(is_kept)))
                })
                .collect();
            self.extras.retain_mut(|(row, _)| keep[std::mem::replace(row, places[*row])]);
        }
        let mut kept = keep.iter();
        self.sources.retain(|_| kept.next() == Some(&true));
        let keep = BooleanArray::from(keep);
        let filter = |column: &dyn arrow_array::Array| {
            arrow_select::filter::filter(column, &keep).expect("one flag for each row")
        };
        self.columns.iter_mut().for_each(|column| *column = filter(column));
        self.records =
            self.records.take().map(|records| filter(&*records).as_binary().clone().into());
    }

    /// What a reject of a row keeps, if that is not its whole source.
    pub fn record(&self, row: usize) -> Option<Vec<u8>> {
        self.records
            .as_ref()
            .filter(|records| records.is_valid(row))
            .map(|records| records.value(row).to_vec())
    }
}

fn import(
    nodes: &mut [Array],
    index: usize,
    wanted: &Wanted,
    length: usize,
) -> Result<ArrayRef, Failure> {
    let broken =
        |cause: String| Failure::Contract(format!("column \"{}\": {cause}", wanted.column.name));
    let array = &mut nodes[index];
    let imported = match &*array.format {
        _ if array.length as usize != length => {
            Err(format!("it has {} values for {length} rows", array.length))
        }
        "u" => arrays::to_arrow(std::mem::take(array), DataType::Text),
        "z" => arrays::to_arrow(std::mem::take(array), DataType::Binary),
        format if format == wanted.format() => arrays::tree_to_arrow(nodes, index, wanted),
        _ => Err(format!("its format is none of '{}', 'u' and 'z'", wanted.format())),
    };
    imported.map_err(broken)
}

#[cfg(test)]
mod tests {
    use arrow_array::Int64Array;
    use arrow_array::cast::AsArray;

    use penstock_sdk::Column;

    use super::*;
    use crate::Context;

    fn text(values: &[Option<&str>]) -> Array {
        Array::pack("u", values.iter().map(|value| value.map(str::as_bytes)))
    }

    fn batch(columns: Vec<(Column, Array)>, length: usize) -> Result<Batch, Failure> {
        let context = Context::default();
        let mut converters: Vec<_> = columns
            .iter()
            .map(|(column, _)| Converter::new(&column.clone().into(), &[], &context).unwrap())
            .collect();
        let rows = contract::Rows {
            columns: columns.into_iter().map(|(_, array)| array).collect(),
            sources: (0..length).map(Span::at).collect(),
            progress: Progress::done(length),
            ..Default::default()
        };
        Batch::new(rows, None, length, &mut converters)
    }

    #[test]
    fn a_column_returned_as_text_is_converted_and_its_bad_rows_are_rejected() {
        let id = Column { not_null: true, ..Column::new("id", DataType::INTEGER) };
        let name = Column { width: Some(3), ..Column::new("name", DataType::Text) };
        let ids = text(&[Some("1"), Some("1.5"), None, Some("4")]);
        let names = text(&[Some("ann"), Some("bo"), Some("cy"), Some("diana")]);
        let batch = batch(vec![(id, ids), (name, names)], 4).unwrap();

        assert_eq!(batch.columns[0].as_primitive(), &Int64Array::from(vec![1]));
        assert_eq!(batch.columns[1].as_string::<i32>().value(0), "ann");
        assert_eq!(batch.sources, [Span::at(0)]);
        let rejects: Vec<_> =
            batch.rejects.iter().map(|each| (each.source.start, &*each.reason)).collect();
        assert_eq!(
            rejects,
            [
                (2, "column \"id\" is NOT NULL, but has no value"),
                (1, "column \"id\": cannot read '1.5' as INTEGER: it has a fraction"),
                (
                    3,
                    "column \"name\": 'diana' has 5 bytes, and VARCHAR(3) holds 3; widen the column"
                ),
            ]
        );
        assert_eq!(batch.warnings, []);
    }

    #[test]
    fn a_damaged_array_breaks_the_contract() {
        let good = text(&[Some("é"), Some("b")]);
        let fixed = |format: &str, values: Vec<u8>| Array {
            format: format.into(),
            length: 2,
            values,
            ..Array::default()
        };
        let numeric = DataType::Numeric { precision: 2, scale: 0 };
        let cases = [
            (DataType::Text, Array { offsets: vec![0, 2, 9], ..good.clone() }),
            (DataType::Text, Array { offsets: vec![0, 3, 2], ..good.clone() }),
            (DataType::Text, Array { offsets: vec![0, 1, 3], ..good.clone() }),
            (DataType::Text, Array { offsets: vec![0, 2, u32::MAX], ..good.clone() }),
            (DataType::Text, Array { offsets: vec![], ..good.clone() }),
            (DataType::Text, Array { values: vec![0xFF; 3], ..good.clone() }),
            (DataType::Text, Array { length: 3, ..good.clone() }),
            (DataType::Text, Array { format: "l".into(), ..good.clone() }),
            (DataType::INTEGER, fixed("l", vec![0; 15])),
            (DataType::Boolean, fixed("b", vec![])),
            (DataType::Uuid, fixed("w:16", vec![0; 31])),
            (DataType::Time, fixed("ttu", vec![0xFF; 16])),
            (numeric, fixed("d:2,0", [100_i128.to_le_bytes(); 2].concat())),
        ];
        assert!(batch(vec![(Column::new("c", DataType::Text), good)], 2).is_ok());
        for (data_type, array) in cases {
            let result = batch(vec![(Column::new("c", data_type), array.clone())], 2);
            assert!(matches!(result, Err(Failure::Contract(_))), "{array:?} gave {result:?}");
        }
    }
}
