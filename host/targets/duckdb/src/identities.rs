//! Identity columns. Each has a sequence of its own, which goes when no default names it.

use std::hash::{BuildHasher, RandomState};

use penstock_core::{Database, Result, quote_qualified, quote_text};

/// Ends the name of the sequence of an identity column.
pub(crate) const IDENTITY_SUFFIX: &str = "__identity";

/// Makes a sequence beside the table, and gives the type and the default of its column.
pub(crate) fn create(
    connection: &dyn Database,
    table: &[String],
    is_temporary: bool,
    start: u64,
    increment: u64,
) -> Result<String> {
    let name = format!("s{:08x}{IDENTITY_SUFFIX}", RandomState::new().hash_one(()) as u32);
    let beside = table[..table.len() - 1].iter().cloned();
    let sequence = quote_qualified(&beside.chain([name.clone()]).collect::<Vec<_>>());
    let kind = if is_temporary { "TEMP " } else { "" };
    connection.execute(
        &format!("CREATE {kind}SEQUENCE {sequence} MINVALUE 0 START {start} INCREMENT {increment}"),
        &[],
    )?;
    Ok(format!("BIGINT NOT NULL DEFAULT nextval({})", quote_text(&name)))
}

pub(crate) fn drop_unused(connection: &dyn Database) -> Result<()> {
    let sequences = connection.rows(
        "SELECT database_name, schema_name, sequence_name FROM duckdb_sequences() WHERE ends_with(sequence_name, $1)",
        &[IDENTITY_SUFFIX],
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
