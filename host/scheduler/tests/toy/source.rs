//! A whole source in one file: a stream whose partitions are lists in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_core::{Cancel, Place, Result};
use penstock_dataflow::{
    Connector, Endpoint, Event, Follower, LoadError, Member, Opened, Piece, Reader, Source,
    SourceInput, Split, Start, Stream, Streams,
};
use penstock_sdk::{Column, Shape};

const NAME: &str = "ToySource";

/// Its clones are the same stream.
#[derive(Clone)]
pub struct ToySource {
    pub partitions: Arc<Mutex<Vec<Vec<String>>>>,
    /// The offset that each partition was last told of.
    pub acknowledged: Arc<Mutex<BTreeMap<i32, i64>>>,
    /// The share of each worker that has joined, or `None` once it has left.
    shares: Arc<Mutex<Vec<Option<Share>>>>,
}

type Share = Arc<BTreeSet<Split>>;

impl ToySource {
    pub fn new(partitions: usize) -> Self {
        Self {
            partitions: Arc::new(Mutex::new(vec![Vec::new(); partitions])),
            acknowledged: Arc::default(),
            shares: Arc::default(),
        }
    }

    /// Deals all the partitions out anew.
    fn rebalance(&self, stream: &str) {
        let (partitions, mut shares) = (self.partitions.lock().len(), self.shares.lock());
        let workers = shares.iter().flatten().count();
        for (index, share) in shares.iter_mut().flatten().enumerate() {
            *share = Arc::new(
                (index..partitions)
                    .step_by(workers)
                    .map(|number| (stream.to_owned(), number as i32))
                    .collect(),
            );
        }
    }
}

impl Connector for ToySource {
    fn name(&self) -> &'static str {
        NAME
    }

    fn shape(&self) -> Shape {
        Shape::Messages
    }

    fn connect(&self, _: &Endpoint) -> Result<Arc<dyn Streams>> {
        Ok(Arc::new(self.clone()))
    }
}

impl Streams for ToySource {
    fn describe(&self, _: &str, _: Option<&Cancel>) -> Result<Option<Stream>> {
        let partitions = self.partitions.lock().len() as i32;
        Ok(Some(Stream { id: "toy".into(), partitions, leaderless: Vec::new() }))
    }

    fn earliest(&self, splits: &[Split], _: Option<&Cancel>) -> Result<Vec<i64>> {
        Ok(vec![0; splits.len()])
    }

    fn ends(&self, splits: &[Split], _: Option<&Cancel>) -> Result<Vec<i64>> {
        Ok(splits
            .iter()
            .map(|&(_, number)| self.partitions.lock()[number as usize].len() as i64)
            .collect())
    }

    fn follow(&self, starts: Vec<Start>, _: usize, _: usize, _: bool) -> Result<Box<dyn Follower>> {
        Ok(Box::new(ToyFollower(self.clone(), starts)))
    }

    fn join(&self, _: &str, streams: &[String]) -> Result<Box<dyn Member>> {
        let mut shares = self.shares.lock();
        shares.push(Some(Share::default()));
        let member =
            ToyMember { source: self.clone(), stream: streams[0].clone(), index: shares.len() - 1 };
        drop(shares);
        self.rebalance(&member.stream);
        Ok(Box::new(member))
    }

    fn acknowledge(&self, _: &str, offsets: Vec<(Split, i64)>) {
        self.acknowledged
            .lock()
            .extend(offsets.into_iter().map(|((_, number), offset)| (number, offset)));
    }
}

struct ToyMember {
    source: ToySource,
    stream: String,
    index: usize,
}

impl Member for ToyMember {
    fn splits(&self) -> Share {
        self.source.shares.lock()[self.index].clone().unwrap_or_default()
    }

    fn take_error(&self) -> Option<String> {
        None
    }
}

impl Drop for ToyMember {
    fn drop(&mut self) {
        self.source.shares.lock()[self.index] = None;
        self.source.rebalance(&self.stream);
    }
}

struct ToyFollower(ToySource, Vec<Start>);

impl Follower for ToyFollower {
    fn positions(&self) -> Vec<i64> {
        self.1.iter().map(|start| start.next).collect()
    }

    fn slice<'a>(
        &'a mut self,
        goals: &'a [i64],
        _: &'a (dyn Fn() -> bool + Sync),
    ) -> Box<dyn Source + 'a> {
        let mut slice = Slice::default();
        for (index, (Start { split: (topic, partition), next, is_first, .. }, &goal)) in
            self.1.iter_mut().zip(goals).enumerate()
        {
            slice.inputs.push(SourceInput::new(
                Place::Partition { topic: topic.clone(), partition: *partition },
                *is_first,
            ));
            let mut piece = Piece::default();
            for offset in std::mem::replace(next, goal)..goal {
                piece
                    .data
                    .extend(self.0.partitions.lock()[*partition as usize][offset as usize].bytes());
                piece.ends.push(piece.data.len() as u32);
                piece.positions.push(offset);
            }
            slice.events.extend((!piece.ends.is_empty()).then_some(Event::Data(index, piece)));
        }
        Box::new(slice)
    }
}

#[derive(Default)]
struct Slice {
    inputs: Vec<SourceInput>,
    events: Vec<Event>,
}

impl Source for Slice {
    fn name(&self) -> &str {
        NAME
    }

    fn shape(&self) -> Shape {
        Shape::Messages
    }

    fn open(&mut self, _: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        let mut own = std::mem::take(self);
        Ok(Opened {
            inputs: std::mem::take(&mut own.inputs),
            readers: vec![Box::new(own)],
            total: None,
        })
    }
}

impl Reader for Slice {
    fn next(&mut self) -> Result<Event, LoadError> {
        Ok(self.events.pop().unwrap_or(Event::Done))
    }
}
