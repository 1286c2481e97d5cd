//! The formats whose parsers know the types: those of a schema registry, Protobuf, and Kafka Connect's.

use std::path::Path;
use std::sync::Arc;

use penstock_core::{Call, Error, LoadSpec, NamedValue, Reference, Result};
use penstock_debezium::{HISTORY, MIRROR, RECORDS, recognise};
use penstock_load::plan_stages;
use penstock_runtime::Lookup;
use penstock_schema_registry::{Format, Registry, SchemaId};
use penstock_sdk::{Host, json};
use penstock_session::Session;

use crate::input::Input;
use crate::{LoadRequest, REGISTRY_TOKEN};

const AVRO: &str = "KafkaAvroParser";

/// The parser for an input of one of these formats. `messages` are the first of a topic.
pub(crate) fn parser(
    session: &Session,
    input: &Input,
    messages: &[Vec<u8>],
    request: &LoadRequest,
) -> Result<Option<Call>> {
    let mut arguments = Vec::from_iter(
        request.schema_registry.as_deref().map(|url| NamedValue::new("schema_registry_url", url)),
    );
    if !arguments.is_empty() && session.environment().variable(REGISTRY_TOKEN).is_some() {
        arguments.push(NamedValue {
            reference: Some(Reference::Env),
            ..NamedValue::new("schema_registry_token", REGISTRY_TOKEN)
        });
    }
    let name = match (request.format.as_deref(), &request.proto) {
        (None | Some("protobuf"), Some(path)) => {
            arguments.push(schema(session, path)?);
            arguments
                .extend(request.message.as_deref().map(|name| NamedValue::new("message", name)));
            Some(if input.is_topic() {
                penstock_protobuf::MESSAGES
            } else {
                penstock_protobuf::FILES
            })
        }
        (_, Some(_)) => return Err(Error::invalid("--proto applies to Protobuf only")),
        (Some("protobuf"), None) if !input.is_topic() || arguments.is_empty() => {
            return Err(Error::invalid("Protobuf needs --proto, or for a topic --schema-registry"));
        }
        (Some("protobuf"), None) => Some(penstock_protobuf::MESSAGES),
        (Some("debezium"), _) => Some(MIRROR),
        (Some("connect"), _) => Some(RECORDS),
        (Some("avro"), _) if input.is_topic() => Some(AVRO),
        (Some(_), _) => None,
        (None, _) => of_messages(session, input, messages, &arguments)?,
    };
    match name {
        Some(MIRROR) if request.keeps_history => Ok(Some(Call::new(HISTORY, arguments))),
        _ if request.keeps_history => {
            Err(Error::invalid("--history applies to Debezium's change events only"))
        }
        _ => Ok(name.map(|name| Call::new(name, arguments))),
    }
}

/// A message as JSON, if it is that, with or without the id of a schema.
pub(crate) fn json_of(message: &[u8]) -> Option<&[u8]> {
    json::one_value(SchemaId::split(message).map_or(message, |(_, rest)| rest))
        .filter(|json| matches!(json[0], b'{' | b'['))
}

fn of_messages(
    session: &Session,
    input: &Input,
    messages: &[Vec<u8>],
    arguments: &[NamedValue],
) -> Result<Option<&'static str>> {
    let documents: Vec<_> = messages.iter().filter_map(|message| json_of(message)).collect();
    let ids: Vec<_> = messages
        .iter()
        .filter(|message| json_of(message).is_none())
        .filter_map(|message| Some(SchemaId::split(message)?.0))
        .collect();
    if ids.len() <= documents.len() {
        let found: Vec<_> = documents.iter().filter_map(|json| recognise(json, false)).collect();
        let parser = found
            .iter()
            .find(|&&name| name == MIRROR)
            .or(found.first())
            .filter(|_| found.len() * 2 >= documents.len());
        if parser == Some(&MIRROR)
            && documents.iter().all(|json| json::member(json, "schema").is_none())
        {
            session.warnings().notice(
                "these change events have no schema, so a new column holds a date as a number and a decimal in base64; \
                 the connector's value.converter.schemas.enable=true would give them their types",
            );
        }
        let is_container =
            messages.first().is_some_and(|message| message.starts_with(penstock_avro::MAGIC));
        return Ok(parser.copied().or(is_container.then_some(AVRO)));
    } else if arguments.is_empty() {
        return Err(Error::invalid(
            "the messages start with the id of a schema; give --schema-registry URL",
        ));
    }
    let plan = plan_stages(
        session,
        &LoadSpec { parser: Some(Call::new(AVRO, arguments.to_vec())), ..input.spec() },
    )?;
    let (registry, mut failure) =
        (Registry::new(Arc::new(Lookups(plan.context.lookup)), input.topic_name()), String::new());
    for id in ids.chunk_by(PartialEq::eq).map(|same| same[0]).take(10) {
        match registry.by_id(id, "value").map_err(Error::invalid)? {
            Ok(schema) if schema.format == Format::Protobuf => {
                return Ok(Some(penstock_protobuf::MESSAGES));
            }
            Ok(schema) => {
                return Ok((schema.format == Format::Avro)
                    .then(|| recognise(schema.text.as_bytes(), true).unwrap_or(AVRO)));
            }
            Err(cause) => failure = cause,
        }
    }
    Err(Error::invalid(format!("the format of the messages is not known: {failure}")))
}

/// Asks a registry as a parser would.
struct Lookups(Arc<dyn Lookup>);

impl Host for Lookups {
    fn log(&self, _: &str, _: &str) {}

    fn lookup(&self, kind: &str, key: &str) -> penstock_sdk::Result<Option<Vec<u8>>> {
        self.0.lookup(kind, key)
    }
}

/// The argument `schema`. It refers to its file, unless that imports others: then it holds them all, as a descriptor set.
fn schema(session: &Session, path: &str) -> Result<NamedValue> {
    let referring =
        NamedValue { reference: Some(Reference::File), ..NamedValue::new("schema", path) };
    if !path.ends_with(".proto") {
        return Ok(referring);
    }
    let (environment, file) = (session.environment().clone(), Path::new(path));
    let read = move |path: &Path| {
        environment
            .resolve(Reference::File.word(), &path.to_string_lossy())
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    };
    let (name, text) = (
        file.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        read(file).map_err(Error::invalid)?,
    );
    let own = name.clone();
    if penstock_protobuf::bundle(&name, move |wanted| (wanted == own).then(|| text.clone())).is_ok()
    {
        return Ok(referring);
    }
    // An import's path starts at the root of its project, which is the file's folder or one above.
    let file = file.to_owned();
    let bundled = penstock_protobuf::bundle(&name, move |wanted| {
        file.ancestors().skip(1).find_map(|folder| read(&folder.join(wanted)).ok())
    });
    bundled
        .map(|set| NamedValue::new("schema", set))
        .map_err(|cause| Error::invalid(format!("--proto: {cause}")))
}
