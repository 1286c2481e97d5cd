//! The offsets of each partition, and the history that accounts for every move of one.

use std::time::{Duration, SystemTime};

use penstock_syntax::{quote_text, quote_value};

use crate::Result;
use crate::config::{Microbatch, Source};
use crate::store::{Store, interval, number_or_null, timestamp};

/// The counts that add up over a run of offsets.
pub(crate) const COUNTS: [&str; 9] = [
    "partition_messages",
    "rows_loaded",
    "rejected_messages",
    "dropped_messages",
    "empty_messages",
    "gone_offsets",
    "cut_values",
    "rounded_values",
    "null_values",
];

/// A partition's row in `partition_offsets`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cursor {
    pub source: Source,
    pub partition: i32,
    pub next: i64,
    pub version: i64,
    pub topic_id: Option<String>,
    pub is_given: bool,
    pub first: Option<i64>,
}

impl Cursor {
    /// Makes the rows that are missing, so that every later write is an update, which conflicts
    /// with any other.
    pub(crate) fn read(
        store: &mut Store<'_>,
        microbatch: i64,
        partitions: &[(Source, i32)],
    ) -> Result<Vec<Self>> {
        let mut rows = store.records(&format!(
            "SELECT * FROM :schema.partition_offsets WHERE microbatch_id = {microbatch}"
        ))?;
        rows.sort_by_cached_key(|row| (row.number("source_id"), row.number("source_partition")));
        let (mut cursors, mut missing) = (Vec::new(), Vec::new());
        for (source, partition) in partitions.iter().cloned() {
            let key = (source.id, i64::from(partition));
            let row = rows.binary_search_by_key(&key, |row| {
                (row.number("source_id"), row.number("source_partition"))
            });
            let mut cursor = Self {
                source,
                partition,
                next: -2,
                version: 0,
                topic_id: None,
                is_given: true,
                first: None,
            };
            match row.map(|index| &rows[index]) {
                Ok(row) => {
                    (cursor.next, cursor.version) =
                        (row.number("next_offset"), row.number("offset_version"));
                    (cursor.topic_id, cursor.is_given) =
                        (row.get("topic_id").map(Into::into), row.is("is_given"));
                    cursor.first = row.optional_number("first_offset");
                }
                Err(_) => missing.push(format!("({microbatch}, {}, {partition})", key.0)),
            }
            cursors.push(cursor);
        }
        if !missing.is_empty() {
            let columns = "microbatch_id, source_id, source_partition";
            store.change(&format!(
                "INSERT INTO :schema.partition_offsets ({columns}) VALUES {} ON CONFLICT DO NOTHING",
                missing.join(", ")
            ))?;
        }
        Ok(cursors)
    }

    pub(crate) fn place(&self) -> String {
        format!("topic {}, partition {}", self.source.topic, self.partition)
    }
}

/// One partition's row of the history.
pub(crate) struct Entry {
    /// As it will be. Its version is still the one that was read.
    pub cursor: Cursor,
    pub start: i64,
    pub reason: &'static str,
    pub message: Option<String>,
    pub bytes: u64,
    pub rejects: u64,
    /// In the order of [`COUNTS`].
    pub counts: [u64; COUNTS.len()],
}

impl Entry {
    /// One that covers no offset.
    pub(crate) fn at(cursor: Cursor, reason: &'static str, message: Option<String>) -> Self {
        Self {
            start: cursor.next,
            cursor,
            reason,
            message,
            bytes: 0,
            rejects: 0,
            counts: [0; COUNTS.len()],
        }
    }
}

/// What the rows of one load have in common.
pub(crate) struct Batch<'a> {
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
    /// One that starts now, outside any frame.
    pub(crate) fn now(microbatch: &'a Microbatch) -> Self {
        let started = SystemTime::now();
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

    pub(crate) fn write_history(&self, store: &mut Store<'_>, entries: &[Entry]) -> Result<()> {
        let row = |Entry { cursor, start, reason, message, bytes, rejects, counts }: &Entry| {
            let Cursor { source, partition, next, version, topic_id, .. } = cursor;
            let (end, version) = (
                if *next < 0 { *next } else { next - 1 },
                self.failures.is_none().then_some(version + 1),
            );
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
        let now = SystemTime::now();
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

    /// The compare-and-set. It says whether every row was as it had been read; if not, roll back.
    pub(crate) fn move_offsets(&self, store: &mut Store<'_>, entries: &[Entry]) -> Result<bool> {
        let row = |Entry {
                       cursor:
                           Cursor { source, partition, next, version, topic_id, is_given, first },
                       ..
                   }: &Entry| {
            let (topic_id, first) = (quote_value(topic_id.as_deref()), number_or_null(*first));
            format!(
                "({}, {partition}, {version}, {next}, {topic_id}, {is_given}, {first})",
                source.id
            )
        };
        let changed = store.change(&format!(
            "UPDATE :schema.partition_offsets SET next_offset = moved.next, offset_version = offset_version + 1, \
                    topic_id = moved.topic, is_given = moved.given, first_offset = moved.start \
             FROM (VALUES {}) AS moved (source, part, version, next, topic, given, start) \
             WHERE microbatch_id = {} AND source_id = moved.source AND source_partition = moved.part AND offset_version = moved.version",
            entries.iter().map(row).collect::<Vec<_>>().join(", "),
            self.microbatch.id
        ))?;
        Ok(changed == entries.len() as u64)
    }
}

/// A query with the columns of `expired_history`: the unbroken runs of offsets in the history that
/// meets a condition and, if `has_expired`, in that table.
pub(crate) fn runs(condition: &str, has_expired: bool) -> String {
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

/// Deletes old history and events, and keeps what the audit needs of them.
pub(crate) fn expire(store: &mut Store<'_>, retention: Duration) -> Result<()> {
    let before =
        timestamp(SystemTime::now().checked_sub(retention).unwrap_or(SystemTime::UNIX_EPOCH));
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
            runs(&is_old, true)
        ))?;
        store.change("DELETE FROM :schema.expired_history WHERE offset_version > 0")?;
        store.change("UPDATE :schema.expired_history SET offset_version = -offset_version")?;
        store.change(&format!("DELETE FROM :schema.stream_microbatch_history WHERE {is_old}")).map(drop)
    })
}

/// Makes the offsets anew from the last that the history says of each partition.
pub(crate) fn restore_offsets(store: &mut Store<'_>) -> Result<u64> {
    store.change(
        "INSERT INTO :schema.partition_offsets \
         SELECT microbatch_id, source_id, source_partition, CASE WHEN start_offset < 0 THEN start_offset ELSE end_offset + 1 END, \
                offset_version, topic_id, is_given, NULL FROM (\
         SELECT *, row_number() OVER (PARTITION BY microbatch_id, source_id, source_partition ORDER BY offset_version DESC) AS place FROM (\
         SELECT microbatch_id, source_id, source_partition, start_offset, end_offset, offset_version, topic_id, \
                end_reason = 'RESET_OFFSET' AS is_given FROM :schema.stream_microbatch_history WHERE offset_version IS NOT NULL \
         UNION ALL SELECT microbatch_id, source_id, source_partition, start_offset, end_offset, offset_version, topic_id, false \
         FROM :schema.expired_history) AS entries) AS placed WHERE place = 1",
    )
}
