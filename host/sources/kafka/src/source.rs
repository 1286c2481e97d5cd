//! `KafkaSource`'s parameters, and from them the partitions and offsets to read.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use penstock_core::{Cancel, Place, StartAt, read_duration, read_moment};
use penstock_dataflow::{LoadError, Opened, Reader, Source, SourceInput};
use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Column, Error, Parameter, Shape};
use rdkafka::Offset;

use crate::client::{Client, ELECTION_TIME, Partition};
use crate::conf::Conf;
use crate::progress::GroupReport;
use crate::reader::KafkaReader;
use crate::resume::Opening;
use crate::stream::{self, Entry, Start, WILDCARDS};
use crate::track::{Track, Tracks};

/// How long a load waits at its start for a partition that is known to have no leader.
const LEADER_WAIT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(250);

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
    start_at: Option<StartAt>,
    /// Microseconds from 1970.
    end_at: Option<i64>,
    /// Whether messages with one key are read in the order of their times, even from different partitions.
    pub(crate) keeps_order: bool,
    /// What [`Self::survey`] has found, until it is opened.
    surveyed: Option<(Arc<Client>, Vec<Opening>)>,
    /// The user's end offset for each of those.
    stops: Vec<Option<i64>>,
    consumers: Vec<Tracks>,
    /// The partitions that had no leader at the start, and are not read.
    pub(crate) leaderless: Vec<Partition>,
    /// What the user is told of open transactions.
    pub(crate) notices: Vec<String>,
}

/// The `start_at` and the `end_at` of a call.
pub(crate) fn times(arguments: &[Argument]) -> Result<(Option<StartAt>, Option<i64>), Error> {
    let wrong = |name: &'static str| move |error| Error::parameter(format!("{name}: {error}"));
    let start = arguments
        .optional::<String>("start_at")?
        .map(|text| text.parse())
        .transpose()
        .map_err(wrong("start_at"))?;
    let end = arguments
        .optional::<String>("end_at")?
        .map(|text| read_moment(&text))
        .transpose()
        .map_err(wrong("end_at"))?;
    match (start, end) {
        (Some(StartAt::Time(start)), Some(end)) if end < start => {
            Err(Error::parameter("end_at is before start_at"))
        }
        times => Ok(times),
    }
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
                "topic|partition|start[|end], or a topic or a pattern, with commas between.",
            )
            .required(),
            Parameter::text("brokers", "host:port, with commas between.")
                .with_default("localhost:9092"),
            Parameter::text(
                "start_at",
                "earliest, latest or a time, for topics that are given no offset.",
            ),
            Parameter::text("end_at", "The time from which on no message is loaded."),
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
        let (start_at, end_at) = times(arguments)?;
        if start_at.is_some() && entries.iter().any(|entry| entry.partition.is_some()) {
            return Err(Error::parameter("start_at is for topics that stream gives no offsets"));
        }
        // Messages that come while it reads could be from before the time or after.
        let stop_on_eof = arguments.required("stop_on_eof")? || end_at.is_some();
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
            start_at,
            end_at,
            keeps_order: false,
            surveyed: None,
            stops: Vec::new(),
            leaderless: Vec::new(),
            notices: Vec::new(),
            consumers,
        })
    }

    /// The consumer group that it tells, if any.
    pub(crate) fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    /// After a load that succeeded: how far it got in each input, and what its consumer group should be told.
    pub(crate) fn finish(self) -> (Vec<Track>, Option<GroupReport>) {
        let client = self.consumers.last().map(|tracks| tracks.fetcher.client.clone());
        let mut tracks: Vec<Track> =
            self.consumers.into_iter().flat_map(|tracks| tracks.all).collect();
        tracks.sort_by_key(|track| track.input);
        let offsets =
            tracks.iter().map(|track| (track.partition.clone(), track.report.next)).collect();
        let report = self.group.zip(client).map(|(group, client)| GroupReport {
            client,
            group: (self.brokers, group),
            offsets,
        });
        (tracks, report)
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
        let mut named = Vec::new();
        for entry in &self.entries {
            let topics = if entry.topic.contains(WILDCARDS) {
                client.topics(&entry.topic, cancel)?
            } else {
                vec![entry.topic.clone()]
            };
            if topics.is_empty() {
                return Err(
                    client.error(&format!("no topic on {} matches {}", self.brokers, entry.topic))
                );
            }
            named.extend(topics.into_iter().map(|topic| (topic, entry)));
        }
        for (topic, entry) in &named {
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
            partitions.extend(numbers.map(|number| ((topic.clone(), number), *entry)));
        }
        // Patterns may overlap.
        let mut seen = HashSet::new();
        partitions.retain(|(partition, _)| seen.insert(partition.clone()));
        Ok(partitions)
    }

    /// Finds where each partition starts and ends. A caller may move the starts before the source is opened.
    pub(crate) fn survey(
        &mut self,
        cancel: &Cancel,
    ) -> Result<&mut (Arc<Client>, Vec<Opening>), LoadError> {
        let client = self.client(self.parallelism)?;
        let mut all = self.partitions(&client, cancel)?;
        let named: Vec<_> = all.iter().map(|(partition, _)| partition.clone()).collect();
        let (leaderless, earliest) = wait_for_leaders(&client, &named, cancel)?;
        all.retain(|(partition, _)| !leaderless.contains(partition));
        let (partitions, entries): (Vec<Partition>, Vec<&Entry>) = all.into_iter().unzip();
        let saved = match entries.iter().any(|entry| entry.start == Start::Group) {
            true => client.saved(&partitions, cancel)?,
            false => vec![None; partitions.len()],
        };
        let ends = client.bounds(&partitions, Offset::End, cancel)?;
        let at = |time: Option<i64>| {
            time.map_or(Ok(vec![None; partitions.len()]), |time| {
                client.offsets_at(&partitions, time, cancel)
            })
        };
        let from =
            at(if let Some(StartAt::Time(time)) = self.start_at { Some(time) } else { None })?;
        let stops = entries
            .iter()
            .zip(at(self.end_at)?)
            .map(|(entry, stop)| entry.end.into_iter().chain(stop).min())
            .collect();

        let opening = |(input, (partition, entry)): (usize, (Partition, &Entry))| {
            let start = match (entry.start, self.start_at) {
                (Start::Offset(offset), _) => Some(offset),
                (Start::Group, _) => self.unreported.get(&partition).copied().or(saved[input]),
                (Start::Earliest, None | Some(StartAt::Earliest)) => None,
                (Start::Earliest, Some(_)) => {
                    Some(from[input].unwrap_or(ends[input]).min(ends[input]))
                }
            };
            Opening {
                partition,
                resumes: entry.start == Start::Group,
                start,
                earliest: earliest[input],
                end: ends[input],
            }
        };
        let openings = partitions.into_iter().zip(entries).enumerate().map(opening).collect();
        (self.stops, self.leaderless) = (stops, leaderless);
        Ok(self.surveyed.insert((client, openings)))
    }

    /// Each partition's track, and whether it starts at its first message.
    fn tracks(
        &mut self,
        [reader, client]: [&Client; 2],
        openings: Vec<Opening>,
        cancel: &Cancel,
    ) -> Result<Vec<(Track, bool)>, LoadError> {
        let partitions: Vec<_> = openings.iter().map(|opening| opening.partition.clone()).collect();
        let written = client.bounds(&partitions, Offset::End, cancel)?;
        let (mut tracks, mut held) = (Vec::new(), Vec::new());
        for (input, Opening { partition, start: given, earliest, end, .. }) in
            openings.into_iter().enumerate()
        {
            let (start, (topic, number)) = (given.unwrap_or(earliest), &partition);
            if self.stop_on_eof
                && written[input] > end
                && self.stops[input].is_none_or(|stop| stop > end)
            {
                held.push(input);
            }
            check_start(start, earliest, end, written[input]).map_err(|cause| {
                client.error(&format!("topic {topic}, partition {number}: {cause}"))
            })?;
            let track = Track {
                end: self.stops[input],
                end_of_stream: self.stop_on_eof.then_some(end),
                ..Track::new(input, partition, start)
            };
            tracks.push((track, matches!(given, None | Some(0))));
        }
        // Messages that have come since the survey also lie beyond its ends, and are told apart by asking again.
        let now = if held.is_empty() {
            Vec::new()
        } else {
            reader.bounds(&partitions, Offset::End, cancel)?
        };
        for input in held.into_iter().filter(|&input| now[input] < written[input]) {
            let (topic, number) = &partitions[input];
            self.notices.push(format!(
                "in topic {topic}, partition {number}, a transaction is open from offset {}, so the messages from there on are left for a later load",
                now[input]
            ));
        }
        Ok(tracks)
    }
}

/// Waits out an election. Gives the partitions that still have no leader, and the earliest offset of each other one.
fn wait_for_leaders(
    client: &Client,
    partitions: &[Partition],
    cancel: &Cancel,
) -> Result<(Vec<Partition>, Vec<i64>), LoadError> {
    let started = Instant::now();
    loop {
        let (leaderless, brokers) = client.leaderless(partitions, cancel)?;
        let led: Vec<_> = partitions
            .iter()
            .filter(|partition| !leaderless.contains(partition))
            .cloned()
            .collect();
        match (&led[..], &leaderless[..]) {
            (_, [_, ..]) if started.elapsed() < LEADER_WAIT => std::thread::sleep(PAUSE),
            ([], [(topic, number), ..]) => {
                return Err(
                    client.error(&format!("topic {topic}, partition {number} has no leader"))
                );
            }
            _ => match client.bounds(&led, Offset::Beginning, cancel) {
                // The leader may be dead, and not yet known to be.
                Err(LoadError::Unreachable(_))
                    if brokers > 1 && started.elapsed() < ELECTION_TIME => {}
                earliest => return Ok((leaderless, earliest?)),
            },
        }
        if cancel.is_set() {
            return Err(LoadError::Cancelled);
        }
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
        if self.surveyed.is_none() {
            self.survey(cancel)?;
        }
        let (client, openings) = self
            .surveyed
            .take()
            .ok_or_else(|| LoadError::Internal("the brokers were not asked".into()))?;
        let observer = client.observer()?;
        let tracks = self.tracks([&client, &observer], openings, cancel)?;
        let keeps_order = self.keeps_order && tracks.len() > 1;
        // One that keeps the order fetches ahead for each partition by itself.
        let mut clients = vec![if keeps_order { self.client(tracks.len())? } else { client }];
        let lanes = if keeps_order { 1 } else { self.parallelism.min(tracks.len()) };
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
        let start = |(client, share)| Tracks::new(client, share, keeps_order);
        self.consumers = clients.iter().zip(shares).map(start).collect::<Result<_, _>>()?;
        let mut readers: Vec<Box<dyn Reader>> = Vec::new();
        for tracks in &mut self.consumers {
            tracks.start(side, None);
            readers.push(Box::new(KafkaReader::new(
                tracks,
                observer.clone(),
                self.duration,
                cancel,
            )));
        }
        Ok(Opened { inputs, readers, total })
    }
}

/// `written` is the end of all messages, also of those that an open transaction holds back.
fn check_start(start: i64, earliest: i64, end: i64, written: i64) -> Result<(), String> {
    if start < earliest {
        let last = earliest - 1;
        return Err(format!(
            "offsets {start} to {last} are gone from the broker; start at {earliest}, or at -2, to go on without them"
        ));
    }
    if start > end && start <= written {
        return Err(format!(
            "offset {start} lies behind a transaction that is open from offset {end}; try again once that has ended"
        ));
    } else if start > end {
        return Err(format!(
            "offset {start} is past the partition's end at {end}; was the topic made anew?"
        ));
    }
    Ok(())
}
