//! What a user says of a load whose rest is guessed.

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
    /// The words of `ALLOW`.
    pub allow: Vec<String>,
    /// The most rejects with which the load still commits.
    pub max_rejects: Option<u64>,
}
