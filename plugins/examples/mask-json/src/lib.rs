//! `MaskJson(fields='email,name')`: hides personal fields before they reach the database.
//!
//! A field is found by its key, in any case and at any depth. All other bytes stay as they are, so
//! no number is respelled.

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use penstock_sdk::{Definition, FromArgument, Library, Parameters, Reason, SimpleFilter, Verdict};
use serde::Deserializer;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use sha2::Sha256;

/// Deeper JSON counts as malformed.
const MAX_DEPTH: usize = 128;

/// How much of a keyed digest a pseudonym keeps.
const PSEUDONYM_BYTES: usize = 16;

pub fn library() -> Library {
    Library::new("mask-json", env!("CARGO_PKG_VERSION"))
        .with(Definition::simple_filter::<MaskJson>("MaskJson"))
}

penstock_sdk::export!(library);

/// Replaces the values of some keys in a JSON message.
#[derive(Parameters)]
struct MaskJson {
    /// The keys to hide, with commas between.
    fields: Fields,
    /// With a key, each value becomes a pseudonym (HMAC-SHA-256) that can still be joined on.
    /// Without, it becomes "***".
    #[parameter(secret)]
    key: Option<Vec<u8>>,
    /// Drops and counts a message that is not JSON. Otherwise it is rejected, and a table of
    /// rejects then holds it unmasked.
    #[parameter(default = false)]
    drop_malformed: bool,
}

struct Fields(Vec<String>);

impl FromArgument for Fields {
    const EXPECTED: &str = "keys with commas between";

    fn from_argument(value: &[u8]) -> Option<Self> {
        let name = |name: &str| Some(name.trim().to_lowercase()).filter(|name| !name.is_empty());
        str::from_utf8(value).ok()?.split(',').map(name).collect::<Option<_>>().map(Self)
    }
}

impl SimpleFilter for MaskJson {
    fn filter(&self, message: &[u8]) -> Result<Verdict, Reason> {
        let mut found = Vec::new();
        let mut values = serde_json::Deserializer::from_slice(message).into_iter::<&RawValue>();
        match values.try_for_each(|value| self.find(value?, 0, &mut found)) {
            Err(_) if self.drop_malformed => return Ok(Verdict::Drop),
            Err(error) => return Err(format!("it is not JSON: {error}").into()),
            Ok(()) => {}
        }
        if found.is_empty() {
            return Ok(Verdict::Keep);
        }
        let (mut masked, mut copied) = (Vec::with_capacity(message.len()), 0);
        for value in found {
            let start = value.as_ptr().addr() - message.as_ptr().addr();
            masked.extend(&message[copied..start]);
            masked.extend(format!("\"{}\"", self.replacement(value)?).bytes());
            copied = start + value.len();
        }
        masked.extend(&message[copied..]);
        Ok(Verdict::Replace(masked))
    }
}

impl MaskJson {
    /// Lists the values to hide inside `json`, in order, as slices of it. A null hides nothing.
    fn find<'a>(
        &self,
        json: &'a RawValue,
        depth: usize,
        found: &mut Vec<&'a str>,
    ) -> serde_json::Result<()> {
        if !json.get().starts_with(['{', '[']) {
            return Ok(());
        }
        if depth == MAX_DEPTH {
            return Err(serde::de::Error::custom("nested too deep"));
        }
        for (key, value) in json.deserialize_any(Children)? {
            if !self.fields.0.contains(&key.to_lowercase()) {
                self.find(value, depth + 1, found)?;
            } else if value.get() != "null" {
                found.push(value.get());
            }
        }
        Ok(())
    }

    fn replacement(&self, json: &str) -> Result<String, Reason> {
        let Some(key) = &self.key else { return Ok("***".into()) };
        // A string has the same pseudonym however it is escaped.
        let text = serde_json::from_str(json).unwrap_or_else(|_| json.to_owned());
        let digest = Hmac::<Sha256>::new_from_slice(key)?.chain_update(text).finalize();
        Ok(hex::encode(&digest.into_bytes()[..PSEUDONYM_BYTES]))
    }
}

/// Reads the members of an object, repeated keys too, or the elements of an array with empty keys.
struct Children;

impl<'a> Visitor<'a> for Children {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| members.next_entry().transpose()).collect()
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut elements: A) -> Result<Self::Value, A::Error> {
        let elements = std::iter::from_fn(|| elements.next_element().transpose());
        elements.map(|element| Ok((String::new(), element?))).collect()
    }
}
