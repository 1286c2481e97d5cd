//! `vkconfig microbatch`.

use penstock_catalog::scheduler::{Microbatch, Source, is_named};
use penstock_core::{Error, Result};

use super::{LOAD_SPECS, MICROBATCHES, Store, ToolCall, offsets, source, target};

const MAP: &str = "stream_microbatch_source_map";

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &ToolCall<'_>) -> Result<()> {
    let (flags, is_new) = (call.flags, action == "create");
    if action == "delete" {
        return delete(store, flags.required("microbatch")?);
    }
    let texts = [
        ("target-columns", "target_columns"),
        ("rejection-schema", "rejection_schema"),
        ("rejection-table", "rejection_table"),
    ];
    let mut values: Vec<_> =
        call.texts(&texts).into_iter().chain(call.enabled()?).chain(call.group()).collect();
    values.extend(
        flags
            .number("max-parallelism", 1..=1024)?
            .map(|count| ("max_parallelism", count.to_string())),
    );
    if is_new || flags.has("target-table") || flags.has("target-schema") {
        values.push(("target", target::find(store, target::named(flags)?)?.to_string()));
        values.push(("has_marked", "false".into()));
    }
    if is_new || flags.has("load-spec") {
        values.push((
            "load_spec",
            LOAD_SPECS.find(store, flags.required("load-spec")?)?.number("id").to_string(),
        ));
    }
    let changes_load =
        values.iter().any(|(column, value)| (*column, &**value) != ("enabled", "false"));
    let id = MICROBATCHES.save(store, action, flags, values)?;

    if let Some(Source { id: source, topic, .. }) = named_source(store, call, "remove-source")?
        && store.change(&format!(
            "DELETE FROM :schema.{MAP} WHERE microbatch = {id} AND source = {source}"
        ))? == 0
    {
        return Err(Error::invalid(format!("the microbatch has no source {topic}")));
    }
    let added = named_source(store, call, "add-source")?;
    if let Some(Source { id: source, topic, .. }) = &added {
        if store.find(MAP, &format!("microbatch = {id} AND source = {source}"))?.is_some() {
            return Err(Error::invalid(format!("the microbatch has the source {topic} already")));
        }
        store.insert(MAP, vec![("microbatch", id.to_string()), ("source", source.to_string())])?;
    }
    let is_it = format!("microbatches.id = {id}");
    for microbatch in Microbatch::read(store, &is_it)? {
        // Rejects are kept in the target's schema unless another is named, and an external table has none.
        if target::is_external(store, &microbatch.target)? {
            let unnamed = format!("id = {id} AND rejection_schema IS NULL");
            store.update(
                MICROBATCHES.table,
                &unnamed,
                vec![("rejection_schema", "current_schema()".into())],
            )?;
        }
    }
    if changes_load || added.is_some() {
        call.validate_microbatches(store, &is_it)?;
    }
    for microbatch in Microbatch::read(store, &is_it)? {
        if flags.has("rejection-schema") {
            call.validate(|| check_schema(store, &microbatch.rejects[0]))?;
        }
        if microbatch.sources.is_empty() {
            store.warnings.warn(format!(
                "microbatch {} loads nothing until --add-source gives it a source",
                microbatch.name
            ));
        }
        if let Some(source) = added.as_ref().filter(|_| !flags.has("offset")) {
            check_not_loaded(store, &microbatch, source)?;
        }
        offsets::reset(store, call, &microbatch)?;
    }
    Ok(())
}

/// Refuses a source that another microbatch loads into the same table, or has loaded there.
fn check_not_loaded(store: &mut Store<'_>, microbatch: &Microbatch, source: &Source) -> Result<()> {
    let (id, [schema, table]) = (microbatch.id, &microbatch.target);
    let is_same =
        format!("{} AND {}", is_named("target_schema", schema), is_named("target_table", table));
    let present = Microbatch::read(
        store,
        &format!("microbatches.id <> {id} AND sources.id = {} AND {is_same}", source.id),
    )?;
    let past = format!(
        "microbatch_id <> {id} AND source_id = {} AND rows_loaded > 0 AND {is_same}",
        source.id
    );
    let other = match present.into_iter().next() {
        Some(other) => Some(other.name),
        None => store
            .find("stream_microbatch_history", &past)?
            .map(|row| row.text("microbatch").to_owned()),
    };
    other.map_or(Ok(()), |other| {
        Err(Error::invalid(format!(
            "microbatch {other} loads or has loaded {} into {schema}.{table}; --offset says where this one starts, and -2 would load all again",
            source.topic
        )))
    })
}

fn named_source(store: &mut Store<'_>, call: &ToolCall<'_>, flag: &str) -> Result<Option<Source>> {
    match (call.flags.get(flag), call.flags.get(&format!("{flag}-cluster"))) {
        (Some(topic), cluster) => source::find(store, topic, cluster).map(Some),
        (None, Some(_)) => Err(Error::invalid(format!("--{flag}-cluster needs --{flag}"))),
        (None, None) => Ok(None),
    }
}

fn check_schema(store: &mut Store<'_>, schema: &str) -> Result<()> {
    store
        .has_schema(schema)?
        .then_some(())
        .ok_or_else(|| Error::invalid(format!("schema {schema} does not exist")))
}

/// Its history stays until it expires.
fn delete(store: &mut Store<'_>, name: &str) -> Result<()> {
    let id = MICROBATCHES.find(store, name)?.number("id");
    let mut delete = |table: &str, column: &str| {
        store.change(&format!("DELETE FROM :schema.{table} WHERE {column} = {id}"))
    };
    delete(MICROBATCHES.table, "id")?;
    delete(MAP, "microbatch")?;
    if delete("partition_offsets", "microbatch_id")? > 0 {
        store.warnings.warn(format!(
            "the offsets of {name} go with it; a new microbatch for the same table needs --offset"
        ));
    }
    Ok(())
}
