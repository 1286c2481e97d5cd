//! The settings with which a tool or a scheduler reaches each cluster, and keeping sources in step
//! with their topics.

use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{Cancel, ClientEnvironment};
use penstock_kafka::{Cluster, Conf};
use penstock_sql::Error;
use serde::{Deserialize, Serialize};

use crate::config::Source;
use crate::store::Store;
use crate::stores::TlsFlags;
use crate::{Flags, Result};

const VARIABLE: &str = "VERTICA_RDKAFKA_CONF";

/// What the flags of a call say.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(crate) struct KafkaFlags {
    #[serde(flatten)]
    tls: TlsFlags,
    conf: String,
    secret: String,
}

impl KafkaFlags {
    pub(crate) fn of(flags: &Flags) -> Result<Self> {
        let [conf, secret] = ["kafka-conf", "kafka-conf-secret"]
            .map(|name| flags.get(name).unwrap_or_default().to_owned());
        let tls = TlsFlags::of(flags)?;
        tls.tell_of_unused(&ClientEnvironment::default());
        Ok(Self { tls, conf, secret })
    }
}

pub(crate) struct Kafka {
    /// Those below a cluster's own variable, each such variable's, and those above.
    below: Conf,
    of_clusters: Vec<(String, Conf)>,
    above: Conf,
    connected: Mutex<Vec<Arc<Cluster>>>,
}

impl Kafka {
    pub(crate) fn new(flags: &KafkaFlags, environment: &ClientEnvironment) -> Result<Self> {
        let read = |texts: &[(&str, &str)]| {
            let mut conf = Conf::default();
            texts
                .iter()
                .try_for_each(|(name, text)| conf.add(name, text, true))
                .map(|()| conf)
                .map_err(Error::new)
        };
        let mut below = flags.tls.conf(environment).map_err(Error::new)?;
        below.extend(&read(&[(VARIABLE, &environment.variable(VARIABLE).unwrap_or_default())])?);
        let of_cluster = |(name, text): (String, String)| {
            Ok((key(&name[VARIABLE.len() + 1..]), read(&[(&name, &text)])?))
        };
        Ok(Self {
            below,
            of_clusters: environment
                .variables(&format!("{VARIABLE}_"))
                .into_iter()
                .map(of_cluster)
                .collect::<Result<_>>()?,
            above: read(&[("--kafka_conf", &flags.conf), ("--kafka_conf_secret", &flags.secret)])?,
            connected: Mutex::default(),
        })
    }

    /// `conf` is what a load spec says, which counts least.
    pub(crate) fn cluster(&self, name: &str, hosts: &str, mut conf: Conf) -> Result<Arc<Cluster>> {
        let own = self
            .of_clusters
            .iter()
            .filter(|(cluster, _)| *cluster == key(name))
            .map(|(_, conf)| conf);
        [&self.below]
            .into_iter()
            .chain(own)
            .chain([&self.above])
            .for_each(|later| conf.extend(later));
        let mut connected = self.connected.lock();
        // One that nobody uses may be why they failed.
        connected.retain(|cluster| Arc::strong_count(cluster) > 1);
        if let Some(cluster) = connected.iter().find(|cluster| cluster.is(hosts, &conf)) {
            return Ok(cluster.clone());
        }
        let cluster = Arc::new(Cluster::new(hosts, conf).map_err(Error::new)?);
        connected.push(cluster.clone());
        Ok(cluster)
    }

    /// How many partitions a source's topic has, if there is one.
    pub(crate) fn partitions(
        &self,
        source: &Source,
        conf: Conf,
        cancel: &Cancel,
    ) -> Result<Option<i32>> {
        let topic =
            self.cluster(&source.cluster, &source.hosts, conf)?.topic(&source.topic, Some(cancel));
        Ok(topic.map_err(Error::new)?.map(|topic| topic.partitions))
    }
}

/// A cluster's name as it ends that of a variable.
fn key(name: &str) -> String {
    name.to_uppercase().replace(|character: char| !character.is_alphanumeric(), "_")
}

/// Stores what the brokers say of a source. Gives what has changed, and whether that is a warning.
pub(crate) fn sync(
    store: &mut Store<'_>,
    source: &Source,
    partitions: Option<i32>,
) -> Result<Option<(String, bool)>> {
    let Source { id, topic, cluster, .. } = source;
    store.atomically(|store| {
        let mut update = |change: &str, condition: &str| {
            store.change(&format!("UPDATE :schema.stream_sources SET {change} WHERE id = {id} AND {condition}")).map(|rows| rows > 0)
        };
        let said = match partitions {
            None => update("enabled = false, is_missing = true", "enabled")?
                .then(|| (format!("topic {topic} does not exist in cluster {cluster}; its source is disabled until it does"), true)),
            Some(count) => {
                let is_back = update("enabled = true, is_missing = false", "is_missing")?;
                let has_changed = update(&format!("partitions = {count}"), &format!("partitions <> {count}"))?;
                let what = if is_back { "exists again, with" } else { "now has" };
                (is_back || has_changed).then(|| (format!("topic {topic} in cluster {cluster} {what} {count} partitions"), false))
            }
        };
        if said.is_some() {
            store.note_change()?;
        }
        Ok(said)
    })
}
