//! The schema in which Penstock keeps its own things, inside the user's database.

use crate::connection::Connection;

use crate::Error;
use crate::error::Result;

/// The script that makes each format version from the one before.
const VERSIONS: [&str; 6] = [
    include_str!("../../../ddl/catalog/1.sql"),
    include_str!("../../../ddl/catalog/2.sql"),
    include_str!("../../../ddl/catalog/3.sql"),
    include_str!("../../../ddl/catalog/4.sql"),
    include_str!("../../../ddl/catalog/5.sql"),
    include_str!("../../../ddl/catalog/6.sql"),
];

/// On PostgreSQL one script takes the place of the first so many.
const POSTGRES: (usize, &str) = (4, include_str!("../../../ddl/catalog/postgres.sql"));

/// The versions that take a second script on PostgreSQL, and that script.
const POSTGRES_ADDITIONS: [(usize, &str); 1] =
    [(6, include_str!("../../../ddl/catalog/postgres-6.sql"))];

/// Creates the catalog or brings it up to date, in one transaction. Refuses one from a later release.
pub(crate) fn open(connection: &Connection) -> Result<()> {
    if pending(connection)?.is_some() {
        // Another process may be doing the same.
        let lock = "; SELECT pg_advisory_xact_lock(hashtextextended('penstock_catalog', 0))";
        connection.execute_script(&format!("BEGIN{}", connection.spell("", lock)))?;
        let (script, latest) = (pending(connection)?.unwrap_or_default(), VERSIONS.len());
        let done = connection.execute_script(&format!(
            "{script} UPDATE penstock_catalog.format_version SET version = {latest}; COMMIT"
        ));
        done.map_err(|error| match connection.is_postgres() {
            true => Error {
                message: format!("cannot set up the schema penstock_catalog: {error}"),
                detail: Some(
                    "its owner must connect once; to own it, have the database's owner run \
                     CREATE SCHEMA penstock_catalog AUTHORIZATION your_role"
                        .into(),
                ),
                ..error.into()
            },
            false => error.into(),
        })?;
    }
    Ok(connection.execute_script(connection.spell("CREATE SCHEMA IF NOT EXISTS public", ""))?)
}

/// The script that brings it up to date, unless it is.
fn pending(connection: &Connection) -> Result<Option<String>> {
    let exists = connection.spell(
        "SELECT count(*) > 0 FROM duckdb_schemas() \
         WHERE database_name = current_database() AND schema_name = 'penstock_catalog'",
        "SELECT count(*) > 0 FROM pg_tables WHERE schemaname = 'penstock_catalog' AND tablename = 'format_version'",
    );
    let version = match &*connection.value(exists, &[])? {
        "f" if connection.is_postgres() => {
            return Ok(Some(POSTGRES.1.to_owned() + &scripts_after(connection, POSTGRES.0)));
        }
        "f" => "0".to_owned(),
        _ => connection.value("SELECT max(version) FROM penstock_catalog.format_version", &[])?,
    };
    match version.parse::<usize>() {
        Ok(version) if version == VERSIONS.len() => Ok(None),
        Ok(version) if version < VERSIONS.len() => Ok(Some(scripts_after(connection, version))),
        _ => Err(Error::new(format!(
            "its format is version {version}, and this Penstock knows version {}; use a later release",
            VERSIONS.len()
        ))),
    }
}

/// The scripts of all the versions that follow `stored`, in order.
fn scripts_after(connection: &Connection, stored: usize) -> String {
    let mut scripts = String::new();
    for version in stored + 1..=VERSIONS.len() {
        scripts += VERSIONS[version - 1];
        if connection.is_postgres() {
            let additions = POSTGRES_ADDITIONS.iter().filter(|(number, _)| *number == version);
            scripts.extend(additions.map(|(_, script)| *script));
        }
    }
    scripts
}
