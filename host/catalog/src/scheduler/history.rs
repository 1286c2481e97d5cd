//! The offsets of each partition, and the history that accounts for every move of one.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use penstock_core::{
    Checkpoint, CheckpointTable, Place, Position, Result, quote_text, quote_value,
};

use super::config::{Microbatch, Source};
use super::statements::Statements;
use super::store::{Store, interval, number_or_null, timestamp};

/// The counts that add up over a run of offsets.
pub const COUNTS: [&str; 10] = [
    "partition_messages",
    "rows_loaded",
    "rejected_messages",
    "dropped_messages",
    "empty_messages",
    "gone_offsets",
    "cut_values",
    "rounded_values",
    "null_values",
    "filtered_rows",
];

/// A partition's row in `partition_offsets`. The token of its position is the id of its topic.
#[derive(Clone, Debug, PartialEq)]
pub struct PartitionCheckpoint {
    pub source: Source,
    pub partition: i32,
    pub position: Position,
    /// The version that the row had when it was read.
    pub version: i64,
}

fn checkpoint_table(store: &Store<'_, impl Statements + ?Sized>) -> CheckpointTable {
    CheckpointTable {
        name: format!("{}.partition_offsets", store.schema),
        key: &[
            ("microbatch_id", "BIGINT"),
            ("source_id", "BIGINT"),
            ("source_partition", "BIGINT"),
        ],
        token: "topic_id",
    }
}

fn checkpoint_key(microbatch: i64, source: &Source, partition: i32) -> Vec<String> {
    [microbatch, source.id, partition.into()].map(|number| number.to_string()).into()
}

impl PartitionCheckpoint {
    /// The checkpoints of these partitions for a microbatch, in their order. It makes those that are missing.
    pub fn read(
        store: &mut Store<'_, impl Statements + ?Sized>,
        microbatch: i64,
        partitions: &[(Source, i32)],
    ) -> Result<Vec<Self>> {
        let table = checkpoint_table(store);
        let stored =
            table.read(&microbatch.to_string(), |sql, sink| store.link.select(sql, sink))?;
        let mut stored: HashMap<_, _> =
            stored.into_iter().map(|row| (row.key, (row.position, row.version))).collect();
        let mut missing = Vec::new();
        let checkpoint = |(source, partition): &(Source, i32)| {
            let key = checkpoint_key(microbatch, source, *partition);
            let (position, version) = stored.remove(&key).unwrap_or_else(|| {
                missing.push(key);
                Default::default()
            });
            Self { source: source.clone(), partition: *partition, position, version }
        };
        let all = partitions.iter().map(checkpoint).collect();
        if !missing.is_empty() {
            store.change(&table.insert_statement(&missing))?;
        }
        Ok(all)
    }

    /// Moves checkpoints to offsets that a user has given, in the open transaction. `message` is for the history, which
    /// otherwise says what each offset was.
    pub fn reset(
        store: &mut Store<'_, impl Statements + ?Sized>,
        microbatch: &Microbatch,
        moves: impl IntoIterator<Item = (Self, i64)>,
        message: Option<&str>,
    ) -> Result<()> {
        let entry = |(mut checkpoint, offset): (Self, i64)| {
            let message = message
                .map_or(format!("the offset was {}", checkpoint.position.offset), str::to_owned);
            // With any state at all, it no longer starts from its table's checkpoint.
            let state = (checkpoint.version > 0).then(|| "{}".into());
            checkpoint.position = Position { offset, is_given: true, state, ..checkpoint.position };
            Entry::at(checkpoint, "RESET_OFFSET", Some(message))
        };
        let now = SystemTime::now();
        Batch::new(microbatch, now).advance(
            store,
            &moves.into_iter().map(entry).collect::<Vec<_>>(),
            now,
        )
    }

    /// Has the audit take the partition's history so far for that of an earlier topic, and start anew.
    pub fn close_history(
        &mut self,
        store: &mut Store<'_, impl Statements + ?Sized>,
        microbatch: i64,
    ) -> Result<()> {
        let Self { source, partition, version, .. } = self;
        for table in ["stream_microbatch_history", "expired_history"] {
            store.change(&format!(
                "UPDATE :schema.{table} SET topic_id = topic_id || ' until version {version}' WHERE microbatch_id = {microbatch} \
                 AND source_id = {} AND source_partition = {partition} AND strpos(topic_id, ' ') = 0",
                source.id
            ))?;
        }
        self.position.first = None;
        Ok(())
    }

    /// The topic and the partition.
    pub fn split(&self) -> (String, i32) {
        (self.source.topic.clone(), self.partition)
    }

    /// The partition as an input of a load.
    pub fn place(&self) -> Place {
        Place::Partition { topic: self.source.topic.clone(), partition: self.partition }
    }
}

/// One partition's row of the history.
pub struct Entry {
    /// The checkpoint as it will be. Its version is still the one that was read.
    pub checkpoint: PartitionCheckpoint,
    pub start: i64,
    pub reason: &'static str,
    pub message: Option<String>,
    pub bytes: u64,
    pub rejects: u64,
    /// In the order of [`COUNTS`].
    pub counts: [u64; COUNTS.len()],
}

impl Entry {
    /// The place of `gone_offsets` among the counts.
    pub const GONE: usize = 5;

    /// An entry that covers no offset.
    pub fn at(
        checkpoint: PartitionCheckpoint,
        reason: &'static str,
        message: Option<String>,
    ) -> Self {
        Self {
            start: checkpoint.position.offset,
            checkpoint,
            reason,
            message,
            bytes: 0,
            rejects: 0,
            counts: [0; COUNTS.len()],
        }
    }
}

/// What the rows of one load have in common.
pub struct Batch<'a> {
    pub microbatch: &'a Microbatch,
    /// Which of how many parts of the microbatch it is.
    pub part: (usize, usize),
    pub frame: (SystemTime, Option<SystemTime>),
    pub timeslice: Duration,
    pub started: SystemTime,
    pub libraries: Option<&'a str>,
    /// Set for a load that failed, and so moves no offset.
    pub failures: Option<u32>,
}

impl<'a> Batch<'a> {
    /// A batch that is outside any frame.
    pub fn new(microbatch: &'a Microbatch, started: SystemTime) -> Self {
        Self {
            microbatch,
            part: (0, 1),
            frame: (started, None),
            timeslice: Duration::ZERO,
            started,
            libraries: None,
            failures: None,
        }
    }

    /// Writes the entries, and moves each partition's checkpoint as its entry says, in the open transaction.
    /// It fails with a conflict if any has moved since it was read.
    pub fn advance(
        &self,
        store: &mut Store<'_, impl Statements + ?Sized>,
        entries: &[Entry],
        now: SystemTime,
    ) -> Result<()> {
        self.write_history(store, entries, now)?;
        let moved = |Entry { checkpoint, .. }: &Entry| Checkpoint {
            key: checkpoint_key(self.microbatch.id, &checkpoint.source, checkpoint.partition),
            position: checkpoint.position.clone(),
            version: checkpoint.version,
        };
        let table = checkpoint_table(store);
        store.link.advance(&table, &entries.iter().map(moved).collect::<Vec<_>>())
    }

    /// Writes the entries of a batch that ends `now`, and moves no checkpoint.
    pub fn write_history(
        &self,
        store: &mut Store<'_, impl Statements + ?Sized>,
        entries: &[Entry],
        now: SystemTime,
    ) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let row = |Entry { checkpoint, start, reason, message, bytes, rejects, counts }: &Entry| {
            let PartitionCheckpoint { source, partition, position, version } = checkpoint;
            let Position { offset: next, token: topic_id, .. } = position;
            let end = if *next < 0 { *next } else { next - 1 };
            let version = self.failures.is_none().then_some(version + 1);
            let texts = [
                Some(&*source.topic),
                Some(&source.cluster),
                Some(reason),
                message.as_deref(),
                topic_id.as_deref(),
            ];
            format!(
                "({}, {}, {partition}, {start}, {end}, {}, {bytes}, {rejects}, {})",
                texts.map(quote_value).join(", "),
                source.id,
                number_or_null(version),
                counts.map(|count| count.to_string()).join(", ")
            )
        };
        let Self {
            microbatch: Microbatch { id, name, target, .. },
            part: (part, parts),
            frame,
            timeslice,
            started,
            libraries,
            failures,
        } = self;
        let shared = [
            ("microbatch_id", id.to_string()),
            ("microbatch", quote_text(name)),
            ("target_schema", quote_text(&target[0])),
            ("target_table", quote_text(&target[1])),
            ("timeslice", interval(*timeslice)),
            ("batch_start", timestamp(*started)),
            ("batch_end", timestamp(now)),
            ("last_batch_duration", interval(now.duration_since(*started).unwrap_or_default())),
            ("last_batch_parallelism", parts.to_string()),
            ("microbatch_sub_id", part.to_string()),
            ("consecutive_error_count", number_or_null(*failures)),
            ("transaction_id", "txid_current()".into()),
            ("frame_start", timestamp(frame.0)),
            ("frame_end", frame.1.map_or("NULL".into(), timestamp)),
            ("libraries", quote_value(*libraries)),
        ];
        let (columns, values): (Vec<_>, Vec<_>) = shared.into_iter().unzip();
        let insert = format!(
            "INSERT INTO :schema.stream_microbatch_history (source_name, source_cluster, end_reason, end_reason_message, topic_id, \
             source_id, source_partition, start_offset, end_offset, offset_version, partition_bytes, rows_rejected, {}, {}) \
             SELECT *, {} FROM (VALUES {}) AS entries",
            COUNTS.join(", "),
            columns.join(", "),
            values.join(", "),
            entries.iter().map(row).collect::<Vec<_>>().join(", ")
        );
        store.change(&insert).map(drop)
    }
}

/// A query with the columns of `expired_history`: the unbroken runs of offsets in the history that
/// meets a condition and, if `has_expired`, in that table.
pub fn offset_runs(condition: &str, has_expired: bool) -> String {
    const KEY: &str = "microbatch_id, source_id, source_partition, topic_id";
    let (counts, sums) = (
        COUNTS.join(", "),
        COUNTS.map(|count| format!("sum({count})::BIGINT AS {count}")).join(", "),
    );
    format!(
        "SELECT {KEY}, min(offset_version) AS offset_version, min(start_offset) AS start_offset, max(end_offset) AS end_offset, {sums} FROM (\
         SELECT *, sum(starts) OVER (PARTITION BY {KEY} ORDER BY offset_version, starts ROWS UNBOUNDED PRECEDING) AS run FROM (\
         SELECT *, CASE WHEN lag(end_offset) OVER (PARTITION BY {KEY} ORDER BY offset_version) + 1 = start_offset THEN 0 ELSE 1 END AS starts FROM (\
         SELECT {KEY}, offset_version, start_offset, end_offset, {counts} FROM :schema.stream_microbatch_history \
         WHERE end_offset >= start_offset AND start_offset >= 0 AND {condition} \
         UNION ALL SELECT * FROM :schema.expired_history WHERE {has_expired}) AS ranges) AS marked) AS numbered GROUP BY {KEY}, run"
    )
}

/// Deletes the history and the events before a time, and keeps what the audit needs of them.
pub fn expire_history(
    store: &mut Store<'_, impl Statements + ?Sized>,
    before: SystemTime,
) -> Result<()> {
    let before = timestamp(before);
    let is_old = format!("batch_end < {before}");
    store.atomically(|store| {
        store.change(&format!("DELETE FROM :schema.stream_events WHERE event_time < {before}"))?;
        if store.find("stream_microbatch_history", &is_old)?.is_none() {
            return Ok(());
        }
        // The new runs are told from the old by the sign of their version, until the old are gone.
        store.change(&format!(
            "INSERT INTO :schema.expired_history SELECT microbatch_id, source_id, source_partition, topic_id, \
             -offset_version, start_offset, end_offset, {} FROM ({}) AS runs",
            COUNTS.join(", "),
            offset_runs(&is_old, true)
        ))?;
        store.change("DELETE FROM :schema.expired_history WHERE offset_version > 0")?;
        store.change("UPDATE :schema.expired_history SET offset_version = -offset_version")?;
        store.change(&format!("DELETE FROM :schema.stream_microbatch_history WHERE {is_old}")).map(drop)
    })
}

/// Makes the offsets anew from the last that the history says of each partition.
pub fn restore_offsets(store: &mut Store<'_, impl Statements + ?Sized>) -> Result<u64> {
    store.change(
        "INSERT INTO :schema.partition_offsets \
         (microbatch_id, source_id, source_partition, next_offset, offset_version, topic_id, is_given, first_offset) \
         SELECT microbatch_id, source_id, source_partition, CASE WHEN start_offset < 0 THEN start_offset ELSE end_offset + 1 END, \
                offset_version, topic_id, is_given, NULL FROM (\
         SELECT *, row_number() OVER (PARTITION BY microbatch_id, source_id, source_partition ORDER BY offset_version DESC) AS place FROM (\
         SELECT microbatch_id, source_id, source_partition, start_offset, end_offset, offset_version, topic_id, \
                end_reason = 'RESET_OFFSET' AS is_given FROM :schema.stream_microbatch_history WHERE offset_version IS NOT NULL \
         UNION ALL SELECT microbatch_id, source_id, source_partition, start_offset, end_offset, offset_version, topic_id, false \
         FROM :schema.expired_history) AS entries) AS placed WHERE place = 1",
    )
}
