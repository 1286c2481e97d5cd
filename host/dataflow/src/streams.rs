//! What a scheduler asks of a source that it follows: numbered messages in partitions that never end.

use std::collections::BTreeSet;
use std::sync::Arc;

use penstock_core::{Cancel, Error, Result};
use penstock_sdk::contract::Argument;
use serde::{Deserialize, Serialize};

use crate::source::Source;

/// The name of a stream, such as a topic, and the number of one of its partitions.
pub type Split = (String, i32);

/// What starts the splits of a table's checkpoints for partitions.
pub const PARTITION: &str = "partition:";

/// What starts the splits that say which microbatches follow a stream into a table. The stream's name and `/` come
/// next, and the token names the microbatch.
pub const FOLLOWER: &str = "follower:";

/// The split of a table's checkpoint for a partition. Its token is the stream's id.
pub fn partition_split((stream, partition): &Split) -> String {
    format!("{PARTITION}{stream}/{partition}")
}

/// The state of a partition's checkpoint.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct PartitionState {
    pub cluster: Option<String>,
    /// The [epoch](Follower::epochs) of the last message that was loaded.
    pub epoch: Option<i32>,
    /// Whether the partition has been seen to end before the checkpoint, so that what it has there now is in doubt.
    pub is_cut_back: bool,
    /// How many of about the last thousand records gave rows, and how many rejects.
    pub recent: (u64, u64),
}

impl PartitionState {
    /// Whether it was read from a cluster with another id than this.
    pub fn is_of_other_cluster(&self, cluster: Option<&str>) -> bool {
        self.cluster.as_deref().zip(cluster).is_some_and(|(own, other)| own != other)
    }

    /// Says that a partition which was loaded up to `next` has other messages from `offset` on.
    pub fn cut_back(offset: i64, next: i64) -> String {
        format!(
            "the broker has lost offsets {offset} to {}, which are loaded, and has other messages there now",
            next - 1
        )
    }

    /// Counts what a load has made of its records.
    pub fn count(&mut self, rows: u64, rejects: u64) {
        const RECENT: u64 = 1000;
        let room = RECENT.saturating_sub(rows + rejects);
        let before = (self.recent.0 + self.recent.1).max(room).max(1);
        self.recent =
            (self.recent.0 * room / before + rows, self.recent.1 * room / before + rejects);
    }
}

/// Where streams are, and how to reach them.
#[derive(Clone, Default)]
pub struct Endpoint {
    /// What the user calls the place, such as the name of a cluster.
    pub name: String,
    pub address: String,
    /// What [`Connector::stream_arguments`](crate::Connector::stream_arguments) has given, or none.
    pub arguments: Vec<Argument>,
    pub max_message_bytes: Option<i64>,
}

/// The streams that a pipeline follows.
pub struct Subscription {
    pub address: String,
    /// Names, or patterns with `*` and `?`.
    pub streams: Vec<String>,
    /// The group of readers that is told how far the pipeline is.
    pub group: Option<String>,
    /// The time from which on no message is loaded, in microseconds from 1970.
    pub end: Option<i64>,
}

/// A stream as it is now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    /// What tells it from an earlier stream of the same name. It is empty if the source cannot say.
    pub id: String,
    pub partitions: i32,
    /// The partitions that cannot be read for now, since no server leads them.
    pub leaderless: Vec<i32>,
}

/// Where to start reading a split.
pub struct Start {
    pub split: Split,
    pub next: i64,
    /// The first offset that is never read.
    pub stop: Option<i64>,
    /// Whether no message before this one has been or will be read.
    pub is_first: bool,
}

/// The streams of one endpoint, for any number of threads. A question with a `cancel` is repeated for some
/// seconds until it is answered, and one without is asked once.
pub trait Streams: Send + Sync {
    /// The stream of this name, if there is one.
    fn describe(&self, name: &str, cancel: Option<&Cancel>) -> Result<Option<Stream>>;

    /// The names of the streams that a pattern matches.
    fn matching(&self, pattern: &str, cancel: &Cancel) -> Result<Vec<String>> {
        Ok(Vec::from_iter(self.describe(pattern, Some(cancel))?.map(|_| pattern.to_owned())))
    }

    /// What tells this endpoint from a copy of it, if it can say.
    fn cluster_id(&self, _: &Cancel) -> Result<Option<String>> {
        Ok(None)
    }

    /// For each split, the offset of the first message from a time on, in microseconds from 1970, if there is one yet.
    fn offsets_at(&self, _: &[Split], _time: i64, _: &Cancel) -> Result<Vec<Option<i64>>> {
        Err(Error::invalid("this source's messages have no times"))
    }

    /// Takes splits that were read up to an offset, each with the [epoch](Follower::epochs) that it had then. For one
    /// that has since been cut back and written anew, it gives the first offset that holds another message.
    fn divergences(&self, read: &[(Split, i64, i32)], _: &Cancel) -> Result<Vec<Option<i64>>> {
        Ok(vec![None; read.len()])
    }

    /// For each split, the offset of the first message that can still be read.
    fn earliest(&self, splits: &[Split], cancel: Option<&Cancel>) -> Result<Vec<i64>>;

    /// For each split, the offset after the last message that can be read now.
    fn ends(&self, splits: &[Split], cancel: Option<&Cancel>) -> Result<Vec<i64>>;

    /// Starts to read, with at most so many `threads`, of `all` that share the memory for fetching ahead.
    /// If it `keeps_order`, messages with one key come in the order of their times, even from different splits.
    fn follow(
        &self,
        starts: Vec<Start>,
        threads: usize,
        all: usize,
        keeps_order: bool,
    ) -> Result<Box<dyn Follower>>;

    /// Tells a group of readers how far each split is loaded, and does not wait. It is called only after the commit.
    fn acknowledge(&self, _group: &str, _offsets: Vec<(Split, i64)>) {}

    /// For each split, the offset that a group was last told of.
    fn acknowledged(&self, _group: &str, splits: &[Split], _: &Cancel) -> Result<Vec<Option<i64>>> {
        Ok(vec![None; splits.len()])
    }

    /// Joins a group of workers, among whom the source deals out the splits of these streams.
    fn join(&self, _group: &str, _streams: &[String]) -> Result<Box<dyn Member>> {
        Err(Error::invalid("this source cannot deal its partitions out to workers"))
    }
}

/// Reads some splits from one load to the next. After a load that has not committed it is ahead of the
/// checkpoints, and must be dropped.
pub trait Follower {
    /// For each split, the first offset that has not been read.
    fn positions(&self) -> Vec<i64>;

    /// For each split, the epoch of the last message that has been read. It rises when another server takes over.
    fn epochs(&self) -> Vec<Option<i32>> {
        vec![None; self.positions().len()]
    }

    /// A source that reads until each split has reached its goal or gone past it, or the time is over. Its inputs
    /// are the splits, in their order, each as a [`Place::Partition`](penstock_core::Place::Partition).
    fn slice<'a>(
        &'a mut self,
        goals: &'a [i64],
        is_over: &'a (dyn Fn() -> bool + Sync),
    ) -> Box<dyn Source + 'a>;
}

/// A worker's place in a group. Dropping it leaves the group.
pub trait Member: Send {
    /// The splits that are this worker's now. It is the same `Arc` until they change.
    fn splits(&self) -> Arc<BTreeSet<Split>>;

    /// What has gone wrong since this was last asked. The member keeps trying.
    fn take_error(&self) -> Option<String>;
}
