//! Reads partitions in the order of their messages' times, for an upsert.
//!
//! A key moves to another partition when its topic grows, and its newest message must still be applied last. Messages
//! are gathered into a piece for each partition, until a key turns up in a second one. So pieces stay large for as long
//! as keys stay where they are.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use penstock_dataflow::{LoadError, Piece};
use penstock_sdk::Column;
use rdkafka::types::RDKafkaRespErr as Code;

use super::{Arrival, Track, failure};
use crate::client::Client;
use crate::fetch::Fetcher;
use crate::side::SideBuilder;

/// The pieces that are gathered at once hold at most so much.
const MAX_BYTES: usize = 4 * Piece::BYTES;
const MAX_MESSAGES: usize = 2 * Piece::MESSAGES;

/// What is fetched and gathered for one track.
struct Lane {
    fetcher: Fetcher,
    piece: Piece,
    side: Vec<SideBuilder>,
    /// No message is taken from this offset on, since the other lanes may lack some that are older.
    goal: i64,
    /// Whether the brokers have said that it has no more for now.
    is_at_end: bool,
}

/// What a lane has next.
enum Head {
    /// A message with this time.
    Message(i64),
    Nothing,
    /// It has more, which has not come yet.
    Unknown,
}

pub(super) struct Merge {
    lanes: Vec<Lane>,
    ready: VecDeque<Arrival>,
    /// For the hash of each key that is being gathered, its lane.
    homes: HashMap<u64, usize>,
}

impl Lane {
    fn head(
        &mut self,
        index: usize,
        track: &mut Track,
        wait: Duration,
        ready: &mut VecDeque<Arrival>,
    ) -> Result<Head, LoadError> {
        while !track.is_done && track.report.next < self.goal {
            let wait = if self.is_at_end { Duration::ZERO } else { wait };
            let Some(next) = self.fetcher.peek(wait) else {
                return Ok(if self.is_at_end { Head::Nothing } else { Head::Unknown });
            };
            let (code, offset) = (next.code(), next.offset());
            self.is_at_end = code == Code::RD_KAFKA_RESP_ERR__PARTITION_EOF;
            match code {
                Code::RD_KAFKA_RESP_ERR_NO_ERROR if offset < self.goal => {
                    return Ok(Head::Message(next.timestamp().unwrap_or(0)));
                }
                Code::RD_KAFKA_RESP_ERR_NO_ERROR => {}
                Code::RD_KAFKA_RESP_ERR__PARTITION_EOF => self.fetcher.advance(),
                _ => {
                    let client = self.fetcher.client.clone();
                    return self.fetcher.peek(Duration::ZERO).map_or(Ok(Head::Unknown), |next| {
                        Err(failure(&client, next, Some(track)))
                    });
                }
            }
            // The end that was fetched for an earlier load says nothing of this one's goal.
            self.is_at_end &= self.goal == i64::MAX || offset >= self.goal;
            track.reach(offset);
            if track.report.next >= self.goal {
                ready.push_back(Arrival::End(index, offset));
            }
        }
        Ok(Head::Nothing)
    }
}

impl Merge {
    /// Takes what is yet to come from another client. Call it before that is assigned the tracks.
    pub(super) fn fetch_with(
        &mut self,
        client: &Arc<Client>,
        tracks: &[Track],
    ) -> Result<(), LoadError> {
        for (lane, track) in self.lanes.iter_mut().zip(tracks) {
            (lane.fetcher, lane.is_at_end) =
                (Fetcher::of_partition(client, &track.partition)?, false);
        }
        Ok(())
    }

    pub(super) fn new(client: &Arc<Client>, tracks: &[Track]) -> Result<Self, LoadError> {
        let lane = |track: &Track| {
            let fetcher = Fetcher::of_partition(client, &track.partition)?;
            Ok(Lane {
                fetcher,
                piece: Piece::default(),
                side: Vec::new(),
                goal: 0,
                is_at_end: false,
            })
        };
        Ok(Self {
            lanes: tracks.iter().map(lane).collect::<Result<_, LoadError>>()?,
            ready: VecDeque::new(),
            homes: HashMap::new(),
        })
    }

    pub(super) fn start(&mut self, tracks: &[Track], side: &[Column], goals: Option<&[i64]>) {
        for (lane, track) in self.lanes.iter_mut().zip(tracks) {
            lane.side = side.iter().filter_map(SideBuilder::new).collect();
            lane.goal = goals.map_or(i64::MAX, |goals| goals[track.input]).min(track.stop());
            lane.is_at_end = false;
        }
    }

    pub(super) fn has_pieces(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn next(
        &mut self,
        tracks: &mut [Track],
        wait: Duration,
    ) -> Result<Option<Arrival>, LoadError> {
        if self.ready.is_empty() {
            self.gather(tracks, wait)?;
            // A partition's last messages go before its end.
            for (index, (lane, track)) in self
                .lanes
                .iter_mut()
                .zip(tracks)
                .enumerate()
                .filter(|(_, (lane, _))| lane.piece.progress > 0)
            {
                self.ready.push_front(Arrival::Messages(
                    index,
                    track.finish(std::mem::take(&mut lane.piece), &mut lane.side),
                ));
            }
        }
        Ok(self.ready.pop_front())
    }

    fn gather(&mut self, tracks: &mut [Track], wait: Duration) -> Result<(), LoadError> {
        let mut heads = BinaryHeap::new();
        for (index, (lane, track)) in self.lanes.iter_mut().zip(tracks.iter_mut()).enumerate() {
            match lane.head(index, track, wait, &mut self.ready)? {
                Head::Message(time) => heads.push(Reverse((time, index))),
                Head::Nothing => {}
                Head::Unknown => return Ok(()),
            }
        }
        if heads.is_empty() && self.ready.is_empty() {
            std::thread::sleep(wait);
        }
        self.homes.clear();
        let (mut bytes, mut messages) = (0, 0);
        while let Some(Reverse((_, index))) =
            heads.pop().filter(|_| bytes < MAX_BYTES && messages < MAX_MESSAGES)
        {
            let (lane, track) = (&mut self.lanes[index], &mut tracks[index]);
            let Some(message) = lane.fetcher.peek(Duration::ZERO) else { break };
            let key = message.key().map(|key| self.homes.hasher().hash_one(key));
            if key.is_some_and(|key| *self.homes.entry(key).or_insert(index) != index) {
                break;
            }
            bytes += message.payload().map_or(0, <[u8]>::len)
                + track.take(message, &mut lane.piece, &mut lane.side);
            messages += 1;
            lane.fetcher.advance();
            match lane.head(index, track, Duration::ZERO, &mut self.ready)? {
                Head::Message(time) => heads.push(Reverse((time, index))),
                Head::Nothing => {}
                Head::Unknown => break,
            }
        }
        Ok(())
    }
}
