//! One thread's consumer, and the partitions that it reads.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use penstock_pipeline::{Event, LoadError, Piece, Reader};
use penstock_runtime::Cancel;
use penstock_sdk::Column;
use rdkafka::Offset;
use rdkafka::consumer::Consumer;
use rdkafka::types::RDKafkaRespErr as Code;

use crate::client::{self, Client, Partition};
use crate::fetch::{Fetched, Fetcher};
use crate::side::SideBuilder;
use crate::{Ending, PartitionReport};

const WAIT: Duration = Duration::from_millis(50);

/// librdkafka retries a dead broker for ever. After this much silence the reader asks for itself.
const SILENCE: Duration = Duration::from_secs(2);

/// One partition of a load.
pub(crate) struct Track {
    /// Its index among the load's inputs.
    pub input: usize,
    pub partition: Partition,
    /// The user's end offset.
    pub end: Option<i64>,
    /// With `stop_on_eof`, where the partition ended when the load began. A load that waited for
    /// the end to be seen could chase a busy producer for ever.
    pub end_of_stream: Option<i64>,
    pub report: PartitionReport,
    pub is_done: bool,
}

impl Track {
    /// The first offset that is not loaded.
    pub(crate) fn stop(&self) -> i64 {
        self.end.unwrap_or(i64::MAX).min(self.end_of_stream.unwrap_or(i64::MAX))
    }

    /// Notes that no message is left before `offset`, and says whether that ends the partition.
    #[inline]
    fn reach(&mut self, offset: i64) -> bool {
        self.report.next = self.report.next.max(offset.min(self.stop()));
        self.report.next >= self.stop()
    }
}

pub(crate) struct KafkaReader<'a> {
    client: &'a Client,
    fetcher: Fetcher<'a>,
    tracks: &'a mut [Track],
    index_of: HashMap<Partition, usize>,
    /// How many tracks are not done.
    open: usize,
    /// The inputs whose end has yet to be told.
    ended: VecDeque<usize>,
    side: Vec<SideBuilder>,
    started: Instant,
    duration: Option<Duration>,
    last_heard: Instant,
    cancel: Cancel,
}

impl<'a> KafkaReader<'a> {
    pub(crate) fn new(
        client: &'a Client,
        tracks: &'a mut [Track],
        side: &[Column],
        duration: Option<Duration>,
        cancel: &Cancel,
    ) -> Result<Self, LoadError> {
        // The offset goes with the assignment: a seek before the first fetch can fail.
        let wanted = tracks.iter().filter(|track| track.report.next < track.stop());
        let assignment =
            client::list(wanted.map(|track| (&track.partition, Offset::Offset(track.report.next))));
        let assigned = assignment.and_then(|assignment| client.consumer.assign(&assignment));
        assigned.map_err(|error| client.error(&format!("cannot start reading: {error}")))?;
        let mut reader = Self {
            client,
            fetcher: Fetcher::new(client)
                .ok_or_else(|| client.error("the Kafka client has no queue"))?,
            index_of: tracks
                .iter()
                .enumerate()
                .map(|(index, track)| (track.partition.clone(), index))
                .collect(),
            open: tracks.len(),
            tracks,
            ended: VecDeque::new(),
            side: side.iter().filter_map(SideBuilder::new).collect(),
            started: Instant::now(),
            duration,
            last_heard: Instant::now(),
            cancel: cancel.clone(),
        };
        for index in 0..reader.tracks.len() {
            if reader.tracks[index].reach(0) {
                reader.finish(index, Ending::EndOfStream);
            }
        }
        Ok(reader)
    }

    fn finish(&mut self, index: usize, otherwise: Ending) {
        let track = &mut self.tracks[index];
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
            _ = paused.and_then(|paused| self.client.consumer.pause(&paused));
        }
    }

    /// Takes the messages that have arrived for one partition, up to a piece's worth.
    fn gather(&mut self, index: usize, id: (usize, i32)) -> Event {
        let track = &mut self.tracks[index];
        let (before, stop) = (track.report.next, track.stop());
        let mut piece = Piece {
            data: Vec::with_capacity(Piece::BYTES + Piece::BYTES / 16),
            ..Piece::default()
        };
        let mut side_bytes = 0;
        while piece.data.len() + side_bytes < Piece::BYTES && piece.ends.len() < Piece::MESSAGES {
            let is_ours = |next: &&Fetched<'_>| {
                next.partition_id() == id && next.code() == Code::RD_KAFKA_RESP_ERR_NO_ERROR
            };
            let Some(message) = self.fetcher.peek(Duration::ZERO).filter(is_ours) else { break };
            let offset = message.offset();
            // A message that came twice must not load twice.
            if (track.report.next..stop).contains(&offset) {
                match message.payload() {
                    Some(payload) => piece.data.extend_from_slice(payload),
                    None => piece.nulls.push(piece.ends.len() as u32),
                }
                piece.ends.push(piece.data.len() as u32);
                piece.positions.push(offset);
                side_bytes += self
                    .side
                    .iter_mut()
                    .map(|side| side.push(&track.partition, message))
                    .sum::<usize>();
            }
            self.fetcher.advance();
            if track.reach(offset.saturating_add(1)) {
                break;
            }
        }
        piece.side = self.side.iter_mut().map(SideBuilder::finish).collect();
        piece.progress = (track.report.next - before) as u64;
        track.report.messages += piece.ends.len() as u64;
        track.report.bytes += piece.data.len() as u64;
        let input = track.input;
        if track.report.next >= stop {
            self.finish(index, Ending::EndOfStream);
        }
        Event::Data(input, piece)
    }

    fn check_brokers(&mut self) -> Result<(), LoadError> {
        if self.last_heard.elapsed() > SILENCE {
            let open = self
                .tracks
                .iter()
                .filter(|track| !track.is_done)
                .map(|track| track.partition.clone());
            self.client.bounds(&open.collect::<Vec<_>>(), Offset::End, &self.cancel)?;
            self.last_heard = Instant::now();
        }
        Ok(())
    }
}

impl Reader for KafkaReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let left =
            self.duration.map_or(WAIT, |duration| duration.saturating_sub(self.started.elapsed()));
        if left.is_zero() && self.open > 0 {
            (0..self.tracks.len()).for_each(|index| self.finish(index, Ending::Deadline));
        }
        if let Some(input) = self.ended.pop_front() {
            return Ok(Event::End(input));
        }
        if self.open == 0 {
            return Ok(Event::Done);
        }
        let Some(next) = self.fetcher.peek(left.min(WAIT)) else {
            return self.check_brokers().map(|()| Event::Idle);
        };
        let (code, id, offset) = (next.code(), next.partition_id(), next.offset());
        let index =
            next.topic().and_then(|topic| self.index_of.get(&(topic.to_owned(), id.1)).copied());
        match (code, index.filter(|&index| !self.tracks[index].is_done)) {
            (Code::RD_KAFKA_RESP_ERR_NO_ERROR, Some(index)) => {
                self.last_heard = Instant::now();
                return Ok(self.gather(index, id));
            }
            (Code::RD_KAFKA_RESP_ERR__PARTITION_EOF, Some(index)) => {
                let track = &mut self.tracks[index];
                if track.reach(offset) || track.end_of_stream.is_some() {
                    self.finish(index, Ending::EndOfStream);
                }
            }
            // After a bad checksum or codec librdkafka skips the batch, so no error can be passed over.
            (_, open)
                if open.is_some()
                    || code == Code::RD_KAFKA_RESP_ERR__FATAL
                    || (index.is_none() && next.topic().is_some()) =>
            {
                let cause = String::from_utf8_lossy(next.payload().unwrap_or_default());
                let at = open.map(|index| {
                    format!(", partition {}, from offset {}", id.1, self.tracks[index].report.next)
                });
                let topic = next.topic().unwrap_or_default();
                return Err(self.client.error(&format!(
                    "cannot read topic {topic}{}: {cause}",
                    at.unwrap_or_default()
                )));
            }
            // What is left concerns a finished partition, or the consumer group.
            _ => {}
        }
        self.fetcher.advance();
        Ok(Event::Idle)
    }
}
