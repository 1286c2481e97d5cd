//! Whether what a running job knows of its table, its offsets and its topics still holds.

use std::time::Duration;

use penstock_catalog::scheduler::{PartitionCheckpoint, Store};

use super::RunningJob;
use crate::job::{Job, start};
use crate::retry::{Attempt, Retry};

/// While nothing is loaded, the table is looked at this often, since another program may have dropped it.
const TABLE_INTERVAL: Duration = Duration::from_secs(5);

impl RunningJob<'_> {
    /// Fails unless what has been read still follows what was loaded, and is from before the pipeline's end.
    pub(super) fn check_read(&self, epochs: &[Option<i32>]) -> Attempt<()> {
        let mut changed = Vec::new();
        for (checkpoint, now) in self.checkpoints.iter().zip(epochs) {
            let before = start::state(checkpoint)?
                .epoch
                .filter(|before| now.is_some_and(|now| now != *before));
            changed.extend(
                before.map(|epoch| (checkpoint.split(), checkpoint.position.offset, epoch)),
            );
        }
        let has_diverged =
            self.streams.divergences(&changed, &self.job.retire)?.iter().any(Option::is_some);
        let stops = self
            .end_time
            .map(|time| self.streams.offsets_at(&self.partitions, time, &self.job.retire))
            .transpose()?;
        if has_diverged || stops.is_some_and(|stops| stops != self.time_stops) {
            Err(Retry::Stale)
        } else {
            Ok(())
        }
    }

    pub(super) fn check_table(&mut self) -> Attempt<()> {
        if self.clock().since(self.table_seen) < TABLE_INTERVAL {
            return Ok(());
        }
        self.table_seen = self.clock().now();
        if self.load.has_same_table(&self.session) { Ok(()) } else { Err(Retry::Stale) }
    }

    pub(super) fn check_current(&mut self) -> Attempt<()> {
        let Job { shared, part, .. } = self.job;
        if self.session.cancel().is_set() || !self.load.is_current(&mut self.session)? {
            return Err(Retry::Stale);
        }
        let version = shared.settings().version;
        if std::mem::replace(&mut self.config_version, version) != version {
            let stored = PartitionCheckpoint::read(
                &mut Store::new(&mut self.session, shared.name()),
                part.microbatch.id,
                &part.partitions,
            )?;
            if stored
                .iter()
                .filter(|stored| !self.leaderless.contains(&stored.split()))
                .zip(&self.checkpoints)
                .any(|(stored, own)| stored.version != own.version)
            {
                return Err(Retry::Stale);
            }
        }
        Ok(())
    }

    /// Ask after reading: the messages of a new topic could have the offsets that were wanted.
    pub(super) fn check_topics(&self) -> Attempt<()> {
        for checkpoints in self.checkpoints.chunk_by(|one, other| one.source.id == other.source.id)
        {
            let topic = self.streams.describe(&checkpoints[0].source.topic, None)?;
            let is_back = |(checkpoint, end): (&PartitionCheckpoint, &i64)| {
                checkpoint.position.token.as_deref() == Some("")
                    && checkpoint.position.offset > *end
            };
            if topic.map(|topic| topic.id) != checkpoints[0].position.token
                || self.checkpoints.iter().zip(&self.ends).any(is_back)
            {
                return Err(Retry::Stale);
            }
        }
        Ok(())
    }

    /// Whether a partition has lost its leader, or got one back.
    pub(super) fn has_other_leaders(&self) -> bool {
        start::describe_topics(self.job, &*self.streams)
            .is_ok_and(|(_, leaderless)| leaderless != self.leaderless)
    }

    /// Where the cause is a topic that has changed, a fresh start says so better.
    pub(super) fn of_source(&self, retry: Retry) -> Retry {
        let is_gone = |earliest: Vec<i64>| {
            self.checkpoints
                .iter()
                .zip(earliest)
                .any(|(checkpoint, earliest)| checkpoint.position.offset < earliest)
        };
        match self.check_topics() {
            Err(Retry::Stale) => Retry::Stale,
            Ok(()) if self.has_other_leaders() => Retry::Stale,
            Ok(()) if self.streams.earliest(&self.partitions, None).is_ok_and(is_gone) => {
                Retry::Stale
            }
            _ => retry,
        }
    }
}
