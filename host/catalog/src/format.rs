//! Makes the catalog, and brings one of an earlier release up to date.

use std::collections::BTreeMap;

use penstock_core::{Error, Result, quote_name, quote_qualified, quote_value};

use crate::{Catalog, SCHEMA};

/// The format version of the first release.
const FIRST_RELEASE: usize = 5;

/// In that format, this starts a JSON object of watermarks at the end of a table's comment.
const WATERMARKS: &str = "[penstock:marks ";

/// Makes or upgrades the catalog in one transaction, unless it is up to date. It refuses one of a later release.
pub fn open(catalog: Catalog<'_>) -> Result<()> {
    let scripts = catalog.database.dialect().catalog();
    let latest = FIRST_RELEASE + scripts.upgrades.len();
    if stored_version(catalog, latest)? == Some(latest) {
        return Ok(());
    }
    let transaction = catalog.database.begin("BEGIN")?;
    // Another process may be doing the same.
    transaction.lock(SCHEMA)?;
    let stored = stored_version(catalog, latest)?;
    let comments = upgrade(catalog, stored, latest).map_err(|error| Error {
        detail: scripts.advice.map(str::to_owned),
        ..error.concerning(format!("cannot set up the schema {SCHEMA}"))
    })?;
    transaction.commit()?;
    for statement in comments {
        // Only its owner can change a table's comment, and nothing reads the watermarks there any more.
        _ = catalog.database.execute(&statement, &[]);
    }
    Ok(())
}

fn stored_version(catalog: Catalog<'_>, latest: usize) -> Result<Option<usize>> {
    let name = [catalog.database_name, SCHEMA, "format_version"].map(String::from);
    match catalog.database.describe(&name) {
        Err(error) if error.kind.is_of_text() => return Ok(None),
        described => described?,
    };
    let version = catalog
        .database
        .value(&format!("SELECT max(version) FROM {}", catalog.table("format_version")), &[])?;
    match version.parse() {
        Ok(number) if (FIRST_RELEASE..=latest).contains(&number) => Ok(Some(number)),
        Ok(number) if number > latest => Err(Error::invalid(format!(
            "its format is version {version}, and this Penstock knows version {latest}; use a later release"
        ))),
        _ => Err(Error::invalid(format!(
            "its format is version {version}, which no release has written"
        ))),
    }
}

/// Gives the statements that tidy tables' comments afterwards.
fn upgrade(catalog: Catalog<'_>, stored: Option<usize>, latest: usize) -> Result<Vec<String>> {
    let database = catalog.database;
    let scripts = database.dialect().catalog();
    if stored.is_none() {
        database.execute_script(scripts.first_release)?;
    }
    for script in &scripts.upgrades[stored.map_or(0, |version| version - FIRST_RELEASE)..] {
        database.execute_script(script)?;
    }
    database.execute(
        &format!("UPDATE {} SET version = {latest}", catalog.table("format_version")),
        &[],
    )?;
    if stored == Some(FIRST_RELEASE) { move_watermarks(catalog) } else { Ok(Vec::new()) }
}

/// Makes a checkpoint of each watermark in a table's comment. Gives the statements that take them out there.
fn move_watermarks(catalog: Catalog<'_>) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT schema_name, name, comment FROM ({}) AS relations \
         WHERE database_name = $1 AND kind = 'table' AND NOT is_internal AND strpos(comment, $2) > 0",
        catalog.database.dialect().listings().relations
    );
    // The rows that were loaded were not counted. One stands for them, so that an emptied table is noticed.
    let insert = format!(
        "INSERT INTO {} (owner, split, token, next_offset, offset_version) VALUES ($1, $2, $3, 1, 1)",
        catalog.table("checkpoints")
    );
    let mut statements = Vec::new();
    for [schema, name, comment] in catalog.texts(&sql, &[catalog.database_name, WATERMARKS])? {
        let Some((own, watermarks)) = split_comment(&comment) else { continue };
        let table = quote_qualified(&[schema, name]);
        for (split, watermark) in &watermarks {
            catalog.database.execute(&insert, &[&table, split, watermark])?;
        }
        let own = quote_value(Some(own).filter(|own| !own.is_empty()));
        statements.push(format!(
            "COMMENT ON TABLE {}.{table} IS {own}",
            quote_name(catalog.database_name)
        ));
    }
    Ok(statements)
}

/// The user's own part of a comment, and the watermarks after it.
fn split_comment(comment: &str) -> Option<(&str, BTreeMap<String, String>)> {
    let (own, json) = comment.split_once(WATERMARKS)?;
    Some((own.trim_end(), serde_json::from_str(json.strip_suffix(']')?).ok()?))
}
