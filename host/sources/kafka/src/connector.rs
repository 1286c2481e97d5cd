//! Kafka as the source of a `COPY`, and of a scheduler.

use std::any::Any;
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{Acknowledgement, Call, Error, Result, SourceSpec, Warnings};
use penstock_dataflow::{
    Connector, Endpoint, Finished, Input, Load, LoadError, LoadHost, Plan, Sink, Streams, Watch,
    run,
};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Column, Shape};

use crate::cluster::Cluster;
use crate::conf::Conf;
use crate::session::session_conf;
use crate::side::side_columns;
use crate::source::{KafkaSource, parallelism};

/// The connector `KafkaSource`. Its settings are those with which a scheduler or a tool of `vkconfig` reaches
/// each cluster; the default has none.
#[derive(Default)]
pub struct KafkaConnector {
    settings: ClusterSettings,
    warnings: Warnings,
    connected: Mutex<Vec<Arc<Cluster>>>,
}

/// Settings for librdkafka that count above those of a load, each above the one before.
#[derive(Default)]
pub struct ClusterSettings {
    /// For every cluster.
    pub general: Conf,
    /// For single clusters, by [`Self::key`].
    pub of_clusters: Vec<(String, Conf)>,
    /// For every cluster again.
    pub overriding: Conf,
}

impl ClusterSettings {
    /// A cluster's name as it would end that of a variable.
    pub fn key(name: &str) -> String {
        name.to_uppercase().replace(|character: char| !character.is_alphanumeric(), "_")
    }
}

impl KafkaConnector {
    /// `warnings` is told of consumer groups that cannot be told their offsets.
    pub fn new(settings: ClusterSettings, warnings: Warnings) -> Self {
        Self { settings, warnings, connected: Mutex::default() }
    }

    /// Like [`Connector::connect`], for a caller that also wants to know the brokers.
    pub fn cluster(&self, endpoint: &Endpoint) -> Result<Arc<Cluster>> {
        let ClusterSettings { general, of_clusters, overriding } = &self.settings;
        let mut conf = Conf::default();
        let limit = endpoint.max_message_bytes.map(|bytes| format!("message.max.bytes={bytes}"));
        conf.add("message_max_bytes", &limit.unwrap_or_default()).map_err(Error::invalid)?;
        conf.add_arguments(&endpoint.arguments, &self.warnings).map_err(Error::invalid)?;
        let key = ClusterSettings::key(&endpoint.name);
        let own = of_clusters.iter().filter(|(cluster, _)| *cluster == key).map(|(_, conf)| conf);
        [general].into_iter().chain(own).chain([overriding]).for_each(|later| conf.extend(later));

        // One that nobody uses may be why they failed. Ending it can take seconds, so no lock is held for that.
        let unused: Vec<_> = self
            .connected
            .lock()
            .extract_if(.., |cluster| Arc::strong_count(cluster) == 1)
            .collect();
        drop(unused);
        let mut connected = self.connected.lock();
        if let Some(cluster) = connected.iter().find(|cluster| cluster.is(&endpoint.address, &conf))
        {
            return Ok(cluster.clone());
        }
        let cluster = Arc::new(Cluster::new(&endpoint.address, conf, self.warnings.clone())?);
        connected.push(cluster.clone());
        Ok(cluster)
    }
}

impl Connector for KafkaConnector {
    fn name(&self) -> &'static str {
        KafkaSource::NAME
    }

    fn shape(&self) -> Shape {
        Shape::Messages
    }

    fn side_columns(&self) -> Vec<Column> {
        side_columns()
    }

    fn is_secret(&self, function: &str, parameter: &str) -> Option<bool> {
        let is_own = function.eq_ignore_ascii_case(KafkaSource::NAME);
        is_own.then(|| penstock_runtime::is_secret(&KafkaSource::parameters(""), parameter))
    }

    fn open<'a>(&self, Load { spec, plan, host, .. }: Load<'a, '_>) -> Result<Box<dyn Input + 'a>> {
        let SourceSpec::Call(call) = &spec.source else {
            return Err(Error::internal("the source is no call"));
        };
        let arguments = host.arguments(
            KafkaSource::NAME,
            &KafkaSource::parameters(host.database_name()),
            call,
        )?;
        let wrong = |cause: String| {
            Error::invalid_at(call.name.span.start, cause).concerning(KafkaSource::NAME)
        };
        let mut conf = session_conf(host.parameters()).map_err(wrong)?;
        conf.add_arguments(&arguments, &plan.context.warnings)
            .map_err(|error| wrong(error.to_string()))?;
        let owed =
            host.unacknowledged().iter().filter_map(|owed| (&**owed as &dyn Any).downcast_ref());
        let source = KafkaSource::new(&arguments, conf, &owed.collect::<Vec<_>>());
        Ok(Box::new(Topics { plan, source: source.map_err(|error| wrong(error.to_string()))? }))
    }

    fn stream_arguments(&self, call: &Call, host: &dyn LoadHost) -> Result<Vec<Argument>> {
        let mut parameters = KafkaSource::parameters("");
        parameters.retain(|parameter| {
            parameter.name == "executionparallelism" || parameter.name.contains("conf")
        });
        let arguments = host.arguments(KafkaSource::NAME, &parameters, call)?;
        // The settings that are passed over are warned of when a cluster is reached.
        let checked = Conf::default()
            .add_arguments(&arguments, &Warnings::to(drop))
            .and_then(|()| parallelism(&arguments));
        checked
            .map(|_| arguments)
            .map_err(|error| Error::invalid(error).concerning(KafkaSource::NAME))
    }

    fn connect(&self, endpoint: &Endpoint) -> Result<Arc<dyn Streams>> {
        Ok(self.cluster(endpoint)?)
    }
}

struct Topics<'a> {
    plan: &'a Plan,
    source: KafkaSource,
}

impl Input for Topics<'_> {
    fn read(
        mut self: Box<Self>,
        sink: &mut dyn Sink,
        watch: Watch<'_>,
    ) -> Result<Finished, LoadError> {
        let report = run(self.plan, &mut self.source, sink, watch)?;
        let (splits, owed) = self.source.finish();
        let acknowledgement = owed.map(|owed| Box::new(owed) as Box<dyn Acknowledgement>);
        Ok(Finished { report, splits: Some(splits), acknowledgement, ..Finished::default() })
    }
}
