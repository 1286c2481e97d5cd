//! One partition as it is read, and the making of pieces from its messages.

mod merge;
mod tuning;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use penstock_dataflow::{LoadError, Piece};
use penstock_sdk::Column;
use rdkafka::types::RDKafkaRespErr as Code;

use self::merge::Merge;
use self::tuning::{Tuner, Tuning};
use crate::client::{Client, Partition};
use crate::fetch::{Fetched, Fetcher};
use crate::progress::{Ending, PartitionReport};
use crate::side::SideBuilder;

const RETUNE_PAUSE: Duration = Duration::from_secs(5);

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
    /// Whether the brokers have said that it has no more for now.
    pub is_at_end: bool,
    /// The leader epoch of the last message that was taken.
    pub epoch: Option<i32>,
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
        Self {
            input,
            partition,
            end: None,
            end_of_stream: None,
            report,
            is_done: false,
            is_at_end: false,
            epoch: None,
        }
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

    /// Adds a message to a piece, unless it is not wanted. Gives the bytes of its side columns.
    #[inline]
    fn take(&mut self, message: &Fetched, piece: &mut Piece, side: &mut [SideBuilder]) -> usize {
        let (offset, before, mut side_bytes) = (message.offset(), self.report.next, 0);
        // A message that came twice must not load twice.
        if (before..self.stop()).contains(&offset) {
            match message.payload() {
                Some(payload) => piece.data.extend_from_slice(payload),
                None => piece.nulls.push(piece.ends.len() as u32),
            }
            piece.ends.push(piece.data.len() as u32);
            piece.positions.push(offset);
            side_bytes = side.iter_mut().map(|side| side.push(&self.partition, message)).sum();
            self.epoch = message.epoch();
        }
        self.reach(offset.saturating_add(1));
        piece.progress += (self.report.next - before) as u64;
        side_bytes
    }

    fn finish(&mut self, mut piece: Piece, side: &mut [SideBuilder]) -> Piece {
        piece.side = side.iter_mut().map(SideBuilder::finish).collect();
        self.report.messages += piece.ends.len() as u64;
        self.report.bytes += piece.data.len() as u64;
        piece
    }

    /// Takes the messages that have arrived for this partition, up to a piece's worth.
    fn gather(
        &mut self,
        fetcher: &mut Fetcher,
        side: &mut [SideBuilder],
        id: (usize, i32),
    ) -> Piece {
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
            side_bytes += self.take(message, &mut piece, side);
            fetcher.advance();
            if self.reach(0) {
                break;
            }
        }
        self.finish(piece, side)
    }
}

/// The error for what has come in place of a message. After a bad checksum or codec librdkafka skips the batch, so
/// no error can be passed over.
fn failure(client: &Client, fetched: &Fetched, track: Option<&Track>) -> LoadError {
    let cause = String::from_utf8_lossy(fetched.payload().unwrap_or_default());
    let at = track.map(|track| {
        format!(", partition {}, from offset {}", track.partition.1, track.report.next)
    });
    client.error(&format!(
        "cannot read topic {}{}: {cause}",
        fetched.topic().unwrap_or_default(),
        at.unwrap_or_default()
    ))
}

fn assign(client: &Client, tracks: &[Track]) -> Result<(), LoadError> {
    let wanted = tracks.iter().filter(|track| !track.is_done && track.report.next < track.stop());
    client.assign(wanted.map(|track| (&track.partition, track.report.next)))
}

/// One consumer, and the partitions that it reads.
pub(crate) struct Tracks {
    /// Set if the partitions are read in the order of their messages' times.
    merge: Option<Merge>,
    pub fetcher: Fetcher,
    pub all: Vec<Track>,
    side: Vec<SideBuilder>,
    index_of: HashMap<Partition, usize>,
    tuner: Tuner,
    tuning: Tuning,
    /// When a consumer with another tuning was last asked for in vain.
    refused: Option<Instant>,
}

impl Tracks {
    /// Starts fetching. If it `keeps_order`, messages with one key come in the order of their times.
    pub(crate) fn new(
        client: &Arc<Client>,
        all: Vec<Track>,
        keeps_order: bool,
    ) -> Result<Self, LoadError> {
        let fetcher = Fetcher::new(client)?;
        let merge = (keeps_order && all.len() > 1).then(|| Merge::new(client, &all)).transpose()?;
        assign(client, &all)?;
        let index_of =
            all.iter().enumerate().map(|(index, track)| (track.partition.clone(), index));
        Ok(Self {
            merge,
            fetcher,
            index_of: index_of.collect(),
            all,
            side: Vec::new(),
            tuner: Tuner::default(),
            tuning: Tuning::default(),
            refused: None,
        })
    }

    /// Has a consumer that is tuned as the messages call for go on from where this one is.
    fn retune(&mut self) -> Result<(), LoadError> {
        let is_worth_it = |track: &Track| !track.is_done && track.report.next < track.stop();
        if self.refused.is_some_and(|when| when.elapsed() < RETUNE_PAUSE)
            || !self.all.iter().any(is_worth_it)
        {
            return Ok(());
        }
        let wanted = self.tuner.wanted;
        let Some(client) =
            self.fetcher.client.successor(&self.all[0].partition.0, &wanted.settings())?
        else {
            self.refused = Some(Instant::now());
            return Ok(());
        };
        self.merge.iter_mut().try_for_each(|merge| merge.fetch_with(&client, &self.all))?;
        (self.fetcher, self.tuning) = (Fetcher::new(&client)?, wanted);
        assign(&client, &self.all)
    }

    /// Starts a load whose pieces carry these side columns. It means to read each input to its goal, if it has `goals`.
    pub(crate) fn start(&mut self, side: &[Column], goals: Option<&[i64]>) {
        self.side = side.iter().filter_map(SideBuilder::new).collect();
        self.merge.iter_mut().for_each(|merge| merge.start(&self.all, side, goals));
    }

    /// Whether it holds pieces that the tracks count as read. The load must take those before it ends.
    pub(crate) fn has_pieces(&self) -> bool {
        self.merge.as_ref().is_some_and(Merge::has_pieces)
    }

    /// Gives nothing if nothing comes within `wait`.
    pub(crate) fn next(&mut self, wait: Duration) -> Result<Option<Arrival>, LoadError> {
        if self.tuner.wanted != self.tuning {
            self.retune()?;
        }
        let arrival = self.receive(wait)?;
        match &arrival {
            Some(Arrival::Messages(index, piece)) => {
                self.all[*index].is_at_end = false;
                self.tuner.note_piece(piece);
            }
            Some(Arrival::End(index, _)) => self.all[*index].is_at_end = true,
            None if self.all.iter().any(|track| !track.is_done && !track.is_at_end) => {
                self.tuner.note_wait(wait)
            }
            _ => {}
        }
        Ok(arrival)
    }

    fn receive(&mut self, mut wait: Duration) -> Result<Option<Arrival>, LoadError> {
        if let Some(merge) = &mut self.merge
            && let Some(arrival) = merge.next(&mut self.all, std::mem::take(&mut wait))?
        {
            return Ok(Some(arrival));
        }
        let client = self.fetcher.client.clone();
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
            (_, open)
                if open.is_some()
                    || code == Code::RD_KAFKA_RESP_ERR__FATAL
                    || (index.is_none() && next.topic().is_some()) =>
            {
                return Err(failure(&client, next, open.map(|index| &self.all[index])));
            }
            // What is left concerns a finished partition, or the consumer group.
            _ => Arrival::Other,
        };
        self.fetcher.advance();
        Ok(Some(arrival))
    }
}
