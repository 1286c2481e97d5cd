//! One consumer, and the questions that it asks of the brokers before and beside fetching.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penstock_core::Cancel;
use penstock_dataflow::LoadError;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::metadata::Metadata;
use rdkafka::{ClientContext, Offset, TopicPartitionList};

use crate::conf::Conf;
use crate::oauth::{Issuer, Renewal};
use crate::refusal;

/// The waits for one answer. Their sum keeps a dead broker's error within ten seconds, and the
/// short ones first let a cancel through.
const ATTEMPTS: [Duration; 3] =
    [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];

/// How long a partition may be without a leader that answers. An election after a death takes about ten seconds.
pub(crate) const ELECTION_TIME: Duration = Duration::from_secs(30);

/// librdkafka assigns partitions only to a member of some group. Nothing is ever saved for this one.
const NO_GROUP: &str = "penstock-unreported";

/// How long a report of the wrong protocol outweighs later ones. A true one is repeated every 30 seconds.
const SUSPICION_TIME: Duration = Duration::from_secs(40);

/// A topic's name and a partition's number.
pub type Partition = (String, i32);

/// Keeps librdkafka's most telling report of a failed connection.
pub(crate) struct Context {
    conf: Arc<Conf>,
    report: Mutex<Option<Report>>,
}

struct Report {
    reason: String,
    evidence: Evidence,
    at: Instant,
}

/// How much a report says about the cause. A weaker one does not replace a stronger one,
/// since librdkafka does not repeat itself at once.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Evidence {
    Weak,
    WrongProtocol,
    Refusal,
}

impl Context {
    fn evidence(&self, reason: &str) -> Evidence {
        if refusal::is_refusal(reason) {
            Evidence::Refusal
        } else if refusal::protocol_mismatch(reason, &self.conf).is_some() {
            Evidence::WrongProtocol
        } else {
            Evidence::Weak
        }
    }

    fn keep(&self, reason: &str) {
        let evidence = self.evidence(reason);
        let mut report = self.report.lock();
        report.take_if(|kept| {
            kept.evidence == Evidence::WrongProtocol && kept.at.elapsed() > SUSPICION_TIME
        });
        if report.as_ref().is_none_or(|kept| evidence >= kept.evidence) {
            *report = Some(Report { reason: reason.to_owned(), evidence, at: Instant::now() });
        }
    }

    fn is_refused(&self) -> bool {
        matches!(*self.report.lock(), Some(Report { evidence: Evidence::Refusal, .. }))
    }
}

impl ClientContext for Context {
    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            self.keep(reason);
        }
    }

    /// librdkafka reports a broker that hangs up only in its log.
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        if facility == "FAIL" && self.evidence(message) == Evidence::WrongProtocol {
            // A line starts with the name of its thread, in brackets.
            self.keep(message.split_once("]: ").map_or(message, |(_, reason)| reason));
        }
    }
}

impl ConsumerContext for Context {}

/// A librdkafka consumer, with the brokers and settings that it was made with.
pub(crate) struct Client {
    /// It is dropped before the consumer.
    _renewal: Option<Renewal>,
    pub consumer: BaseConsumer<Context>,
    pub brokers: String,
    pub conf: Arc<Conf>,
    /// How long a question waits in all, if not as [`ATTEMPTS`] say.
    timeout: Option<Duration>,
    group: Option<String>,
    consumers: usize,
}

impl Client {
    /// `consumers` is how many share the load's memory.
    pub(crate) fn new(
        brokers: &str,
        group: Option<&str>,
        conf: &Arc<Conf>,
        consumers: usize,
    ) -> Result<Arc<Self>, LoadError> {
        Self::with_timeout(brokers, group, conf, consumers, None)
    }

    /// One that fetches no messages. No quota holds up its requests, so it soon gives up a connection that is silent.
    pub(crate) fn for_questions(
        brokers: &str,
        group: Option<&str>,
        conf: &Arc<Conf>,
    ) -> Result<Arc<Self>, LoadError> {
        Self::tuned(brokers, group, conf, 1, None, (brokers, &[("socket.timeout.ms", "5000")]))
    }

    pub(crate) fn with_timeout(
        brokers: &str,
        group: Option<&str>,
        conf: &Arc<Conf>,
        consumers: usize,
        timeout: Option<Duration>,
    ) -> Result<Arc<Self>, LoadError> {
        Self::tuned(brokers, group, conf, consumers, timeout, (brokers, &[]))
    }

    /// `first` are the brokers that it asks for the others, and `defaults` count where the user has set nothing.
    fn tuned(
        brokers: &str,
        group: Option<&str>,
        conf: &Arc<Conf>,
        consumers: usize,
        timeout: Option<Duration>,
        (first, defaults): (&str, &[(&str, &str)]),
    ) -> Result<Arc<Self>, LoadError> {
        let mut config =
            conf.with_defaults(defaults).client(first, group.unwrap_or(NO_GROUP), consumers);
        if conf.get("debug").is_none() {
            config.set_log_level(RDKafkaLogLevel::Info);
        }
        let issuer = Issuer::of(conf, brokers).map_err(LoadError::Source)?;
        let consumer =
            config.create_with_context(Context { conf: conf.clone(), report: Mutex::default() });
        let consumer: BaseConsumer<_> =
            consumer.map_err(|error| LoadError::Source(conf.refused(&error)))?;
        Ok(Arc::new(Self {
            _renewal: Renewal::start(issuer, consumer.client()).map_err(LoadError::Source)?,
            consumer,
            brokers: brokers.to_owned(),
            conf: conf.clone(),
            timeout,
            group: group.map(str::to_owned),
            consumers,
        }))
    }

    /// A new client with the same brokers and settings.
    pub(crate) fn another(
        &self,
        group: Option<&str>,
        consumers: usize,
    ) -> Result<Arc<Self>, LoadError> {
        Self::new(&self.brokers, group, &self.conf, consumers)
    }

    /// A client to take the place of this one, with other defaults. It knows all the brokers, since those that the user
    /// has named may be down by now. There is none while they do not answer.
    pub(crate) fn successor(
        &self,
        topic: &str,
        defaults: &[(&str, &str)],
    ) -> Result<Option<Arc<Self>>, LoadError> {
        let Ok(metadata) = self.consumer.fetch_metadata(Some(topic), ATTEMPTS[0]) else {
            return Ok(None);
        };
        let address = |host: &str, port: i32| {
            if host.contains(':') { format!(",[{host}]:{port}") } else { format!(",{host}:{port}") }
        };
        let first = self.brokers.clone()
            + &metadata
                .brokers()
                .iter()
                .map(|broker| address(broker.host(), broker.port()))
                .collect::<String>();
        Self::tuned(
            &self.brokers,
            self.group.as_deref(),
            &self.conf,
            self.consumers,
            None,
            (&first, defaults),
        )
        .map(Some)
    }

    /// A client that reads nothing, so that no quota on fetching holds up its questions. It sees past open transactions.
    pub(crate) fn observer(&self) -> Result<Arc<Self>, LoadError> {
        Self::tuned(
            &self.brokers,
            None,
            &self.conf,
            1,
            None,
            (&self.brokers, &[("isolation.level", "read_uncommitted")]),
        )
    }

    /// Those of some partitions that have no leader, and the number of brokers. Call it before anything is assigned.
    pub(crate) fn leaderless(
        &self,
        partitions: &[Partition],
        cancel: &Cancel,
    ) -> Result<(Vec<Partition>, usize), LoadError> {
        let (mut found, mut brokers) = (Vec::new(), 0);
        for topic in partitions.iter().map(|(topic, _)| topic).collect::<BTreeSet<_>>() {
            let metadata = self.topic_metadata(topic, cancel)?;
            let without =
                metadata.topics()[0].partitions().iter().filter(|partition| partition.leader() < 0);
            found.extend(
                without
                    .map(|partition| (topic.clone(), partition.id()))
                    .filter(|partition| partitions.contains(partition)),
            );
            brokers = metadata.brokers().len();
        }
        Ok((found, brokers))
    }

    pub(crate) fn error(&self, message: &str) -> LoadError {
        LoadError::Source(self.conf.mask(message))
    }

    /// The number of a topic's partitions. Call it before anything is assigned.
    pub(crate) fn partition_count(&self, topic: &str, cancel: &Cancel) -> Result<i32, LoadError> {
        Ok(self.topic_metadata(topic, cancel)?.topics()[0].partitions().len() as i32)
    }

    /// The metadata of one topic, which then has a partition or more.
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
                if are_down && self.consumer.context().is_refused() {
                    Ok(Err(error))
                } else {
                    Err(error)
                }
            }
            last => Ok(last),
        })?;
        self.conclude(answer)
    }

    /// Like [`Self::ask_first`], this is for a client with nothing assigned.
    pub(crate) fn conclude<T>(&self, answer: KafkaResult<T>) -> Result<T, LoadError> {
        if answer.is_ok() {
            *self.consumer.context().report.lock() = None;
            self.stop_logging();
        }
        answer.map_err(|error| {
            self.hears_all_are_down();
            self.unreachable(&error)
        })
    }

    /// Turns librdkafka's log off, once the protocol is known to be right. While messages are fetched
    /// in batches, it would be printed on standard error.
    fn stop_logging(&self) {
        if self.conf.get("debug").is_none() {
            let client = self.consumer.client().native_ptr();
            // SAFETY: the client is alive, and its level may be set at any time.
            unsafe {
                rdkafka::bindings::rd_kafka_set_log_level(client, RDKafkaLogLevel::Emerg as i32)
            };
        }
    }

    /// Takes the waiting events, and says whether one of them is that every broker is down.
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

    /// For each partition, the offset of its first message from a time on, in microseconds from 1970.
    pub(crate) fn offsets_at(
        &self,
        partitions: &[Partition],
        time: i64,
        cancel: &Cancel,
    ) -> Result<Vec<Option<i64>>, LoadError> {
        let millis = Offset::Offset((time + 999) / 1000);
        self.ask(cancel, |wait| {
            let wanted = list(partitions.iter().map(|partition| (partition, millis)))?;
            offsets(partitions, &self.consumer.offsets_for_times(wanted, wait)?)
        })
    }

    /// The topics that a pattern matches, in order. Kafka's own start with two underscores, and are left out. Call it
    /// before anything is assigned.
    pub(crate) fn topics(&self, pattern: &str, cancel: &Cancel) -> Result<Vec<String>, LoadError> {
        let pattern = glob::Pattern::new(pattern)
            .map_err(|error| self.error(&format!("{pattern} is no pattern: {}", error.msg)))?;
        let metadata = self.ask_first(cancel, |wait| self.consumer.fetch_metadata(None, wait))?;
        let names = metadata.topics().iter().map(|topic| topic.name());
        let mut names: Vec<_> = names
            .filter(|name| pattern.matches(name) && !name.starts_with("__"))
            .map(str::to_owned)
            .collect();
        names.sort();
        Ok(names)
    }

    /// The id of the cluster, which is known once it has answered any question.
    pub(crate) fn cluster_id(&self) -> Option<String> {
        self.consumer.client().fetch_cluster_id(ATTEMPTS[0])
    }

    /// The offset goes with the assignment: a seek before the first fetch can fail.
    pub(crate) fn assign<'a>(
        &self,
        starts: impl Iterator<Item = (&'a Partition, i64)>,
    ) -> Result<(), LoadError> {
        self.stop_logging();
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
                Err(error) if self.denial(&error).is_some() => return Err(self.unreachable(&error)),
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

    /// What the brokers have refused, if an error says that the login lacks a right.
    fn denial(&self, error: &KafkaError) -> Option<String> {
        match error.rdkafka_error_code()? {
            RDKafkaErrorCode::GroupAuthorizationFailed => Some(format!(
                "consumer group {}; group_id names another",
                self.group.as_deref().unwrap_or(NO_GROUP)
            )),
            RDKafkaErrorCode::TopicAuthorizationFailed => Some("the topic".into()),
            _ => None,
        }
    }

    pub(crate) fn unreachable(&self, error: &KafkaError) -> LoadError {
        if let Some(what) = self.denial(error) {
            return self.error(&format!("at {} this login has no right to {what}", self.brokers));
        }
        let mut report = self.consumer.context().report.lock();
        let reason = report
            .as_ref()
            .map_or_else(|| format!("no answer came ({error})"), |kept| kept.reason.clone());
        report.take_if(|kept| kept.evidence == Evidence::Weak);
        drop(report);
        LoadError::Unreachable(refusal::explain(&self.brokers, &reason, &self.conf))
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
