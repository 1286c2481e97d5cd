//! What is remembered of a load: its counts for the session, and its row in `load_streams`.

use std::time::{Instant, SystemTime};

use penstock_core::Changes;
use penstock_dataflow::Report;
use penstock_duckdb::Table;
use penstock_syntax::{Copy, quote_text};

use crate::error::Result;
use crate::functions::COUNTS;
use crate::{Error, Session, show_time};

const MAX_NAME_BYTES: usize = 128;

pub(super) fn check_name(copy: &Copy) -> Result<()> {
    let long = copy.stream_name.as_ref().filter(|(name, _)| name.len() > MAX_NAME_BYTES);
    long.map_or(Ok(()), |(_, at)| {
        Err(Error::at(*at, format!("a STREAM NAME has at most {MAX_NAME_BYTES} bytes")))
    })
}

pub(super) fn record(
    session: &Session,
    copy: &Copy,
    table: &Table,
    report: &Report,
    bytes: Option<u64>,
    started: Instant,
) -> Result<()> {
    let Report { rows, rejects, changes: Changes { cut, rounded, null }, .. } = report;
    let connection = &session.connection;
    for (variable, count) in COUNTS.iter().zip([rows, rejects]) {
        let set = connection.spell("SET VARIABLE ", "SET penstock.");
        connection.execute(&format!("{set}{variable} = {count}"), &[])?;
    }
    let (statement, milliseconds) = (session.statements, started.elapsed().as_millis());
    let start = quote_text(&show_time(SystemTime::now() - started.elapsed()));
    let bytes = bytes.map_or("NULL".to_owned(), |bytes| bytes.to_string());
    let insert = format!(
        "INSERT INTO {}.load_streams (session_id, transaction_id, statement_id, stream_name, \
         schema_name, table_name, load_start, load_duration_ms, is_executing, accepted_row_count, \
         rejected_row_count, input_file_size_bytes, cut_value_count, rounded_value_count, null_value_count) \
         VALUES ($4, txid_current(), {statement}, nullif($1, ''), $2, $3, {start}, {milliseconds}, false, \
         {rows}, {rejects}, {bytes}, {cut}, {rounded}, {null})",
        session.shared.catalog
    );
    let stream = copy.stream_name.as_ref().map_or("", |(name, _)| name);
    let texts = [stream, &table.parts[1], &table.parts[2], &session.handle.id];
    // A transaction can write to one database only.
    match table.parts[0] == session.shared.name {
        true => connection.execute(&insert, &texts)?,
        false => session.shared.engine.connect()?.execute(&insert, &texts)?,
    };
    Ok(())
}
