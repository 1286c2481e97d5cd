//! Identity columns. In DuckDB each has a sequence of its own, which goes when no default names it.

use std::hash::{BuildHasher, RandomState};

use penstock_duckdb::IDENTITY_MARK as MARK;
use penstock_syntax::{Name, quote_qualified, quote_text};

use crate::connection::Connection;
use crate::error::Result;

/// Makes a sequence beside the table, and gives the type and the default of its column.
pub(crate) fn create(
    connection: &Connection,
    table: &Name,
    is_temporary: bool,
    start: u64,
    increment: u64,
) -> Result<String> {
    if connection.is_postgres() {
        return Ok(format!(
            "BIGINT GENERATED ALWAYS AS IDENTITY (MINVALUE 0 START {start} INCREMENT {increment})"
        ));
    }
    let name = format!("s{:08x}{MARK}", RandomState::new().hash_one(()) as u32);
    let beside = table.parts[..table.parts.len() - 1].iter().cloned();
    let sequence = quote_qualified(&beside.chain([name.clone()]).collect::<Vec<_>>());
    let kind = if is_temporary { "TEMP " } else { "" };
    connection.execute(
        &format!("CREATE {kind}SEQUENCE {sequence} MINVALUE 0 START {start} INCREMENT {increment}"),
        &[],
    )?;
    Ok(format!("BIGINT NOT NULL DEFAULT nextval({})", quote_text(&name)))
}

pub(crate) fn drop_unused(connection: &Connection) -> Result<()> {
    if connection.is_postgres() {
        return Ok(());
    }
    let sequences = connection.rows(
        "SELECT database_name, schema_name, sequence_name FROM duckdb_sequences() WHERE ends_with(sequence_name, $1)",
        &[MARK],
    )?;
    if sequences.is_empty() {
        return Ok(());
    }
    let defaults =
        connection.value("SELECT string_agg(column_default) FROM duckdb_columns()", &[])?;
    for parts in sequences {
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        if !defaults.contains(&parts[2]) {
            connection.execute(&format!("DROP SEQUENCE {}", quote_qualified(&parts)), &[])?;
        }
    }
    Ok(())
}
