//! What a cluster says of its brokers, topics and partitions.

use std::sync::Arc;
use std::time::Duration;

use penstock_core::Cancel;
use penstock_dataflow::LoadError;
use rdkafka::consumer::Consumer;
use rdkafka::metadata::Metadata;

use crate::Conf;
use crate::client::Client;

/// A client that lists a cluster's brokers, topics and partitions, each in sorted order.
pub struct Survey(pub(crate) Arc<Client>);

/// The brokers that hold one partition, by their ids.
pub struct Replicas {
    pub partition: i32,
    /// The partition's leader; `None` while it has none.
    pub leader: Option<i32>,
    pub all: Vec<i32>,
    pub in_sync: Vec<i32>,
}

impl Survey {
    /// Makes a client of `brokers`. With no `timeout`, each question waits as long as a load's
    /// does.
    pub fn new(brokers: &str, conf: Conf, timeout: Option<Duration>) -> Result<Self, LoadError> {
        Client::with_timeout(brokers, None, &Arc::new(conf), 1, timeout).map(Self)
    }

    /// Each broker's id, host and port.
    pub fn brokers(&self, cancel: &Cancel) -> Result<Vec<(i32, String, i32)>, LoadError> {
        // With no name it would list every topic.
        let metadata = self.ask(Some("__consumer_offsets"), cancel)?;
        let brokers = metadata.brokers().iter();
        Ok(sorted(brokers.map(|broker| (broker.id(), broker.host().to_owned(), broker.port()))))
    }

    /// Each topic's name and number of partitions.
    pub fn topics(&self, cancel: &Cancel) -> Result<Vec<(String, usize)>, LoadError> {
        let metadata = self.ask(None, cancel)?;
        let topics = metadata.topics().iter();
        Ok(sorted(topics.map(|topic| (topic.name().to_owned(), topic.partitions().len()))))
    }

    /// The replicas of each of a topic's partitions.
    pub fn partitions(&self, topic: &str, cancel: &Cancel) -> Result<Vec<Replicas>, LoadError> {
        let metadata = self.0.topic_metadata(topic, cancel)?;
        let partitions = metadata.topics().iter().flat_map(|topic| topic.partitions());
        let mut all: Vec<_> = partitions
            .map(|partition| Replicas {
                partition: partition.id(),
                leader: Some(partition.leader()).filter(|leader| *leader >= 0),
                all: partition.replicas().to_vec(),
                in_sync: partition.isr().to_vec(),
            })
            .collect();
        all.sort_by_key(|replicas| replicas.partition);
        Ok(all)
    }

    fn ask(&self, topic: Option<&str>, cancel: &Cancel) -> Result<Metadata, LoadError> {
        self.0.ask_first(cancel, |wait| self.0.consumer.fetch_metadata(topic, wait))
    }
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut all: Vec<T> = items.collect();
    all.sort();
    all
}
