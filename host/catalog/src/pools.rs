//! Resource pools, by their names in lower case. Only a scheduler reads them, for how much it does at once.

use penstock_core::Result;

use crate::Catalog;

/// The settings that are stored. Each is a count, or NULL to leave it to the scheduler.
pub const SETTINGS: [&str; 3] = ["PLANNEDCONCURRENCY", "MAXCONCURRENCY", "EXECUTIONPARALLELISM"];

const TABLE: &str = "resource_pools";

/// Whether there is such a pool.
pub fn exists(catalog: Catalog<'_>, name: &str) -> Result<bool> {
    catalog
        .database
        .exists(&format!("SELECT 1 FROM {} WHERE name = $1", catalog.table(TABLE)), &[name])
}

/// Adds a pool with no settings.
pub fn add(catalog: Catalog<'_>, name: &str) -> Result<()> {
    catalog
        .database
        .execute(&format!("INSERT INTO {} (name) VALUES ($1)", catalog.table(TABLE)), &[name])
        .map(drop)
}

/// Removes a pool.
pub fn remove(catalog: Catalog<'_>, name: &str) -> Result<()> {
    catalog
        .database
        .execute(&format!("DELETE FROM {} WHERE name = $1", catalog.table(TABLE)), &[name])
        .map(drop)
}

/// Sets one of a pool's [`SETTINGS`].
pub fn set(
    catalog: Catalog<'_>,
    name: &str,
    setting: &'static str,
    count: Option<u32>,
) -> Result<()> {
    let count = count.map_or("NULL".to_owned(), |count| count.to_string());
    catalog
        .database
        .execute(
            &format!("UPDATE {} SET {setting} = {count} WHERE name = $1", catalog.table(TABLE)),
            &[name],
        )
        .map(drop)
}
