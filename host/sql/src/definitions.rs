//! Keeps the declared lengths of columns in step with the statements that define them.

use crate::connection::Connection;
use penstock_duckdb::Table;
use penstock_syntax::{Definition, Length};

use crate::error::Result;

/// Runs a statement that has a definition, and then stores its lengths. Both need one transaction.
pub(crate) fn define<T>(
    connection: &Connection,
    definition: &Definition,
    run: impl FnOnce() -> Result<T>,
) -> Result<T> {
    // With IF EXISTS or IF NOT EXISTS the statement may do nothing, and then neither must this.
    let column_count = |name: &[String]| match connection.is_postgres() {
        // Other sessions' tables come and go meanwhile.
        true => Ok(connection.table(name).map_or(0, |table| table.columns.len()).to_string()),
        false => connection.value("SELECT count(*) FROM duckdb_columns()", &[]),
    };
    match definition {
        Definition::Drop { .. } => run(),
        Definition::Create { columns, .. } if columns.is_empty() => run(),
        Definition::Create { table, is_temporary, if_not_exists, columns } => {
            let name = created_name(connection, &table.parts, *is_temporary)?;
            let before = if_not_exists.then(|| column_count(&name)).transpose()?;
            let result = run()?;
            if before.is_none() || before != Some(column_count(&name)?) {
                let table = connection.table(&name)?;
                columns.iter().try_for_each(|(column, length)| {
                    set(connection, &table, column, Some(*length))
                })?;
            }
            Ok(result)
        }
        Definition::AddColumn { table, column, length } => {
            let (before, result) = (column_count(&table.parts)?, run()?);
            if before != column_count(&table.parts)? {
                set(connection, &connection.table(&table.parts)?, column, *length)?;
            }
            Ok(result)
        }
        Definition::ChangeType { table, column, length } => {
            let result = run()?;
            connection
                .table(&table.parts)
                .map_or(Ok(()), |table| set(connection, &table, column, *length))?;
            Ok(result)
        }
        Definition::Comment { table, column } => {
            let length =
                connection.table(&table.parts).ok().and_then(|table| table.column(column)?.length);
            let result = run()?;
            if length.is_some() {
                set(connection, &connection.table(&table.parts)?, column, length)?;
            }
            Ok(result)
        }
    }
}

/// A new table's name in full, since another of the same name may hide it.
pub(crate) fn created_name(
    connection: &Connection,
    parts: &[String],
    is_temporary: bool,
) -> Result<Vec<String>> {
    Ok(match parts {
        [name] if !is_temporary => {
            let place = connection.rows("SELECT current_database(), current_schema()", &[])?;
            place.into_iter().flatten().flatten().chain([name.clone()]).collect()
        }
        _ => parts.to_vec(),
    })
}

fn set(connection: &Connection, table: &Table, column: &str, length: Option<Length>) -> Result<()> {
    if let Some(column) = table.column(column).filter(|column| column.length != length) {
        connection.execute(&column.set_length(table, length), &[])?;
    }
    Ok(())
}
