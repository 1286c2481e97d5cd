//! Sends messages to one topic. Each is either acknowledged by the brokers or given back as failed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use penstock_core::Cancel;
use penstock_dataflow::LoadError;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientContext, Message as _};

use crate::Conf;
use crate::client::Client;
use crate::oauth::{Issuer, Renewal};
use crate::topic_limits::TopicLimits;

/// `kafka_conf` may change these.
const SETTINGS: [(&str, &str); 4] = [
    ("queue.buffering.max.kbytes", "65536"),
    // With room for a key. The topic's own limit usually comes first.
    ("message.max.bytes", "34603008"),
    // A batch then ends at its size in bytes.
    ("batch.num.messages", "50000"),
    ("message.timeout.ms", "60000"),
];

/// librdkafka's size of a batch, unless the topic takes less.
const BATCH_BYTES: u32 = 1_000_000;

/// What the failed messages may hold together, with so much for each beside its bytes.
const MAX_FAILED_BYTES: usize = 64 << 20;
const FAILURE_BYTES: usize = 64;

const PAUSE: Duration = Duration::from_millis(1);

/// librdkafka retries a dead broker for long. After this much silence the brokers are asked.
const SILENCE: Duration = Duration::from_secs(2);

/// One message for an [`Export`] to send.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    /// The partition to send to. With `None`, the key decides.
    pub partition: Option<i64>,
    pub key: Option<&'a [u8]>,
    /// `None` is a tombstone.
    pub value: Option<&'a [u8]>,
}

/// A message that an [`Export`] could not send, and why.
pub struct Failure {
    pub partition: Option<i64>,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub reason: String,
}

#[derive(Default)]
struct Failures {
    all: Vec<Failure>,
    bytes: usize,
}

#[derive(Default)]
struct Callbacks(Mutex<Failures>);

impl Callbacks {
    fn lock(&self) -> MutexGuard<'_, Failures> {
        self.0.lock()
    }

    fn add(&self, Message { partition, key, value }: Message<'_>, reason: String) {
        let mut failures = self.lock();
        failures.bytes +=
            FAILURE_BYTES + key.into_iter().chain(value).map(<[u8]>::len).sum::<usize>();
        let [key, value] = [key, value].map(|bytes| bytes.map(<[u8]>::to_vec));
        failures.all.push(Failure { partition, key, value, reason });
    }
}

/// librdkafka's own words, such as `Local: Unknown partition`.
pub(crate) fn reason(error: &KafkaError) -> String {
    let text =
        error.rdkafka_error_code().map_or_else(|| error.to_string(), |code| code.to_string());
    let words = text.split_once(" (").and_then(|(_, words)| words.strip_suffix(')'));
    words.unwrap_or(&text).to_owned()
}

impl ClientContext for Callbacks {}

impl ProducerContext for Callbacks {
    /// 1 if the message named its partition.
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, is_placed: usize) {
        if let Err((error, message)) = result {
            let partition = (is_placed == 1).then(|| message.partition().into());
            self.add(
                Message { partition, key: message.key(), value: message.payload() },
                reason(error),
            );
        }
    }
}

/// A producer for one topic. Dropping it gives up on the messages that have not been sent yet.
pub struct Export {
    /// It is dropped before the producer.
    _renewal: Option<Renewal>,
    producer: BaseProducer<Callbacks>,
    /// A client that asks the brokers whether they are there.
    client: Arc<Client>,
    topic: String,
    partitions: i32,
    needs_keys: bool,
    cancel: Cancel,
    queued: u64,
}

impl Export {
    /// Connects to the brokers, and fails unless the topic exists.
    pub fn start(
        brokers: &str,
        topic: &str,
        conf: Conf,
        cancel: &Cancel,
    ) -> Result<Self, LoadError> {
        conf.producer(brokers, &SETTINGS).map_err(LoadError::Source)?;
        let client = Client::new(brokers, None, &Arc::new(conf.clone()), 1)?;
        let partitions = client.partition_count(topic, cancel)?;
        let TopicLimits { batch_bytes, needs_keys } =
            TopicLimits::ask(brokers, topic, &conf, cancel).unwrap_or_default();
        let batch_bytes = batch_bytes.unwrap_or(BATCH_BYTES).clamp(1, BATCH_BYTES).to_string();
        let settings = [&SETTINGS[..], &[("batch.size", &batch_bytes)]].concat();
        let mut config = conf.producer(brokers, &settings).map_err(LoadError::Source)?;
        let producer = config
            .set("delivery.report.only.error", "true")
            .create_with_context(Callbacks::default());
        let producer: BaseProducer<_> =
            producer.map_err(|error| LoadError::Source(conf.refused(&error)))?;
        let renewal = Issuer::of(&conf, brokers)
            .and_then(|issuer| Renewal::start(issuer, producer.client()))
            .map_err(LoadError::Source)?;
        let topic = topic.to_owned();
        let cancel = cancel.clone();
        Ok(Self {
            _renewal: renewal,
            producer,
            client,
            topic,
            partitions,
            needs_keys,
            cancel,
            queued: 0,
        })
    }

    /// How many messages may have reached the topic.
    pub fn queued(&self) -> u64 {
        self.queued
    }

    /// Queues a message, and waits while the queue is full.
    pub fn send(&mut self, message: Message<'_>) -> Result<(), LoadError> {
        let Message { partition, key, value: payload } = message;
        if partition.is_some_and(|number| !(0..self.partitions.into()).contains(&number)) {
            return self.fail(message, &KafkaError::MessageProduction(Code::UnknownPartition));
        }
        if self.needs_keys && key.is_none() {
            self.producer
                .context()
                .add(message, "a compacted topic takes no message without a key".into());
            return self.check_failures();
        }
        let mut record = BaseRecord {
            key,
            payload,
            partition: partition.map(|number| number as i32),
            ..BaseRecord::with_opaque_to(&self.topic, partition.is_some().into())
        };
        while let Err((error, returned)) = self.producer.send(record) {
            // A message that an empty queue has no room for will never fit.
            let waiting = self.producer.in_flight_count();
            match error.rdkafka_error_code() {
                Some(Code::QueueFull) if waiting > 0 => self.wait_until_below(waiting)?,
                Some(Code::QueueFull) => match self.producer.send(returned) {
                    Ok(()) => break,
                    Err((error, _)) => return self.fail(message, &error),
                },
                _ => return self.fail(message, &error),
            }
            record = returned;
        }
        self.queued += 1;
        Ok(())
    }

    /// Waits for the brokers' answer to every message, and gives those that failed.
    pub fn finish(&mut self) -> Result<Vec<Failure>, LoadError> {
        self.wait_until_below(1)?;
        self.check_failures()?;
        Ok(std::mem::take(&mut self.producer.context().lock().all))
    }

    fn fail(&self, message: Message<'_>, error: &KafkaError) -> Result<(), LoadError> {
        self.producer.context().add(message, reason(error));
        self.check_failures()
    }

    fn check_failures(&self) -> Result<(), LoadError> {
        let failures = self.producer.context().lock();
        match failures.all.first().filter(|_| failures.bytes > MAX_FAILED_BYTES) {
            None => Ok(()),
            Some(Failure { reason, .. }) => Err(LoadError::Source(format!(
                "{} rows have failed, which is more than the {} MiB that a result holds; the first for this reason: {reason}",
                failures.all.len(),
                MAX_FAILED_BYTES >> 20
            ))),
        }
    }

    fn wait_until_below(&self, limit: i32) -> Result<(), LoadError> {
        let mut least = i32::MAX;
        let mut last_heard = Instant::now();
        loop {
            match self.producer.in_flight_count() {
                waiting if waiting < limit => return Ok(()),
                _ if self.cancel.is_set() => return Err(LoadError::Cancelled),
                waiting if waiting < least => (least, last_heard) = (waiting, Instant::now()),
                _ if last_heard.elapsed() > SILENCE => {
                    self.client.partition_count(&self.topic, &self.cancel)?;
                    last_heard = Instant::now();
                }
                _ => {}
            }
            self.producer.poll(PAUSE);
            self.check_failures()?;
        }
    }
}
