//! Describes tables and types.

use duckdb_neo::connection::Connection;
use duckdb_neo::description::TableDescription;
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::qualified_name::QualifiedName;
use penstock_core::{Database, Length, Result, Table, TableColumn, quote_qualified};
use penstock_duckdb_functions::{data_type, narrowing, nesting};

use crate::error::engine_error;
use crate::identities::IDENTITY_SUFFIX;

/// `database` is the same connection as `raw`.
pub(crate) fn describe(
    raw: &Connection,
    database: &dyn Database,
    name: &[String],
) -> Result<Table> {
    let find = || {
        let name = QualifiedName::from_parts(&name.iter().map(String::as_str).collect::<Vec<_>>())?;
        let description = TableDescription::new(raw, &name)?;
        let mut columns = Vec::new();
        for described in description.columns()?.iter() {
            let plain = column(described.name()?, &described.logical_type()?)?;
            columns.push(TableColumn { is_generated: described.has_generated()?, ..plain });
        }
        Ok((description.qname()?.parts()?, columns))
    };
    let (parts, mut columns) = find().map_err(engine_error)?;
    let details = database.rows(
        "SELECT comment, nullif(is_nullable, true), column_default FROM duckdb_columns() \
         WHERE database_name = $1 AND schema_name = $2 AND table_name = $3 ORDER BY column_index",
        &parts.iter().map(String::as_str).collect::<Vec<_>>(),
    )?;
    for (column, mut details) in columns.iter_mut().zip(details) {
        let (comment, length) =
            TableColumn::split_comment(details[0].as_deref().unwrap_or_default());
        column.comment = comment.to_owned();
        column.length = length;
        column.not_null = details[1].is_some();
        column.default = details[2].take();
        column.is_identity = column
            .default
            .as_ref()
            .is_some_and(|sql| sql.starts_with("nextval(") && sql.contains(IDENTITY_SUFFIX));
    }
    Ok(Table {
        sql_name: quote_qualified(&parts),
        is_temporary: parts[0] == "temp",
        is_external: false,
        parts,
        columns,
    })
}

pub(crate) fn column_of_type(
    raw: &Connection,
    name: &str,
    type_name: &str,
    length: Option<Length>,
) -> Result<TableColumn> {
    let plain =
        LogicalType::from_text(raw, type_name).and_then(|logical_type| column(name, &logical_type));
    Ok(TableColumn { length, ..plain.map_err(engine_error)? })
}

fn column(name: &str, logical_type: &LogicalType) -> duckdb_neo::Result<TableColumn> {
    Ok(TableColumn {
        data_type: data_type(logical_type)?,
        nesting: nesting(logical_type)?,
        narrowing: narrowing(logical_type)?,
        ..TableColumn::new(name, &logical_type.to_text()?)
    })
}

/// The condition on the rows of a system function that concern the table whose parts are bound.
const OF_TABLE: &str = "database_name = $1 AND schema_name = $2 AND table_name = $3";

fn parts(table: &Table) -> Vec<&str> {
    table.parts.iter().map(String::as_str).collect()
}

/// The names of the columns in a table's constraints of some `kinds`, which is a list in SQL.
pub(crate) fn constrained(
    database: &dyn Database,
    table: &Table,
    kinds: &str,
) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT unnest(constraint_column_names) FROM duckdb_constraints() WHERE {OF_TABLE} AND constraint_type IN ({kinds})"
    );
    Ok(database.rows(&sql, &parts(table))?.into_iter().flatten().flatten().collect())
}

/// DuckDB changes no type in a table that has an index or a generated column, nor that of a column in a constraint.
pub(crate) fn can_widen(database: &dyn Database, table: &Table, column: &str) -> Result<bool> {
    let fixed = constrained(database, table, "'PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY', 'CHECK'")?;
    let has_index = database
        .exists(&format!("SELECT 1 FROM duckdb_indexes() WHERE {OF_TABLE}"), &parts(table))?;
    Ok(!has_index
        && !fixed.iter().any(|other| other == column)
        && !table.columns.iter().any(|column| column.is_generated))
}
