//! Puts the fields of a record into the columns with their names.

use std::sync::Arc;

use penstock_sdk::contract::Properties;
use penstock_sdk::{DataType, Fault, FaultKind, FieldValue, Rows, Wanted, json};

use crate::reader::Record;
use crate::schema::{Field, Schema};
use crate::value::{Placeholders, Value};

/// The columns that a parser fills, and which of them the open row has.
pub(crate) struct Columns {
    pub wanted: Vec<Wanted>,
    pub is_filled: Vec<bool>,
    /// The fields of the open row that have been reported as new.
    pub new: Vec<String>,
}

impl Columns {
    pub(crate) fn new(wanted: Vec<Wanted>) -> Self {
        Self { is_filled: vec![false; wanted.len()], wanted, new: Vec::new() }
    }

    pub(crate) fn start_row(&mut self) {
        self.is_filled.fill(false);
        self.new.clear();
    }

    /// The column with this name, or else with this name in another case, unless that `is_of_other` field.
    fn find(&self, name: &str, is_of_other: impl Fn(&str) -> bool) -> Option<usize> {
        let named = || {
            self.wanted
                .iter()
                .map(|wanted| Some(wanted.field_name()).filter(|_| wanted.role().is_none()))
        };
        let is_alike =
            |other: &str| other.to_lowercase() == name.to_lowercase() && !is_of_other(other);
        named()
            .position(|other| other == Some(name))
            .or_else(|| named().position(|other| other.is_some_and(is_alike)))
    }

    /// The columns of the upsert's key.
    pub(crate) fn keys(&self) -> impl Iterator<Item = usize> {
        (0..self.wanted.len()).filter(|&column| self.wanted[column].options.is_set("key"))
    }

    /// Puts a value that the parser has made itself.
    pub(crate) fn put(
        &mut self,
        name: &str,
        data_type: DataType,
        text: Option<&[u8]>,
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        match (self.find(name, |_| false), text) {
            (None, _) => rows.put_new_field(name, FieldValue::Typed(data_type, text)),
            (Some(column), Some(text)) if !std::mem::replace(&mut self.is_filled[column], true) => {
                rows.put_bytes(column, text)
            }
            _ => Ok(()),
        }
    }

    /// Gives the columns that a record lacks the value that they have in the rows from before they were added.
    pub(crate) fn put_absent(&self, rows: &mut Rows) -> Result<(), Fault> {
        for column in (0..self.wanted.len()).filter(|&column| !self.is_filled[column]) {
            if let Some(text) = self.wanted[column].options.value("absent") {
                rows.put_plain(column, text)?;
            }
        }
        Ok(())
    }
}

/// Where the members of the last record have gone. The next nearly always has the same.
#[derive(Default)]
pub(crate) struct Layout {
    schema: Option<Arc<Schema>>,
    places: Vec<Place>,
    /// The new fields that have taken the place of others, and so may be those under another name.
    renamed: Vec<String>,
}

struct Place {
    quoted: Vec<u8>,
    name: String,
    column: Option<usize>,
    /// The index of its field in the schema.
    field: Option<usize>,
}

/// Which fields of a record are wanted, and what is known of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choice<'a> {
    pub only_keys: bool,
    /// A field that says something of the record, and is not loaded.
    pub skipped: &'a str,
    pub placeholders: Option<&'a Placeholders>,
    /// Whether the rows that a table has get the default of a new field, as those of the source have.
    pub has_defaults: bool,
}

impl Layout {
    /// Puts those values of a record for which the open row has none. Gives the fields that have not changed, each with
    /// its column.
    pub(crate) fn put(
        &mut self,
        record: Record<'_>,
        choice: Choice<'_>,
        columns: &mut Columns,
        rows: &mut Rows,
    ) -> Result<Vec<(String, Option<usize>)>, Fault> {
        let members: Vec<_> = json::members(record.json).collect();
        let is_known = self.schema.as_ref().map(Arc::as_ptr) == record.schema.map(Arc::as_ptr)
            && self
                .places
                .iter()
                .map(|place| &place.quoted[..])
                .eq(members.iter().map(|(quoted, _)| *quoted));
        if !is_known {
            self.learn(record.schema, &members, columns);
        }
        let mut unchanged = Vec::new();
        for (Place { name, column, field, .. }, (_, json)) in self.places.iter().zip(members) {
            let is_wanted = match *column {
                _ if name == choice.skipped => false,
                Some(column)
                    if choice.only_keys && !columns.wanted[column].options.is_set("key") =>
                {
                    false
                }
                Some(column) => !std::mem::replace(&mut columns.is_filled[column], true),
                None => !choice.only_keys && !columns.new.contains(name),
            };
            if !is_wanted {
                continue;
            }
            let field = field.zip(record.schema).map(|(field, schema)| &schema.fields[field]);
            let (of, is_unchanged) = (
                field.map(|field| &field.of),
                choice.placeholders.is_some_and(|all| all.has(json)),
            );
            let json = if is_unchanged { b"null" } else { json };
            let wrong = || Fault {
                kind: FaultKind::Type,
                reason: format!("the field \"{name}\" is not of the type that its schema says"),
            };
            let value = Value::of(json, of).ok_or_else(wrong)?;
            unchanged.extend(is_unchanged.then(|| (name.clone(), *column)));
            match *column {
                Some(_) if is_unchanged => {}
                Some(column) => value.put(column, of.is_some(), rows)?,
                None => {
                    columns.new.push(name.clone());
                    let default = field
                        .filter(|_| choice.has_defaults && !self.renamed.contains(name))
                        .and_then(plain_default);
                    rows.put_new_field_with_default(
                        name,
                        value.as_new(json, of),
                        default.as_deref(),
                    )?;
                }
            }
        }
        Ok(unchanged)
    }

    #[cold]
    fn learn(
        &mut self,
        schema: Option<&Arc<Schema>>,
        members: &[(&[u8], &[u8])],
        columns: &Columns,
    ) {
        let names: Vec<_> =
            members.iter().map(|(quoted, _)| json::string_of(quoted).unwrap_or_default()).collect();
        let is_member = |name: &str| names.iter().any(|other| other == name);
        let renamed = self
            .places
            .iter()
            .zip(&names)
            .filter(|(old, _)| !is_member(&old.name) && self.places.len() == names.len());
        let renamed: Vec<_> = renamed
            .map(|(_, name)| name.clone())
            .filter(|name| !self.renamed.contains(name))
            .collect();
        self.renamed.extend(renamed.into_iter().filter(|_| schema.is_some()));
        let place = |((quoted, _), name): (&(&[u8], &[u8]), &String)| Place {
            quoted: quoted.to_vec(),
            name: name.clone(),
            column: columns.find(name, is_member),
            field: schema
                .and_then(|schema| schema.fields.iter().position(|field| field.name == *name)),
        };
        self.places = members.iter().zip(&names).map(place).collect();
        self.schema = schema.cloned();
    }
}

/// For a default that the source computes, such as the time, Debezium gives a stand-in. So only those of numbers, texts
/// and booleans are believed.
fn plain_default(field: &Field) -> Option<String> {
    let is_plain = matches!(
        field.of.data_type,
        DataType::Boolean
            | DataType::Integer { .. }
            | DataType::Float
            | DataType::Numeric { .. }
            | DataType::Text
    );
    let value = Value::of(field.default.as_ref().filter(|_| is_plain)?, Some(&field.of))?;
    // Avro writes the default of a decimal as its bytes.
    let is_text = matches!(value, Value::Text(_));
    String::from_utf8(
        value.bytes().filter(|_| is_text == (field.of.data_type == DataType::Text))?.to_vec(),
    )
    .ok()
}
