//! Parses a writer's schema as Avro's Java library does. That checks neither names nor defaults, which play no part in
//! decoding.

use std::sync::Once;

use apache_avro::validator::{
    self, EnumSymbolNameValidator, RecordFieldNameValidator, SchemaNameValidator,
    SchemaNamespaceValidator,
};
use apache_avro::{AvroResult, Schema};
use serde_json::Value;

use crate::schema::Text;

/// The schema and then its references, each beside its JSON.
pub(crate) fn parse(text: &Text) -> Result<Vec<(Schema, Value)>, String> {
    static ACCEPT_ANY_NAME: Once = Once::new();
    ACCEPT_ANY_NAME.call_once(|| {
        // Each fails only if the program has chosen its own rules already.
        _ = validator::set_schema_name_validator(Box::new(AnyName));
        _ = validator::set_schema_namespace_validator(Box::new(AnyName));
        _ = validator::set_enum_symbol_name_validator(Box::new(AnyName));
        _ = validator::set_record_field_name_validator(Box::new(AnyName));
    });
    let texts = [&text.schema].into_iter().chain(&text.references);
    let given: Vec<Value> = texts
        .map(|text| serde_json::from_str(text))
        .collect::<Result<_, _>>()
        .map_err(|error| format!("it is not JSON: {error}"))?;
    let plain: Vec<String> = given
        .iter()
        .cloned()
        .map(|mut schema| {
            strip(&mut schema);
            schema.to_string()
        })
        .collect();
    let (schema, references) =
        Schema::parse_str_with_list(&plain[0], &plain[1..]).map_err(|error| error.to_string())?;
    Ok([schema].into_iter().chain(references).zip(given).collect())
}

/// Takes out each `doc`, and the defaults of fields.
fn strip(schema: &mut Value) {
    match schema {
        Value::Array(branches) => branches.iter_mut().for_each(strip),
        Value::Object(members) => {
            let is_enum = members.contains_key("symbols");
            members.retain(|key, _| key != "doc" && (key != "default" || is_enum));
            let inner = members
                .iter_mut()
                .filter(|(key, _)| ["type", "fields", "items", "values"].contains(&key.as_str()));
            inner.for_each(|(_, value)| strip(value));
        }
        _ => {}
    }
}

struct AnyName;

impl SchemaNameValidator for AnyName {
    /// Gives where the name starts, after its namespace.
    fn validate(&self, name: &str) -> AvroResult<usize> {
        Ok(name.rfind('.').map_or(0, |dot| dot + 1))
    }
}

impl SchemaNamespaceValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

impl EnumSymbolNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

impl RecordFieldNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}
