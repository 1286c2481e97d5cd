//! `vkconfig microbatch --offset`.

use penstock_catalog::scheduler::{Microbatch, PartitionCheckpoint, Source};
use penstock_core::{Error, Result};
use penstock_dataflow::Streams;

use super::{Store, ToolCall};

/// Does nothing unless the flag is given. A running scheduler follows from its next frame.
pub(super) fn reset(
    store: &mut Store<'_>,
    call: &ToolCall<'_>,
    microbatch: &Microbatch,
) -> Result<()> {
    let flags = call.flags;
    let Some(mut offsets) = flags.numbers("offset")? else { return Ok(()) };
    let (topic, cluster, numbers) =
        (flags.get("source"), flags.get("cluster"), flags.numbers("partition")?);
    let is_meant = |source: &&Source| {
        topic.is_none_or(|topic| topic == source.topic)
            && cluster.is_none_or(|name| name.eq_ignore_ascii_case(&source.cluster))
    };
    let (sources, is_for_all) = (
        microbatch.sources.iter().filter(is_meant).collect::<Vec<_>>(),
        matches!(offsets[..], [..0]),
    );
    if offsets.iter().any(|offset| !matches!(offset, 0..|-2| -3)) {
        return Err(Error::invalid(
            "an offset is 0 or more, -2 (the earliest) or -3 (the consumer group's)",
        ));
    } else if offsets.contains(&-3) && microbatch.group.is_none() {
        return Err(Error::invalid(
            "offset -3 is the consumer group's, but the microbatch has none",
        ));
    } else if sources.is_empty() {
        return Err(Error::invalid(format!(
            "microbatch {} has no such source for --offset",
            microbatch.name
        )));
    } else if sources.len() > 1 && (!is_for_all || numbers.is_some()) {
        return Err(Error::invalid(format!(
            "microbatch {} has several sources; --source names the one for --offset",
            microbatch.name
        )));
    }

    let mut partitions: Vec<(Source, i32)> = Vec::new();
    for source in sources {
        for number in numbers.clone().unwrap_or_else(|| (0..source.partitions.into()).collect()) {
            if !(0..source.partitions.into()).contains(&number) {
                return Err(Error::invalid(format!(
                    "source {} has no partition {number}",
                    source.topic
                )));
            } else if numbers.iter().flatten().filter(|&&other| other == number).count() > 1 {
                return Err(Error::invalid(format!("--partition names {number} twice")));
            }
            partitions.push((source.clone(), number as i32));
        }
    }
    if is_for_all {
        offsets = vec![offsets[0]; partitions.len()];
    } else if offsets.len() != partitions.len() {
        return Err(Error::invalid(format!(
            "--offset needs one value for each of {} partitions, but has {}",
            partitions.len(),
            offsets.len()
        )));
    }
    if offsets.iter().any(|&offset| offset >= 0) {
        call.validate(|| check(call, &partitions, &offsets))?;
    }
    set(store, microbatch, &partitions, &offsets, None)
}

fn check(call: &ToolCall<'_>, partitions: &[(Source, i32)], offsets: &[i64]) -> Result<()> {
    let Source { topic, cluster, hosts, .. } = &partitions[0].0;
    let (cluster, named) = (
        call.cluster(cluster, hosts)?,
        partitions.iter().map(|(_, number)| (topic.clone(), *number)).collect::<Vec<_>>(),
    );
    let earliest = cluster.earliest(&named, Some(&call.cancel))?;
    let ends = cluster.ends(&named, Some(&call.cancel))?;
    let wrong = (0..offsets.len()).find(|&index| {
        offsets[index] >= 0 && !(earliest[index]..=ends[index]).contains(&offsets[index])
    });
    wrong.map_or(Ok(()), |index| {
        let (number, offset, first, end) = (named[index].1, offsets[index], earliest[index], ends[index]);
        Err(Error::invalid(format!("topic {topic}, partition {number}: offset {offset} is not from {first} to {end}, as the broker's are")))
    })
}

/// `message` is for the history, which otherwise says what each offset was.
pub(super) fn set(
    store: &mut Store<'_>,
    microbatch: &Microbatch,
    partitions: &[(Source, i32)],
    offsets: &[i64],
    message: Option<&str>,
) -> Result<()> {
    let checkpoints = PartitionCheckpoint::read(store, microbatch.id, partitions)?;
    PartitionCheckpoint::reset(
        store,
        microbatch,
        checkpoints.into_iter().zip(offsets.iter().copied()),
        message,
    )
}
