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

pub struct Cluster {
    pub(crate) client: Arc<Client>,
}

impl Cluster {
    pub fn new(brokers: &str, conf: Conf) -> Result<Self, LoadError> {
        Ok(Self { client: Client::new(brokers, None, &Arc::new(conf), 1)? })
    }

    pub fn is(&self, brokers: &str, conf: &Conf) -> bool {
        self.client.brokers == brokers && *self.client.conf == *conf
    }

    /// Each as `host:port`.
    pub fn brokers(&self, cancel: &Cancel) -> Result<Vec<String>, LoadError> {
        let brokers = Survey(self.client.clone()).brokers(cancel)?;
        Ok(brokers.into_iter().map(|(_, host, port)| format!("{host}:{port}")).collect())
    }

    /// With no `cancel` it asks once only, as do the others.
    pub fn topic(&self, name: &str, cancel: Option<&Cancel>) -> Result<Option<Topic>, LoadError> {
        match self.ask(cancel, |wait| topic::describe(&self.client, name, wait))? {
            Ok(topic) => Ok(Some(topic)),
            Err(Code::UnknownTopicOrPartition | Code::UnknownTopic) => Ok(None),
            Err(other) => Err(self
                .client
                .error(&format!("cannot read topic {name} on {}: {other}", self.client.brokers))),
        }
    }

    pub fn earliest(
        &self,
        partitions: &[Partition],
        cancel: Option<&Cancel>,
    ) -> Result<Vec<i64>, LoadError> {
        self.ask(cancel, |wait| self.client.try_bounds(partitions, Offset::Beginning, wait))
    }

    /// Where what can be read ends, which is at the first transaction that is open.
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
