//! What a user says of a load whose rest is guessed.

use penstock_core::{LoadSpec, Repeat, StartAt};
use serde::{Deserialize, Serialize};

/// The flags of `penstock load`. What is given is not guessed.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct LoadRequest {
    /// A path, a URL, `kafka://host:port/topic`, or `odbc:` and a connection string.
    pub input: String,
    /// Whether the path is a copy of what the load will get as `STDIN`.
    pub is_stand_in: bool,
    pub table: String,
    /// `csv`, `json`, `avro`, `parquet` or `orc`.
    pub format: Option<String>,
    pub encoding: Option<String>,
    pub delimiter: Option<u8>,
    pub skip: Option<usize>,
    pub has_header: Option<bool>,
    pub is_day_first: Option<bool>,
    pub decimal_mark: Option<u8>,
    pub start_point: Option<String>,
    pub schema_registry: Option<String>,
    pub query: Option<String>,
    pub incremental: Option<String>,
    pub incremental_after: Option<String>,
    /// The columns of an upsert.
    pub keys: Vec<String>,
    /// The columns that a new table has as `NOT NULL`.
    pub not_null: Vec<String>,
    /// The text of a `WHERE`.
    pub condition: Option<String>,
    pub repeat: Repeat,
    pub start: Option<StartAt>,
    /// The time from which on no message is loaded.
    pub end: Option<String>,
    /// Whether the input may have no records yet.
    pub may_be_empty: bool,
    /// The words of `ALLOW`.
    pub allow: Vec<String>,
    /// The most rejects with which the load still commits.
    pub max_rejects: Option<u64>,
}

impl LoadRequest {
    /// Each flag that it gives and that a stored spec does not agree with, with what that has.
    pub fn differences(&self, spec: &LoadSpec) -> Vec<String> {
        let argument = |name: &str| {
            let found = spec
                .parser
                .iter()
                .flat_map(|call| &call.arguments)
                .find(|given| given.name.eq_ignore_ascii_case(name));
            found.map(|given| given.literal().into_owned())
        };
        let words = |words: Vec<&String>| {
            let mut words: Vec<_> = words.into_iter().map(|word| word.to_lowercase()).collect();
            words.sort();
            (!words.is_empty()).then(|| words.join(","))
        };
        let text = |placed: &Option<(String, usize)>| placed.as_ref().map(|(text, _)| text.clone());
        let character = |byte: u8| char::from(byte).to_string();
        let stage = spec
            .parser
            .as_ref()
            .or(spec.columnar.as_ref())
            .map(|call| call.name.last().to_lowercase())
            .unwrap_or_default();
        let format = ["csv", "json", "avro", "parquet", "orc"]
            .into_iter()
            .find(|format| stage.contains(format));
        // One that holds a password is stored as a reference, which has no text.
        let registry = argument("schema_registry_url").map(|url| {
            if url.is_empty() { self.schema_registry.clone().unwrap_or(url) } else { url }
        });
        let pairs = [
            (
                "--key",
                words(self.keys.iter().collect()),
                words(spec.keys.iter().map(|(key, _)| key).collect()),
            ),
            (
                "--allow",
                words(self.allow.iter().collect()),
                words(spec.allow.iter().map(|(word, _)| word).collect()),
            ),
            (
                "--where",
                self.condition.as_ref().map(|text| text.trim().to_owned()),
                text(&spec.condition),
            ),
            ("--format", self.format.clone(), format.map(Into::into)),
            ("--encoding", self.encoding.clone(), text(&spec.encoding)),
            ("--delimiter", self.delimiter.map(character), argument("delimiter")),
            (
                "--skip",
                self.skip.map(|lines| lines.to_string()),
                argument("skip").or(Some("0".into())),
            ),
            (
                "--header",
                self.has_header.map(|has| has.to_string()),
                argument("header").or(Some("true".into())),
            ),
            (
                "--date-order",
                self.is_day_first.map(|is| if is { "DMY" } else { "MDY" }.into()),
                text(&spec.date_order),
            ),
            ("--decimal-mark", self.decimal_mark.map(character), text(&spec.decimal_mark)),
            ("--start-point", self.start_point.clone(), argument("start_point")),
            ("--schema-registry", self.schema_registry.clone(), registry),
            ("--query", self.query.clone(), argument("query")),
            ("--incremental", self.incremental.clone(), argument("incremental")),
        ];
        let differing =
            pairs.into_iter().filter(|(_, given, stored)| given.is_some() && given != stored);
        differing
            .map(|(flag, _, stored)| {
                stored.map_or(format!("no {flag}"), |stored| format!("{flag} {stored}"))
            })
            .collect()
    }
}
