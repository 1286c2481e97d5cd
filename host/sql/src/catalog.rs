//! The schema in which Penstock keeps its own things, inside the user's database.

use penstock_duckdb::Connection;

use crate::Error;
use crate::error::Result;

/// The script that makes each format version from the one before.
const VERSIONS: [&str; 4] = [
    include_str!("../../../ddl/catalog/1.sql"),
    include_str!("../../../ddl/catalog/2.sql"),
    include_str!("../../../ddl/catalog/3.sql"),
    include_str!("../../../ddl/catalog/4.sql"),
];

/// Creates the catalog or brings it up to date, in one transaction. Refuses one from a later release.
pub(crate) fn open(connection: &Connection) -> Result<()> {
    let exists = "SELECT count(*) > 0 FROM duckdb_schemas() \
                  WHERE database_name = current_database() AND schema_name = 'penstock_catalog'";
    let version = match &*connection.value(exists, &[])? {
        "f" => "0".to_owned(),
        _ => connection.value("SELECT max(version) FROM penstock_catalog.format_version", &[])?,
    };
    let latest = VERSIONS.len();
    match version.parse().ok().and_then(|version: usize| VERSIONS.get(version..)) {
        Some([]) => {}
        Some(scripts) => connection.execute_script(&format!(
            "BEGIN; {} UPDATE penstock_catalog.format_version SET version = {latest}; COMMIT",
            scripts.concat()
        ))?,
        None => {
            return Err(Error::new(format!(
                "its format is version {version}, and this Penstock knows version {latest}; use a later release"
            )));
        }
    }
    Ok(connection.execute_script("CREATE SCHEMA IF NOT EXISTS public")?)
}
