//! What a row has beside its columns: fields that have no column, values that need a wider one, and what a
//! change event says of its row. The WIT's `rows` describes their form.

use std::collections::HashSet;

use super::notes::show;
use super::{Fault, FaultKind, Rows};
use crate::contract::{Properties, Property};
use crate::{DataType, Span, json};

/// The most fields that one instance names, since keys can be data.
const MAX_NAMED: usize = 100;

/// What a load does with a field that has no column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NewFields {
    #[default]
    Ignore,
    /// The field is left out, and the user is told its name.
    Name,
    /// Its record is a reject.
    Reject,
    /// The table gets a column for it.
    Add,
}

impl NewFields {
    /// The value of the WIT's property `new-fields`.
    pub fn word(self) -> &'static str {
        match self {
            Self::Ignore => "ignore",
            Self::Name => "name",
            Self::Reject => "reject",
            Self::Add => "add",
        }
    }

    /// What the properties of an open request ask for.
    pub fn of(request: &[Property]) -> Self {
        let word = request.value("new-fields");
        let all = [Self::Name, Self::Reject, Self::Add];
        all.into_iter().find(|policy| word == Some(policy.word())).unwrap_or_default()
    }

    /// Whether the values of new fields matter, and not only their names.
    pub fn needs_values(self) -> bool {
        matches!(self, Self::Reject | Self::Add)
    }

    /// How many levels of nested records get a column for each member. A deeper one is a column of JSON.
    pub fn depth(request: &[Property]) -> usize {
        request.value("new-field-depth").and_then(|depth| depth.parse().ok()).unwrap_or(usize::MAX)
    }
}

/// The value of a field that has no column.
#[derive(Clone, Copy, Debug)]
pub enum FieldValue<'a> {
    /// Well-formed JSON, from whose values the type is guessed. The members of an object get a column each.
    Json(&'a [u8]),
    /// Text that may be a number or a date, as a field of CSV may.
    Text(&'a [u8]),
    /// A value of a type that a schema gives, as text or as bytes. Even NULL gets its column.
    Typed(DataType, Option<&'a [u8]>),
}

#[derive(Default)]
pub(super) struct Extras {
    policy: NewFields,
    /// In lower case, the table's columns that this load does not read.
    other_columns: HashSet<String>,
    named: HashSet<String>,
    /// The open row's entries, each with a comma after it.
    pub open: Vec<u8>,
}

impl Extras {
    pub(super) fn new(request: &[Property]) -> Self {
        let others = request.iter().filter(|property| property.name == "other-column");
        Self {
            policy: NewFields::of(request),
            other_columns: others.map(|property| property.value.to_lowercase()).collect(),
            ..Self::default()
        }
    }

    fn is_other_column(&self, name: &str) -> bool {
        !self.other_columns.is_empty() && self.other_columns.contains(&name.to_lowercase())
    }

    fn push(&mut self, name: &str, kind: &str, value: impl FnOnce(&mut Vec<u8>)) {
        self.open.push(b'[');
        for text in [name, kind] {
            json::quote(text.as_bytes(), &mut self.open);
            self.open.push(b',');
        }
        value(&mut self.open);
        self.open.extend_from_slice(b"],");
    }
}

impl Rows {
    /// What this load does with a field that has no column.
    pub fn new_fields(&self) -> NewFields {
        self.extras.policy
    }

    /// Reports a field of the open row that has no column. It is left out, named, rejected or added, as the load says.
    pub fn put_new_field(&mut self, name: &str, value: FieldValue<'_>) -> Result<(), Fault> {
        self.put_new_field_with_default(name, value, None)
    }

    /// Like [`Self::put_new_field`]. If the column is added, the rows that the table has already get `default`.
    pub fn put_new_field_with_default(
        &mut self,
        name: &str,
        value: FieldValue<'_>,
        default: Option<&str>,
    ) -> Result<(), Fault> {
        let (kind, bytes) = match value {
            _ if self.extras.policy == NewFields::Ignore || self.extras.is_other_column(name) => {
                return Ok(());
            }
            _ if self.extras.policy == NewFields::Name => {
                self.name_new_field(name);
                return Ok(());
            }
            FieldValue::Json(b"null" | b"{}") | FieldValue::Text(b"") => return Ok(()),
            FieldValue::Json(json) => ("json".to_owned(), Some(json)),
            FieldValue::Text(text) => ("text".to_owned(), Some(text)),
            FieldValue::Typed(data_type, bytes) => (data_type.to_string(), bytes),
        };
        let is_binary = matches!(value, FieldValue::Typed(DataType::Binary, _));
        let cause = match bytes {
            None if self.extras.policy == NewFields::Reject => return Ok(()),
            _ if self.extras.policy == NewFields::Reject => {
                Some("has no column, and the load says ON NEW FIELD REJECT")
            }
            Some(text) if !is_binary && str::from_utf8(text).is_err() => Some("is not UTF-8"),
            _ => None,
        };
        if let Some(cause) = cause {
            return Err(Fault {
                kind: FaultKind::Type,
                reason: format!("the field {} {cause}", show(name.as_bytes())),
            });
        }
        self.extras.push(name, &kind, |json| {
            match (bytes, value) {
                (None, _) => json.extend_from_slice(b"null"),
                (Some(bytes), FieldValue::Json(_)) => json.extend_from_slice(bytes),
                (Some(bytes), _) if is_binary => json::quote_bytes(bytes, json),
                (Some(text), _) => json::quote(text, json),
            }
            if let Some(default) = default {
                json.push(b',');
                json::quote(default.as_bytes(), json);
            }
        });
        Ok(())
    }

    /// Tells the user of a field that has no column, once, if the load asks for that.
    pub fn name_new_field(&mut self, name: &str) {
        let Extras { policy, named, .. } = &self.extras;
        if *policy == NewFields::Name
            && named.len() < MAX_NAMED
            && !named.contains(name)
            && !self.extras.is_other_column(name)
        {
            self.extras.named.insert(name.to_owned());
            self.warn("new-field", name, String::new());
        }
    }

    /// Whether the open row has anything beside its columns.
    pub fn has_extras(&self) -> bool {
        !self.extras.open.is_empty()
    }

    /// For a value that is not of its column's type, for `cause`. A column that can grow hands it to the host, and
    /// one that allows NULL stores that. Otherwise it is a fault.
    #[cold]
    pub fn put_misfit(&mut self, column: usize, value: &[u8], cause: &str) -> Result<(), Fault> {
        let put = self.put_null_instead(column, self.type_fault(column, value, cause));
        put.or_else(|fault| self.hand_over(column, value, fault))
    }

    /// Leaves a value for the host to make room for, if its column can grow. Otherwise it gives the fault back.
    pub(super) fn hand_over(
        &mut self,
        column: usize,
        value: &[u8],
        fault: Fault,
    ) -> Result<(), Fault> {
        if !self.buffers[column].grows
            || self.columns[column].not_null
            || str::from_utf8(value).is_err()
        {
            return Err(fault);
        }
        self.buffers[column].truncate(self.sources.len());
        self.extras.push(&self.columns[column].name, "misfit", |json| json::quote(value, json));
        self.put_null(column)
    }

    /// In an upsert, says that a column keeps the value that the row has.
    pub fn put_unchanged(&mut self, column: usize) {
        self.extras
            .push(&self.columns[column].name, "unchanged", |json| json.extend_from_slice(b"null"));
        self.put_placeholder(column);
    }

    /// Adds to the open row an entry of any kind that the WIT's `rows` lists. `value` is JSON.
    pub fn add_extra(&mut self, name: &str, kind: &str, value: &[u8]) {
        self.extras.push(name, kind, |json| json.extend_from_slice(value));
    }

    /// Ends a row that deletes the one with its key. It needs no other value, even in a column that is `NOT NULL`.
    pub fn finish_deletion(&mut self, source: Span) -> Result<(), Fault> {
        self.finish_without_values(source, true)
    }

    /// Ends a row that stands for the deletion of all rows.
    pub fn finish_truncation(&mut self, source: Span) -> Result<(), Fault> {
        self.add_extra("", "truncate", b"null");
        self.finish_without_values(source, false)
    }

    fn finish_without_values(&mut self, source: Span, needs_key: bool) -> Result<(), Fault> {
        let reason = "it deletes, which takes UPSERT KEY or a table with a primary key".into();
        self.put_boolean(self.deleted.ok_or(Fault { kind: FaultKind::NotNull, reason })?, true)?;
        for column in 0..self.columns.len() {
            let buffer = &self.buffers[column];
            if buffer.length == self.sources.len() && !(needs_key && buffer.is_key) {
                self.put_placeholder(column);
            }
        }
        self.finish_row(source)
    }

    fn put_placeholder(&mut self, column: usize) {
        self.buffers[column].push_null();
        self.open_values += 1;
    }

    /// Takes the open row's entries, with commas between, for a host that keeps them itself.
    #[doc(hidden)]
    pub fn take_open_extras(&mut self) -> Option<String> {
        self.extras.open.pop()?;
        let entries = String::from_utf8_lossy(&self.extras.open).into_owned();
        self.extras.open.clear();
        Some(entries)
    }

    /// Hands the open row's entries over with this call's result.
    pub(super) fn close_extras(&mut self) {
        if let Some(entries) = self.take_open_extras() {
            self.other_bytes += entries.len();
            self.add_property("extras", format_args!("{} [{entries}]", self.sources.len()));
        }
    }
}
