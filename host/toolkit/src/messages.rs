//! The messages of a sample: from lines of text, or from a topic.

use std::collections::BTreeMap;

use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{
    Array, ArrayRef, BinaryArray, Int64Array, StringArray, TimestampMicrosecondArray,
    new_null_array,
};
use penstock_core::Cancel;
use penstock_dataflow::{Connector, Endpoint, Event, Start};
use penstock_kafka::{ClusterSettings, Conf, KafkaConnector, raw_headers};
use penstock_runtime::arrow_field;
use penstock_sdk::{Column, json};
use serde::Deserialize;
use serde_json::Value;
use std::sync::Arc;

use crate::{Result, failed};

/// The variable with the settings by which a topic is reached, as it is for `penstock load`.
const KAFKA_CONF: &str = "VERTICA_RDKAFKA_CONF";

#[derive(Clone, Default)]
pub(crate) struct Message {
    /// Its line in the sample.
    pub line: i64,
    pub value: Vec<u8>,
    pub key: Option<Vec<u8>>,
    pub headers: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    /// In microseconds from 1970.
    pub timestamp: Option<i64>,
}

/// A line of the framing `json`. The other names are those of `kcat -J`.
#[derive(Deserialize)]
struct Envelope {
    #[serde(alias = "payload")]
    value: Box<serde_json::value::RawValue>,
    key: Option<String>,
    #[serde(default)]
    headers: Headers,
    #[serde(alias = "ts")]
    timestamp: Option<Value>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Headers {
    Named(BTreeMap<String, Option<String>>),
    /// Each name, and then its value.
    Listed(Vec<Option<String>>),
}

impl Default for Headers {
    fn default() -> Self {
        Self::Listed(Vec::new())
    }
}

impl Message {
    /// Takes its value, and whatever else its line says, out of that line.
    pub(crate) fn open_envelope(&mut self) -> Result<()> {
        let wrong = |cause: String| {
            failed(format!("line {} of the input is no message in JSON: {cause}", self.line))
        };
        let Envelope { value, key, headers, timestamp } =
            serde_json::from_slice(&self.value).map_err(|error| wrong(error.to_string()))?;
        let time = timestamp.map(|time| {
            read_time(&time.as_str().map_or(time.to_string(), str::to_owned))
                .map_err(|error| wrong(error.to_string()))
        });
        self.timestamp = time.transpose()?.or(self.timestamp);
        self.value =
            json::text_of(value.get().as_bytes(), &mut Vec::new()).unwrap_or_default().to_vec();
        self.key = key.map(String::into_bytes).or(self.key.take());
        let pairs: Vec<_> = match headers {
            Headers::Named(named) => named.into_iter().collect(),
            Headers::Listed(list) => list
                .chunks(2)
                .map(|pair| (pair[0].clone().unwrap_or_default(), pair.get(1).cloned().flatten()))
                .collect(),
        };
        self.headers.extend(
            pairs
                .into_iter()
                .map(|(name, value)| (name.into_bytes(), value.map(String::into_bytes))),
        );
        Ok(())
    }

    fn header_pairs(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        self.headers.iter().map(|(name, value)| (&name[..], value.as_deref()))
    }
}

/// Milliseconds from 1970, or a time as SQL writes it, as microseconds.
pub(crate) fn read_time(text: &str) -> Result<i64> {
    match (text.parse::<i64>(), text.parse()) {
        (Ok(millis), _) => Ok(millis.saturating_mul(1000)),
        (_, Ok(penstock_core::StartAt::Time(micros))) => Ok(micros),
        _ => Err(failed(format!("'{text}' is neither a time nor milliseconds from 1970"))),
    }
}

/// One of Kafka's side columns, for these messages.
pub(crate) fn side_column(column: &Column, messages: &[&Message]) -> ArrayRef {
    let messages = messages.iter();
    match (&*column.name, column.name.strip_prefix("header:")) {
        ("key", _) => {
            Arc::new(messages.map(|message| message.key.as_ref()).collect::<BinaryArray>())
        }
        ("offset", _) => Arc::new(messages.map(|message| message.line).collect::<Int64Array>()),
        ("timestamp", _) => Arc::new(
            messages
                .map(|message| message.timestamp)
                .collect::<TimestampMicrosecondArray>()
                .with_timezone("UTC"),
        ),
        ("headers", _) => Arc::new(
            messages
                .map(|message| penstock_kafka::headers_as_json(message.header_pairs()))
                .collect::<StringArray>(),
        ),
        ("raw-headers", _) => Arc::new(BinaryArray::from_iter_values(
            messages.map(|message| raw_headers(message.header_pairs())),
        )),
        (_, Some(name)) => Arc::new(
            messages
                .map(|message| {
                    message.header_pairs().filter(|(own, _)| *own == name.as_bytes()).last()?.1
                })
                .collect::<BinaryArray>(),
        ),
        _ => new_null_array(arrow_field(column).data_type(), messages.len()),
    }
}

/// About the `last` messages of a topic, which `address` names as `host:port/topic`. They come partition by partition.
pub(crate) fn of_topic(address: &str, last: usize) -> Result<Vec<Message>> {
    let (hosts, topic) =
        address.split_once('/').ok_or_else(|| failed("the form is kafka://host:port/topic"))?;
    let (mut general, cancel) = (Conf::default(), Cancel::default());
    general.add(KAFKA_CONF, &std::env::var(KAFKA_CONF).unwrap_or_default()).map_err(failed)?;
    let connector = KafkaConnector::new(
        ClusterSettings { general, ..ClusterSettings::default() },
        Default::default(),
    );
    let streams = connector
        .connect(&Endpoint { address: hosts.to_owned(), ..Endpoint::default() })
        .map_err(failed)?;
    let described = streams
        .describe(topic, Some(&cancel))
        .map_err(failed)?
        .ok_or_else(|| failed(format!("topic {topic} does not exist")))?;
    let splits: Vec<_> =
        (0..described.partitions).map(|number| (topic.to_owned(), number)).collect();
    let earliest = streams.earliest(&splits, Some(&cancel)).map_err(failed)?;
    let ends = streams.ends(&splits, Some(&cancel)).map_err(failed)?;
    let share = last
        .div_ceil(earliest.iter().zip(&ends).filter(|(first, end)| first < end).count().max(1))
        as i64;
    let start = |(split, (&first, &end)): (_, (&i64, &i64))| Start {
        split,
        next: first.max(end - share),
        stop: Some(end),
        is_first: false,
    };
    let starts = splits.into_iter().zip(earliest.iter().zip(&ends)).map(start).collect();
    let mut follower = streams.follow(starts, 1, 1, false).map_err(failed)?;
    let mut source = follower.slice(&ends, &|| false);
    let side = ["key", "raw-headers", "timestamp"]
        .map(|name| connector.side_columns().into_iter().find(|column| column.name == name));
    let mut partitions = vec![Vec::new(); ends.len()];
    for mut reader in source
        .open(&side.into_iter().flatten().collect::<Vec<_>>(), &cancel)
        .map_err(failed)?
        .readers
    {
        loop {
            match reader.next().map_err(failed)? {
                Event::Data(partition, piece) => partitions[partition].extend(of_piece(&piece)),
                Event::Done => break,
                _ => {}
            }
        }
    }
    let messages =
        partitions.into_iter().flatten().filter(|message: &Message| !message.value.is_empty());
    Ok((1..).zip(messages).map(|(line, message)| Message { line, ..message }).collect())
}

fn of_piece(piece: &penstock_dataflow::Piece) -> Vec<Message> {
    let [keys, headers] = [0, 1].map(|index| piece.side[index].as_binary::<i32>());
    let times = piece.side[2].as_primitive::<TimestampMicrosecondType>();
    let message = |(row, (&start, &end)): (usize, (&u32, &u32))| Message {
        line: 0,
        value: piece.data[start as usize..end as usize].to_vec(),
        key: keys.is_valid(row).then(|| keys.value(row).to_vec()),
        headers: penstock_sdk::split_headers(headers.value(row))
            .map(|(name, value)| (name.to_vec(), value.map(<[u8]>::to_vec)))
            .collect(),
        timestamp: times.is_valid(row).then(|| times.value(row)),
    };
    [0].iter().chain(&piece.ends).zip(&piece.ends).enumerate().map(message).collect()
}
