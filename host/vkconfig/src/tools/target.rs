//! `vkconfig target`.

use penstock_catalog::SCHEMA;
use penstock_catalog::scheduler::{Record, is_named};
use penstock_core::{Error, Name, Result, external_name, quote_text};

use super::{Store, ToolCall, delete_unused};
use crate::Flags;

const TABLE: &str = "stream_targets";

/// The schema and the table that the flags name.
pub(super) fn named(flags: &Flags) -> Result<[&str; 2]> {
    Ok([flags.get("target-schema").unwrap_or("public"), flags.required("target-table")?])
}

pub(super) fn lookup(store: &mut Store<'_>, [schema, table]: [&str; 2]) -> Result<Option<Record>> {
    store.find(
        TABLE,
        &format!("{} AND {}", is_named("target_schema", schema), is_named("target_table", table)),
    )
}

pub(super) fn find(store: &mut Store<'_>, name: [&str; 2]) -> Result<i64> {
    let missing = format!(
        "scheduler {} has no target {}; `vkconfig target --create` makes one",
        store.name,
        name.join(".")
    );
    Ok(lookup(store, name)?.ok_or(Error::invalid(missing))?.number("id"))
}

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &ToolCall<'_>) -> Result<()> {
    let mut name = named(call.flags)?;
    let id = (action != "create").then(|| find(store, name)).transpose()?;
    match id {
        Some(id) if action == "delete" => {
            return delete_unused(
                store,
                TABLE,
                id,
                "microbatch",
                &format!("SELECT microbatch FROM :schema.stream_microbatches WHERE target = {id}"),
            );
        }
        Some(_) => {
            name = [
                call.flags.get("new-target-schema").unwrap_or(name[0]),
                call.flags.get("new-target-table").unwrap_or(name[1]),
            ]
        }
        None => {}
    }
    if lookup(store, name)?.is_some_and(|other| other.optional_number("id") != id) {
        return Err(Error::invalid(format!(
            "scheduler {} has a target {} already",
            store.name,
            name.join(".")
        )));
    }
    call.validate(|| check(store, name))?;
    let values =
        vec![("target_schema", quote_text(name[0])), ("target_table", quote_text(name[1]))];
    let Some(id) = id else { return store.create(TABLE, values).map(drop) };
    store.update(TABLE, &format!("id = {id}"), values)?;
    call.validate_microbatches(store, &format!("targets.id = {id}"))
}

fn check(store: &mut Store<'_>, name: [&str; 2]) -> Result<()> {
    if exists(store, name)? {
        Ok(())
    } else {
        Err(Error::invalid(format!("table {} does not exist", name.join("."))))
    }
}

/// Whether a target is in an external catalog.
pub(super) fn is_external(store: &mut Store<'_>, name: &[String; 2]) -> Result<bool> {
    let Some(parts) = external_name(store.link.database_name(), name) else { return Ok(false) };
    let sql =
        format!("SELECT 1 FROM {SCHEMA}.external_catalogs WHERE name = {}", quote_text(&parts[0]));
    Ok(store.query(&sql)?.value().is_some())
}

/// Whether a target's table exists. It fails for a view.
pub(super) fn exists(store: &mut Store<'_>, [schema, table]: [&str; 2]) -> Result<bool> {
    if let Some(exists) = store.link.has_external_table(&Name::of(&[schema, table]))? {
        return Ok(exists);
    }
    let kind = store.query(&format!(
        "SELECT table_type FROM information_schema.tables WHERE table_catalog = {} AND {} AND {}",
        quote_text(store.link.database_name()),
        is_named("table_schema", schema),
        is_named("table_name", table)
    ))?;
    match kind.value() {
        Some("BASE TABLE") => Ok(true),
        Some(_) => Err(Error::invalid(format!("{schema}.{table} is a view, not a table"))),
        None => Ok(false),
    }
}
