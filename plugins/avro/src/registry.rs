//! Schemas from a registry, which the host asks.

use std::collections::HashSet;

use penstock_sdk::{Error, Host, Result};
use serde_json::Value;

use crate::schema::Text;

const MAX_REFERENCES: usize = 1000;

/// The inner error says why there is no such Avro schema. `kind` and `key` are those of `lookup`.
pub(crate) fn fetch(host: &dyn Host, kind: &str, key: &str) -> Result<Result<Text, &'static str>> {
    let Some(answer) = ask(host, kind, key)? else {
        return Ok(Err("the registry does not have it"));
    };
    if answer["schemaType"].as_str().is_some_and(|format| format != "AVRO") {
        return Ok(Err("it is not an Avro schema"));
    }
    let mut text = Text { schema: schema_of(&answer), references: Vec::new() };
    let (mut pending, mut seen) = (vec![answer], HashSet::new());
    while let Some(answer) = pending.pop() {
        for reference in answer["references"].as_array().into_iter().flatten() {
            if !seen.insert(reference["name"].to_string()) {
                continue;
            }
            if seen.len() > MAX_REFERENCES {
                return Ok(Err("it refers to more than 1,000 others"));
            }
            let key = format!(
                "{}/{}",
                reference["subject"].as_str().unwrap_or_default(),
                reference["version"]
            );
            let missing = || {
                Error::unavailable(format!(
                    "a schema refers to {key}, which the registry does not have"
                ))
            };
            let referred = ask(host, "schema-version", &key)?.ok_or_else(missing)?;
            // Two names may lead to one schema.
            let schema = schema_of(&referred);
            if !text.references.contains(&schema) {
                text.references.push(schema);
            }
            pending.push(referred);
        }
    }
    Ok(Ok(text))
}

fn ask(host: &dyn Host, kind: &str, key: &str) -> Result<Option<Value>> {
    let parse = |answer: Vec<u8>| {
        let answer = serde_json::from_slice::<Value>(&answer)
            .ok()
            .filter(|answer| answer["schema"].is_string());
        answer
            .ok_or_else(|| Error::unavailable("the answer of the schema registry holds no schema"))
    };
    host.lookup(kind, key)?.map(parse).transpose()
}

fn schema_of(answer: &Value) -> String {
    answer["schema"].as_str().unwrap_or_default().to_owned()
}
