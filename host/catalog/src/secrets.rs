//! The secrets that definitions refer to by `SECRET('id')`. The value of an id never changes.

use penstock_core::Result;

use crate::Catalog;

const TABLE: &str = "definition_secrets";

/// What a user is told when a secret is stored.
pub const STORED_SECRET: &str =
    "a secret is now stored in the catalog; ENV('name') or FILE('path') would keep it out";

/// The table of secrets in a database's catalog, as SQL.
pub(crate) fn secrets_table(database: &str) -> String {
    crate::table(database, TABLE)
}

/// Stores a secret of a scheduler's definition, or with no `scheduler` of a view or a macro.
pub fn add(catalog: Catalog<'_>, id: &str, scheduler: Option<&str>, value: &[u8]) -> Result<()> {
    let sql = format!("INSERT INTO {} VALUES ($1, $2, $3)", catalog.table(TABLE));
    catalog
        .database
        .execute(&sql, &[id, scheduler.unwrap_or_default(), &hex::encode(value)])
        .map(drop)
}

/// The id of a scheduler's secret that has this value.
pub fn find(catalog: Catalog<'_>, scheduler: &str, value: &[u8]) -> Result<Option<String>> {
    let sql =
        format!("SELECT id, value FROM {} WHERE scheduler = $1 ORDER BY id", catalog.table(TABLE));
    let (all, wanted) = (catalog.texts(&sql, &[scheduler])?, hex::encode(value));
    Ok(all.into_iter().find(|[_, digits]| *digits == wanted).map(|[id, _]| id))
}

/// The value of a secret, if there is one that this connection may read.
pub fn value(catalog: Catalog<'_>, id: &str) -> Result<Option<Vec<u8>>> {
    let sql = format!("SELECT value FROM {} WHERE id = $1", catalog.table(TABLE));
    Ok(catalog.texts(&sql, &[id])?.pop().and_then(|[digits]| hex::decode(digits).ok()))
}

/// Deletes the secrets that no view and no macro refers to any more. It needs a transaction, so that it sees
/// a new secret and its view together.
pub fn delete_unused(catalog: Catalog<'_>) -> Result<()> {
    let rows = format!("FROM {} WHERE scheduler = ''", catalog.table(TABLE));
    let ids = catalog.texts(&format!("SELECT id {rows}"), &[])?;
    let queries = if ids.is_empty() { Vec::new() } else { catalog.database.stored_queries()? };
    for [id] in ids.iter().filter(|[id]| queries.iter().all(|query| !query.sql.contains(id))) {
        catalog.database.execute(&format!("DELETE {rows} AND id = $1"), &[id])?;
    }
    Ok(())
}
