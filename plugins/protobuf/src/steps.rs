//! What to do with each field of a message, worked out once for a type and a table.

use penstock_sdk::{DataType, Nesting, NewFields, Open, Result, Wanted};

use crate::types::{Id, Types};

/// Past so many new fields, a message is one field.
const MAX_NEW_FIELDS: usize = 1000;

/// A new message that lies deeper is one field.
const MAX_OPENED: usize = 16;

/// What the statement says, whatever the schema.
pub(crate) struct Options {
    pub columns: Vec<Wanted>,
    new_fields: NewFields,
    /// How many levels of new messages get a column for each field.
    new_depth: usize,
}

impl Options {
    pub(crate) fn new(open: &Open<'_>) -> Result<Self> {
        let properties = &open.request.properties;
        Ok(Self {
            columns: open.wanted()?,
            new_fields: NewFields::of(properties),
            new_depth: NewFields::depth(properties),
        })
    }
}

pub(crate) struct Step {
    /// The field's index in its message.
    pub field: usize,
    pub action: Action,
}

pub(crate) enum Action {
    Put(usize),
    PutJson {
        column: usize,
        is_exact: bool,
    },
    /// Reports a field that has no column.
    New(String, DataType),
    /// Takes the fields of a message of this type.
    Open(Id, Vec<Step>),
}

pub(crate) struct Planner<'a> {
    types: &'a Types,
    options: &'a Options,
    /// For each column, whether a field fills it.
    pub is_filled: Vec<bool>,
    /// The fields that have no column.
    pub new_fields: Vec<String>,
    /// The types of the messages that the planned one lies in, and its own.
    path: Vec<Id>,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(types: &'a Types, options: &'a Options) -> Self {
        Self {
            types,
            options,
            is_filled: vec![false; options.columns.len()],
            new_fields: Vec::new(),
            path: Vec::new(),
        }
    }

    /// The names of the message's columns start with `prefix`. If it `is_held` whole by a column, nothing in it is new.
    pub(crate) fn plan(&mut self, id: Id, prefix: &str, is_held: bool) -> Vec<Step> {
        let (fields, mut steps) = (&self.types.messages[id].fields, Vec::new());
        self.path.push(id);
        for (index, field) in fields.iter().enumerate() {
            let (name, data_type) =
                (format!("{prefix}{}", field.name), self.types.data_type(field));
            let mut add = |action: Action| steps.push(Step { field: index, action });
            let column = self.find(&name, |other| {
                fields.iter().any(|field| other.strip_prefix(prefix) == Some(&field.name))
            });
            if let Some(column) = column {
                let wanted = &self.options.columns[column];
                self.is_filled[column] = true;
                if data_type == DataType::Json || wanted.column.data_type == DataType::Json {
                    add(Action::PutJson { column, is_exact: wanted.nesting != Nesting::Flat });
                } else {
                    add(Action::Put(column));
                }
            }
            let is_new =
                column.is_none() && !is_held && self.options.new_fields != NewFields::Ignore;
            let inner_prefix = format!("{name}.");
            match self.types.record_of(field) {
                Some(inner) if self.is_reached(&inner_prefix) || (is_new && self.opens(inner)) => {
                    add(Action::Open(inner, self.plan(inner, &inner_prefix, !is_new)));
                }
                _ if is_new => {
                    self.new_fields.push(name.clone());
                    if self.options.new_fields.needs_values() {
                        add(Action::New(name, data_type));
                    }
                }
                _ => {}
            }
        }
        self.path.pop();
        steps
    }

    /// The column with this name, or else with this name in another case, unless that `is_of_other` field.
    fn find(&self, name: &str, is_of_other: impl Fn(&str) -> bool) -> Option<usize> {
        let free = || {
            self.options
                .columns
                .iter()
                .enumerate()
                .filter(|(index, wanted)| wanted.role().is_none() && !self.is_filled[*index])
        };
        let is_alike = |other: &str| other.eq_ignore_ascii_case(name) && !is_of_other(other);
        let exact = free().find(|(_, wanted)| wanted.field_name() == name);
        exact
            .or_else(|| free().find(|(_, wanted)| is_alike(wanted.field_name())))
            .map(|(index, _)| index)
    }

    fn is_reached(&self, prefix: &str) -> bool {
        let mut starts = self
            .options
            .columns
            .iter()
            .filter_map(|wanted| wanted.field_name().get(..prefix.len()));
        starts.any(|start| start.eq_ignore_ascii_case(prefix))
    }

    /// Whether a new field of this type gets a column for each of its own fields.
    fn opens(&self, id: Id) -> bool {
        self.options.new_fields == NewFields::Add
            && !self.types.messages[id].fields.is_empty()
            && self.path.len() <= self.options.new_depth.min(MAX_OPENED)
            && !self.path.contains(&id)
            && self.new_fields.len() < MAX_NEW_FIELDS
    }
}
