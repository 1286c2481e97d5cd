//! The schema in which Penstock keeps its own things, inside the user's database.

use penstock_duckdb::Connection;

use crate::Error;
use crate::error::Result;

const FORMAT_VERSION: &str = "1";

/// Creates the catalog in a database that has none, and refuses one from a later release.
pub(crate) fn open(connection: &Connection) -> Result<()> {
    let exists = "SELECT count(*) > 0 FROM duckdb_schemas() \
                  WHERE database_name = current_database() AND schema_name = 'penstock_catalog'";
    if connection.value(exists, &[])? == "f" {
        connection.execute_script(concat!(
            "BEGIN;",
            include_str!("../../../ddl/catalog.sql"),
            "COMMIT;"
        ))?;
    }
    match connection
        .value("SELECT max(version) FROM penstock_catalog.format_version", &[])?
        .as_str()
    {
        FORMAT_VERSION => Ok(connection.execute_script("CREATE SCHEMA IF NOT EXISTS public")?),
        other => Err(Error::new(format!(
            "its format is version {other}, and this Penstock knows version {FORMAT_VERSION}; use a later release"
        ))),
    }
}
