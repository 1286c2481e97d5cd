//! One partition as it is read, and the making of pieces from its messages.

use std::collections::HashMap;
use std::time::Duration;

use penstock_dataflow::{LoadError, Piece};
use rdkafka::types::RDKafkaRespErr as Code;

use crate::client::Partition;
use crate::fetch::{Fetched, Fetcher};
use crate::progress::{Ending, PartitionReport};
use crate::side::SideBuilder;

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

/// What has come for the track with this index.
pub(crate) enum Arrival {
    Messages(usize, Piece),
    /// There is no message before this offset that has not come.
    End(usize, i64),
    Other,
}

impl Track {
    pub(crate) fn new(input: usize, partition: Partition, start: i64) -> Self {
        let report = PartitionReport {
            topic: partition.0.clone(),
            partition: partition.1,
            start,
            next: start,
            messages: 0,
            bytes: 0,
            duration: Duration::ZERO,
            ending: Ending::EndOfStream,
        };
        Self { input, partition, end: None, end_of_stream: None, report, is_done: false }
    }

    /// The first offset that is not loaded.
    pub(crate) fn stop(&self) -> i64 {
        self.end.unwrap_or(i64::MAX).min(self.end_of_stream.unwrap_or(i64::MAX))
    }

    /// Notes that no message is left before `offset`, and says whether that ends the partition.
    #[inline]
    pub(crate) fn reach(&mut self, offset: i64) -> bool {
        self.report.next = self.report.next.max(offset.min(self.stop()));
        self.report.next >= self.stop()
    }

    /// Takes the messages that have arrived for this partition, up to a piece's worth.
    fn gather(
        &mut self,
        fetcher: &mut Fetcher,
        side: &mut [SideBuilder],
        id: (usize, i32),
    ) -> Piece {
        let (before, stop) = (self.report.next, self.stop());
        let mut piece = Piece {
            data: Vec::with_capacity(Piece::BYTES + Piece::BYTES / 16),
            ..Piece::default()
        };
        let mut side_bytes = 0;
        while piece.data.len() + side_bytes < Piece::BYTES && piece.ends.len() < Piece::MESSAGES {
            let is_ours = |next: &&Fetched| {
                next.partition_id() == id && next.code() == Code::RD_KAFKA_RESP_ERR_NO_ERROR
            };
            let Some(message) = fetcher.peek(Duration::ZERO).filter(is_ours) else { break };
            let offset = message.offset();
            // A message that came twice must not load twice.
            if (self.report.next..stop).contains(&offset) {
                match message.payload() {
                    Some(payload) => piece.data.extend_from_slice(payload),
                    None => piece.nulls.push(piece.ends.len() as u32),
                }
                piece.ends.push(piece.data.len() as u32);
                piece.positions.push(offset);
                side_bytes +=
                    side.iter_mut().map(|side| side.push(&self.partition, message)).sum::<usize>();
            }
            fetcher.advance();
            if self.reach(offset.saturating_add(1)) {
                break;
            }
        }
        piece.side = side.iter_mut().map(SideBuilder::finish).collect();
        piece.progress = (self.report.next - before) as u64;
        self.report.messages += piece.ends.len() as u64;
        self.report.bytes += piece.data.len() as u64;
        piece
    }
}

/// One consumer, and the partitions that it reads.
pub(crate) struct Tracks {
    pub fetcher: Fetcher,
    pub all: Vec<Track>,
    pub side: Vec<SideBuilder>,
    index_of: HashMap<Partition, usize>,
}

impl Tracks {
    /// Starts fetching.
    pub(crate) fn new(fetcher: Fetcher, all: Vec<Track>) -> Result<Self, LoadError> {
        let wanted = all.iter().filter(|track| track.report.next < track.stop());
        fetcher.client.assign(wanted.map(|track| (&track.partition, track.report.next)))?;
        let index_of =
            all.iter().enumerate().map(|(index, track)| (track.partition.clone(), index));
        Ok(Self { fetcher, index_of: index_of.collect(), all, side: Vec::new() })
    }

    /// Gives nothing if nothing comes within `wait`.
    pub(crate) fn next(&mut self, wait: Duration) -> Result<Option<Arrival>, LoadError> {
        let Some(next) = self.fetcher.peek(wait) else { return Ok(None) };
        let (code, id) = (next.code(), next.partition_id());
        let index =
            next.topic().and_then(|topic| self.index_of.get(&(topic.to_owned(), id.1)).copied());
        let arrival = match (code, index.filter(|&index| !self.all[index].is_done)) {
            (Code::RD_KAFKA_RESP_ERR_NO_ERROR, Some(index)) => {
                let piece = self.all[index].gather(&mut self.fetcher, &mut self.side, id);
                return Ok(Some(Arrival::Messages(index, piece)));
            }
            (Code::RD_KAFKA_RESP_ERR__PARTITION_EOF, Some(index)) => {
                Arrival::End(index, next.offset())
            }
            // After a bad checksum or codec librdkafka skips the batch, so no error can be passed over.
            (_, open)
                if open.is_some()
                    || code == Code::RD_KAFKA_RESP_ERR__FATAL
                    || (index.is_none() && next.topic().is_some()) =>
            {
                let cause = String::from_utf8_lossy(next.payload().unwrap_or_default());
                let at = open.map(|index| {
                    format!(", partition {}, from offset {}", id.1, self.all[index].report.next)
                });
                let topic = next.topic().unwrap_or_default();
                let message =
                    format!("cannot read topic {topic}{}: {cause}", at.unwrap_or_default());
                return Err(self.fetcher.client.error(&message));
            }
            // What is left concerns a finished partition, or the consumer group.
            _ => Arrival::Other,
        };
        self.fetcher.advance();
        Ok(Some(arrival))
    }
}
