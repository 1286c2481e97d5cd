//! `KafkaAvroParser`: a message has its schema in it, the id of one, or none.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use apache_avro::Schema;
use apache_avro::rabin::Rabin;
use penstock_sdk::{Error, Host, Message, MessageParser, Open, Result, Rows};

use crate::codec::Codec;
use crate::container::{Header, MAGIC};
use crate::cursor::{Cursor, Damage};
use crate::loader::{Loader, Options, Unusable};
use crate::registry;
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
    let has_registry = text("schema_registry_url")?.is_some();
    let given = open.request.arguments.iter().filter(|argument| argument.value.is_some());
    if let Some(idle) =
        given.map(|it| &it.name).find(|name| name.starts_with("schema_registry") && !has_registry)
    {
        return Err(Error::parameter(format!("{idle} needs schema_registry_url")));
    }
    let framing = match (has_registry, external) {
        (true, Some(_)) => {
            return Err(Error::parameter("give external_schema or schema_registry_url, not both"));
        }
        (true, None) if has_metadata => {
            return Err(Error::parameter(
                "with_metadata=true finds the schema in the message, not in a registry",
            ));
        }
        (true, None) => Framing::Registry {
            reader: reader_schema(open)?,
            host: open.host.clone(),
            loaders: HashMap::new(),
        },
        (false, Some(schema)) if !has_metadata => {
            let parsed =
                Schema::parse_str(&schema.schema).map_err(|error| invalid(error.to_string()))?;
            let loader = Loader::new(&schema, None, &options)
                .map_err(|unusable| invalid(unusable.reason()))?;
            Framing::Bare {
                marker: [SINGLE_OBJECT, &parsed.fingerprint::<Rabin>().bytes].concat(),
                loader: loader.into(),
            }
        }
        (false, reader) => {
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

fn reader_schema(open: &Open<'_>) -> Result<Option<Text>> {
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
    let text = registry::fetch(&*open.host, "schema-version", &format!("{subject}/{version}"))?
        .map_err(wrong)?;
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
    /// A zero, the schema's id in four bytes, and one datum.
    Registry {
        reader: Option<Text>,
        host: Arc<dyn Host>,
        loaders: HashMap<u32, Result<Loader, String>>,
    },
    Containers {
        reader: Option<Text>,
        loaders: HashMap<String, Result<Loader, Unusable>>,
    },
}

impl MessageParser for Messages {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        if let Err(reason) = self.load(message, rows)? {
            rows.reject(message.source, reason);
        }
        Ok(())
    }
}

impl Messages {
    /// The inner error rejects the message.
    #[inline]
    fn load(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<Result<(), String>> {
        let (data, options) = (message.data, &self.options);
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
            Framing::Registry { reader, host, loaders } => {
                let Some((&[0, ref id @ ..], stored)) = data.split_first_chunk::<5>() else {
                    return Ok(Err("it does not start with a zero and a schema's id, as a registry's messages do".into()));
                };
                if loaders.len() > MAX_SCHEMAS {
                    loaders.clear();
                }
                let loader = match loaders.entry(u32::from_be_bytes(*id)) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        let loader = loader_of(*new.key(), reader.as_ref(), &**host, options)?;
                        new.insert(loader)
                    }
                };
                match loader {
                    Ok(loader) => (loader, stored, reader.is_some()),
                    Err(reason) => return Ok(Err(reason.clone())),
                }
            }
        };
        let datum = match self.codec.decompress(stored) {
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
    id: u32,
    reader: Option<&Text>,
    host: &dyn Host,
    options: &Options,
) -> Result<Result<Loader, String>> {
    let writer = match registry::fetch(host, "schema-id", &id.to_string())? {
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
