//! Where a job starts to read: its stored offsets, held against what the brokers have now.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use penstock_catalog::scheduler::{
    Batch, Entry, Microbatch, PartitionCheckpoint, Statements, Store,
};
use penstock_core::Position;
use penstock_dataflow::{Start, Streams};
use penstock_session::Session;

use super::Job;
use crate::retry::{Attempt, Retry, SOURCE_ISSUE};
use crate::shared::Level;

/// Gives checkpoints that are at real offsets of the present topics. What has been lost is said and
/// stored, or is a failure, as the scheduler's policy is.
pub(super) fn resolve(
    job: &Job<'_>,
    store: &mut Store<'_, Session>,
    streams: &dyn Streams,
) -> Attempt<(Vec<PartitionCheckpoint>, Vec<Start>)> {
    let (microbatch, cancel) = (&job.part.microbatch, Some(&job.retire));
    let mut checkpoints = PartitionCheckpoint::read(store, microbatch.id, &job.part.partitions)?;
    let ids = topic_ids(job, streams, &checkpoints)?;
    let partitions: Vec<_> = checkpoints.iter().map(PartitionCheckpoint::split).collect();
    let (earliest, ends) =
        (streams.earliest(&partitions, cancel)?, streams.ends(&partitions, cancel)?);
    let saved = match (
        &microbatch.group,
        checkpoints.iter().any(|checkpoint| checkpoint.position.offset == Position::ACKNOWLEDGED),
    ) {
        (Some(group), true) => streams.acknowledged(group, &partitions, &job.retire)?,
        (None, true) => {
            return Err(Retry::of_source(
                "offset -3 is the consumer group's, but the microbatch has none".into(),
            ));
        }
        (_, false) => vec![None; partitions.len()],
    };

    let (mut losses, mut starts) = (Vec::new(), Vec::new());
    for (index, checkpoint) in checkpoints.iter_mut().enumerate() {
        let given = if checkpoint.position.offset == Position::ACKNOWLEDGED {
            saved[index].unwrap_or(Position::EARLIEST)
        } else {
            checkpoint.position.offset
        };
        let loss =
            place(checkpoint, given, &ids[&checkpoint.source.topic], earliest[index], ends[index])?;
        starts.push(Start {
            split: checkpoint.split(),
            next: checkpoint.position.offset,
            is_first: given < 0 || checkpoint.position.offset == 0,
        });
        losses.extend(loss.map(|loss| (index, loss)));
    }
    let (indexes, losses): (Vec<usize>, Vec<Entry>) = losses.into_iter().unzip();
    let said = |loss: &Entry| loss.message.clone().unwrap_or_default();
    if let Some(loss) = losses.first().filter(|_| job.shared.settings().stops_on_loss) {
        return Err(Retry::of_source(format!(
            "{}; {}",
            said(loss),
            advice(microbatch, &loss.checkpoint)
        )));
    } else if !losses.is_empty() {
        let now = job.shared.clock().date();
        let batch = Batch { frame: job.shared.board.frame().times(), ..job.part.batch(now) };
        Statements::begin(store.link, "BEGIN")?;
        batch.advance(store, &losses, now)?;
        Statements::commit(store.link)?;
    }
    for (index, loss) in indexes.into_iter().zip(&losses) {
        checkpoints[index].version += 1;
        job.shared.figures(microbatch, |figures| figures.gone += loss.counts[Entry::GONE]);
        job.event(
            Level::Error,
            &format!(
                "{}; loading goes on from offset {}",
                said(loss),
                loss.checkpoint.position.offset
            ),
        );
    }
    Ok((checkpoints, starts))
}

fn advice(
    microbatch: &Microbatch,
    PartitionCheckpoint { source, partition, .. }: &PartitionCheckpoint,
) -> String {
    format!(
        "to go on, run `vkconfig microbatch --update --microbatch {} --source {} --partition {partition} --offset -2`",
        microbatch.name, source.topic
    )
}

fn topic_ids(
    job: &Job<'_>,
    streams: &dyn Streams,
    checkpoints: &[PartitionCheckpoint],
) -> Attempt<BTreeMap<String, String>> {
    let mut ids = BTreeMap::new();
    for checkpoints in checkpoints.chunk_by(|one, other| one.source.id == other.source.id) {
        let (source, last) = (&checkpoints[0].source, checkpoints[checkpoints.len() - 1].partition);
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
            Some(topic) if last < topic.partitions => ids.insert(source.topic.clone(), topic.id),
            Some(_) => {
                return Err(wrong(format!(
                    "has no partition {last}; `vkconfig sync` corrects the source"
                )));
            }
            None => return Err(wrong("does not exist".into())),
        };
    }
    Ok(ids)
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
    checkpoint.position = Position {
        offset: start.max(earliest),
        token: Some(id.to_owned()),
        is_given: false,
        first,
    };
    let mut loss = Entry::at(
        checkpoint.clone(),
        SOURCE_ISSUE,
        Some(format!("{place}: {}", causes.join(", and "))),
    );
    (loss.start, loss.counts[Entry::GONE]) = (start, (checkpoint.position.offset - start) as u64);
    Ok((!causes.is_empty()).then_some(loss))
}
