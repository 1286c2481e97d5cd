//! `vkconfig scheduler`.

use penstock_catalog::scheduler::{
    TABLES, Values, find_pool, format_version, interval, restore_offsets,
};
use penstock_core::{Error, Result, quote_name, quote_text};

use super::{Store, ToolCall, control, operators, secrets};

/// Schemas that are Penstock's or the engine's own.
const RESERVED: [&str; 5] =
    ["penstock_catalog", "information_schema", "pg_catalog", "v_monitor", "v_catalog"];

pub(super) fn run(store: &mut Store<'_>, action: &str, call: &ToolCall<'_>) -> Result<()> {
    match action {
        "create" => create(store)?,
        "update" if call.flags.has("fix-config") => fix(store)?,
        "update" => store.check()?,
        "upgrade" => return upgrade(store, call),
        _ => return drop_all(store),
    }
    store.update("stream_scheduler", "true", values(call)?)?;
    if let Some(pool) = call.flags.get("resource-pool") {
        let missing = || {
            Error::invalid(format!(
                "resource pool {pool} does not exist; CREATE RESOURCE POOL makes one"
            ))
        };
        call.validate(|| find_pool(store, pool)?.map(drop).ok_or_else(missing))?;
    }
    operators::change(store, call.flags)?;
    secrets::store_all(store)?;
    store.note_change().map(drop)
}

pub(super) fn create(store: &mut Store<'_>) -> Result<()> {
    let dialect = store.link.dialect();
    if RESERVED.contains(&&*store.name.to_lowercase()) {
        return Err(Error::invalid(format!("the schema {} is the database's own", store.name)));
    } else if let Some(most) = dialect.max_name_bytes().filter(|most| store.name.len() > *most) {
        return Err(Error::invalid(format!(
            "the name {} is longer than the {most} bytes that {} allows a schema",
            store.name,
            dialect.name()
        )));
    } else if !store.tables()?.is_empty() {
        return Err(Error::invalid(format!("scheduler {} exists already", store.name)));
    }
    store.upgrade(0).map(drop)
}

fn values(call: &ToolCall<'_>) -> Result<Values> {
    let flags = call.flags;
    let choice = |flag: &str, choices| Ok::<_, Error>(flags.choice(flag, choices)?.map(quote_text));
    let retention = match flags.get("history-retention") {
        Some(word) if word.eq_ignore_ascii_case("forever") => Some("NULL".into()),
        _ => flags.duration("history-retention")?.map(interval),
    };
    let given = [
        ("frame_duration", flags.duration("frame-duration")?.map(interval)),
        ("config_refresh", flags.duration("config-refresh")?.map(interval)),
        (
            "resource_pool",
            flags
                .has("resource-pool")
                .then(|| flags.required("resource-pool"))
                .transpose()?
                .map(quote_text),
        ),
        ("new_source_policy", choice("new-source-policy", &["FAIR", "START", "END"])?),
        ("pushback_policy", choice("pushback-policy", &["FLAT", "LINEAR", "EXPONENTIAL"])?),
        (
            "pushback_max_count",
            flags.number("pushback-max-count", 1..=1000)?.map(|count| count.to_string()),
        ),
        ("auto_sync", flags.boolean("auto-sync")?.map(|is_on| is_on.to_string())),
        ("lost_offsets_policy", choice("lost-offsets-policy", &["CONTINUE", "STOP"])?),
        ("history_retention", retention),
    ];
    let given = given.into_iter().filter_map(|(column, value)| Some((column, value?)));
    Ok(given.chain(call.group()).chain(call.message_max_bytes()?).collect())
}

/// The tables that it has. It is an error if the schema holds no scheduler.
fn existing(store: &mut Store<'_>) -> Result<Vec<&'static str>> {
    let tables = store.tables()?;
    // A table or two of the user's may have the names of a scheduler's.
    let is_scheduler = tables.len() > TABLES.len() / 2
        || (tables.contains(&TABLES[0]) && store.stored_version().is_ok());
    if is_scheduler { Ok(tables) } else { Err(store.missing()) }
}

fn fix(store: &mut Store<'_>) -> Result<()> {
    let had = existing(store)?;
    let has_settings = had.contains(&TABLES[0]) && store.find(TABLES[0], "true")?.is_some();
    let version = if has_settings { store.stored_version()? } else { 1 };
    store.run_scripts(0..version)?;
    TABLES
        .iter()
        .filter(|table| !had.contains(table))
        .for_each(|table| store.warnings.notice(format!("table {table} is made anew")));
    if !had.contains(&"partition_offsets") {
        let restored = restore_offsets(store)?;
        store.warnings.warn(format!("the history gives the offsets of {restored} partitions; any other starts at its earliest message"));
    }
    raise_ids(store)
}

/// Sees that no id in use is given again.
pub(super) fn raise_ids(store: &mut Store<'_>) -> Result<()> {
    let named = TABLES[1..6].iter().map(|table| format!(", (SELECT max(id) FROM :schema.{table})"));
    let past = ["microbatch_id", "source_id"]
        .map(|column| format!(", (SELECT max({column}) FROM :schema.stream_microbatch_history)"));
    store.update(
        "stream_scheduler",
        "true",
        vec![(
            "config_version",
            format!("greatest(config_version{})", named.chain(past).collect::<String>()),
        )],
    )
}

fn upgrade(store: &mut Store<'_>, call: &ToolCall<'_>) -> Result<()> {
    let (tables, version) = (existing(store)?, store.stored_version()?);
    let (old, old_name) = (store.schema.clone(), store.name.clone());
    let name = if call.flags.has("upgrade-to-schema") {
        call.flags.required("upgrade-to-schema")?
    } else {
        &old_name
    };
    let mut store = Store::new(store.link, name);
    if call.flags.has("upgrade-to-schema") {
        refuse_running(&mut store, &old_name)?;
        if !store.tables()?.is_empty() {
            return Err(Error::invalid(format!("scheduler {name} exists already")));
        }
        store.run_scripts(0..version)?;
        for table in tables {
            store.change(&format!("DELETE FROM :schema.{table}"))?;
            store.change(&format!(
                "INSERT INTO :schema.{table} SELECT * FROM {old}.{}",
                quote_name(table)
            ))?;
        }
        store.warnings.warn(format!("{name} is a copy of {old_name}, with offsets of its own; to launch both would load each message twice"));
    }
    match store.upgrade(version)? {
        true => store
            .warnings
            .notice(format!("scheduler {name} now has the format {}", format_version())),
        false => store.warnings.notice(format!(
            "scheduler {name} has the format {}, which is the latest",
            format_version()
        )),
    }
    secrets::store_all(&mut store)
}

fn refuse_running(store: &mut Store<'_>, name: &str) -> Result<()> {
    match control::is_running(store.link, name)? {
        true => Err(Error::invalid(format!(
            "scheduler {name} is running; `vkconfig shutdown` stops it"
        ))),
        false => Ok(()),
    }
}

/// The schema stays if it holds anything of the user's.
fn drop_all(store: &mut Store<'_>) -> Result<()> {
    let (tables, name) = (existing(store)?, store.name.clone());
    refuse_running(store, &name)?;
    secrets::delete_all(store)?;
    tables
        .iter()
        .try_for_each(|table| store.change(&format!("DROP TABLE :schema.{table}")).map(drop))?;
    let others = store.link.dialect().schema_contents(store.link.database_name(), &name);
    if ["public", "main"].contains(&&*name.to_lowercase())
        || store.query(&others)?.value().is_some()
    {
        store
            .warnings
            .notice(format!("the schema {name} stays, since it holds more than the scheduler"));
        return Ok(());
    }
    store.change("DROP SCHEMA :schema").map(drop)
}
