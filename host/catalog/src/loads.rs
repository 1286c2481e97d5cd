//! The history of loads, which `load_streams` shows.

use std::time::{Duration, SystemTime};

use penstock_core::{Changes, Result, Table, quote_text, show_time};

use crate::Catalog;

/// The most bytes of a load's `STREAM NAME`.
pub const MAX_STREAM_NAME_BYTES: usize = 128;

/// A load that has ended well.
pub struct LoadRecord<'a> {
    pub session_id: &'a str,
    /// The load's number among the statements of its session.
    pub statement: u64,
    pub stream_name: Option<&'a str>,
    pub table: &'a Table,
    pub duration: Duration,
    pub rows: u64,
    pub rejects: u64,
    pub changes: Changes,
    /// The size of its files.
    pub bytes: Option<u64>,
}

/// Adds the row of a load that ends now.
pub fn add(catalog: Catalog<'_>, load: &LoadRecord<'_>) -> Result<()> {
    let LoadRecord {
        statement,
        duration,
        rows,
        rejects,
        changes: Changes { cut, rounded, null },
        ..
    } = load;
    let sql = format!(
        "INSERT INTO {} (session_id, transaction_id, statement_id, stream_name, \
         schema_name, table_name, load_start, load_duration_ms, is_executing, accepted_row_count, \
         rejected_row_count, input_file_size_bytes, cut_value_count, rounded_value_count, null_value_count) \
         VALUES ($1, txid_current(), {statement}, nullif($2, ''), $3, $4, {}, {}, false, \
         {rows}, {rejects}, {}, {cut}, {rounded}, {null})",
        catalog.table("load_streams"),
        quote_text(&show_time(SystemTime::now() - *duration)),
        duration.as_millis(),
        load.bytes.map_or("NULL".to_owned(), |bytes| bytes.to_string())
    );
    let mut parts = load.table.parts.iter().rev().map(String::as_str);
    let [name, schema] = [(); 2].map(|()| parts.next().unwrap_or_default());
    catalog
        .database
        .execute(&sql, &[load.session_id, load.stream_name.unwrap_or_default(), schema, name])
        .map(drop)
}
