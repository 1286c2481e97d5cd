//! The fields of a columnar file that have no column.

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::Schema;
use penstock_runtime::Converted;
use penstock_sdk::contract::Warning;
use penstock_sdk::{Column, DataType, NewFields, json};

use super::{Columns, IS_UNTYPED, as_text, natural_type};
use crate::NEW_FIELD;

impl Columns {
    fn unplaced(&self, schema: &Schema, places: &[Option<usize>]) -> Vec<usize> {
        let is_new = |&index: &usize| {
            !places.contains(&Some(index))
                && !self.other_columns.contains(&schema.field(index).name().to_lowercase())
        };
        (0..schema.fields().len()).filter(is_new).collect()
    }

    /// The indexes of the fields that must be read, in order. `places` are those of the plan's columns.
    pub fn needed(&self, schema: &Schema, places: &[Option<usize>]) -> Vec<usize> {
        let mut needed =
            if self.new_fields.needs_values() { self.unplaced(schema, places) } else { Vec::new() };
        needed.extend(places.iter().flatten());
        needed.sort_unstable();
        needed.dedup();
        needed
    }

    /// Gives a warning for each field that has no column, if the load only names those.
    pub fn unloaded(&self, schema: &Schema, places: &[Option<usize>]) -> Vec<Warning> {
        let warning = |index: usize| Warning {
            kind: NEW_FIELD.into(),
            subject: schema.field(index).name().clone(),
            count: 1,
            example: String::new(),
        };
        self.unplaced(schema, places)
            .into_iter()
            .filter(|_| self.new_fields == NewFields::Name)
            .map(warning)
            .collect()
    }

    /// Hands the values of new fields over as extras, or refuses their rows.
    pub(super) fn report_new_fields(
        &self,
        read: &RecordBatch,
        places: &[Option<usize>],
        found: &mut Converted,
    ) {
        for index in self
            .unplaced(read.schema_ref(), places)
            .into_iter()
            .filter(|_| self.new_fields.needs_values())
        {
            let field = read.schema_ref().field(index);
            let is_untyped = field.metadata().contains_key(IS_UNTYPED);
            let data_type = if is_untyped { DataType::Text } else { natural_type(field) };
            let texts = as_text(field, read.column(index), &Column::new("", data_type).into());
            let mut start = b"[".to_vec();
            json::quote(field.name().as_bytes(), &mut start);
            start.extend(
                format!(",\"{}\",", if is_untyped { "text".into() } else { data_type.to_string() })
                    .bytes(),
            );
            for (row, text) in texts.as_binary::<i32>().iter().enumerate() {
                let mut entry = start.clone();
                match text {
                    None if row > 0 || is_untyped => continue,
                    None => entry.extend(b"null"),
                    Some(bytes) if data_type == DataType::Binary => {
                        json::quote_bytes(bytes, &mut entry)
                    }
                    Some(text) => json::quote(text, &mut entry),
                }
                let cause = match String::from_utf8(entry) {
                    Ok(entry) if self.new_fields == NewFields::Add => {
                        found.extras.push((row, entry + "]"));
                        continue;
                    }
                    _ if text.is_none() => continue,
                    Ok(_) => "has no column, and the load says ON NEW FIELD REJECT",
                    Err(_) => "is not UTF-8",
                };
                found.refused.push((row, format!("the field '{}' {cause}", field.name())));
            }
        }
    }
}
