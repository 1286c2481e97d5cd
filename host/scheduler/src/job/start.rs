//! Where a job starts to read: its stored offsets, held against what the brokers have now.

use penstock_dataflow::Split;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use penstock_catalog::scheduler::{
    Batch, Entry, Microbatch, PartitionCheckpoint, Statements, Store,
};
use penstock_core::{Position, StartAt, Table, quote_name};
use penstock_dataflow::streams::PartitionState;
use penstock_dataflow::{Start, Streams};
use penstock_session::Session;

use super::Job;
use crate::followed;
use crate::retry::{Attempt, Retry, SOURCE_ISSUE};
use crate::shared::Level;

/// Checkpoints that are at real offsets of the present topics, with where reading starts and ends.
pub(super) struct Resolved {
    pub checkpoints: Vec<PartitionCheckpoint>,
    pub starts: Vec<Start>,
    pub ends: Vec<i64>,
    /// The partitions that are left out for now.
    pub leaderless: Vec<Split>,
}

pub(super) fn state(checkpoint: &PartitionCheckpoint) -> penstock_core::Result<PartitionState> {
    Ok(checkpoint.position.state()?.unwrap_or_default())
}

fn set_state(checkpoint: &mut PartitionCheckpoint, state: &PartitionState) {
    checkpoint.position.state = Position::at(0, None, state).state;
}

/// What has been lost is said and stored, or is a failure, as the scheduler's policy is.
pub(super) fn resolve(
    job: &Job<'_>,
    session: &mut Session,
    table: &Table,
    streams: &dyn Streams,
    needs_all: bool,
) -> Attempt<Resolved> {
    let (microbatch, cancel) = (&job.part.microbatch, Some(&job.retire));
    let (ids, leaderless) = describe_topics(job, streams)?;
    let mut topics: Vec<_> = job
        .part
        .partitions
        .iter()
        .map(|(source, _)| (source.id, source.topic.clone(), ids[&source.topic].clone()))
        .collect();
    topics.dedup();
    job.mark(session, table, &topics)?;
    let store = &mut Store::new(session, job.shared.name());
    let mut checkpoints = PartitionCheckpoint::read(store, microbatch.id, &job.part.partitions)?;
    checkpoints.retain(|checkpoint| !leaderless.contains(&checkpoint.split()));
    for (topic, number) in &leaderless {
        let gap = format!("topic {topic}, partition {number} has no leader");
        if needs_all || checkpoints.is_empty() {
            return Err(Retry::of_source(gap));
        }
        job.event(Level::Error, &format!("{gap}; the others are loaded meanwhile"));
    }
    if microbatch.start.is_some() {
        followed::take_over(store.link, table, &mut checkpoints)?;
    }
    let partitions: Vec<_> = checkpoints.iter().map(PartitionCheckpoint::split).collect();
    let (earliest, ends) =
        (streams.earliest(&partitions, cancel)?, streams.ends(&partitions, cancel)?);
    let given = given_offsets(job, streams, &checkpoints, &ends)?;
    check_cluster(job, streams, &mut checkpoints)?;
    let rewound = rewind(job, store, streams, &mut checkpoints, &ids, &ends)?;

    let (mut losses, mut starts) = (Vec::new(), Vec::new());
    for (index, checkpoint) in checkpoints.iter_mut().enumerate() {
        let given = rewound[index].unwrap_or(given[index]);
        let loss =
            place(checkpoint, given, &ids[&checkpoint.source.topic], earliest[index], ends[index])?;
        let next = checkpoint.position.offset;
        starts.push(Start {
            split: checkpoint.split(),
            next,
            stop: None,
            is_first: given < 0 || next == 0,
        });
        losses.extend(loss.map(|loss| (index, loss)));
    }
    if let Some((_, loss)) = losses.first().filter(|_| job.shared.settings().stops_on_loss) {
        return Err(Retry::of_source(format!(
            "{}; {}",
            said(loss),
            advice(microbatch, &loss.checkpoint)
        )));
    }
    for (index, loss) in losses {
        record_loss(job, store, &loss, false)?;
        checkpoints[index].version += 1;
    }
    Ok(Resolved { checkpoints, starts, ends, leaderless })
}

fn said(loss: &Entry) -> &str {
    loss.message.as_deref().unwrap_or_default()
}

/// Commits the move of a checkpoint past or back over what is lost. If it `starts_anew`, so does its audit.
fn record_loss(
    job: &Job<'_>,
    store: &mut Store<'_, Session>,
    loss: &Entry,
    starts_anew: bool,
) -> Attempt<()> {
    let (microbatch, now) = (&job.part.microbatch, job.shared.clock().date());
    Statements::begin(store.link, "BEGIN")?;
    if starts_anew {
        loss.checkpoint.clone().close_history(store, microbatch.id)?;
    }
    Batch { frame: job.shared.board.frame().times(), ..job.part.batch(now) }.advance(
        store,
        std::slice::from_ref(loss),
        now,
    )?;
    store.note_loss(microbatch.id, said(loss))?;
    Statements::commit(store.link)?;
    job.shared.figures(microbatch, |figures| figures.gone += loss.counts[Entry::GONE]);
    job.event(
        Level::Error,
        &format!("{}; loading goes on from offset {}", said(loss), loss.checkpoint.position.offset),
    );
    Ok(())
}

/// The offset that each checkpoint stands for, or [`Position::EARLIEST`].
fn given_offsets(
    job: &Job<'_>,
    streams: &dyn Streams,
    checkpoints: &[PartitionCheckpoint],
    ends: &[i64],
) -> Attempt<Vec<i64>> {
    let (microbatch, none) = (&job.part.microbatch, vec![None; checkpoints.len()]);
    let partitions: Vec<_> = checkpoints.iter().map(PartitionCheckpoint::split).collect();
    let has =
        |offset: i64| checkpoints.iter().any(|checkpoint| checkpoint.position.offset == offset);
    let saved = match &microbatch.group {
        _ if !has(Position::ACKNOWLEDGED) => none.clone(),
        Some(group) => streams.acknowledged(group, &partitions, &job.retire)?,
        None => {
            return Err(Retry::of_source(
                "offset -3 is the consumer group's, but the microbatch has none".into(),
            ));
        }
    };
    let timed = match microbatch.start {
        _ if !has(Position::AT_TIME) => none,
        Some(StartAt::Time(time)) => streams.offsets_at(&partitions, time, &job.retire)?,
        // The job's configuration is older than the offsets.
        _ => return Err(Retry::Stale),
    };
    let offset =
        |(index, checkpoint): (usize, &PartitionCheckpoint)| match checkpoint.position.offset {
            Position::ACKNOWLEDGED => saved[index].unwrap_or(Position::EARLIEST),
            Position::LATEST => ends[index],
            Position::AT_TIME => timed[index].unwrap_or(ends[index]).min(ends[index]),
            other => other,
        };
    Ok(checkpoints.iter().enumerate().map(offset).collect())
}

/// Fails for a checkpoint of another cluster, whose offsets mean nothing here. Gives the others this cluster's id.
fn check_cluster(
    job: &Job<'_>,
    streams: &dyn Streams,
    checkpoints: &mut [PartitionCheckpoint],
) -> Attempt<()> {
    let cluster = streams.cluster_id(&job.retire)?;
    for checkpoint in checkpoints {
        let before = state(checkpoint)?;
        if before.is_of_other_cluster(cluster.as_deref()) {
            return Err(Retry::of_source(format!(
                "{} was loaded from the cluster with the id {}, and {} is another; {}",
                checkpoint.place(),
                before.cluster.unwrap_or_default(),
                checkpoint.source.hosts,
                advice(&job.part.microbatch, checkpoint)
            )));
        }
        set_state(
            checkpoint,
            &PartitionState { cluster: cluster.clone().or(before.cluster), ..before },
        );
    }
    Ok(())
}

/// Takes each checkpoint back to where its partition has been cut back and written anew, and gives those offsets. One
/// that has been cut back stops the job for as long as no epoch shows where.
fn rewind(
    job: &Job<'_>,
    store: &mut Store<'_, Session>,
    streams: &dyn Streams,
    checkpoints: &mut [PartitionCheckpoint],
    ids: &BTreeMap<String, String>,
    ends: &[i64],
) -> Attempt<Vec<Option<i64>>> {
    let is_loaded = |checkpoint: &PartitionCheckpoint| {
        let Position { token, is_given, .. } = &checkpoint.position;
        !is_given
            && token
                .as_ref()
                .is_some_and(|id| !id.is_empty() && *id == ids[&checkpoint.source.topic])
    };
    let (mut indexes, mut read) = (Vec::new(), Vec::new());
    for (index, checkpoint) in
        checkpoints.iter().enumerate().filter(|(_, checkpoint)| is_loaded(checkpoint))
    {
        if let Some(epoch) = state(checkpoint)?.epoch {
            indexes.push(index);
            read.push((checkpoint.split(), checkpoint.position.offset, epoch));
        }
    }
    let mut rewound = vec![None; checkpoints.len()];
    indexes
        .into_iter()
        .zip(streams.divergences(&read, &job.retire)?)
        .for_each(|(index, offset)| rewound[index] = offset);
    for (index, checkpoint) in
        checkpoints.iter_mut().enumerate().filter(|(_, checkpoint)| is_loaded(checkpoint))
    {
        let (before, next, place) =
            (state(checkpoint)?, checkpoint.position.offset, checkpoint.place());
        if let Some(offset) = rewound[index] {
            let state = PartitionState { epoch: None, is_cut_back: false, ..before };
            checkpoint.position = Position::at(offset, checkpoint.position.token.take(), &state);
            let message = format!("{place}: {}", PartitionState::cut_back(offset, next));
            record_loss(
                job,
                store,
                &Entry::at(checkpoint.clone(), SOURCE_ISSUE, Some(message)),
                true,
            )?;
            checkpoint.version += 1;
        } else if before.is_cut_back || next > ends[index] {
            let message = format!(
                "{place}: offset {next} has been past the partition's end, so the broker has lost messages that are loaded; {}",
                advice(&job.part.microbatch, checkpoint)
            );
            if !before.is_cut_back {
                set_state(checkpoint, &PartitionState { is_cut_back: true, ..before });
                let now = job.shared.clock().date();
                let entry = Entry::at(checkpoint.clone(), SOURCE_ISSUE, Some(message.clone()));
                store.atomically(|store| {
                    job.part.batch(now).advance(store, std::slice::from_ref(&entry), now)
                })?;
            }
            return Err(Retry::of_source(message));
        }
    }
    Ok(rewound)
}

fn advice(
    microbatch: &Microbatch,
    PartitionCheckpoint { source, partition, .. }: &PartitionCheckpoint,
) -> String {
    if microbatch.pipeline.is_some() {
        return format!(
            "to go on, say where with ALTER PIPELINE {} RESET TO …",
            quote_name(&microbatch.name)
        );
    }
    format!(
        "to go on, run `vkconfig microbatch --update --microbatch {} --source {} --partition {partition} --offset -2`",
        microbatch.name, source.topic
    )
}

/// The id of each of a job's topics, and those of its partitions that have no leader.
pub(super) fn describe_topics(
    job: &Job<'_>,
    streams: &dyn Streams,
) -> Attempt<(BTreeMap<String, String>, Vec<Split>)> {
    let (mut ids, mut leaderless) = (BTreeMap::new(), Vec::new());
    for partitions in job.part.partitions.chunk_by(|one, other| one.0.id == other.0.id) {
        let (source, last) = (&partitions[0].0, partitions[partitions.len() - 1].1);
        let topic = streams.describe(&source.topic, Some(&job.retire))?;
        if topic.as_ref().is_none_or(|topic| topic.partitions != source.partitions) {
            job.shared.wants_sync.store(true, Ordering::Relaxed);
        }
        let wrong = |cause: String| {
            Retry::of_source(format!(
                "topic {} in cluster {} {cause}",
                source.topic, source.cluster
            ))
        };
        match topic {
            Some(topic) if last < topic.partitions => {
                let own = partitions.iter().filter(|(_, number)| topic.leaderless.contains(number));
                leaderless.extend(own.map(|(_, number)| (source.topic.clone(), *number)));
                ids.insert(source.topic.clone(), topic.id)
            }
            Some(_) => {
                return Err(wrong(format!(
                    "has no partition {last}; `vkconfig sync` corrects the source"
                )));
            }
            None => return Err(wrong("does not exist".into())),
        };
    }
    Ok((ids, leaderless))
}

/// Moves a checkpoint that is at `given` into a partition of the topic with this id. Gives what is lost.
fn place(
    checkpoint: &mut PartitionCheckpoint,
    given: i64,
    id: &str,
    earliest: i64,
    end: i64,
) -> Attempt<Option<Entry>> {
    let has_other_id = checkpoint
        .position
        .token
        .as_ref()
        .is_some_and(|stored| stored != id && !stored.is_empty() && !id.is_empty());
    // Brokers that give no ids leave only this sign.
    let is_anew = !checkpoint.position.is_given && (has_other_id || (id.is_empty() && given > end));
    let (place, mut causes) = (checkpoint.place(), Vec::new());
    if is_anew {
        causes.push(format!("the topic was made anew, so any messages that the old one had from offset {given} on are gone"));
    }
    let start = if is_anew {
        0
    } else if given < 0 {
        earliest
    } else {
        given
    };
    if start > end {
        return Err(Retry::of_source(format!(
            "{place}: offset {start} is past the partition's end at {end}"
        )));
    } else if start < earliest {
        causes.push(format!("offsets {start} to {} are gone from the broker", earliest - 1));
    }
    let first = checkpoint
        .position
        .first
        .filter(|_| !has_other_id && !is_anew)
        .or((start < earliest).then_some(start));
    let mut state = state(checkpoint)?;
    if is_anew || has_other_id {
        (state.epoch, state.is_cut_back) = (None, false);
    }
    checkpoint.position =
        Position { first, ..Position::at(start.max(earliest), Some(id.to_owned()), &state) };
    let mut loss = Entry::at(
        checkpoint.clone(),
        SOURCE_ISSUE,
        Some(format!("{place}: {}", causes.join(", and "))),
    );
    (loss.start, loss.counts[Entry::GONE]) = (start, (checkpoint.position.offset - start) as u64);
    Ok((!causes.is_empty()).then_some(loss))
}
