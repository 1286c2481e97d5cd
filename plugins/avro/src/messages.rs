//! `KafkaAvroParser`: a message has its schema in it, the id of one, or none.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use apache_avro::rabin::Rabin;
use penstock_schema_registry::{Registry, Schema, SchemaId, VALUE_HEADER, framed};
use penstock_sdk::{Error, Message, MessageParser, Open, Result, Rows};

use crate::codec::Codec;
use crate::container::{Header, MAGIC};
use crate::cursor::{Cursor, Damage, push_bytes};
use crate::lenient;
use crate::loader::{Loader, Options, Unusable};
use crate::schema::{Nodes, Text};

/// How many schemas an instance keeps ready.
const MAX_SCHEMAS: usize = 1000;

/// Starts a message in Avro's single-object encoding, before the schema's fingerprint.
const SINGLE_OBJECT: &[u8] = b"\xC3\x01";

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn MessageParser>> {
    let text = |name: &str| open.optional::<String>(name);
    let (options, has_metadata) = (Options::new(open)?, open.required("with_metadata")?);
    let codec = Codec::named(&open.required::<Vec<u8>>("codec")?).ok_or_else(|| {
        Error::parameter("codec must be default, deflate, snappy, bzip2, xz or zstandard")
    })?;
    let external = text("external_schema")?.map(|schema| Text { schema, references: Vec::new() });
    let invalid =
        |cause: String| Error::parameter(format!("external_schema is not valid: {cause}"));
    let framing = match (Registry::of(open)?, external) {
        (Some(_), Some(_)) => {
            return Err(Error::parameter("give external_schema or schema_registry_url, not both"));
        }
        (Some(_), None) if has_metadata => {
            return Err(Error::parameter(
                "with_metadata=true finds the schema in the message, not in a registry",
            ));
        }
        (Some(registry), None) => Framing::Registry {
            reader: reader_schema(open, &registry)?,
            registry,
            header: open.side_column(VALUE_HEADER),
            loaders: HashMap::new(),
        },
        (None, Some(schema)) if !has_metadata => {
            let (parsed, _) = lenient::parse(&schema).map_err(invalid)?.swap_remove(0);
            let loader = Loader::new(&schema, None, &options)
                .map_err(|unusable| invalid(unusable.reason()))?;
            Framing::Bare {
                marker: [SINGLE_OBJECT, &parsed.fingerprint::<Rabin>().bytes].concat(),
                loader: loader.into(),
            }
        }
        (None, reader) => {
            reader
                .as_ref()
                .map(|reader| Nodes::default().parse(reader))
                .transpose()
                .map_err(invalid)?;
            Framing::Containers { reader, loaders: HashMap::new() }
        }
    };
    Ok(Box::new(Messages { options, codec, framing }))
}

fn reader_schema(open: &Open<'_>, registry: &Registry) -> Result<Option<Text>> {
    let version: Option<String> = open.optional("schema_registry_version")?;
    let Some(subject) = open.optional::<String>("schema_registry_subject")? else {
        return version.map_or(Ok(None), |_| {
            Err(Error::parameter("schema_registry_version needs schema_registry_subject"))
        });
    };
    let version = version.unwrap_or("latest".into());
    let wrong =
        |cause: &str| Error::parameter(format!("version {version} of subject {subject}: {cause}"));
    if version != "latest" && version.parse::<u32>().is_err() {
        return Err(wrong("a version is a number, or latest"));
    }
    let text = registry.by_version(&subject, &version)?.and_then(Text::try_from).map_err(wrong)?;
    Nodes::default().parse(&text).map_err(|cause| wrong(&cause))?;
    Ok(Some(text))
}

struct Messages {
    options: Options,
    codec: Codec,
    framing: Framing,
}

enum Framing {
    /// One datum, perhaps after the marker of the single-object encoding.
    Bare {
        marker: Vec<u8>,
        loader: Box<Loader>,
    },
    /// The schema's id, and one datum.
    Registry {
        reader: Option<Text>,
        registry: Registry,
        /// The side column that has the id, if a message does not start with it.
        header: Option<usize>,
        loaders: HashMap<SchemaId, Result<Loader, String>>,
    },
    Containers {
        reader: Option<Text>,
        loaders: HashMap<String, Result<Loader, Unusable>>,
    },
}

impl MessageParser for Messages {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        let header = match self.framing {
            Framing::Registry { header, .. } => message.side_bytes(header),
            _ => None,
        };
        let data = framed(header, message.data);
        if let Err(reason) = self.load(Message { data: &data, ..message }, rows)? {
            rows.reject_part(message.source, &data, reason);
        }
        Ok(())
    }
}

impl Messages {
    /// The inner error rejects the message.
    #[inline]
    fn load(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<Result<(), String>> {
        let (data, options) = (message.data, &self.options);
        let is_registered = matches!(self.framing, Framing::Registry { .. });
        let (loader, stored, is_strict) = match &mut self.framing {
            Framing::Bare { marker, loader } => {
                (&mut **loader, data.strip_prefix(&marker[..]).unwrap_or(data), false)
            }
            Framing::Containers { reader, loaders } => {
                return Ok(load_container(
                    message,
                    reader.as_ref(),
                    loaders,
                    self.codec,
                    options,
                    rows,
                ));
            }
            Framing::Registry { reader, registry, loaders, .. } => {
                let Some((id, stored)) = SchemaId::split(data) else {
                    return Ok(Err(SchemaId::MISSING.into()));
                };
                if loaders.len() > MAX_SCHEMAS {
                    loaders.clear();
                }
                let loader = match loaders.entry(id) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => match registry.by_id(id, "value")? {
                        Ok(writer) => new.insert(loader_of(id, writer, reader.as_ref(), options)?),
                        Err(reason) => return Ok(Err(reason)),
                    },
                };
                match loader {
                    Ok(loader) => (loader, stored, reader.is_some()),
                    Err(reason) => return Ok(Err(reason.clone())),
                }
            }
        };
        // Confluent's serializers write a value of the schema "bytes" without its length.
        let sized = (is_registered && loader.is_of_bytes()).then(|| {
            let mut sized = Vec::new();
            push_bytes(stored, &mut sized);
            sized
        });
        let datum = match self.codec.decompress(sized.as_deref().unwrap_or(stored)) {
            Ok(datum) => datum,
            Err(reason) => return Ok(Err(reason)),
        };
        match loader.load(&mut Cursor::new(&datum), true, message.source, &|_| data.to_vec(), rows)
        {
            Ok(_) => Ok(Ok(())),
            Err(damage @ Damage::Incompatible) if is_strict => {
                Err(Error::input(format!("a message does not fit the subject's schema: {damage}")))
            }
            Err(damage) => Ok(Err(format!("it is not Avro of its schema: {damage}"))),
        }
    }
}

fn loader_of(
    id: SchemaId,
    writer: Schema,
    reader: Option<&Text>,
    options: &Options,
) -> Result<Result<Loader, String>> {
    let writer = match Text::try_from(writer) {
        Ok(writer) => writer,
        Err(cause) => return Ok(Err(format!("schema {id}: {cause}"))),
    };
    match Loader::new(&writer, reader, options) {
        Err(Unusable::Incompatible(cause)) => Err(Error::input(format!(
            "a message has schema {id}, which does not fit the subject's: {cause}"
        ))),
        other => Ok(other.map_err(|unusable| format!("schema {id}: {}", unusable.reason()))),
    }
}

/// The whole message is checked first, so that a damaged one gives no rows.
fn load_container(
    message: Message<'_>,
    reader: Option<&Text>,
    loaders: &mut HashMap<String, Result<Loader, Unusable>>,
    codec: Codec,
    options: &Options,
    rows: &mut Rows,
) -> Result<(), String> {
    if !message.data.starts_with(MAGIC) {
        return Err("it has no schema in it; give external_schema or schema_registry_url".into());
    }
    let damaged = |damage: Damage| format!("it is not a valid Avro container: {damage}");
    let mut cursor = Cursor::new(message.data);
    let header = Header::read(&mut cursor).map_err(damaged)?;
    if codec != Codec::Null && header.codec != Codec::Null && codec != header.codec {
        return Err("its header names another codec than the parameter".into());
    }
    if loaders.len() > MAX_SCHEMAS {
        loaders.clear();
    }
    let loader = loaders.entry(header.schema.schema.clone());
    let loader = loader.or_insert_with(|| Loader::new(&header.schema, reader, options));
    let loader = loader.as_mut().map_err(|unusable| unusable.reason())?;

    let (mut data, mut records) = (Vec::new(), 0_usize);
    while !cursor.rest.is_empty() {
        let (count, stored) = header.block(&mut cursor).map_err(damaged)?;
        data.extend_from_slice(&header.codec.decompress(stored)?);
        records = records.saturating_add(count);
        if data.len() > 64 << 20 {
            return Err("it holds more than 64 MiB".into());
        }
    }
    let mut checked = Cursor::new(&data);
    checked.count_values(records).map_err(damaged)?;
    (0..records).try_for_each(|_| loader.skip(&mut checked)).map_err(damaged)?;
    if !checked.rest.is_empty() {
        return Err(damaged(Damage::Wrong("bytes follow its last record")));
    }
    let mut cursor = header.cursor(&data);
    for _ in 0..records {
        let start = cursor;
        if let Err(damage) =
            loader.load(&mut cursor, false, message.source, &|datum| header.wrap(datum), rows)
        {
            cursor = start;
            loader.skip(&mut cursor).map_err(damaged)?;
            let datum = &start.rest[..start.rest.len() - cursor.rest.len()];
            rows.reject_part(message.source, &header.wrap(datum), damage.to_string());
        }
    }
    Ok(())
}
