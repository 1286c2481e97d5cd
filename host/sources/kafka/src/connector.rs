//! Kafka as the source of a `COPY`, and of a scheduler.

use crate::progress::Ending;
use std::any::Any;
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{Acknowledgement, Call, Error, LoadSpec, Repeat, Result, SourceSpec, Warnings};
use penstock_dataflow::{
    Connector, Endpoint, Finished, Input, Load, LoadError, LoadHost, Plan, Sink, Streams,
    Subscription, Watch, run,
};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Column, Shape};

use crate::cluster::Cluster;
use crate::conf::Conf;
use crate::resume::{Memory, check_unfollowed};
use crate::session::session_conf;
use crate::side::side_columns;
use crate::source::{KafkaSource, parallelism, times};
use crate::stream;

/// The parameters that say what a pipeline follows, and not how.
const OF_SUBSCRIPTION: [&str; 4] = ["stream", "brokers", "group_id", "end_at"];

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
        let mut source = source.map_err(|error| wrong(error.to_string()))?;
        source.keeps_order = plan.upsert.is_some();
        let needs_all =
            source.keeps_order || spec.resume.is_some_and(|resume| resume.repeat != Repeat::Skip);
        let mut memory = Memory::read(host, spec.resume, source.group())?;
        if let Some(memory) = &mut memory {
            let has_own_group = call.argument("group_id").is_some();
            let shared_group = source.group().filter(|_| !has_own_group).map(str::to_owned);
            let (client, openings) = source.survey(&plan.context.cancel)?;
            for opening in openings.iter_mut() {
                let (topic, is_new) = (&opening.partition.0, !memory.has(&opening.partition));
                if spec.resume.is_some_and(|resume| resume.repeat == Repeat::Skip)
                    && opening.partition.1 == 0
                {
                    check_unfollowed(host, topic)?;
                }
                if let Some(group) = shared_group
                    .as_ref()
                    .filter(|_| opening.resumes && is_new && opening.start > Some(opening.earliest))
                    && let Some(other) = host.other_table(&memory.split(&opening.partition))?
                {
                    return Err(wrong(format!(
                        "the default consumer group {group} is at the offsets of table {other} in topic {topic}; give this table a group_id of its own"
                    )));
                }
                opening.resumes |= spec.resume.is_some();
            }
            memory.place(client, openings, &plan.context.cancel)?;
        }
        Ok(Box::new(Topics { plan, source, memory, needs_all }))
    }

    fn identity(&self, spec: &LoadSpec) -> Result<String> {
        let SourceSpec::Call(call) = &spec.source else {
            return Err(Error::internal("the source is no call"));
        };
        let wrong = |at, cause: String| Error::invalid_at(at, cause).concerning(KafkaSource::NAME);
        let given = |name: &str| call.argument(name);
        if let Some(given) = given("duration").or(given("stop_on_eof")) {
            return Err(wrong(
                given.span.start,
                format!(
                    "{} does not apply to a pipeline; `penstock run --once` catches up and ends",
                    given.name
                ),
            ));
        }
        if let Some(given) = given("start_at") {
            return Err(wrong(
                given.span.start,
                "a pipeline says where it starts with START AT, before AS".into(),
            ));
        }
        let stream = given("stream").ok_or_else(|| {
            wrong(call.name.span.start, "the parameter stream is required".into())
        })?;
        let text = String::from_utf8_lossy(stream.value.as_deref().unwrap_or_default());
        let mut topics = if stream.reference.is_some() {
            vec![text.into()]
        } else {
            topics(&text).map_err(|cause| wrong(stream.span.start, cause))?
        };
        topics.sort();
        Ok(topics.join(","))
    }

    fn subscription(&self, call: &Call, host: &dyn LoadHost) -> Result<Subscription> {
        let arguments = host.arguments(KafkaSource::NAME, &KafkaSource::parameters(""), call)?;
        let has_group = call.argument("group_id").is_some();
        let read = || {
            let (_, end) = times(&arguments)?;
            Ok(Subscription {
                address: arguments.required("brokers")?,
                streams: topics(&arguments.required::<String>("stream")?)
                    .map_err(penstock_sdk::Error::parameter)?,
                group: arguments.optional("group_id")?.filter(|_| has_group),
                end,
            })
        };
        read().map_err(|error: penstock_sdk::Error| {
            Error::invalid(error).concerning(KafkaSource::NAME)
        })
    }

    fn stream_arguments(&self, call: &Call, host: &dyn LoadHost) -> Result<Vec<Argument>> {
        let mut parameters = KafkaSource::parameters("");
        parameters.retain(|parameter| {
            parameter.name == "executionparallelism" || parameter.name.contains("conf")
        });
        let mut call = call.clone();
        call.arguments.retain(|given| !OF_SUBSCRIPTION.contains(&&*given.name.to_lowercase()));
        let arguments = host.arguments(KafkaSource::NAME, &parameters, &call)?;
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

/// The topics and patterns of a pipeline's `stream`.
fn topics(stream: &str) -> Result<Vec<String>, String> {
    let entries = stream::parse(stream)?;
    if entries.iter().any(|entry| entry.partition.is_some()) {
        return Err("a pipeline's stream is topics or patterns, with no offsets; START AT says where it starts".into());
    }
    Ok(entries.into_iter().map(|entry| entry.topic).collect())
}

struct Topics<'a> {
    plan: &'a Plan,
    source: KafkaSource,
    memory: Option<Memory>,
    /// Whether a later load could not make up for a partition that this one leaves out.
    needs_all: bool,
}

impl Input for Topics<'_> {
    fn read(
        mut self: Box<Self>,
        sink: &mut dyn Sink,
        watch: Watch<'_>,
    ) -> Result<Finished, LoadError> {
        let report = run(self.plan, &mut self.source, sink, watch)?;
        self.source.notices.drain(..).for_each(|notice| self.plan.context.warnings.notice(notice));
        let mut leaderless = std::mem::take(&mut self.source.leaderless);
        let (tracks, owed) = self.source.finish();
        leaderless.extend(
            tracks
                .iter()
                .filter(|track| track.report.ending == Ending::NoLeader)
                .map(|track| track.partition.clone()),
        );
        let mut gaps = leaderless
            .into_iter()
            .map(|(topic, number)| format!("topic {topic}, partition {number} has no leader"));
        if self.needs_all
            && let Some(gap) = gaps.next()
        {
            return Err(LoadError::Source(format!(
                "{gap}, and an upsert, --again and --replace need every partition"
            )));
        }
        let acknowledgement = owed.map(|owed| Box::new(owed) as Box<dyn Acknowledgement>);
        let mut finished = Finished { report, acknowledgement, ..Finished::default() };
        self.memory.into_iter().for_each(|memory| memory.finish(&tracks, &mut finished));
        finished
            .coverage
            .losses
            .extend(gaps.map(|gap| format!("{gap}, and is not loaded to its end")));
        Ok(Finished {
            splits: Some(tracks.into_iter().map(|track| track.report.into()).collect()),
            ..finished
        })
    }
}
