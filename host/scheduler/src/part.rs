//! The share of a microbatch that one job loads.

use std::time::SystemTime;

use penstock_catalog::scheduler::{Batch, Microbatch, Source};

/// Some of a microbatch's partitions.
#[derive(Clone, PartialEq)]
pub(crate) struct Part {
    pub microbatch: Microbatch,
    /// Which of how many it is.
    pub number: (usize, usize),
    pub partitions: Vec<(Source, i32)>,
    /// The most readers that the pool allows, and how many it has if nobody says.
    pub pool_threads: Option<usize>,
    pub threads: usize,
}

impl Part {
    /// Deals out the partitions that this process `owns`. They stay where they are, so that readers
    /// stay warm. Those of an upsert stay together, since a key may move from one to another.
    pub(crate) fn split(
        microbatch: &Microbatch,
        is_upsert: bool,
        owns: impl Fn(&Source, i32) -> bool,
    ) -> Vec<Self> {
        let sources = microbatch.sources.iter().filter(|source| source.is_enabled);
        let all: Vec<_> = sources
            .flat_map(|source| (0..source.partitions).map(|number| (source.clone(), number)))
            .filter(|(source, number)| owns(source, *number))
            .collect();
        let count = if is_upsert { 1 } else { microbatch.parallelism }.min(all.len());
        let part = |index: usize| Self {
            microbatch: microbatch.clone(),
            number: (index, count),
            partitions: all.iter().skip(index).step_by(count).cloned().collect(),
            pool_threads: None,
            threads: 1,
        };
        (0..count).map(part).collect()
    }

    pub(crate) fn batch(&self, now: SystemTime) -> Batch<'_> {
        Batch { part: self.number, ..Batch::new(&self.microbatch, now) }
    }
}
