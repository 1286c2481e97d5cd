//! Where a job starts to read: its stored offsets, held against what the brokers have now.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use penstock_kafka::{Cluster, Partition, Position};

use super::job::Job;
use super::shared::Level;
use super::trouble::{Attempt, Trouble};
use crate::config::Microbatch;
use crate::history::{Batch, Cursor, Entry};
use crate::store::Store;

const EARLIEST: i64 = -2;
const OF_GROUP: i64 = -3;

pub(super) fn partition(cursor: &Cursor) -> Partition {
    (cursor.source.topic.clone(), cursor.partition)
}

/// Gives cursors that are at real offsets of the present topics. What has been lost is said and
/// stored, or is a failure, as the scheduler's policy is.
pub(super) fn resolve(
    job: &Job<'_>,
    store: &mut Store<'_>,
    cluster: &Cluster,
) -> Attempt<(Vec<Cursor>, Vec<Position>)> {
    let (microbatch, cancel) = (&job.part.microbatch, Some(&job.retire));
    let mut cursors = Cursor::read(store, microbatch.id, &job.part.partitions)?;
    let ids = topic_ids(job, cluster, &cursors)?;
    let partitions: Vec<_> = cursors.iter().map(partition).collect();
    let (earliest, ends) =
        (cluster.earliest(&partitions, cancel)?, cluster.ends(&partitions, cancel)?);
    let saved = match (&microbatch.group, cursors.iter().any(|cursor| cursor.next == OF_GROUP)) {
        (Some(group), true) => cluster.saved(group, &partitions, &job.retire)?,
        (None, true) => {
            return Err(Trouble::of_source(
                "offset -3 is the consumer group's, but the microbatch has none".into(),
            ));
        }
        (_, false) => vec![None; partitions.len()],
    };

    let (mut losses, mut positions) = (Vec::new(), Vec::new());
    for (index, cursor) in cursors.iter_mut().enumerate() {
        let given =
            if cursor.next == OF_GROUP { saved[index].unwrap_or(EARLIEST) } else { cursor.next };
        let loss = place(cursor, given, &ids[&cursor.source.topic], earliest[index], ends[index])?;
        positions.push(Position {
            partition: partition(cursor),
            next: cursor.next,
            at_start: given < 0 || cursor.next == 0,
        });
        losses.extend(loss.map(|loss| (index, loss)));
    }
    let (indexes, losses): (Vec<usize>, Vec<Entry>) = losses.into_iter().unzip();
    let said = |loss: &Entry| loss.message.clone().unwrap_or_default();
    if let Some(loss) = losses.first().filter(|_| job.shared.settings().stops_on_loss) {
        return Err(Trouble::of_source(format!(
            "{}; {}",
            said(loss),
            advice(microbatch, &loss.cursor)
        )));
    } else if !losses.is_empty() {
        let batch = Batch { frame: job.shared.board.frame().times(), ..job.part.batch() };
        store.change("BEGIN")?;
        batch.write_history(store, &losses)?;
        batch.move_offsets(store, &losses)?.then_some(()).ok_or(Trouble::Stale)?;
        store.change("COMMIT")?;
    }
    for (index, loss) in indexes.into_iter().zip(&losses) {
        cursors[index].version += 1;
        job.shared.figures(microbatch, |figures| figures.gone += loss.counts[5]);
        job.event(
            Level::Error,
            &format!("{}; loading goes on from offset {}", said(loss), loss.cursor.next),
        );
    }
    Ok((cursors, positions))
}

fn advice(microbatch: &Microbatch, Cursor { source, partition, .. }: &Cursor) -> String {
    format!(
        "to go on, run `vkconfig microbatch --update --microbatch {} --source {} --partition {partition} --offset -2`",
        microbatch.name, source.topic
    )
}

fn topic_ids(
    job: &Job<'_>,
    cluster: &Cluster,
    cursors: &[Cursor],
) -> Attempt<BTreeMap<String, String>> {
    let mut ids = BTreeMap::new();
    for cursors in cursors.chunk_by(|one, other| one.source.id == other.source.id) {
        let (source, last) = (&cursors[0].source, cursors[cursors.len() - 1].partition);
        let topic = cluster.topic(&source.topic, Some(&job.retire))?;
        if topic.as_ref().is_none_or(|topic| topic.partitions != source.partitions) {
            job.shared.wants_sync.store(true, Ordering::Relaxed);
        }
        let wrong = |cause: String| {
            Trouble::of_source(format!(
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

/// Moves a cursor that is at `given` into a partition of the topic with this id. Gives what is lost.
fn place(
    cursor: &mut Cursor,
    given: i64,
    id: &str,
    earliest: i64,
    end: i64,
) -> Attempt<Option<Entry>> {
    let has_other_id = cursor
        .topic_id
        .as_ref()
        .is_some_and(|stored| stored != id && !stored.is_empty() && !id.is_empty());
    // Brokers that give no ids leave only this sign.
    let is_anew = !cursor.is_given && (has_other_id || (id.is_empty() && given > end));
    let (place, mut causes) = (cursor.place(), Vec::new());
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
        return Err(Trouble::of_source(format!(
            "{place}: offset {start} is past the partition's end at {end}"
        )));
    } else if start < earliest {
        causes.push(format!("offsets {start} to {} are gone from the broker", earliest - 1));
    }
    let first =
        cursor.first.filter(|_| !has_other_id && !is_anew).or((start < earliest).then_some(start));
    *cursor = Cursor {
        next: start.max(earliest),
        topic_id: Some(id.to_owned()),
        is_given: false,
        first,
        ..cursor.clone()
    };
    let mut loss = Entry::at(
        cursor.clone(),
        "SOURCE_ISSUE",
        Some(format!("{place}: {}", causes.join(", and "))),
    );
    (loss.start, loss.counts[5]) = (start, (cursor.next - start) as u64);
    Ok((!causes.is_empty()).then_some(loss))
}
