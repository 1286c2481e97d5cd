//! `KafkaProtobufParser`: a message is bare, or starts with the id of its schema and the indexes of its type.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use penstock_schema_registry::{Registry, SchemaId, VALUE_HEADER, framed};
use penstock_sdk::{Error, Message, MessageParser, Open, Result, Rows};
use prost_reflect::FileDescriptor;

use crate::compile::{given, message_at, registered};
use crate::loader::Loader;
use crate::steps::Options;
use crate::types::Types;
use crate::wire::{unzigzag, varint};

/// How many schemas an instance keeps ready.
const MAX_SCHEMAS: usize = 1000;
const MAX_INDEXES: i64 = 100;

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn MessageParser>> {
    let options = Options::new(open)?;
    let schemas = match (Registry::of(open)?, open.optional("schema")?) {
        (Some(_), None) if open.optional::<String>("message")?.is_some() => {
            return Err(Error::parameter(
                "message needs schema, since a registry's messages name their own types",
            ));
        }
        (Some(registry), None) => Schemas::Registered(registry, HashMap::new()),
        (None, Some(schema)) => {
            let (file, message) = given(open, schema)?;
            let compiled = Compiled::new(file);
            let named =
                message.map(|message| Loader::new(compiled.types.clone(), &message, &options));
            Schemas::Given(compiled, named.map(Box::new))
        }
        _ => return Err(Error::parameter("give either schema or schema_registry_url")),
    };
    Ok(Box::new(Messages {
        options,
        schemas,
        header: open.side_column(VALUE_HEADER),
        indexes: Vec::new(),
    }))
}

struct Messages {
    options: Options,
    schemas: Schemas,
    /// The side column that has the id and the indexes, if a message does not start with them.
    header: Option<usize>,
    indexes: Vec<usize>,
}

enum Schemas {
    Registered(Registry, HashMap<SchemaId, Result<Compiled, String>>),
    /// With the loader of the type that the statement names.
    Given(Compiled, Option<Box<Loader>>),
}

/// A schema, and the loaders of those of its types that messages have named.
struct Compiled {
    file: FileDescriptor,
    types: Arc<Types>,
    loaders: Vec<(Vec<usize>, Loader)>,
}

impl Compiled {
    fn new(file: FileDescriptor) -> Self {
        Self { types: Arc::new(Types::new(file.parent_pool())), file, loaders: Vec::new() }
    }

    #[inline]
    fn loader(&mut self, indexes: &[usize], options: &Options) -> Result<&mut Loader, String> {
        let place = self
            .loaders
            .iter()
            .position(|(known, _)| known == indexes)
            .unwrap_or(self.loaders.len());
        if place == self.loaders.len() {
            let message =
                message_at(&self.file, indexes).map_err(|cause| format!("its schema: {cause}"))?;
            self.loaders
                .push((indexes.to_vec(), Loader::new(self.types.clone(), &message, options)));
        }
        Ok(&mut self.loaders[place].1)
    }
}

impl MessageParser for Messages {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        let record = framed(message.side_bytes(self.header), message.data);
        match self.find(&record)? {
            Ok((loader, data)) => _ = loader.load(data, &record, message.source, rows),
            Err(reason) => rows.reject_part(message.source, &record, reason),
        }
        Ok(())
    }
}

impl Messages {
    /// The loader of a message, and that without its framing. The inner error rejects the message.
    #[inline]
    fn find<'a>(&mut self, record: &'a [u8]) -> Result<Result<(&mut Loader, &'a [u8]), String>> {
        // No bare message starts as an id does, since no field has the number zero.
        let (id, data) = match SchemaId::split(record)
            .map(|(id, rest)| (id, read_indexes(rest, &mut self.indexes)))
        {
            Some((id, Some(data))) => (Some(id), data),
            Some((_, None)) => return Ok(Err("the indexes of its type are damaged".into())),
            None => (None, record),
        };
        let indexes =
            if id.is_none() || self.indexes.is_empty() { &[0] } else { &self.indexes[..] };
        let compiled = match (&mut self.schemas, id) {
            (Schemas::Given(_, Some(named)), _) => return Ok(Ok((named, data))),
            (Schemas::Given(compiled, None), _) => Ok(compiled),
            (Schemas::Registered(..), None) => Err(SchemaId::MISSING.into()),
            (Schemas::Registered(registry, known), Some(id)) => {
                if known.len() > MAX_SCHEMAS {
                    known.clear();
                }
                let compiled = match known.entry(id) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => match registry.by_id(id, "value")? {
                        Ok(schema) => new.insert(registered(schema).map(Compiled::new)),
                        Err(reason) => return Ok(Err(reason)),
                    },
                };
                compiled.as_mut().map_err(|cause| format!("schema {id}: {cause}"))
            }
        };
        Ok(compiled.and_then(|compiled| Ok((compiled.loader(indexes, &self.options)?, data))))
    }
}

/// Reads a count and so many indexes, and gives the rest.
#[inline]
fn read_indexes<'a>(data: &'a [u8], indexes: &mut Vec<usize>) -> Option<&'a [u8]> {
    let mut at = 0;
    let count =
        varint(data, &mut at).map(unzigzag).filter(|count| (0..=MAX_INDEXES).contains(count))?;
    indexes.clear();
    for _ in 0..count {
        indexes.push(unzigzag(varint(data, &mut at)?).try_into().ok()?);
    }
    Some(&data[at..])
}
