//! The checkpoints of a load that runs once: `penstock load`, and a `COPY` from offset -3.
//!
//! The rows commit with them, so they count before what a consumer group has been told.

use std::collections::HashMap;

use penstock_core::{Cancel, Checkpoint, Error, ErrorKind, Position, Repeat, Result, Resume};
use penstock_dataflow::streams::{FOLLOWER, PARTITION, PartitionState, partition_split};
use penstock_dataflow::{Finished, LoadHost};

use crate::client::{Client, Partition};
use crate::track::Track;
use crate::{epochs, topic};

/// The checkpoints of a load's table for the partitions that it reads.
pub(crate) struct Memory {
    /// The consumer group that they stand for. With none, they are those of `penstock load`.
    group: Option<String>,
    stored: HashMap<String, Checkpoint>,
    /// For each input, its checkpoint with all but the offset and the epoch that it will have.
    next: Vec<Option<(Checkpoint, PartitionState)>>,
    losses: Vec<String>,
    skipped: i64,
}

/// A partition that a load is about to read.
pub(crate) struct Opening {
    pub partition: Partition,
    /// Whether it is to go on from its checkpoint, if it has one.
    pub resumes: bool,
    /// Where it starts, if not at the earliest message.
    pub start: Option<i64>,
    pub earliest: i64,
    pub end: i64,
}

impl Memory {
    /// There is none for a load that neither resumes nor has a group, or whose table can have no checkpoints.
    pub(crate) fn read(
        host: &dyn LoadHost,
        resume: Option<Resume>,
        group: Option<&str>,
    ) -> Result<Option<Self>> {
        let group = group
            .filter(|_| resume.is_none())
            .map(|group| format!("group:{}/", group.escape_default()));
        if !host.has_checkpoints() || (group.is_none() && resume.is_none()) {
            return Ok(None);
        }
        let mut stored = HashMap::new();
        host.scan(group.as_deref().unwrap_or(PARTITION), &mut |checkpoint| {
            _ = stored.insert(checkpoint.key[0].clone(), checkpoint)
        })?;
        if resume.is_some_and(|resume| resume.repeat != Repeat::Skip) {
            stored.values_mut().for_each(|checkpoint| checkpoint.position = Position::default());
        }
        Ok(Some(Self { group, stored, next: Vec::new(), losses: Vec::new(), skipped: 0 }))
    }

    pub(crate) fn split(&self, partition: &Partition) -> String {
        self.group.clone().unwrap_or_default() + &partition_split(partition)
    }

    /// Whether a partition has a checkpoint.
    pub(crate) fn has(&self, partition: &Partition) -> bool {
        self.stored.contains_key(&self.split(partition))
    }

    /// Moves the start of each partition that resumes to its checkpoint, once that is held against the brokers.
    pub(crate) fn place(
        &mut self,
        client: &Client,
        openings: &mut [Opening],
        cancel: &Cancel,
    ) -> Result<()> {
        let (mut ids, cluster) = (HashMap::new(), client.cluster_id());
        for opening in openings {
            let split = self.split(&opening.partition);
            let Some(checkpoint) = self
                .stored
                .remove(&split)
                .or_else(|| opening.resumes.then(|| Checkpoint::new(split)))
            else {
                self.next.push(None);
                continue;
            };
            let (name, number) = opening.partition.clone();
            if !ids.contains_key(&name) {
                let topic =
                    client.ask_first(cancel, |wait| topic::describe(client, &name, wait))?;
                ids.insert(name.clone(), topic.map(|topic| topic.id).unwrap_or_default());
            }
            let mut state =
                PartitionState { cluster: cluster.clone(), ..PartitionState::default() };
            if opening.resumes && checkpoint.position.offset >= 0 {
                let place = format!("topic {name}, partition {number}");
                let resumed = self.resume(
                    client,
                    &checkpoint.position,
                    &ids[&name],
                    opening,
                    &mut state,
                    cancel,
                );
                let loss = resumed.map_err(|error| error.concerning(&place))?;
                self.losses.extend(loss.map(|loss| format!("{place}: {loss}")));
            }
            let position =
                Position { token: Some(ids[&name].clone()), ..checkpoint.position.clone() };
            self.next.push(Some((Checkpoint { position, ..checkpoint }, state)));
        }
        Ok(())
    }

    /// Gives what has been lost.
    fn resume(
        &mut self,
        client: &Client,
        position: &Position,
        id: &str,
        opening: &mut Opening,
        state: &mut PartitionState,
        cancel: &Cancel,
    ) -> Result<Option<String>> {
        let (before, next): (PartitionState, _) =
            (position.state()?.unwrap_or_default(), position.offset);
        if before.is_of_other_cluster(state.cluster.as_deref()) {
            let advice = if self.group.is_some() {
                "give the offset to start at"
            } else {
                "--again loads all of this one"
            };
            return Err(Error::of(
                ErrorKind::Source,
                format!(
                    "the table was loaded from another cluster, of which this may be a copy; {advice}"
                ),
            ));
        } else if position.token.as_deref().is_some_and(|old| old != id) {
            opening.start = None;
            return Ok(Some(format!(
                "the topic was made anew, so any messages that the old one had from offset {next} on are gone"
            )));
        }
        let read =
            Vec::from_iter(before.epoch.map(|epoch| (opening.partition.clone(), next, epoch)));
        if let Some(offset) = epochs::divergences(client, &read, cancel)?.pop().flatten() {
            opening.start = Some(offset);
            return Ok(Some(PartitionState::cut_back(offset, next)));
        }
        // A group's start that is gone is an error, as an offset that is given would be.
        let start = if self.group.is_some() { next } else { next.max(opening.earliest) };
        (opening.start, state.epoch) = (Some(start), before.epoch);
        self.skipped += start.min(opening.end) - opening.earliest.min(start);
        Ok((start > next)
            .then(|| format!("offsets {next} to {} are gone from the broker", start - 1)))
    }

    /// Adds the checkpoints of a load that has read these tracks, in the order of its inputs.
    pub(crate) fn finish(self, tracks: &[Track], finished: &mut Finished) {
        for (track, next) in tracks.iter().zip(self.next) {
            let Some((checkpoint, state)) = next else { continue };
            let state = PartitionState { epoch: track.epoch.or(state.epoch), ..state };
            let position =
                Position::at(track.report.next, checkpoint.position.token.clone(), &state);
            finished.moves.push(Checkpoint { position, ..checkpoint });
        }
        finished.coverage.losses = self.losses;
        finished.coverage.skipped = (self.skipped > 0).then(|| format!("{} offsets", self.skipped));
    }
}

/// Refuses to load a topic whose offsets a scheduler keeps for the table.
pub(crate) fn check_unfollowed(host: &dyn LoadHost, topic: &str) -> Result<()> {
    let mut follower = None;
    host.scan(&format!("{FOLLOWER}{topic}/"), &mut |checkpoint| {
        follower = checkpoint.position.token
    })?;
    follower.map_or(Ok(()), |follower| {
        Err(Error::invalid(format!("{follower} loads topic {topic} into this table; run that to load what is new, or give --again")))
    })
}
