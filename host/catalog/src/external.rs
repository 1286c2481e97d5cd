//! The definitions of external catalogs, by their names in lower case.

use penstock_core::Result;

use crate::Catalog;
use crate::secrets::secrets_table;

const TABLE: &str = "external_catalogs";

/// What `CREATE CATALOG` has said.
#[derive(Clone, PartialEq, Eq)]
pub struct Definition {
    /// The type with its parameters, as a call.
    pub call: String,
    /// The folder from which a relative path counts.
    pub folder: String,
}

/// What stands in the place of a scheduler's name beside the secrets of a catalog.
pub fn secrets_scope(name: &str) -> String {
    format!("catalog {name}")
}

/// The definition of the catalog with this name, if there is one.
pub fn find(catalog: Catalog<'_>, name: &str) -> Result<Option<Definition>> {
    let sql = format!("SELECT definition, folder FROM {} WHERE name = $1", catalog.table(TABLE));
    Ok(catalog.texts(&sql, &[name])?.pop().map(|[call, folder]| Definition { call, folder }))
}

/// Adds or replaces a definition, and deletes the secrets that only an earlier one had.
pub fn store(catalog: Catalog<'_>, name: &str, definition: &Definition) -> Result<()> {
    let sql = format!(
        "INSERT INTO {} VALUES ($1, $2, $3) ON CONFLICT (name) DO UPDATE SET definition = $2, folder = $3",
        catalog.table(TABLE)
    );
    catalog.database.execute(&sql, &[name, &definition.call, &definition.folder])?;
    delete_secrets(catalog, name, &definition.call)
}

/// Removes a definition with its secrets.
pub fn remove(catalog: Catalog<'_>, name: &str) -> Result<()> {
    catalog
        .database
        .execute(&format!("DELETE FROM {} WHERE name = $1", catalog.table(TABLE)), &[name])?;
    delete_secrets(catalog, name, "")
}

fn delete_secrets(catalog: Catalog<'_>, name: &str, kept_in: &str) -> Result<()> {
    let table = secrets_table(catalog.database_name);
    let sql = format!("DELETE FROM {table} WHERE scheduler = $1 AND strpos($2, id) = 0");
    catalog.database.execute(&sql, &[&secrets_scope(name), kept_in]).map(drop)
}
