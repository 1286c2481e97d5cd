//! From the bytes of a message's value or key to JSON and its schema.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use penstock_avro::Decoder;
use penstock_schema_registry::{Format, Registry, SchemaId};
use penstock_sdk::{Result, json};

use crate::schema::Schema;

/// How many schemas of a registry an instance keeps ready.
const MAX_SCHEMAS: usize = 1000;

/// Reads either the values or the keys of a partition.
pub(crate) struct Reader {
    /// `value` or `key`.
    part: &'static str,
    registry: Option<Registry>,
    /// A JSON Schema has no decoder, and says nothing of Connect's types.
    registered: HashMap<SchemaId, Option<(Decoder, Arc<Schema>)>>,
    /// The bytes of the last message with Connect's schema up to its payload, and that schema. Most messages repeat them.
    last: Option<(Vec<u8>, Arc<Schema>)>,
    decoded: Vec<u8>,
}

/// Well-formed JSON.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub json: &'a [u8],
    pub schema: Option<&'a Arc<Schema>>,
}

impl Reader {
    pub(crate) fn new(part: &'static str, registry: Option<Registry>) -> Self {
        Self { part, registry, registered: HashMap::new(), last: None, decoded: Vec::new() }
    }

    /// The inner error is the reason for rejecting the message.
    pub(crate) fn read<'a>(&'a mut self, data: &'a [u8]) -> Result<Result<Record<'a>, String>> {
        let Some((id, datum)) = SchemaId::split(data) else { return Ok(self.read_json(data)) };
        let Some(registry) = &self.registry else {
            let no_registry =
                || "it starts with the id of a schema; give schema_registry_url".into();
            return Ok(self.read_json(datum).map_err(|_| no_registry()));
        };
        if self.registered.len() > MAX_SCHEMAS {
            self.registered.clear();
        }
        let known = match self.registered.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                match registry.by_id(id, self.part)?.and_then(|schema| decoder(id, schema)) {
                    Ok(decoder) => new.insert(decoder),
                    Err(reason) => return Ok(Err(reason)),
                }
            }
        };
        Ok(match known {
            Some((decoder, schema)) => decoder
                .decode(datum, &mut self.decoded)
                .map(|()| Record { json: &self.decoded, schema: Some(schema) }),
            None => one_value(datum).map(|json| Record { json, schema: None }),
        })
    }

    fn read_json<'a>(&'a mut self, data: &'a [u8]) -> Result<Record<'a>, String> {
        let repeated = self.last.as_ref().and_then(|(start, _)| {
            json::one_value(data.strip_prefix(&start[..])?.strip_suffix(b"}")?)
        });
        let json = match repeated {
            Some(payload) => payload,
            None => {
                let json = one_value(data)?;
                let Some((schema, payload)) = unwrapped(json) else {
                    return Ok(Record { json, schema: None });
                };
                if schema == b"null" {
                    return Ok(Record { json: payload, schema: None });
                }
                // Where the payload comes first, no start of a message stands for its schema.
                let start = if schema.as_ptr() < payload.as_ptr() {
                    &data[..payload.as_ptr().addr() - data.as_ptr().addr()]
                } else {
                    data
                };
                self.last = Some((start.to_vec(), Arc::new(Schema::of_connect(schema))));
                payload
            }
        };
        Ok(Record { json, schema: self.last.as_ref().map(|(_, schema)| schema) })
    }
}

fn decoder(
    id: SchemaId,
    schema: penstock_schema_registry::Schema,
) -> Result<Option<(Decoder, Arc<Schema>)>, String> {
    if schema.format == Format::Json {
        return Ok(None);
    }
    let decoder = Decoder::new(schema).map_err(|cause| format!("schema {id}: {cause}"))?;
    let schema = Arc::new(Schema::of_avro(&decoder));
    Ok(Some((decoder, schema)))
}

fn one_value(data: &[u8]) -> Result<&[u8], String> {
    json::one_value(data).ok_or_else(|| {
        match json::scan::value(data, json::scan::token(data, 0).1) {
            Err(malformed) => malformed.to_string(),
            Ok(_) => "it has more than one JSON value".into(),
        }
    })
}

/// The schema and the payload of a message that Connect has written with both.
pub(crate) fn unwrapped(json: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut members =
        json::members(json).take_while(|(key, _)| matches!(*key, b"\"schema\"" | b"\"payload\""));
    let (schema, payload) = match (members.next()?, members.next()?) {
        ((b"\"schema\"", schema), (_, payload)) | ((_, payload), (_, schema)) => (schema, payload),
    };
    (schema == b"null" || json::member(schema, "type").is_some()).then_some((schema, payload))
}
