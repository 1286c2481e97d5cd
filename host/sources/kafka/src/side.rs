//! What Kafka knows about a message beside its value.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::{
    BinaryBuilder, Int64Builder, StringBuilder, TimestampMicrosecondBuilder,
};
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
    ]
}

pub(crate) enum SideBuilder {
    Topic(StringBuilder),
    Partition(Int64Builder),
    Offset(Int64Builder),
    Timestamp(TimestampMicrosecondBuilder),
    Key(BinaryBuilder),
    Headers(StringBuilder),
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
            _ => return None,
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
            Self::Headers(all) => {
                let headers = headers(message);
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
            Self::Key(keys) => Arc::new(keys.finish()),
        }
    }
}

/// A JSON object, in the message's order and with its repeats. A value that is not UTF-8 is
/// `{"hex":"…"}`, so that no byte is lost.
fn headers(message: &Fetched) -> Option<String> {
    let member = |(name, value): (&[u8], Option<&[u8]>)| {
        let value = value.map_or(Value::Null, |bytes| match str::from_utf8(bytes) {
            Ok(text) => text.into(),
            Err(_) => json!({ "hex": hex::encode(bytes) }),
        });
        format!("{}:{value}", Value::from(String::from_utf8_lossy(name)))
    };
    let members: Vec<String> = message.headers().map(member).collect();
    (!members.is_empty()).then(|| format!("{{{}}}", members.join(",")))
}
