//! Values as JSON. Fields have the names of their schema, and a field that is not present is left out.

use std::collections::HashSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use penstock_sdk::json;

use crate::types::{Field, Id, Kind, Meaning, Types};
use crate::value::Value;
use crate::wire::{Decoded, Opened, Slot, Splitter};

const MAX_BYTES: usize = 32 << 20;

pub(crate) struct Writer<'a, 'b> {
    pub types: &'a Types,
    pub splitter: &'b mut Splitter<'a>,
    pub json: &'b mut Vec<u8>,
    /// Whether a nested column reads the text. It takes bytes as they are, and floats in full.
    pub is_exact: bool,
}

impl<'a> Writer<'a, '_> {
    pub(crate) fn field(&mut self, field: &'a Field, slot: Slot) -> Decoded<()> {
        match field.kind {
            Kind::Message(entry) if field.is_map => self.map(entry, slot),
            _ if field.is_repeated => {
                self.json.push(b'[');
                for raw in self.splitter.all(slot) {
                    let item = self.splitter.alone(raw);
                    self.single(&field.kind, item)?;
                    self.json.push(b',');
                }
                self.close(b']');
                Ok(())
            }
            _ => self.single(&field.kind, slot),
        }
    }

    fn single(&mut self, kind: &'a Kind, slot: Slot) -> Decoded<()> {
        if self.json.len() > MAX_BYTES {
            return Err("as JSON it is longer than 32 MiB".into());
        }
        if let Kind::Message(id) = *kind {
            return self.message(id, slot);
        }
        self.leaf(Value::of(kind, self.splitter.last(slot), self.splitter));
        Ok(())
    }

    pub(crate) fn message(&mut self, id: Id, slot: Slot) -> Decoded<()> {
        let message = &self.types.messages[id];
        if let Some(value) = Value::of_message(message, slot, self.splitter)? {
            self.leaf(value);
            return Ok(());
        }
        let opened = self.splitter.open(message, slot)?;
        let slot_of = |index: usize| self.splitter.slot(opened, index);
        match message.meaning {
            Meaning::Wrapper => self.field(&message.fields[0], slot_of(0))?,
            // The first field stands for null.
            Meaning::JsonValue => {
                match (1..message.fields.len()).find(|&index| slot_of(index).is_set()) {
                    Some(index) => self.field(&message.fields[index], slot_of(index))?,
                    None => self.json.extend_from_slice(b"null"),
                }
            }
            Meaning::Any => self.any(slot_of(0), slot_of(1))?,
            _ => self.record(&message.fields, opened)?,
        }
        self.splitter.close(opened);
        Ok(())
    }

    fn record(&mut self, fields: &'a [Field], opened: Opened) -> Decoded<()> {
        self.json.push(b'{');
        for (index, field) in fields.iter().enumerate() {
            let slot = self.splitter.slot(opened, index);
            if slot.is_set() || !field.has_presence {
                self.key(field.name.as_bytes());
                self.field(field, slot)?;
                self.json.push(b',');
            }
        }
        self.close(b'}');
        Ok(())
    }

    /// The value is decoded if the schema has its type.
    fn any(&mut self, url: Slot, value: Slot) -> Decoded<()> {
        let (url, raw) = (self.splitter.bytes(self.splitter.last(url)), self.splitter.last(value));
        self.json.extend_from_slice(b"{\"@type\":");
        json::quote(url, self.json);
        self.json.extend_from_slice(b",\"value\":");
        match String::from_utf8_lossy(url)
            .rsplit('/')
            .next()
            .and_then(|name| self.types.by_name.get(name))
        {
            Some(&id) => {
                let value = self.splitter.alone(raw);
                self.message(id, value)?;
            }
            None => self.leaf(Value::Bytes(self.splitter.bytes(raw))),
        }
        self.json.push(b'}');
        Ok(())
    }

    /// Of two entries with one key, the later counts.
    fn map(&mut self, entry: Id, slot: Slot) -> Decoded<()> {
        let entry = &self.types.messages[entry];
        let [key, value] = &entry.fields[..] else {
            return Err("a map's entry is not a key and a value".into());
        };
        let (mut entries, mut seen) = (Vec::new(), HashSet::new());
        for raw in self.splitter.all(slot).into_iter().rev() {
            let slot = self.splitter.alone(raw);
            let opened = self.splitter.open(entry, slot)?;
            let name = Value::of(
                &key.kind,
                self.splitter.last(self.splitter.slot(opened, 0)),
                self.splitter,
            )
            .text();
            self.splitter.close(opened);
            entries.extend(seen.insert(name.clone()).then_some((name, slot)));
        }
        self.json.push(b'{');
        for (name, slot) in entries.into_iter().rev() {
            let opened = self.splitter.open(entry, slot)?;
            self.key(&name);
            self.single(&value.kind, self.splitter.slot(opened, 1))?;
            self.json.push(b',');
            self.splitter.close(opened);
        }
        self.close(b'}');
        Ok(())
    }

    fn key(&mut self, name: &[u8]) {
        json::quote(name, self.json);
        self.json.push(b':');
    }

    fn close(&mut self, bracket: u8) {
        self.json.pop_if(|last| *last == b',');
        self.json.push(bracket);
    }

    fn leaf(&mut self, value: Value<'_>) {
        let is_bare = match value {
            Value::Bytes(bytes) if !self.is_exact => {
                return json::quote(BASE64_STANDARD.encode(bytes).as_bytes(), self.json);
            }
            Value::Float(float) if self.is_exact => return self.leaf(Value::Double(float.into())),
            Value::Float(float) => float.is_finite(),
            Value::Double(float) => float.is_finite(),
            Value::Boolean(_)
            | Value::Integer(_)
            | Value::Unsigned(_)
            | Value::Decimal(..)
            | Value::LongDecimal(_) => true,
            _ => false,
        };
        if is_bare {
            self.json.extend_from_slice(&value.text());
        } else {
            json::quote(&value.text(), self.json);
        }
    }
}
