//! `vkconfig statistics --audit`: the history must cover each partition's offsets once, from the
//! first that was read to the one that is stored.

use std::collections::BTreeMap;
use std::io::Write;

use penstock_catalog::scheduler::{COUNTS, MICROBATCHES, Record, offset_runs};
use penstock_core::{Error, Result};
use serde_json::{Value, json};

use super::Store;
use super::read::{self, where_clause};
use super::status::acknowledgement;
use crate::Flags;

/// The most faults that the error names.
const MOST_NAMED: usize = 10;

/// The first and the last offset.
type Range = [i64; 2];

/// `conditions` choose partitions, and `times` rows of their history.
pub(super) fn run(
    store: &mut Store<'_>,
    flags: &Flags,
    conditions: &[String],
    times: &[String],
    out: &mut dyn Write,
) -> Result<()> {
    let (has_start, has_end) = (!flags.has("from-timestamp"), !flags.has("to-timestamp"));
    let in_time = times.iter().fold("true".to_owned(), |all, time| format!("{all} AND {time}"));
    let (runs, dumps) = (
        format!("{} ORDER BY offset_version", offset_runs(&in_time, has_start)),
        flags.has("dump"),
    );
    flags.finish("--audit")?;
    if dumps {
        return read::dump(store, &runs, out);
    }
    let partitions = format!(
        "SELECT * FROM (SELECT offsets.*, microbatches.microbatch, loss, sources.source AS source_name, clusters.cluster AS source_cluster, \
         target_schema, target_table FROM {MICROBATCHES} JOIN :schema.partition_offsets AS offsets \
         ON microbatch_id = microbatches.id AND source_id = sources.id) AS partitions{} ORDER BY microbatch, source_name, source_partition",
        where_clause(conditions)
    );
    let resets = format!(
        "SELECT * FROM :schema.stream_microbatch_history WHERE end_reason = 'RESET_OFFSET' AND offset_version > 1 AND {in_time}"
    );
    let [partitions, runs, resets] = store.atomically(|store| {
        Ok([store.records(&partitions)?, store.records(&runs)?, store.records(&resets)?])
    })?;
    let key = |row: &Record| {
        ["microbatch_id", "source_id", "source_partition"].map(|column| row.number(column))
    };
    let mut runs_of: BTreeMap<_, Vec<Record>> = BTreeMap::new();
    runs.into_iter().for_each(|run| runs_of.entry(key(&run)).or_default().push(run));

    let mut faults = Vec::new();
    for partition in &partitions {
        let all = runs_of.remove(&key(partition)).unwrap_or_default();
        let mut topics: Vec<_> =
            all.iter().chain([partition]).map(|row| row.get("topic_id")).collect();
        topics.dedup();
        for topic in topics {
            let runs: Vec<&Record> =
                all.iter().filter(|run| run.get("topic_id") == topic).collect();
            let stored = |column: &str, is_wanted: bool| {
                partition.optional_number(column).filter(|&offset| {
                    offset >= 0 && is_wanted && topic == partition.get("topic_id")
                })
            };
            let ranges: Vec<Range> = runs
                .iter()
                .map(|run| [run.number("start_offset"), run.number("end_offset")])
                .collect();
            let (gaps, overlaps) =
                compare(&ranges, stored("first_offset", has_start), stored("next_offset", has_end));
            let line = read::object(account(partition, topic, &runs, &gaps, &overlaps).into_iter());
            read::written(writeln!(out, "{line}"))?;

            let reset = resets.iter().rfind(|reset| key(reset) == key(partition));
            let cause = reset
                .map(|reset| format!(" (its offset was reset at {})", reset.text("batch_start")))
                .unwrap_or_default();
            let [microbatch, source, number] = ["microbatch", "source_name", "source_partition"]
                .map(|column| partition.text(column));
            let kinds = gaps
                .iter()
                .map(|range| ("a gap", range))
                .chain(overlaps.iter().map(|range| ("an overlap", range)));
            faults.extend(kinds.map(|(kind, [first, last])| {
                format!("\n  microbatch {microbatch}, topic {source}, partition {number}: {kind} at offsets {first} to {last}{cause}")
            }));
        }
    }
    let mut losses: Vec<_> = partitions
        .iter()
        .filter_map(|row| Some((row.text("microbatch"), row.get("loss")?)))
        .collect();
    losses.dedup();
    faults.extend(losses.iter().map(|(name, loss)| {
        format!(
            "\n  microbatch {name}: {}; {}",
            loss.replace('\n', "; "),
            acknowledgement(&store.name, name)
        )
    }));
    let more =
        (faults.len() > MOST_NAMED).then(|| format!("\n  and {} more", faults.len() - MOST_NAMED));
    match faults.is_empty() {
        true => Ok(()),
        false => Err(Error::invalid(format!(
            "the audit has failed:{}",
            faults.into_iter().take(MOST_NAMED).chain(more).collect::<String>()
        ))),
    }
}

/// The offsets from `first` up to `next` that no range covers, and those that two do. Ranges past
/// `next` count as covered twice, since they will be read again.
fn compare(ranges: &[Range], first: Option<i64>, next: Option<i64>) -> (Vec<Range>, Vec<Range>) {
    let mut ranges = ranges.to_vec();
    ranges.extend(next.map(|next| [next, i64::MAX - 1]));
    ranges.sort_unstable();
    let (mut gaps, mut overlaps, mut reached) = (Vec::new(), Vec::new(), None);
    for [start, end] in ranges {
        match reached.or(first.filter(|&first| first < start)) {
            Some(reached) if reached < start => gaps.push([reached, start - 1]),
            Some(reached) if reached > start => overlaps.push([start, end.min(reached - 1)]),
            _ => {}
        }
        reached = reached.max(Some(end + 1));
    }
    (gaps, overlaps)
}

fn account(
    partition: &Record,
    topic: Option<&str>,
    runs: &[&Record],
    gaps: &[Range],
    overlaps: &[Range],
) -> Vec<(&'static str, Value)> {
    let values = |column: &'static str| runs.iter().map(move |run| run.number(column));
    let [messages, rows, rejected, dropped, empty, gone, cut, rounded, nulls, filtered] =
        COUNTS.map(|column| values(column).sum::<i64>());
    let offsets =
        values("end_offset").sum::<i64>() - values("start_offset").sum::<i64>() + runs.len() as i64;
    let mut members = ["microbatch", "source_name", "source_cluster"]
        .map(|column| (column, json!(partition.text(column))))
        .to_vec();
    members.extend([
        ("source_partition", json!(partition.number("source_partition"))),
        ("topic_id", json!(topic)),
        ("first_offset", json!(values("start_offset").min())),
        ("last_offset", json!(values("end_offset").max())),
        ("loaded", json!((messages - rejected - dropped - empty - filtered).max(0))),
        ("rejected", json!(rejected)),
        ("dropped", json!(dropped)),
        ("empty", json!(empty)),
        ("filtered", json!(filtered)),
        ("gone", json!(gone)),
        ("no_message", json!(offsets - messages - gone)),
        ("rows", json!(rows)),
        ("cut_values", json!(cut)),
        ("rounded_values", json!(rounded)),
        ("null_values", json!(nulls)),
        ("gaps", json!(gaps)),
        ("overlaps", json!(overlaps)),
    ]);
    members
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_is_found_at_the_start_in_the_middle_and_at_the_end() {
        assert_eq!(compare(&[[0, 4], [5, 9]], Some(0), Some(10)), (vec![], vec![]));
        assert_eq!(
            compare(&[[2, 4], [6, 7]], Some(0), Some(10)),
            (vec![[0, 1], [5, 5], [8, 9]], vec![])
        );
        assert_eq!(compare(&[[0, 6], [3, 9]], Some(0), Some(8)), (vec![], vec![[3, 6], [8, 9]]));
        assert_eq!(compare(&[], Some(3), Some(5)), (vec![[3, 4]], vec![]));
        assert_eq!(compare(&[], None, Some(5)), (vec![], vec![]));
    }
}
