//! One thread of a `COPY`, which reads each of its partitions to an end.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use penstock_core::{Cancel, Result};
use penstock_dataflow::{Event, LoadError, Reader};
use rdkafka::Offset;
use rdkafka::consumer::Consumer;

use crate::client::{self, Client, ELECTION_TIME};
use crate::progress::Ending;
use crate::track::{Arrival, Tracks};

const WAIT: Duration = Duration::from_millis(50);

/// librdkafka retries a dead broker for ever. After this much silence the reader asks for itself.
const SILENCE: Duration = Duration::from_secs(2);

pub(crate) struct KafkaReader<'a> {
    tracks: &'a mut Tracks,
    /// How many tracks are not done.
    open: usize,
    /// The inputs whose end has yet to be told.
    ended: VecDeque<usize>,
    started: Instant,
    duration: Option<Duration>,
    last_heard: Instant,
    observer: Arc<Client>,
    /// Since when the leader of some partition has not answered.
    failing_since: Option<Instant>,
    cancel: Cancel,
}

impl<'a> KafkaReader<'a> {
    pub(crate) fn new(
        tracks: &'a mut Tracks,
        observer: Arc<Client>,
        duration: Option<Duration>,
        cancel: &Cancel,
    ) -> Self {
        let mut reader = Self {
            open: tracks.all.len(),
            tracks,
            ended: VecDeque::new(),
            started: Instant::now(),
            duration,
            last_heard: Instant::now(),
            observer,
            failing_since: None,
            cancel: cancel.clone(),
        };
        for index in 0..reader.open {
            if reader.tracks.all[index].reach(0) {
                reader.finish(index, Ending::EndOfStream);
            }
        }
        reader
    }

    fn finish(&mut self, index: usize, otherwise: Ending) {
        let track = &mut self.tracks.all[index];
        if std::mem::replace(&mut track.is_done, true) {
            return;
        }
        let is_at_end = track.end.is_some_and(|end| track.report.next >= end);
        track.report.ending = if is_at_end { Ending::EndOffset } else { otherwise };
        track.report.duration = self.started.elapsed();
        self.ended.push_back(track.input);
        self.open -= 1;
        // This only saves fetches: what still arrives for the partition is thrown away.
        if track.report.messages > 0 {
            let paused = client::list([(&track.partition, Offset::Invalid)].into_iter());
            _ = paused.and_then(|paused| self.tracks.fetcher.client.consumer.pause(&paused));
        }
    }

    /// Goes on waiting while the brokers answer, as they do under a quota and during an election. A partition that
    /// stays without a leader is given up.
    fn check_brokers(&mut self) -> Result<(), LoadError> {
        if self.last_heard.elapsed() <= SILENCE {
            return Ok(());
        }
        let open: Vec<_> = self
            .tracks
            .all
            .iter()
            .filter(|track| !track.is_done)
            .map(|track| track.partition.clone())
            .collect();
        let (leaderless, _) = self.observer.leaderless(&open, &self.cancel)?;
        let failure = self.observer.try_bounds(&open, Offset::End, SILENCE).err();
        self.failing_since =
            failure.as_ref().map(|_| self.failing_since.unwrap_or(self.last_heard));
        self.last_heard = Instant::now();
        match failure
            .filter(|_| self.failing_since.is_some_and(|since| since.elapsed() > ELECTION_TIME))
        {
            Some(error) if leaderless.is_empty() => return Err(self.observer.unreachable(&error)),
            Some(_) => {
                for index in 0..self.tracks.all.len() {
                    if leaderless.contains(&self.tracks.all[index].partition) {
                        self.finish(index, Ending::NoLeader);
                    }
                }
                self.failing_since = None;
            }
            None => {}
        }
        Ok(())
    }
}

impl Reader for KafkaReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let left =
            self.duration.map_or(WAIT, |duration| duration.saturating_sub(self.started.elapsed()));
        let may_end = !self.tracks.has_pieces();
        if left.is_zero() && self.open > 0 && may_end {
            (0..self.tracks.all.len()).for_each(|index| self.finish(index, Ending::Deadline));
        }
        if let Some(input) = self.ended.pop_front() {
            return Ok(Event::End(input));
        }
        if self.open == 0 && may_end {
            return Ok(Event::Done);
        }
        match self.tracks.next(left.min(WAIT))? {
            None => self.check_brokers()?,
            Some(Arrival::Messages(index, piece)) => {
                self.last_heard = Instant::now();
                if self.tracks.all[index].reach(0) {
                    self.finish(index, Ending::EndOfStream);
                }
                return Ok(Event::Data(self.tracks.all[index].input, piece));
            }
            Some(Arrival::End(index, offset)) => {
                let track = &mut self.tracks.all[index];
                if track.reach(offset) || track.end_of_stream.is_some() {
                    self.finish(index, Ending::EndOfStream);
                }
            }
            Some(Arrival::Other) => {}
        }
        Ok(Event::Idle)
    }
}
