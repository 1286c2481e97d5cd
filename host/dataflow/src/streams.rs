//! What a scheduler asks of a source that it follows: numbered messages in partitions that never end.

use std::collections::BTreeSet;
use std::sync::Arc;

use penstock_core::{Cancel, Error, Result};
use penstock_sdk::contract::Argument;

use crate::source::Source;

/// The name of a stream, such as a topic, and the number of one of its partitions.
pub type Split = (String, i32);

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

/// A stream as it is now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    /// What tells it from an earlier stream of the same name. It is empty if the source cannot say.
    pub id: String,
    pub partitions: i32,
}

/// Where to start reading a split.
pub struct Start {
    pub split: Split,
    pub next: i64,
    /// Whether no message before this one has been or will be read.
    pub is_first: bool,
}

/// The streams of one endpoint, for any number of threads. A question with a `cancel` is repeated for some
/// seconds until it is answered, and one without is asked once.
pub trait Streams: Send + Sync {
    /// The stream of this name, if there is one.
    fn describe(&self, name: &str, cancel: Option<&Cancel>) -> Result<Option<Stream>>;

    /// For each split, the offset of the first message that can still be read.
    fn earliest(&self, splits: &[Split], cancel: Option<&Cancel>) -> Result<Vec<i64>>;

    /// For each split, the offset after the last message that can be read now.
    fn ends(&self, splits: &[Split], cancel: Option<&Cancel>) -> Result<Vec<i64>>;

    /// Starts to read, with at most so many `threads`, of `all` that share the memory for fetching ahead.
    fn follow(&self, starts: Vec<Start>, threads: usize, all: usize) -> Result<Box<dyn Follower>>;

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
