//! `KafkaSource`'s parameters, and from them the partitions and offsets to read.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use penstock_core::{Cancel, Place, SplitReport, read_duration};
use penstock_dataflow::{LoadError, Opened, Reader, Source, SourceInput};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Column, Error, Parameter, Shape};
use rdkafka::Offset;

use crate::client::{Client, Partition};
use crate::conf::Conf;
use crate::fetch::Fetcher;
use crate::progress::GroupReport;
use crate::reader::KafkaReader;
use crate::side::SideBuilder;
use crate::stream::{self, Entry, Start};
use crate::track::{Track, Tracks};

/// Partitions of Kafka topics as the source of one `COPY`.
pub struct KafkaSource {
    entries: Vec<Entry>,
    brokers: String,
    duration: Option<Duration>,
    stop_on_eof: bool,
    parallelism: usize,
    group: Option<String>,
    conf: Arc<Conf>,
    unreported: HashMap<Partition, i64>,
    consumers: Vec<Tracks>,
}

/// The most threads that a call with these arguments reads on.
pub(crate) fn parallelism(arguments: &[Argument]) -> Result<usize, Error> {
    match arguments.optional::<i64>("executionparallelism")? {
        None => Ok(std::thread::available_parallelism().map_or(1, usize::from)),
        Some(threads @ 1..) => Ok(threads as usize),
        Some(_) => Err(Error::parameter("executionparallelism must be 1 or more")),
    }
}

impl KafkaSource {
    /// The source's name in SQL.
    pub const NAME: &str = "KafkaSource";

    /// The source's parameters. `database` gives the default consumer group its name.
    pub fn parameters(database: &str) -> Vec<Parameter> {
        let own = [
            Parameter::text(
                "stream",
                "topic|partition|start[|end], or a topic, with commas between.",
            )
            .required(),
            Parameter::text("brokers", "host:port, with commas between.")
                .with_default("localhost:9092"),
            Parameter::text("duration", "An interval after which reading stops."),
            Parameter::integer("executionparallelism", "The most threads that read and parse."),
            Parameter::boolean("stop_on_eof", "Stops at the end of each partition.")
                .with_default(false),
            Parameter::text("group_id", "The group that is told the offsets.")
                .with_default(format!("vertica_{database}")),
        ];
        own.into_iter().chain(Conf::parameters()).collect()
    }

    /// Takes arguments that were checked against [`Self::parameters`], for a load that belongs to no session.
    pub fn alone(
        arguments: &[Argument],
        warnings: &penstock_core::Warnings,
    ) -> Result<Self, Error> {
        let mut conf = Conf::default();
        conf.add_arguments(arguments, warnings)?;
        Self::new(arguments, conf, &[])
    }

    /// Takes arguments that were checked against [`Self::parameters`]. `unreported` is what the
    /// open transaction's loads owe their groups; a load from offset -3 must go on from there.
    pub(crate) fn new(
        arguments: &[Argument],
        conf: Conf,
        unreported: &[&GroupReport],
    ) -> Result<Self, Error> {
        let entries =
            stream::parse(&arguments.required::<String>("stream")?).map_err(Error::parameter)?;
        let duration =
            arguments.optional::<String>("duration")?.map(|text| read_duration(&text)).transpose();
        let duration = duration.map_err(|cause| {
            Error::parameter(format!("duration must be like INTERVAL '10 seconds', but {cause}"))
        })?;
        let stop_on_eof: bool = arguments.required("stop_on_eof")?;
        if duration.is_none() && !stop_on_eof && entries[0].end.is_none() {
            return Err(Error::parameter(
                "the load would never end; give stop_on_eof=true, a duration, or end offsets",
            ));
        }
        let parallelism = parallelism(arguments)?;
        let group = arguments.optional::<String>("group_id")?.filter(|group| !group.is_empty());
        if group.is_none() && entries.iter().any(|entry| entry.start == Start::Group) {
            return Err(Error::parameter(
                "offset -3 is the consumer group's, but group_id is NULL or empty",
            ));
        }
        let brokers: String = arguments.required("brokers")?;
        if brokers.trim().is_empty() {
            return Err(Error::parameter("brokers must not be empty"));
        }

        let is_ours = |report: &&&GroupReport| {
            report.group.0 == brokers && Some(&report.group.1) == group.as_ref()
        };
        let unreported =
            unreported.iter().filter(is_ours).flat_map(|report| report.offsets.clone()).collect();
        let (conf, consumers) = (Arc::new(conf), Vec::new());
        Ok(Self {
            entries,
            brokers,
            duration,
            stop_on_eof,
            parallelism,
            group,
            conf,
            unreported,
            consumers,
        })
    }

    /// After a load that succeeded: how far it got, and what its consumer group should be told.
    pub(crate) fn finish(self) -> (Vec<SplitReport>, Option<GroupReport>) {
        let client = self.consumers.last().map(|tracks| tracks.fetcher.client.clone());
        let mut tracks: Vec<Track> =
            self.consumers.into_iter().flat_map(|tracks| tracks.all).collect();
        tracks.sort_by_key(|track| track.input);
        let offsets =
            tracks.iter().map(|track| (track.partition.clone(), track.report.next)).collect();
        let report = self.group.zip(client);
        let report = report.map(|(group, client)| GroupReport {
            client,
            group: (self.brokers, group),
            offsets,
        });
        (tracks.into_iter().map(|track| track.report.into()).collect(), report)
    }

    fn client(&self, consumers: usize) -> Result<Arc<Client>, LoadError> {
        Client::new(&self.brokers, self.group.as_deref(), &self.conf, consumers)
    }

    /// Each partition to read, with the entry that names it.
    fn partitions(
        &self,
        client: &Client,
        cancel: &Cancel,
    ) -> Result<Vec<(Partition, &Entry)>, LoadError> {
        let (mut counts, mut partitions) = (HashMap::new(), Vec::new());
        for entry in &self.entries {
            let topic = &entry.topic;
            let count = counts
                .get(topic)
                .copied()
                .map_or_else(|| client.partition_count(topic, cancel), Ok)?;
            counts.insert(topic, count);
            let numbers = match entry.partition {
                None => 0..count,
                Some(number) if number < count => number..number + 1,
                Some(number) => {
                    let last = count - 1;
                    return Err(client.error(&format!(
                        "topic {topic} has no partition {number}; its last is {last}"
                    )));
                }
            };
            partitions.extend(numbers.map(|number| ((topic.clone(), number), entry)));
        }
        Ok(partitions)
    }

    /// Finds where each partition starts and ends, and whether that start is its first message.
    fn tracks(&self, client: &Client, cancel: &Cancel) -> Result<Vec<(Track, bool)>, LoadError> {
        let (partitions, entries): (Vec<Partition>, Vec<&Entry>) =
            self.partitions(client, cancel)?.into_iter().unzip();
        let saved = match entries.iter().any(|entry| entry.start == Start::Group) {
            true => client.saved(&partitions, cancel)?,
            false => vec![None; partitions.len()],
        };
        let earliest = client.bounds(&partitions, Offset::Beginning, cancel)?;
        let ends = client.bounds(&partitions, Offset::End, cancel)?;

        let mut tracks = Vec::new();
        for (input, (partition, entry)) in partitions.into_iter().zip(entries).enumerate() {
            let given = match entry.start {
                Start::Offset(offset) => Some(offset),
                Start::Earliest => None,
                Start::Group => self.unreported.get(&partition).copied().or(saved[input]),
            };
            let start = given.unwrap_or(earliest[input]);
            let (topic, number) = partition.clone();
            check_start(start, earliest[input], ends[input]).map_err(|cause| {
                client.error(&format!("topic {topic}, partition {number}: {cause}"))
            })?;
            let end_of_stream = self.stop_on_eof.then_some(ends[input]);
            let track =
                Track { end: entry.end, end_of_stream, ..Track::new(input, partition, start) };
            tracks.push((track, matches!(given, None | Some(0))));
        }
        Ok(tracks)
    }
}

impl Source for KafkaSource {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn shape(&self) -> Shape {
        Shape::Messages
    }

    fn side_columns(&self) -> Vec<Column> {
        crate::side_columns()
    }

    fn open(&mut self, side: &[Column], cancel: &Cancel) -> Result<Opened<'_>, LoadError> {
        let mut clients = vec![self.client(self.parallelism)?];
        let tracks = self.tracks(&clients[0], cancel)?;
        let lanes = self.parallelism.min(tracks.len());
        while clients.len() < lanes {
            clients.push(self.client(lanes)?);
        }

        let length = |(track, _): &(Track, bool)| {
            (track.stop() < i64::MAX)
                .then(|| track.stop().saturating_sub(track.report.start).max(0) as u64)
        };
        let total =
            tracks.iter().try_fold(0, |total: u64, track| total.checked_add(length(track)?));
        let mut inputs = Vec::new();
        let mut shares: Vec<Vec<Track>> = (0..lanes).map(|_| Vec::new()).collect();
        for (track, at_start) in tracks {
            let (topic, partition) = track.partition.clone();
            inputs.push(SourceInput::new(Place::Partition { topic, partition }, at_start));
            shares[track.input % lanes].push(track);
        }
        let start = |(client, share)| Tracks::new(Fetcher::new(client)?, share);
        self.consumers = clients.iter().zip(shares).map(start).collect::<Result<_, _>>()?;
        let mut readers: Vec<Box<dyn Reader>> = Vec::new();
        for tracks in &mut self.consumers {
            tracks.side = side.iter().filter_map(SideBuilder::new).collect();
            readers.push(Box::new(KafkaReader::new(tracks, self.duration, cancel)));
        }
        Ok(Opened { inputs, readers, total })
    }
}

fn check_start(start: i64, earliest: i64, end: i64) -> Result<(), String> {
    if start < earliest {
        let last = earliest - 1;
        return Err(format!(
            "offsets {start} to {last} are gone from the broker; start at {earliest}, or at -2, to go on without them"
        ));
    }
    if start > end {
        return Err(format!(
            "offset {start} is past the partition's end at {end}; was the topic made anew?"
        ));
    }
    Ok(())
}
