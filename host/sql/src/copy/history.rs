//! What is remembered of a load: its counts for the session, and its row in `load_streams`.

use std::time::Instant;

use penstock_duckdb::Table;
use penstock_pipeline::Report;
use penstock_syntax::Copy;

use crate::error::Result;
use crate::functions::COUNTS;
use crate::{Error, Session};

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
    let Report { rows, rejects, .. } = report;
    for (variable, count) in COUNTS.iter().zip([rows, rejects]) {
        session.connection.execute(&format!("SET VARIABLE {variable} = {count}"), &[])?;
    }
    let (process, statement, milliseconds) =
        (std::process::id(), session.statements, started.elapsed().as_millis());
    let start = std::time::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .saturating_sub(started.elapsed())
        .as_micros();
    let bytes = bytes.map_or("NULL".to_owned(), |bytes| bytes.to_string());
    let insert = format!(
        "INSERT INTO {}.load_streams VALUES ('{process}:' || current_connection_id(), txid_current(), {statement}, \
         nullif($1, ''), $2, $3, make_timestamptz({start}), {milliseconds}, false, {rows}, {rejects}, {bytes})",
        session.shared.catalog
    );
    let texts =
        [copy.stream_name.as_ref().map_or("", |(name, _)| name), &table.parts[1], &table.parts[2]];
    // A transaction can write to one database only.
    match table.parts[0] == session.shared.name {
        true => session.connection.execute(&insert, &texts)?,
        false => session.shared.engine.connect()?.execute(&insert, &texts)?,
    };
    Ok(())
}
