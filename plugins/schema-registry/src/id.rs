//! Confluent's framing: the id of a schema, before a message's data or in one of its headers.

use std::borrow::Cow;
use std::fmt;

use penstock_sdk::convert::show;

/// The side column that has the header `__value_schema_id`.
pub const VALUE_HEADER: &str = "header:__value_schema_id";

/// The side column that has the header `__key_schema_id`.
pub const KEY_HEADER: &str = "header:__key_schema_id";

/// What names a schema in a registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SchemaId {
    Number(u32),
    Guid([u8; 16]),
}

impl SchemaId {
    /// Why a message in which [`Self::split`] finds nothing is a reject.
    pub const MISSING: &str =
        "it does not start with a zero and a schema's id, as a registry's messages do";

    /// The id that a message starts with, and the rest.
    #[inline]
    pub fn split(message: &[u8]) -> Option<(Self, &[u8])> {
        match message.split_first()? {
            (0, rest) => rest
                .split_first_chunk()
                .map(|(id, rest)| (Self::Number(u32::from_be_bytes(*id)), rest)),
            (1, rest) => rest.split_first_chunk().map(|(id, rest)| (Self::Guid(*id), rest)),
            _ => None,
        }
    }
}

impl fmt::Display for SchemaId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Guid(bytes) => formatter.write_str(&show::uuid(*bytes)),
        }
    }
}

/// A message with its id before it, if that came in a header. A reject in this form can be read again by itself.
#[inline]
pub fn framed<'a>(header: Option<&[u8]>, data: &'a [u8]) -> Cow<'a, [u8]> {
    header.map_or(data.into(), |header| [header, data].concat().into())
}
