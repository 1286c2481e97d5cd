//! Finds where a partition has been cut back and written anew, as after the election of a replica that was behind.
//!
//! Each message has the epoch of the leader that wrote it, and epochs never fall along a partition. So a message that
//! stands before an offset which was loaded, and has a later epoch than the last one loaded, has replaced another.

use std::sync::Arc;
use std::time::{Duration, Instant};

use penstock_core::Cancel;
use penstock_dataflow::LoadError;
use rdkafka::Offset;
use rdkafka::types::RDKafkaRespErr as Code;

use crate::client::{Client, Partition};
use crate::fetch::Fetcher;

/// So many offsets are read back, since the last may be markers of transactions.
const LOOK_BACK: i64 = 4;

const WAIT: Duration = Duration::from_millis(50);
const TIMEOUT: Duration = Duration::from_secs(10);

/// See [`Streams::divergences`](penstock_dataflow::Streams::divergences).
pub(crate) fn divergences(
    client: &Client,
    read: &[(Partition, i64, i32)],
    cancel: &Cancel,
) -> Result<Vec<Option<i64>>, LoadError> {
    if read.is_empty() {
        return Ok(Vec::new());
    }
    let partitions: Vec<_> = read.iter().map(|(partition, ..)| partition.clone()).collect();
    let (earliest, ends) = (
        client.bounds(&partitions, Offset::Beginning, cancel)?,
        client.bounds(&partitions, Offset::End, cancel)?,
    );
    let range = |(index, (partition, next, epoch)): (usize, &(Partition, i64, i32))| {
        let end = ends[index].min(*next);
        Probe {
            partition: partition.clone(),
            start: (end - LOOK_BACK).max(earliest[index]),
            end,
            epoch: *epoch,
        }
    };
    let probes: Vec<_> = read.iter().enumerate().map(range).collect();
    let found = first_later(&client.another(None, probes.len())?, &probes, cancel)?;
    let search = |((probe, found), earliest): ((Probe, Option<i64>), i64)| {
        let Some(mut first) = found else { return Ok(None) };
        // No message before `low` has a later epoch, and the one at `first` has.
        let (mut low, mut high) = (earliest, first);
        while low < high {
            let middle = low.midpoint(high);
            match first_from(&client.another(None, 1)?, &probe.partition, middle, cancel)? {
                Some((offset, epoch)) if epoch > Some(probe.epoch) => {
                    (first, high) = (offset, middle)
                }
                Some((offset, _)) => low = offset + 1,
                None => high = middle,
            }
        }
        Ok(Some(first))
    };
    probes.into_iter().zip(found).zip(earliest).map(search).collect()
}

/// Some offsets of a partition, and the latest epoch that their messages should have.
struct Probe {
    partition: Partition,
    start: i64,
    end: i64,
    epoch: i32,
}

/// For each probe, the offset of a message with a later epoch.
fn first_later(
    client: &Arc<Client>,
    probes: &[Probe],
    cancel: &Cancel,
) -> Result<Vec<Option<i64>>, LoadError> {
    let open = |probe: &&Probe| probe.start < probe.end;
    let fetchers = probes
        .iter()
        .map(|probe| Fetcher::of_partition(client, &probe.partition))
        .collect::<Result<Vec<_>, _>>()?;
    client.assign(probes.iter().filter(open).map(|probe| (&probe.partition, probe.start)))?;
    let read = |(probe, mut fetcher): (&Probe, Fetcher)| {
        while open(&probe)
            && let Some((offset, epoch)) =
                next(&mut fetcher, cancel)?.filter(|(offset, _)| *offset < probe.end)
        {
            if epoch > Some(probe.epoch) {
                return Ok(Some(offset));
            }
        }
        Ok(None)
    };
    probes.iter().zip(fetchers).map(read).collect()
}

fn first_from(
    client: &Arc<Client>,
    partition: &Partition,
    offset: i64,
    cancel: &Cancel,
) -> Result<Option<(i64, Option<i32>)>, LoadError> {
    let mut fetcher = Fetcher::of_partition(client, partition)?;
    client.assign([(partition, offset)].into_iter())?;
    next(&mut fetcher, cancel)
}

/// The offset and the epoch of the next message, unless the partition ends.
fn next(fetcher: &mut Fetcher, cancel: &Cancel) -> Result<Option<(i64, Option<i32>)>, LoadError> {
    let started = Instant::now();
    while started.elapsed() < TIMEOUT && !cancel.is_set() {
        let Some(fetched) = fetcher.peek(WAIT) else { continue };
        // An error is left for the load to meet, if it concerns a message that is still to be read.
        let message = (fetched.code() == Code::RD_KAFKA_RESP_ERR_NO_ERROR)
            .then(|| (fetched.offset(), fetched.epoch()));
        fetcher.advance();
        return Ok(message);
    }
    Err(if cancel.is_set() {
        LoadError::Cancelled
    } else {
        LoadError::Unreachable(format!("no message came from {}", fetcher.client.brokers))
    })
}
