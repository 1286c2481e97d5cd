//! What Kafka knows about a message beside its value.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::{
    BinaryBuilder, Int64Builder, StringBuilder, TimestampMicrosecondBuilder,
};
use penstock_dataflow::ANY_HEADER;
use penstock_sdk::{Column, DataType};
use serde_json::{Value, json};

use crate::client::Partition;
use crate::fetch::Fetched;

/// The columns that Kafka gives for each message, beside its value.
pub fn side_columns() -> Vec<Column> {
    vec![
        Column::new("topic", DataType::Text),
        Column::new("partition", DataType::INTEGER),
        Column::new("offset", DataType::INTEGER),
        Column::new("timestamp", DataType::TimestampTz),
        Column::new("key", DataType::Binary),
        Column::new("headers", DataType::Text),
        Column::new("raw-headers", DataType::Binary),
        Column::new(ANY_HEADER, DataType::Binary),
    ]
}

pub(crate) enum SideBuilder {
    Topic(StringBuilder),
    Partition(Int64Builder),
    Offset(Int64Builder),
    Timestamp(TimestampMicrosecondBuilder),
    Key(BinaryBuilder),
    Headers(StringBuilder),
    RawHeaders(BinaryBuilder),
    /// The last value of the header with this name.
    Header(String, BinaryBuilder),
}

impl SideBuilder {
    pub(crate) fn new(column: &Column) -> Option<Self> {
        Some(match &*column.name {
            "topic" => Self::Topic(StringBuilder::new()),
            "partition" => Self::Partition(Int64Builder::new()),
            "offset" => Self::Offset(Int64Builder::new()),
            "timestamp" => Self::Timestamp(TimestampMicrosecondBuilder::new().with_timezone("UTC")),
            "key" => Self::Key(BinaryBuilder::new()),
            "headers" => Self::Headers(StringBuilder::new()),
            "raw-headers" => Self::RawHeaders(BinaryBuilder::new()),
            other => Self::Header(other.strip_prefix("header:")?.into(), BinaryBuilder::new()),
        })
    }

    /// Gives about how many bytes that took.
    pub(crate) fn push(&mut self, (topic, partition): &Partition, message: &Fetched) -> usize {
        match self {
            Self::Topic(topics) => topics.append_value(topic),
            Self::Partition(partitions) => partitions.append_value((*partition).into()),
            Self::Offset(offsets) => offsets.append_value(message.offset()),
            Self::Timestamp(times) => {
                times.append_option(message.timestamp().and_then(|millis| millis.checked_mul(1000)))
            }
            Self::Key(keys) => {
                keys.append_option(message.key());
                return message.key().map_or(0, <[u8]>::len);
            }
            Self::Header(wanted, values) => {
                let value = message
                    .headers()
                    .filter(|(name, _)| *name == wanted.as_bytes())
                    .last()
                    .and_then(|(_, value)| value);
                values.append_option(value);
                return value.map_or(0, <[u8]>::len);
            }
            Self::RawHeaders(all) => {
                let headers = raw_headers(message.headers());
                all.append_value(&headers);
                return headers.len();
            }
            Self::Headers(all) => {
                let headers = headers_as_json(message.headers());
                all.append_option(headers.as_ref());
                return headers.map_or(0, |headers| headers.len());
            }
        }
        size_of::<i64>()
    }

    pub(crate) fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Topic(texts) | Self::Headers(texts) => Arc::new(texts.finish()),
            Self::Partition(numbers) | Self::Offset(numbers) => Arc::new(numbers.finish()),
            Self::Timestamp(times) => Arc::new(times.finish()),
            Self::Key(values) | Self::RawHeaders(values) | Self::Header(_, values) => {
                Arc::new(values.finish())
            }
        }
    }
}

/// The side column `raw-headers` of a message with these names and values.
pub fn raw_headers<'a>(headers: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for part in headers.flat_map(|(name, value)| [Some(name), value]) {
        bytes.extend(part.map_or(-1, |part| part.len() as i32).to_le_bytes());
        bytes.extend_from_slice(part.unwrap_or_default());
    }
    bytes
}

/// A JSON object, in the message's order and with its repeats. A value that is not UTF-8 is
/// `{"hex":"…"}`, so that no byte is lost.
pub fn headers_as_json<'a>(
    headers: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>,
) -> Option<String> {
    let member = |(name, value): (&[u8], Option<&[u8]>)| {
        let value = value.map_or(Value::Null, |bytes| match str::from_utf8(bytes) {
            Ok(text) => text.into(),
            Err(_) => json!({ "hex": hex::encode(bytes) }),
        });
        format!("{}:{value}", Value::from(String::from_utf8_lossy(name)))
    };
    let members: Vec<String> = headers.map(member).collect();
    (!members.is_empty()).then(|| format!("{{{}}}", members.join(",")))
}
