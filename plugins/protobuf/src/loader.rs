//! Makes a row of each message of one type.

use std::sync::Arc;

use penstock_sdk::json::Flatten;
use penstock_sdk::{DataType, Fault, FieldValue, NewFields, Rows, Span};
use prost_reflect::MessageDescriptor;

use crate::json::Writer;
use crate::steps::{Action, Options, Planner, Step};
use crate::types::{Field, Id, Kind, Types};
use crate::value::Value;
use crate::wire::{Scratch, Slot, Splitter};

pub(crate) struct Loader {
    types: Arc<Types>,
    root: Id,
    steps: Vec<Step>,
    /// Whether a field is the name of a column.
    has_match: bool,
    /// The fields with no column that the user has not been told of.
    unnamed: Vec<String>,
    /// The columns that take the whole message: as flat JSON, and as input for this parser.
    raw: Option<usize>,
    whole: Option<usize>,
    scratch: Scratch,
    json: Vec<u8>,
}

/// The reason for rejecting a message.
struct Refusal(Box<str>);

impl From<Box<str>> for Refusal {
    #[cold]
    fn from(damage: Box<str>) -> Self {
        Self(format!("it is not Protobuf of its schema: {damage}").into())
    }
}

impl From<Fault> for Refusal {
    #[cold]
    fn from(fault: Fault) -> Self {
        Self(fault.reason.into())
    }
}

impl Loader {
    pub(crate) fn new(types: Arc<Types>, message: &MessageDescriptor, options: &Options) -> Self {
        let root = types.by_name[message.full_name()];
        let mut planner = Planner::new(&types, options);
        let steps = planner.plan(root, "", false);
        let [raw, whole] = ["raw", "record"]
            .map(|role| options.columns.iter().position(|each| each.role() == Some(role)));
        let has_match = planner.is_filled.contains(&true) || raw.is_some();
        let unnamed = planner.new_fields;
        Self {
            types,
            root,
            steps,
            has_match,
            unnamed,
            raw,
            whole,
            scratch: Scratch::default(),
            json: Vec::new(),
        }
    }

    /// Loads or rejects a message, and says whether it is loaded. `record` is the same with its framing.
    #[inline]
    pub(crate) fn load(
        &mut self,
        data: &[u8],
        record: &[u8],
        source: Span,
        rows: &mut Rows,
    ) -> bool {
        if !self.unnamed.is_empty() {
            self.unnamed.drain(..).for_each(|name| rows.name_new_field(&name));
        }
        let Err(Refusal(reason)) = self.fill(data, record, source, rows) else { return true };
        rows.reject_part(source, record, reason);
        false
    }

    #[inline]
    fn fill(
        &mut self,
        data: &[u8],
        record: &[u8],
        source: Span,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        let (splitter, whole) = Splitter::new(data, &mut self.scratch);
        let mut filler = Filler { types: &self.types, splitter, json: &mut self.json, rows };
        filler.message(self.root, whole, &self.steps)?;
        if let Some(column) = self.raw {
            filler.writer(false).message(self.root, whole)?;
            let mut flat = Vec::new();
            Flatten::default()
                .write(&self.json, &mut flat)
                .map_err(|reason| Refusal(reason.into()))?;
            rows.put_bytes(column, &flat)?;
        }
        if let Some(column) = self.whole {
            rows.put_bytes(column, record)?;
        }
        if !self.has_match {
            rows.put_nothing("no field of the message is the name of a column")?;
        }
        if let Some((message, number)) = self.scratch.unknown.take() {
            let text = format!("a {message} has a field number {number}, which its schema lacks");
            match rows.new_fields() {
                NewFields::Ignore => {}
                NewFields::Reject => return Err(Refusal(text.into())),
                NewFields::Name | NewFields::Add => {
                    rows.warn("unknown-field", &message, format!("{text}, and which is not loaded"))
                }
            }
        }
        Ok(rows.finish_row(source)?)
    }
}

/// Puts the values of one message into the open row.
struct Filler<'a, 'b> {
    types: &'a Types,
    splitter: Splitter<'a>,
    json: &'b mut Vec<u8>,
    rows: &'b mut Rows,
}

impl<'a> Filler<'a, '_> {
    fn message(&mut self, id: Id, slot: Slot, steps: &[Step]) -> Result<(), Refusal> {
        let message = &self.types.messages[id];
        let opened = self.splitter.open(message, slot)?;
        for Step { field: index, action } in steps {
            let (field, slot) = (&message.fields[*index], self.splitter.slot(opened, *index));
            match action {
                _ if !slot.is_set() && field.has_presence => self.absent(field, action)?,
                &Action::Put(column) if matches!(field.kind, Kind::Text) => {
                    self.rows.put_bytes(column, self.splitter.bytes(self.splitter.last(slot)))?
                }
                &Action::Put(column) if matches!(field.kind, Kind::Signed64) => {
                    self.rows.put_integer(column, self.splitter.last(slot).bits as i64)?
                }
                Action::Put(column) => self.value(field, slot)?.put(*column, self.rows)?,
                Action::Open(inner, steps) => self.message(*inner, slot, steps)?,
                &Action::PutJson { column, is_exact } => {
                    self.put_json(field, slot, column, is_exact)?
                }
                Action::New(name, data_type) => self.put_new(field, slot, name, *data_type)?,
            }
        }
        self.splitter.close(opened);
        Ok(())
    }

    #[inline(always)]
    fn value(&mut self, field: &'a Field, slot: Slot) -> Result<Value<'a>, Refusal> {
        let of_message = match field.kind {
            Kind::Message(id) => {
                Value::of_message(&self.types.messages[id], slot, &mut self.splitter)?
            }
            _ => None,
        };
        Ok(of_message
            .unwrap_or_else(|| Value::of(&field.kind, self.splitter.last(slot), &self.splitter)))
    }

    #[inline]
    fn absent(&mut self, field: &Field, action: &Action) -> Result<(), Refusal> {
        if field.is_required {
            return Err(
                Box::<str>::from(format!("it lacks the required field {}", field.name)).into()
            );
        }
        Ok(self.put_nulls(action)?)
    }

    /// A new field gets its column even while it has no value.
    fn put_nulls(&mut self, action: &Action) -> Result<(), Fault> {
        match action {
            Action::Put(column) | Action::PutJson { column, .. } => self.rows.put_null(*column),
            Action::New(name, data_type) => {
                self.rows.put_new_field(name, FieldValue::Typed(*data_type, None))
            }
            Action::Open(_, steps) => {
                steps.iter().try_for_each(|step| self.put_nulls(&step.action))
            }
        }
    }

    fn writer(&mut self, is_exact: bool) -> Writer<'a, '_> {
        self.json.clear();
        Writer { types: self.types, splitter: &mut self.splitter, json: self.json, is_exact }
    }

    #[inline(never)]
    fn put_json(
        &mut self,
        field: &'a Field,
        slot: Slot,
        column: usize,
        is_exact: bool,
    ) -> Result<(), Refusal> {
        self.writer(is_exact).field(field, slot)?;
        let data_type = self.rows.columns()[column].data_type;
        if data_type.size().is_some() || data_type == DataType::TimeTz {
            return Ok(self.rows.put_misfit(
                column,
                self.json,
                "it is a message, a map or a list",
            )?);
        }
        Ok(self.rows.put_bytes(column, self.json)?)
    }

    #[inline(never)]
    fn put_new(
        &mut self,
        field: &'a Field,
        slot: Slot,
        name: &str,
        data_type: DataType,
    ) -> Result<(), Refusal> {
        let text = if data_type == DataType::Json {
            self.writer(false).field(field, slot)?;
            self.json[..].into()
        } else {
            match self.value(field, slot)? {
                Value::Float(value) => Value::Double(value.into()).text(),
                value => value.text(),
            }
        };
        Ok(self.rows.put_new_field(name, FieldValue::Typed(data_type, Some(&text)))?)
    }
}
