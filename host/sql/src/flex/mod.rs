//! Flex tables: each record is kept whole in `__raw__`, beside a table of its keys and a view.

mod beside;
mod keys;
mod lookup;

use beside::Beside;
use penstock_core::{Database, RAW, RAW_DEFAULT, Result, Table};
use penstock_rewrite::Edit;
use penstock_syntax::FlexList;

pub(crate) use keys::run;
pub(crate) use lookup::Lookups;

/// Makes the table of keys and the view of a new flex table.
pub(crate) fn create_beside(database: &dyn Database, table: &Table) -> Result<()> {
    let mut beside = Beside::none(database, table);
    beside.keys()?;
    beside
        .set_view("SELECT 'COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW fills this view' AS status")
        .map(drop)
}

/// The edit that adds a flex table's own columns to its definition.
pub(crate) fn own_columns(
    database: &dyn Database,
    table: &[String],
    list: &FlexList,
    is_temporary: bool,
) -> Result<Edit> {
    let raw =
        format!("{RAW} {} NOT NULL DEFAULT {RAW_DEFAULT}", database.dialect().flex().raw_type);
    let columns = if list.is_empty {
        format!("__identity__ {}, {raw}", database.identity_column(table, is_temporary, 1, 1)?)
    } else {
        format!("{raw}, ")
    };
    Ok((list.at..list.at, columns))
}

/// Drops what Penstock has made beside a table, if that is a flex table.
pub(crate) fn drop_beside(database: &dyn Database, table: &Table) -> Result<()> {
    if table.is_flex() { Beside::find(database, table)?.drop_all() } else { Ok(()) }
}
