//! A queue of messages for Kafka that never makes its caller wait, and holds no more than its cap.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use rdkafka::{ClientContext, Message};

use crate::oauth::{Issuer, Renewal};
use crate::{Conf, export, refusal};

/// The notifier's parameters may change these.
const SETTINGS: [(&str, &str); 6] = [
    // A message waits for as long as the brokers are down, and the cap alone bounds the queue.
    ("message.timeout.ms", "0"),
    ("queue.buffering.max.messages", "0"),
    ("queue.buffering.max.kbytes", "2147483647"),
    ("message.max.bytes", "1000000000"),
    ("reconnect.backoff.max.ms", "1000"),
    ("topic.metadata.propagation.max.ms", "1000"),
];

/// What librdkafka keeps beside each message.
const OVERHEAD_BYTES: u64 = 300;

/// How long a notifier that is closed goes on sending.
pub const LAST_WAIT: Duration = Duration::from_secs(5);

/// How long brokers that refuse connections get. It may have been only the first of their addresses.
const GRACE: Duration = Duration::from_millis(1500);
const REPEAT_AFTER: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(5);

/// How many messages a notifier holds, has sent and has dropped.
#[derive(Clone, Default)]
pub struct Counts {
    pub held: u64,
    pub held_bytes: u64,
    pub sent: u64,
    /// The messages that found the queue full, and those that the brokers refused.
    pub dropped: u64,
    /// What has gone wrong since a message was last sent.
    pub error: Option<String>,
}

#[derive(Default)]
struct State {
    counts: Counts,
    are_brokers_down: bool,
    /// Whether the error is with the login or a certificate.
    is_refused: bool,
    /// When the error began, until it has been warned of.
    unwarned_since: Option<Instant>,
    has_warned_of_drops: bool,
    /// When a message that the brokers refused was last warned of.
    warned_of_failure: Option<Instant>,
}

struct Callbacks {
    name: String,
    brokers: String,
    conf: Conf,
    state: Mutex<State>,
}

impl Callbacks {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Warns, once, of a error that has lasted so long.
    fn warn_once(&self, after: Duration) {
        let mut state = self.lock();
        if state.unwarned_since.take_if(|since| since.elapsed() >= after).is_some() {
            let error = state.counts.error.clone().unwrap_or_default();
            drop(state);
            tracing::warn!("notifier {}: {error}", self.name);
        }
    }

    fn count_delivery(&self, bytes: u64, failure: Option<(&str, &KafkaError)>) {
        let mut state = self.lock();
        state.counts.held -= 1;
        state.counts.held_bytes -= bytes;
        let Some((topic, error)) = failure else {
            state.counts.sent += 1;
            (state.counts.error, state.unwarned_since) = (None, None);
            (state.are_brokers_down, state.is_refused) = (false, false);
            state.has_warned_of_drops &= state.counts.held > 0;
            return;
        };
        state.counts.dropped += 1;
        if matches!(error.rdkafka_error_code(), Some(Code::PurgeQueue | Code::PurgeInflight)) {
            return;
        }
        state.counts.error =
            Some(format!("a message for topic {topic} is dropped: {}", export::reason(error)));
        if state.warned_of_failure.is_none_or(|at| at.elapsed() > REPEAT_AFTER) {
            (state.warned_of_failure, state.unwarned_since) =
                (Some(Instant::now()), Some(Instant::now()));
            drop(state);
            self.warn_once(Duration::ZERO);
        }
    }
}

impl ClientContext for Callbacks {
    fn error(&self, error: KafkaError, reason: &str) {
        let mut state = self.lock();
        let is_refusal = refusal::is_refusal(reason);
        if error.rdkafka_error_code() == Some(Code::AllBrokersDown) {
            state.are_brokers_down = true;
        } else if state.counts.error.is_none() || (is_refusal && !state.is_refused) {
            drop(state);
            let error = refusal::explain(&self.brokers, reason, &self.conf);
            let mut state = self.lock();
            (state.counts.error, state.unwarned_since) = (Some(error), Some(Instant::now()));
            state.is_refused = is_refusal;
            drop(state);
            self.warn_once(if is_refusal { Duration::ZERO } else { GRACE });
        }
    }
}

impl ProducerContext for Callbacks {
    /// What the message counts towards the cap.
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, bytes: usize) {
        let failure = result.as_ref().err().map(|(error, message)| (message.topic(), error));
        self.count_delivery(bytes as u64, failure);
    }
}

/// A producer that never makes its caller wait, and drops messages when its queue is full.
pub struct Notifier {
    /// It is dropped before the producer.
    _renewal: Option<Renewal>,
    producer: ThreadedProducer<Callbacks>,
    max_bytes: u64,
}

impl Notifier {
    /// Fails as [`Self::start`] would on these settings.
    pub fn check(conf: &Conf) -> Result<(), String> {
        let producer: Result<rdkafka::producer::BaseProducer, _> =
            conf.producer("", &SETTINGS)?.create();
        producer.map(drop).map_err(|error| conf.refused(&error))
    }

    /// Makes a notifier that holds at most `max_bytes`, and connects in the background.
    pub fn start(name: &str, brokers: &str, conf: &Conf, max_bytes: u64) -> Result<Self, String> {
        let name = name.to_owned();
        let state = Mutex::default();
        let callbacks = Callbacks { name, brokers: brokers.to_owned(), conf: conf.clone(), state };
        let config = conf.producer(brokers, &SETTINGS)?;
        let producer = config.create_with_context(callbacks);
        let producer: ThreadedProducer<_> = producer.map_err(|error| conf.refused(&error))?;
        Ok(Self {
            _renewal: Renewal::start(Issuer::of(conf, brokers)?, producer.client())?,
            producer,
            max_bytes,
        })
    }

    /// Queues a message. Gives false if the message is dropped.
    pub fn send(&self, topic: &str, message: &str) -> bool {
        let callbacks = self.producer.context();
        let bytes = message.len() as u64 + OVERHEAD_BYTES;
        callbacks.warn_once(GRACE);
        let mut state = callbacks.lock();
        if state.counts.held_bytes + bytes > self.max_bytes {
            drop(state);
            self.drop_one("its MAXMEMORYSIZE is used up");
            return false;
        }
        state.counts.held += 1;
        state.counts.held_bytes += bytes;
        drop(state);
        let record = BaseRecord::<(), _, _>::with_opaque_to(topic, bytes as usize).payload(message);
        let sent = self.producer.send(record);
        sent.map_err(|(error, _)| callbacks.count_delivery(bytes, Some((topic, &error)))).is_ok()
    }

    /// Counts a message that is not sent. Only the first is warned of, until the queue has emptied.
    pub fn drop_one(&self, cause: &str) {
        let callbacks = self.producer.context();
        let mut state = callbacks.lock();
        state.counts.dropped += 1;
        if !std::mem::replace(&mut state.has_warned_of_drops, true) {
            drop(state);
            tracing::warn!("notifier {} drops messages: {cause}", callbacks.name);
        }
    }

    /// Whether librdkafka has given up for good, as when the brokers have lost acknowledged messages.
    pub fn is_broken(&self) -> bool {
        self.producer.client().fatal_error().is_some()
    }

    /// The notifier's figures since it started.
    pub fn counts(&self) -> Counts {
        self.producer.context().lock().counts.clone()
    }

    /// Sends the messages that are held, on another thread. The channel is disconnected when that
    /// has ended.
    pub fn close(self) -> Receiver<()> {
        let ((alive, ended), started) = (mpsc::channel(), Instant::now());
        let finish = move || {
            let callbacks = self.producer.context();
            let wait = |state: &State| match (state.counts.held, state.are_brokers_down) {
                (0, _) => Duration::ZERO,
                (_, true) if state.is_refused => Duration::ZERO,
                (_, true) => GRACE,
                (_, false) => LAST_WAIT,
            };
            while started.elapsed() < wait(&callbacks.lock()) {
                std::thread::sleep(PAUSE);
            }
            if let held @ 1.. = self.counts().held {
                callbacks.warn_once(Duration::ZERO);
                let name = &callbacks.name;
                tracing::warn!("notifier {name} ends with messages that were not sent: {held}");
            }
            drop((self, alive));
        };
        _ = std::thread::Builder::new().name("notifier-close".into()).spawn(finish);
        ended
    }
}
