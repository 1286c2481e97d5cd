//! Consumers that stay assigned from one load to the next, and fetch ahead in between.
//!
//! Nothing that has been fetched is thrown away, so a slice has goals and no stops: it ends once
//! every partition has reached its goal, and may by then have read past some.

use std::time::{Duration, Instant};

use penstock_core::{Cancel, Place};
use penstock_dataflow::{Event, Follower, LoadError, Opened, Reader, Source, SourceInput};
use penstock_sdk::{Column, Shape};

use crate::KafkaSource;
use crate::client::Client;
use crate::track::{Arrival, Track, Tracks};
use penstock_dataflow::Start;

/// How soon a waiting reader sees that its time is up.
const WAIT: Duration = Duration::from_millis(10);

/// A slice ends after so long with nothing from the brokers, however much time it has.
const SILENCE: Duration = Duration::from_secs(10);

/// Consumers that keep their partitions from one load to the next, and fetch ahead in between.
pub(crate) struct Consumers {
    starts: Vec<Start>,
    consumers: Vec<Tracks>,
}

type IsOver<'a> = &'a (dyn Fn() -> bool + Sync);

impl Consumers {
    /// Starts fetching from `starts`, with at most so many `consumers`. `all` is how many consumers
    /// in the process share the memory for fetching ahead.
    pub(crate) fn start(
        client: &Client,
        starts: Vec<Start>,
        consumers: usize,
        all: usize,
        keeps_order: bool,
    ) -> Result<Self, LoadError> {
        // One that keeps the order fetches ahead for each partition by itself.
        let (count, all) =
            if keeps_order { (1, all * starts.len()) } else { (consumers.min(starts.len()), all) };
        let consumer = |first: usize| {
            let share = starts.iter().enumerate().skip(first).step_by(count);
            let tracks = share.map(|(input, start)| Track {
                end: start.stop,
                ..Track::new(input, start.split.clone(), start.next)
            });
            Tracks::new(&client.another(None, all)?, tracks.collect(), keeps_order)
        };
        Ok(Self { consumers: (0..count).map(consumer).collect::<Result<_, _>>()?, starts })
    }

    fn tracks(&self) -> impl Iterator<Item = &Track> {
        let count = self.consumers.len();
        (0..self.starts.len()).map(move |input| &self.consumers[input % count].all[input / count])
    }
}

impl Follower for Consumers {
    fn positions(&self) -> Vec<i64> {
        self.tracks().map(|track| track.report.next).collect()
    }

    fn epochs(&self) -> Vec<Option<i32>> {
        self.tracks().map(|track| track.epoch).collect()
    }

    fn slice<'a>(&'a mut self, goals: &'a [i64], is_over: IsOver<'a>) -> Box<dyn Source + 'a> {
        Box::new(Slice { follower: self, goals, is_over })
    }
}

struct Slice<'a> {
    follower: &'a mut Consumers,
    goals: &'a [i64],
    is_over: IsOver<'a>,
}

impl Source for Slice<'_> {
    fn name(&self) -> &str {
        KafkaSource::NAME
    }

    fn shape(&self) -> Shape {
        Shape::Messages
    }

    fn side_columns(&self) -> Vec<Column> {
        crate::side_columns()
    }

    fn open(&mut self, side: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        let Self { follower, goals, is_over } = self;
        let input = |Start { split: (topic, partition), is_first, .. }: &Start| {
            SourceInput::new(
                Place::Partition { topic: topic.clone(), partition: *partition },
                *is_first,
            )
        };
        let mut readers: Vec<Box<dyn Reader>> = Vec::new();
        for tracks in &mut follower.consumers {
            tracks.start(side, Some(goals));
            let reader = SliceReader {
                tracks,
                goals,
                is_over: *is_over,
                reached: 0,
                last_heard: Instant::now(),
            };
            readers.push(Box::new(reader));
        }
        Ok(Opened { inputs: follower.starts.iter().map(input).collect(), readers, total: None })
    }
}

struct SliceReader<'a> {
    tracks: &'a mut Tracks,
    goals: &'a [i64],
    is_over: IsOver<'a>,
    /// How many tracks, from the first on, are known to be at their goals.
    reached: usize,
    last_heard: Instant,
}

impl Reader for SliceReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let is_there = |track: &&Track| track.report.next >= self.goals[track.input];
        self.reached += self.tracks.all[self.reached..].iter().take_while(is_there).count();
        if !self.tracks.has_pieces() && (self.reached == self.tracks.all.len() || (self.is_over)())
        {
            return Ok(Event::Done);
        }
        Ok(match self.tracks.next(WAIT)? {
            Some(Arrival::Messages(index, piece)) => {
                self.last_heard = Instant::now();
                Event::Data(self.tracks.all[index].input, piece)
            }
            Some(Arrival::End(index, offset)) => {
                self.tracks.all[index].reach(offset);
                Event::Idle
            }
            None if self.last_heard.elapsed() > SILENCE => Event::Done,
            _ => Event::Idle,
        })
    }
}
