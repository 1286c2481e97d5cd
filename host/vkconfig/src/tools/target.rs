//! `vkconfig target`.

use penstock_catalog::scheduler::{Record, is_named};
use penstock_core::{Error, Result, quote_text};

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

pub(super) fn check(store: &mut Store<'_>, [schema, table]: [&str; 2]) -> Result<()> {
    let kind = store.query(&format!(
        "SELECT table_type FROM information_schema.tables WHERE table_catalog = {} AND {} AND {}",
        quote_text(store.link.database_name()),
        is_named("table_schema", schema),
        is_named("table_name", table)
    ))?;
    match kind.value() {
        Some("BASE TABLE") => Ok(()),
        Some(_) => Err(Error::invalid(format!("{schema}.{table} is a view, not a table"))),
        None => Err(Error::invalid(format!("table {schema}.{table} does not exist"))),
    }
}
