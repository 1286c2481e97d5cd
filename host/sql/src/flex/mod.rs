//! Flex tables: each record is kept whole in `__raw__`, beside a table of its keys and a view.

mod keys;
mod lookup;

use crate::connection::Connection;
pub(crate) use keys::run;
pub(crate) use lookup::Lookups;
use penstock_duckdb::Table;
use penstock_syntax::{FlexList, Name, quote_qualified};

use crate::error::Result;
use crate::identities;
use crate::rewrite::Edit;

pub(crate) const RAW: &str = "__raw__";

/// It tells a flex table from another that has such a column.
const RAW_DEFAULT: &str = "'{}'";

/// What PostgreSQL has in place of `MapLookup`.
pub(crate) const MAP_LOOKUP: &str = "penstock_catalog.map_lookup";

const KEYS: &str = "_keys";
const VIEW: &str = "_view";

pub(crate) fn is_flex(table: &Table) -> bool {
    let default = table.column(RAW).and_then(|raw| raw.default.as_deref());
    default.is_some_and(|default| default.trim_end_matches("::jsonb") == RAW_DEFAULT)
}

/// Makes what lies beside a new flex table, and gives the edit that adds its own columns.
pub(crate) fn prepare(
    connection: &Connection,
    table: &Name,
    list: &FlexList,
    is_temporary: bool,
    if_not_exists: bool,
) -> Result<Edit> {
    let create = |kind: &str, suffix: &str, rest: &str| {
        let replace = if list.replaces { "OR REPLACE" } else { "" };
        let (temporary, unless) = (
            if is_temporary { "TEMP" } else { "" },
            if if_not_exists { "IF NOT EXISTS" } else { "" },
        );
        let name = quote_qualified(&table.with_suffix(suffix).parts);
        // PostgreSQL has no IF NOT EXISTS for a view.
        let is_there =
            if_not_exists && connection.is_postgres() && connection.table(&table.parts).is_ok();
        if is_there {
            return Ok(0);
        }
        let unless = connection.spell(unless, "");
        connection
            .execute(&format!("CREATE {replace} {temporary} {kind} {unless} {name} {rest}"), &[])
    };
    create("TABLE", KEYS, "(key_name VARCHAR, frequency BIGINT, data_type_guess VARCHAR)")?;
    create(
        "VIEW",
        VIEW,
        "AS SELECT 'COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW fills this view' AS status",
    )?;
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

/// Drops what lies beside a table, if that is a flex table.
pub(crate) fn drop_beside(connection: &Connection, name: &Name) -> Result<()> {
    let Some(table) = connection.table(&name.parts).ok().filter(is_flex) else { return Ok(()) };
    let name = Name { parts: table.parts, ..Name::default() };
    for (kind, suffix) in [("VIEW", VIEW), ("TABLE", KEYS)] {
        connection.execute(
            &format!("DROP {kind} IF EXISTS {}", quote_qualified(&name.with_suffix(suffix).parts)),
            &[],
        )?;
    }
    Ok(())
}
