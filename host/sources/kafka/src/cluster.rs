//! Questions to a cluster's brokers, from any number of threads.
//!
//! It has a client of its own, since a broker answers each connection in order: on a consumer's, a
//! question would wait behind a fetch that is waiting for messages.

use std::sync::Arc;
use std::time::Duration;

use penstock_core::Cancel;
use penstock_dataflow::LoadError;
use rdkafka::Offset;
use rdkafka::error::{KafkaResult, RDKafkaErrorCode as Code};

use crate::client::{Client, Partition};
use crate::{Conf, Survey, Topic, topic};

/// The one wait of a question that is asked while others wait their turn.
const SHORT_WAIT: Duration = Duration::from_secs(2);

/// A client that asks one Kafka cluster about its brokers, topics and offsets. A method that is
/// given no `cancel` asks only once.
pub struct Cluster {
    pub(crate) client: Arc<Client>,
}

impl Cluster {
    /// Makes a client of `brokers`, which connects in the background.
    pub fn new(brokers: &str, conf: Conf) -> Result<Self, LoadError> {
        Ok(Self { client: Client::new(brokers, None, &Arc::new(conf), 1)? })
    }

    /// Whether the client was made with these brokers and settings.
    pub fn is(&self, brokers: &str, conf: &Conf) -> bool {
        self.client.brokers == brokers && *self.client.conf == *conf
    }

    /// The cluster's brokers, each as `host:port`.
    pub fn brokers(&self, cancel: &Cancel) -> Result<Vec<String>, LoadError> {
        let brokers = Survey(self.client.clone()).brokers(cancel)?;
        Ok(brokers.into_iter().map(|(_, host, port)| format!("{host}:{port}")).collect())
    }

    /// A topic's id and number of partitions, or `None` if there is no such topic.
    pub fn topic(&self, name: &str, cancel: Option<&Cancel>) -> Result<Option<Topic>, LoadError> {
        match self.ask(cancel, |wait| topic::describe(&self.client, name, wait))? {
            Ok(topic) => Ok(Some(topic)),
            Err(Code::UnknownTopicOrPartition | Code::UnknownTopic) => Ok(None),
            Err(other) => Err(self
                .client
                .error(&format!("cannot read topic {name} on {}: {other}", self.client.brokers))),
        }
    }

    /// For each partition, the first offset that the broker still has.
    pub fn earliest(
        &self,
        partitions: &[Partition],
        cancel: Option<&Cancel>,
    ) -> Result<Vec<i64>, LoadError> {
        self.ask(cancel, |wait| self.client.try_bounds(partitions, Offset::Beginning, wait))
    }

    /// For each partition, the end of what can be read, which is at the first open transaction.
    pub fn ends(
        &self,
        partitions: &[Partition],
        cancel: Option<&Cancel>,
    ) -> Result<Vec<i64>, LoadError> {
        self.ask(cancel, |wait| self.client.try_bounds(partitions, Offset::End, wait))
    }

    /// The offsets that a consumer group has saved.
    pub fn saved(
        &self,
        group: &str,
        partitions: &[Partition],
        cancel: &Cancel,
    ) -> Result<Vec<Option<i64>>, LoadError> {
        self.another(Some(group), 1)?.saved(partitions, cancel)
    }

    pub(crate) fn another(
        &self,
        group: Option<&str>,
        consumers: usize,
    ) -> Result<Arc<Client>, LoadError> {
        Client::new(&self.client.brokers, group, &self.client.conf, consumers)
    }

    fn ask<T>(
        &self,
        cancel: Option<&Cancel>,
        question: impl Fn(Duration) -> KafkaResult<T>,
    ) -> Result<T, LoadError> {
        match cancel {
            Some(cancel) => self.client.ask_first(cancel, question),
            None => self.client.conclude(question(SHORT_WAIT)),
        }
    }
}
