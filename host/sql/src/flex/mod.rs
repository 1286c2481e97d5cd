//! Flex tables: each record is kept whole in `__raw__`, beside a table of its keys and a view.

mod beside;
mod keys;
mod lookup;

use crate::connection::Connection;
use beside::Beside;
pub(crate) use keys::run;
pub(crate) use lookup::Lookups;
use penstock_duckdb::Table;
use penstock_syntax::{Definition, FlexList, Name, Outline};

use crate::error::Result;
use crate::rewrite::Edit;
use crate::{definitions, identities};

pub(crate) const RAW: &str = "__raw__";

/// It tells a flex table from another that has such a column.
const RAW_DEFAULT: &str = "'{}'";

/// What PostgreSQL has in place of `MapLookup`.
pub(crate) const MAP_LOOKUP: &str = "penstock_catalog.map_lookup";

pub(crate) fn is_flex(table: &Table) -> bool {
    let default = table.column(RAW).and_then(|raw| raw.default.as_deref());
    default.is_some_and(|default| default.trim_end_matches("::jsonb") == RAW_DEFAULT)
}

/// Gives the full name of the flex table that a statement is about to make, if it makes one. What lay
/// beside a flex table that it replaces is dropped.
pub(crate) fn begin_creation(
    connection: &Connection,
    sql: &str,
    outline: &Outline,
    definition: &Definition,
) -> Result<Option<Vec<String>>> {
    let (Definition::Create { table, is_temporary, if_not_exists, .. }, Some(list)) =
        (definition, &outline.flex_list)
    else {
        return Ok(None);
    };
    let parts = connection.folded(sql, table).parts;
    let name = definitions::created_name(connection, &parts, *is_temporary)?;
    let is_temp = |table: &Table| table.parts[0] == "temp" || table.parts[1].starts_with("pg_temp");
    let exists = connection.table(&name).is_ok_and(|table| !is_temporary || is_temp(&table));
    if exists && *if_not_exists {
        return Ok(None);
    } else if exists && list.replaces {
        drop_beside(connection, &name)?;
    }
    Ok(Some(name))
}

/// Makes the table of keys and the view of a new flex table.
pub(crate) fn finish_creation(connection: &Connection, name: &[String]) -> Result<()> {
    let table = connection.table(name)?;
    let mut beside = Beside::none(connection, &table);
    beside.keys()?;
    beside
        .set_view("SELECT 'COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW fills this view' AS status")
        .map(drop)
}

/// The edit that adds a flex table's own columns to its definition.
pub(crate) fn own_columns(
    connection: &Connection,
    table: &Name,
    list: &FlexList,
    is_temporary: bool,
) -> Result<Edit> {
    let raw =
        format!("{RAW} {} NOT NULL DEFAULT {RAW_DEFAULT}", connection.spell("VARCHAR", "JSONB"));
    let columns = match list.is_empty {
        true => format!(
            "__identity__ {}, {raw}",
            identities::create(connection, table, is_temporary, 1, 1)?
        ),
        false => format!("{raw}, "),
    };
    Ok((list.at..list.at, columns))
}

/// Drops what Penstock has made beside a table, if that is a flex table.
pub(crate) fn drop_beside(connection: &Connection, name: &[String]) -> Result<()> {
    let Some(table) = connection.table(name).ok().filter(is_flex) else { return Ok(()) };
    Beside::find(connection, &table)?.drop_all()
}
