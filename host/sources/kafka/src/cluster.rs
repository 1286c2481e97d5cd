//! Questions to a cluster's brokers, from any number of threads.
//!
//! It has a client of its own, since a broker answers each connection in order: on a consumer's, a
//! question would wait behind a fetch that is waiting for messages.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use penstock_core::{Cancel, Result, Warnings};
use penstock_dataflow::{Follower, LoadError, Member, Split, Stream, Streams};
use rdkafka::Offset;
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaResult, RDKafkaErrorCode as Code};

use crate::client::Client;
use crate::follow::Consumers;
use crate::group::GroupMember;
use crate::reporter::Reporter;
use crate::{Conf, Survey, epochs, topic};
use penstock_dataflow::Start;

/// The one wait of a question that is asked while others wait their turn.
const SHORT_WAIT: Duration = Duration::from_secs(2);

/// A client that asks one Kafka cluster about its brokers, topics and offsets. A method that is
/// given no `cancel` asks only once.
pub struct Cluster {
    client: Arc<Client>,
    /// Whether the last question has got no answer.
    has_failed: AtomicBool,
    /// By the names of their groups.
    reporters: Mutex<HashMap<String, Reporter>>,
    warnings: Warnings,
}

impl Streams for Cluster {
    fn describe(&self, name: &str, cancel: Option<&Cancel>) -> Result<Option<Stream>> {
        match self.ask([name].into(), cancel, |wait| topic::describe(&self.client, name, wait))? {
            Ok(topic) => Ok(Some(topic)),
            Err(Code::UnknownTopicOrPartition | Code::UnknownTopic) => Ok(None),
            Err(other) => Err(self
                .client
                .error(&format!("cannot read topic {name} on {}: {other}", self.client.brokers))
                .into()),
        }
    }

    fn matching(&self, pattern: &str, cancel: &Cancel) -> Result<Vec<String>> {
        Ok(self.client.topics(pattern, cancel)?)
    }

    fn cluster_id(&self, _: &Cancel) -> Result<Option<String>> {
        Ok(self.client.cluster_id())
    }

    fn offsets_at(&self, splits: &[Split], time: i64, cancel: &Cancel) -> Result<Vec<Option<i64>>> {
        Ok(self.client.offsets_at(splits, time, cancel)?)
    }

    fn divergences(&self, read: &[(Split, i64, i32)], cancel: &Cancel) -> Result<Vec<Option<i64>>> {
        Ok(epochs::divergences(&self.client, read, cancel)?)
    }

    fn earliest(&self, splits: &[Split], cancel: Option<&Cancel>) -> Result<Vec<i64>> {
        self.bounds(splits, Offset::Beginning, cancel)
    }

    /// What can be read ends at the first transaction that is open.
    fn ends(&self, splits: &[Split], cancel: Option<&Cancel>) -> Result<Vec<i64>> {
        self.bounds(splits, Offset::End, cancel)
    }

    fn follow(
        &self,
        starts: Vec<Start>,
        threads: usize,
        all: usize,
        keeps_order: bool,
    ) -> Result<Box<dyn Follower>> {
        Ok(Box::new(Consumers::start(&self.client, starts, threads, all, keeps_order)?))
    }

    fn acknowledge(&self, group: &str, offsets: Vec<(Split, i64)>) {
        let mut reporters = self.reporters.lock();
        if !reporters.contains_key(group) {
            let client = self.client.another(Some(group), 1);
            match client.and_then(|client| Reporter::start(client, group, self.warnings.clone())) {
                Ok(reporter) => reporters.insert(group.to_owned(), reporter),
                Err(error) => {
                    return self.warnings.warn(format!(
                        "the rows are committed, but consumer group {group} was not told ({error})"
                    ));
                }
            };
        }
        reporters[group].send(offsets);
    }

    fn acknowledged(
        &self,
        group: &str,
        splits: &[Split],
        cancel: &Cancel,
    ) -> Result<Vec<Option<i64>>> {
        Ok(self.client.another(Some(group), 1)?.saved(splits, cancel)?)
    }

    fn join(&self, group: &str, streams: &[String]) -> Result<Box<dyn Member>> {
        Ok(Box::new(GroupMember::join(&self.client, group, streams)?))
    }
}

impl Cluster {
    pub(crate) fn new(brokers: &str, conf: Conf, warnings: Warnings) -> Result<Self> {
        Ok(Self {
            client: Client::for_questions(brokers, None, &Arc::new(conf))?,
            has_failed: false.into(),
            reporters: Mutex::default(),
            warnings,
        })
    }

    pub(crate) fn is(&self, brokers: &str, conf: &Conf) -> bool {
        self.client.brokers == brokers && *self.client.conf == *conf
    }

    /// Each broker as `host:port`.
    pub fn brokers(&self, cancel: &Cancel) -> Result<Vec<String>> {
        let brokers = Survey(self.client.clone()).brokers(cancel)?;
        Ok(brokers.into_iter().map(|(_, host, port)| format!("{host}:{port}")).collect())
    }

    fn bounds(&self, splits: &[Split], bound: Offset, cancel: Option<&Cancel>) -> Result<Vec<i64>> {
        let topics = splits.iter().map(|(topic, _)| &**topic).collect();
        Ok(self.ask(topics, cancel, |wait| self.client.try_bounds(splits, bound, wait))?)
    }

    /// A client that fetches nothing hears of a new leader or controller only after five minutes, unless it asks.
    /// So after a failure it first asks about the `topics` of the question.
    fn ask<T>(
        &self,
        topics: BTreeSet<&str>,
        cancel: Option<&Cancel>,
        question: impl Fn(Duration) -> KafkaResult<T>,
    ) -> Result<T, LoadError> {
        let question = |wait| {
            if self.has_failed.load(Ordering::Relaxed) {
                for topic in &topics {
                    self.client.consumer.fetch_metadata(Some(topic), wait)?;
                }
            }
            let answer = question(wait);
            self.has_failed.store(answer.is_err(), Ordering::Relaxed);
            answer
        };
        match cancel {
            Some(cancel) => self.client.ask_first(cancel, question),
            None => self.client.conclude(question(SHORT_WAIT)),
        }
    }
}
