//! One consumer, and the questions that it asks of the brokers before and beside fetching.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use penstock_core::Cancel;
use penstock_dataflow::LoadError;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::metadata::Metadata;
use rdkafka::{ClientContext, Offset, TopicPartitionList};

use crate::conf::Conf;
use crate::listener::Inquiry;
use crate::refusal;

/// The waits for one answer. Their sum keeps a dead broker's error within ten seconds, and the
/// short ones first let a cancel through.
const ATTEMPTS: [Duration; 3] =
    [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];

/// librdkafka assigns partitions only to a member of some group. Nothing is ever saved for this one.
const NO_GROUP: &str = "penstock-unreported";

/// A topic's name and a partition's number.
pub type Partition = (String, i32);

/// Keeps librdkafka's own words for the latest failed connection. A refusal of the login or of a
/// certificate stays until the brokers answer, since librdkafka does not repeat itself.
#[derive(Default)]
pub(crate) struct Context(Mutex<Option<String>>);

impl Context {
    fn reason(&self) -> MutexGuard<'_, Option<String>> {
        self.0.lock()
    }

    fn is_refused(&self) -> bool {
        self.reason().as_deref().is_some_and(refusal::is_refusal)
    }
}

impl ClientContext for Context {
    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown)
            && (refusal::is_refusal(reason) || !self.is_refused())
        {
            *self.reason() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for Context {}

pub(crate) struct Client {
    pub consumer: BaseConsumer<Context>,
    pub brokers: String,
    pub conf: Arc<Conf>,
    /// How long a question waits in all, if not as [`ATTEMPTS`] say.
    timeout: Option<Duration>,
    inquiry: Inquiry,
}

impl Client {
    /// `consumers` is how many share the load's memory.
    pub(crate) fn new(
        brokers: &str,
        group: Option<&str>,
        conf: &Arc<Conf>,
        consumers: usize,
    ) -> Result<Arc<Self>, LoadError> {
        Self::patient(brokers, group, conf, consumers, None)
    }

    pub(crate) fn patient(
        brokers: &str,
        group: Option<&str>,
        conf: &Arc<Conf>,
        consumers: usize,
        timeout: Option<Duration>,
    ) -> Result<Arc<Self>, LoadError> {
        let group = group.unwrap_or(NO_GROUP);
        let consumer =
            conf.client(brokers, group, consumers).create_with_context(Context::default());
        Ok(Arc::new(Self {
            consumer: consumer.map_err(|error| LoadError::Source(conf.refused(&error)))?,
            brokers: brokers.to_owned(),
            conf: conf.clone(),
            timeout,
            inquiry: Inquiry::default(),
        }))
    }

    pub(crate) fn error(&self, message: &str) -> LoadError {
        LoadError::Source(self.conf.mask(message))
    }

    /// The number of a topic's partitions. Call it before anything is assigned.
    pub(crate) fn partition_count(&self, topic: &str, cancel: &Cancel) -> Result<i32, LoadError> {
        Ok(self.topic_metadata(topic, cancel)?.topics()[0].partitions().len() as i32)
    }

    /// It has that one topic, with a partition or more.
    pub(crate) fn topic_metadata(
        &self,
        topic: &str,
        cancel: &Cancel,
    ) -> Result<Metadata, LoadError> {
        let metadata =
            self.ask_first(cancel, |wait| self.consumer.fetch_metadata(Some(topic), wait))?;
        let found =
            metadata.topics().first().map(|topic| (topic.error(), topic.partitions().len()));
        let (error, count) = found.unwrap_or_default();
        let brokers = &self.brokers;
        match error.map(RDKafkaErrorCode::from) {
            None if count > 0 => Ok(metadata),
            None
            | Some(RDKafkaErrorCode::UnknownTopicOrPartition | RDKafkaErrorCode::UnknownTopic) => {
                Err(self.error(&format!("topic {topic} does not exist on {brokers}")))
            }
            Some(other) => {
                Err(self.error(&format!("cannot read topic {topic} on {brokers}: {other}")))
            }
        }
    }

    /// Like [`Self::ask`], and gives up sooner on brokers that refuse. It is for a client with
    /// nothing assigned, since it takes events from the queue that messages arrive on.
    pub(crate) fn ask_first<T>(
        &self,
        cancel: &Cancel,
        question: impl Fn(Duration) -> KafkaResult<T>,
    ) -> Result<T, LoadError> {
        let mut are_down = false;
        let answer = self.ask(cancel, |wait| match question(wait) {
            // They get one more try, as they may have been only the first of a name's addresses.
            Err(error) if !are_down => {
                are_down = self.hears_all_are_down();
                if self.is_hopeless(are_down, cancel) { Ok(Err(error)) } else { Err(error) }
            }
            last => Ok(last),
        })?;
        self.conclude(answer)
    }

    /// Whether the brokers have refused this client, or want another protocol.
    fn is_hopeless(&self, are_down: bool, cancel: &Cancel) -> bool {
        if self.consumer.context().is_refused() {
            return are_down;
        }
        self.inquiry.start(&self.brokers, &self.conf);
        // Listeners that have hung up are not silent, so their answer is worth the wait.
        while are_down && self.inquiry.is_running() && !cancel.is_set() {
            std::thread::sleep(Duration::from_millis(5));
        }
        self.inquiry.mismatch().is_some()
    }

    /// Like [`Self::ask_first`], this is for a client with nothing assigned.
    pub(crate) fn conclude<T>(&self, answer: KafkaResult<T>) -> Result<T, LoadError> {
        if answer.is_ok() {
            *self.consumer.context().reason() = None;
            self.inquiry.forget();
        }
        answer.map_err(|error| {
            self.hears_all_are_down();
            self.unreachable(&error)
        })
    }

    pub(crate) fn hears_all_are_down(&self) -> bool {
        let events = std::iter::from_fn(|| self.consumer.poll(Duration::from_millis(1))).take(100);
        let codes: Vec<_> = events.filter_map(|event| event.err()?.rdkafka_error_code()).collect();
        codes.contains(&RDKafkaErrorCode::AllBrokersDown)
    }

    /// For each partition its earliest offset, or with `Offset::End` the end of what can be read.
    pub(crate) fn bounds(
        &self,
        partitions: &[Partition],
        bound: Offset,
        cancel: &Cancel,
    ) -> Result<Vec<i64>, LoadError> {
        self.ask(cancel, |wait| self.try_bounds(partitions, bound, wait))
    }

    pub(crate) fn try_bounds(
        &self,
        partitions: &[Partition],
        bound: Offset,
        wait: Duration,
    ) -> KafkaResult<Vec<i64>> {
        let wanted = list(partitions.iter().map(|partition| (partition, bound)))?;
        let answer = offsets(partitions, &self.consumer.offsets_for_times(wanted, wait)?)?;
        answer
            .into_iter()
            .collect::<Option<_>>()
            .ok_or(KafkaError::OffsetFetch(RDKafkaErrorCode::NoOffset))
    }

    /// The offset goes with the assignment: a seek before the first fetch can fail.
    pub(crate) fn assign<'a>(
        &self,
        starts: impl Iterator<Item = (&'a Partition, i64)>,
    ) -> Result<(), LoadError> {
        let assignment = list(starts.map(|(partition, start)| (partition, Offset::Offset(start))));
        let assigned = assignment.and_then(|assignment| self.consumer.assign(&assignment));
        assigned.map_err(|error| self.error(&format!("cannot start reading: {error}")))
    }

    /// Tells the consumer group where each partition goes on. It has no timeout.
    pub(crate) fn report(&self, offsets: &HashMap<Partition, i64>) -> KafkaResult<()> {
        let list =
            list(offsets.iter().map(|(partition, next)| (partition, Offset::Offset(*next))))?;
        self.consumer.commit(&list, CommitMode::Sync)
    }

    /// For each partition, the offset that the consumer group has saved.
    pub(crate) fn saved(
        &self,
        partitions: &[Partition],
        cancel: &Cancel,
    ) -> Result<Vec<Option<i64>>, LoadError> {
        self.ask(cancel, |wait| {
            let wanted = list(partitions.iter().map(|partition| (partition, Offset::Invalid)))?;
            offsets(partitions, &self.consumer.committed_offsets(wanted, wait)?)
        })
    }

    fn ask<T>(
        &self,
        cancel: &Cancel,
        mut question: impl FnMut(Duration) -> KafkaResult<T>,
    ) -> Result<T, LoadError> {
        let mut failure = KafkaError::Canceled;
        let deadline = self.timeout.map(|timeout| Instant::now() + timeout);
        let longest =
            std::iter::repeat(ATTEMPTS[ATTEMPTS.len() - 1]).take_while(|_| deadline.is_some());
        for wait in ATTEMPTS.into_iter().chain(longest) {
            let asked = Instant::now();
            let wait = deadline.map_or(wait, |end| wait.min(end.saturating_duration_since(asked)));
            if wait.is_zero() {
                break;
            }
            match question(wait) {
                Ok(answer) => return Ok(answer),
                Err(error) => failure = error,
            }
            // A quick refusal, as while a leader is chosen, is not worth repeating at once.
            std::thread::sleep((wait / 4).saturating_sub(asked.elapsed()));
            if cancel.is_set() {
                return Err(LoadError::Cancelled);
            }
        }
        Err(self.unreachable(&failure))
    }

    pub(crate) fn unreachable(&self, error: &KafkaError) -> LoadError {
        let context = self.consumer.context();
        let reason = if context.is_refused() {
            context.reason().clone()
        } else {
            // For a client that lives on, as a scheduler's does, the next error has the answer.
            self.inquiry.start(&self.brokers, &self.conf);
            context.reason().take()
        };
        let reason = reason.unwrap_or_else(|| format!("no answer came ({error})"));
        let mismatch = self.inquiry.mismatch();
        LoadError::Unreachable(refusal::explain(&self.brokers, &reason, mismatch, &self.conf))
    }
}

impl Drop for Client {
    /// rdkafka's own drop waits in steps of 100 ms, which a short load would feel.
    fn drop(&mut self) {
        if self.consumer.close_queue().is_ok() {
            while !self.consumer.closed() {
                self.consumer.poll(Duration::from_millis(1));
            }
        }
    }
}

pub(crate) fn list<'a>(
    entries: impl Iterator<Item = (&'a Partition, Offset)>,
) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for ((topic, partition), offset) in entries {
        list.add_partition(topic, *partition).set_offset(offset)?;
    }
    Ok(list)
}

fn offsets(partitions: &[Partition], answer: &TopicPartitionList) -> KafkaResult<Vec<Option<i64>>> {
    let mut found = HashMap::new();
    for element in answer.elements() {
        element.error()?;
        if let Offset::Offset(offset) = element.offset() {
            found.insert((element.topic().to_owned(), element.partition()), offset);
        }
    }
    Ok(partitions.iter().map(|partition| found.get(partition).copied()).collect())
}
