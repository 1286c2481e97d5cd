//! A library's description as the JSON that catalogs store, so that naming its functions needs no
//! compiling. Released catalogs hold this JSON, so a key never changes or goes.

use std::collections::BTreeMap;

use penstock_core::Result;
use penstock_sdk::contract::{Description, Field, Library, Parameter, Property};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) fn to_json(library: &Library) -> String {
    let json = LibraryJson::serialize(library, serde_json::value::Serializer);
    json.expect("every key is a string").to_string()
}

pub(crate) fn from_json(json: &str) -> Option<Library> {
    LibraryJson::deserialize(serde_json::from_str::<serde_json::Value>(json).ok()?).ok()
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Library")]
struct LibraryJson {
    name: String,
    version: String,
    #[serde(with = "functions")]
    functions: Vec<Description>,
    #[serde(with = "properties")]
    properties: Vec<Property>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Description")]
struct FunctionJson {
    name: String,
    kind: String,
    summary: String,
    #[serde(with = "parameters")]
    parameters: Vec<Parameter>,
    #[serde(with = "fields")]
    arguments: Vec<Field>,
    requires: Vec<String>,
    #[serde(with = "properties")]
    properties: Vec<Property>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Parameter")]
struct ParameterJson {
    name: String,
    format: String,
    required: bool,
    #[serde(rename = "default_hex", with = "optional_hex")]
    default: Option<Vec<u8>>,
    summary: String,
    #[serde(with = "properties")]
    properties: Vec<Property>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Field")]
struct FieldJson {
    name: String,
    format: String,
    children: Vec<u32>,
    #[serde(with = "properties")]
    properties: Vec<Property>,
}

/// Makes a module for `#[serde(with)]` that stores a list as `$json`, converting each item.
macro_rules! stored_as {
    ($module:ident: $item:ty => $json:ty, $write:expr, $read:expr) => {
        mod $module {
            use super::*;

            pub(super) fn serialize<S: Serializer>(
                list: &[$item],
                to: S,
            ) -> Result<S::Ok, S::Error> {
                list.iter().cloned().map($write).collect::<$json>().serialize(to)
            }

            pub(super) fn deserialize<'de, D: Deserializer<'de>>(
                from: D,
            ) -> Result<Vec<$item>, D::Error> {
                Ok(<$json>::deserialize(from)?.into_iter().map($read).collect())
            }
        }
    };
}

#[derive(Serialize, Deserialize)]
struct FunctionItem(#[serde(with = "FunctionJson")] Description);

#[derive(Serialize, Deserialize)]
struct ParameterItem(#[serde(with = "ParameterJson")] Parameter);

#[derive(Serialize, Deserialize)]
struct FieldItem(#[serde(with = "FieldJson")] Field);

stored_as!(functions: Description => Vec<FunctionItem>, FunctionItem, |item| item.0);
stored_as!(parameters: Parameter => Vec<ParameterItem>, ParameterItem, |item| item.0);
stored_as!(fields: Field => Vec<FieldItem>, FieldItem, |item| item.0);
stored_as!(properties: Property => BTreeMap<String, String>,
    |Property { name, value }| (name, value), |(name, value)| Property { name, value });

mod optional_hex {
    use super::*;

    pub(super) fn serialize<S: Serializer>(
        bytes: &Option<Vec<u8>>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        bytes.as_ref().map(hex::encode).serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Option<Vec<u8>>, D::Error> {
        let digits = Option::<String>::deserialize(from)?;
        digits.map(hex::decode).transpose().map_err(serde::de::Error::custom)
    }
}
