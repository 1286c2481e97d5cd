//! Schemas from a registry, which the host asks.

use std::collections::HashSet;
use std::sync::Arc;

use penstock_sdk::{Error, Host, Open, Parameter, Result, json};

use crate::SchemaId;

const MAX_REFERENCES: usize = 1000;

/// The parameters that say how the host reaches a registry.
pub fn parameters() -> [Parameter; 8] {
    let text =
        |name: &str, summary: &str| Parameter::text(&format!("schema_registry_{name}"), summary);
    [
        text("url", "The Confluent schema registry. Several URLs have commas between."),
        text("user", "The name for basic authentication."),
        text("password", "Its password.").secret(),
        text("token", "A bearer token, in place of those.").secret(),
        text("ssl_ca_path", "A file or folder of the authorities to trust."),
        text("ssl_cert_path", "The client's certificate."),
        text("ssl_key_path", "Its private key."),
        text("ssl_key_password_path", "A file with the key's password."),
    ]
}

/// The language of a schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Avro,
    Protobuf,
    Json,
}

/// A schema's text, and all that it uses.
#[derive(Clone)]
pub struct Schema {
    pub format: Format,
    pub text: String,
    pub references: Vec<Reference>,
}

/// A schema that another one uses.
#[derive(Clone)]
pub struct Reference {
    /// What the other calls it, such as the path of an import.
    pub name: String,
    pub text: String,
}

/// The registry of one load.
#[derive(Clone)]
pub struct Registry {
    host: Arc<dyn Host>,
    topic: Option<String>,
}

impl Registry {
    /// There is none unless the call has `schema_registry_url`.
    pub fn of(open: &Open<'_>) -> Result<Option<Self>> {
        if open.optional::<String>("schema_registry_url")?.is_some() {
            return Ok(Some(Self::new(open.host.clone(), open.topic())));
        }
        let mut given = open.request.arguments.iter().filter(|argument| argument.value.is_some());
        match given.find(|argument| argument.name.starts_with("schema_registry")) {
            Some(idle) => Err(Error::parameter(format!("{} needs schema_registry_url", idle.name))),
            None => Ok(None),
        }
    }

    /// The registry that `host` asks, for the messages of a topic.
    pub fn new(host: Arc<dyn Host>, topic: Option<&str>) -> Self {
        Self { host, topic: topic.map(str::to_owned) }
    }

    /// The schema of a message's `value` or `key`, as `part` says. The inner error is the reason for rejecting the
    /// message. It must not be remembered, since the registry may have the schema a moment later.
    pub fn by_id(&self, id: SchemaId, part: &str) -> Result<Result<Schema, String>> {
        let found = match (id, &self.topic) {
            (SchemaId::Guid(_), _) => self.fetch("schema-guid", &id.to_string())?,
            (_, Some(topic)) => self.fetch("schema-id", &format!("{id}/{topic}-{part}"))?,
            (_, None) => self.fetch("schema-id", &id.to_string())?,
        };
        Ok(found.map_err(|cause| format!("schema {id}: {cause}")))
    }

    /// One version of a subject. The inner error says why there is none.
    pub fn by_version(&self, subject: &str, version: &str) -> Result<Result<Schema, &'static str>> {
        self.fetch("schema-version", &format!("{subject}/{version}"))
    }

    fn fetch(&self, kind: &str, key: &str) -> Result<Result<Schema, &'static str>> {
        let Some(answer) = self.host.lookup(kind, key)? else {
            return Ok(Err("the registry does not have it"));
        };
        let format = match text_in(&answer, "schemaType").as_deref() {
            None | Some("AVRO") => Format::Avro,
            Some("PROTOBUF") => Format::Protobuf,
            Some("JSON") => Format::Json,
            _ => return Ok(Err("it is none of Avro, Protobuf and JSON Schema")),
        };
        let mut schema = Schema { format, text: schema_in(&answer)?, references: Vec::new() };
        let (mut pending, mut seen) = (vec![answer], HashSet::new());
        while let Some(answer) = pending.pop() {
            for (_, reference) in
                json::members(json::member(&answer, "references").unwrap_or_default())
            {
                let [name, subject, version] = ["name", "subject", "version"]
                    .map(|key| text_in(reference, key).unwrap_or_default());
                if !seen.insert(name.clone()) {
                    continue;
                } else if seen.len() > MAX_REFERENCES {
                    return Ok(Err("it refers to more than 1,000 others"));
                }
                let key = format!("{subject}/{version}");
                let missing = || {
                    Error::unavailable(format!(
                        "a schema refers to {key}, which the registry does not have"
                    ))
                };
                let referred = self.host.lookup("schema-version", &key)?.ok_or_else(missing)?;
                schema.references.push(Reference { name, text: schema_in(&referred)? });
                pending.push(referred);
            }
        }
        Ok(Ok(schema))
    }
}

fn text_in(object: &[u8], key: &str) -> Option<String> {
    json::string_of(json::member(object, key)?)
}

fn schema_in(answer: &[u8]) -> Result<String> {
    text_in(answer, "schema")
        .ok_or_else(|| Error::unavailable("the answer of the schema registry holds no schema"))
}
