//! `vkconfig statistics`.

use std::io::Write;

use penstock_core::{Error, ErrorKind, Result, quote_text};

use super::read::{self, Filter, JsonLines, Match, where_clause};
use super::{Store, audit};
use crate::Flags;

const COLUMNS: &str = "microbatch, target_schema, target_table, source_name, source_cluster, source_partition, start_offset, \
    end_offset, end_reason, end_reason_message, partition_bytes, partition_messages, timeslice, batch_start, batch_end, \
    last_batch_duration AS source_duration, consecutive_error_count, transaction_id, frame_start, frame_end, rows_loaded, \
    rows_rejected, libraries, cut_values, rounded_values, null_values";

const FILTERS: [Filter; 5] = [
    ("microbatch", "microbatch", Match::AnyCase),
    ("cluster", "source_cluster", Match::AnyCase),
    ("source", "source_name", Match::AnyCase),
    ("target-schema", "target_schema", Match::AnyCase),
    ("target-table", "target_table", Match::AnyCase),
];

pub(super) fn run(store: &mut Store<'_>, flags: &Flags, out: &mut dyn Write) -> Result<()> {
    let mut conditions = read::conditions(flags, &FILTERS)?;
    let partitions = flags
        .numbers("partition")?
        .map(|numbers| numbers.iter().map(i64::to_string).collect::<Vec<_>>().join(", "));
    conditions.extend(partitions.map(|list| format!("source_partition IN ({list})")));
    let mut times = Vec::new();
    for (flag, operator) in [("from-timestamp", ">="), ("to-timestamp", "<")] {
        let Some(time) = flags.get(flag).map(quote_text) else { continue };
        store.query(&format!("SELECT CAST({time} AS TIMESTAMP)")).map_err(|error| {
            match error.kind {
                ErrorKind::Data => {
                    Error::invalid(format!("--{flag} must be a time such as 2026-11-06 12:52:30"))
                }
                _ => error,
            }
        })?;
        times.push(format!("frame_start {operator} TIMESTAMP {time}"));
    }
    if flags.has("audit") {
        return audit::run(store, flags, &conditions, &times, out);
    }
    let (last, dumps) = (flags.number("last", 1..=i64::MAX)?, flags.has("dump"));
    if last.is_some() && !times.is_empty() {
        return Err(Error::invalid(
            "--last cannot be used with --from-timestamp or --to-timestamp",
        ));
    }
    let mut rows =
        format!(":schema.stream_microbatch_history{}", where_clause(&[conditions, times].concat()));
    if let Some(last) = last {
        let partition = "microbatch_id, source_cluster, source_name, source_partition";
        let place = format!(
            "row_number() OVER (PARTITION BY {partition} ORDER BY batch_start DESC, offset_version DESC NULLS LAST)"
        );
        rows = format!("(SELECT *, {place} AS place FROM {rows}) AS history WHERE place <= {last}");
    }
    let sql = format!(
        "SELECT {COLUMNS} FROM {rows} ORDER BY frame_start DESC, microbatch, source_cluster, source_name, source_partition, batch_start DESC"
    );
    flags.finish("statistics")?;
    if dumps {
        return read::dump(store, &sql, out);
    }
    store
        .link
        .execute(&store.sql(&sql), &mut JsonLines { out, headings: Vec::new() }, None)
        .map(drop)
}
