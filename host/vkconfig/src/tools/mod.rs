//! The tools of `vkconfig`, but for `launch`. A change and its validation are one transaction.

mod audit;
mod cluster;
mod control;
mod exports;
mod follow;
mod import;
mod load_spec;
mod microbatch;
mod offsets;
mod operators;
mod read;
mod scheduler;
mod secrets;
mod source;
mod statistics;
mod status;
mod target;

use std::io::Write;
use std::sync::Arc;

use penstock_catalog::scheduler::{Microbatch, Record, Source, Values, is_named};
use penstock_core::{
    Cancel, ClientEnvironment, Error, Result, Warnings, did_you_mean, quote_text, quote_value,
};
use penstock_dataflow::{Endpoint, Streams};
use penstock_kafka::{Cluster, KafkaConnector, KafkaSource};
use penstock_sql::Link;

use crate::Flags;
use crate::kafka::KafkaFlags;

pub use control::{is_running, request_shutdown, schedulers};
pub use follow::{Following, follow, is_followed, matching_topics, scheduler_of};
pub use status::{Detail, State, Status, statuses};

/// A scheduler's schema, through the link of a tool.
type Store<'a> = penstock_catalog::scheduler::Store<'a, dyn Link + 'static>;

/// The scheduler that is there without being made.
const DEFAULT_SCHEMA: &str = "stream_config";

const ACTIONS: [&str; 6] = ["create", "read", "update", "delete", "drop", "upgrade"];

/// The name of the scheduler that the flags mean.
pub fn schema(flags: &Flags) -> Result<&str> {
    if flags.has("config-schema") { flags.required("config-schema") } else { Ok(DEFAULT_SCHEMA) }
}

/// Runs a tool. Results go to `out`, a JSON object on each line.
pub fn run(
    tool: &str,
    flags: &Flags,
    link: &mut (dyn Link + 'static),
    out: &mut dyn Write,
) -> Result<()> {
    let mut store = Store::new(link, schema(flags)?);
    let skips = flags.has("skip-validation").then_some("SKIP");
    let validation =
        flags.choice("validation-type", &["ERROR", "WARN", "SKIP"])?.or(skips).unwrap_or("ERROR");
    let call = ToolCall {
        flags,
        validation,
        kafka: KafkaFlags::of(flags, &store.warnings)?
            .connector(&ClientEnvironment::default(), &store.warnings)?,
        warnings: store.warnings.clone(),
        cancel: store.link.cancel(),
    };
    match tool {
        "statistics" => {
            return store.check().and_then(|()| statistics::run(&mut store, flags, out));
        }
        "sync" => return store.check().and_then(|()| control::sync(&mut store, &call)),
        "import" => return import::run(&mut store, &call),
        _ => {}
    }
    let action = match ACTIONS.into_iter().filter(|action| flags.has(action)).collect::<Vec<_>>()[..]
    {
        [action] => action,
        ["update", "upgrade"] => "upgrade",
        [one, other, ..] => {
            return Err(Error::invalid(format!("--{one} cannot be used with --{other}")));
        }
        [] => {
            return Err(Error::invalid(format!(
                "give --create, --read, --update or --{}",
                if tool == "scheduler" { "drop" } else { "delete" }
            )));
        }
    };
    if action != "read" && flags.has("dump") {
        return Err(Error::invalid(format!(
            "--dump prints the query of --read, and cannot be used with --{action}; nothing is changed"
        )));
    }
    let is_default = store.name == DEFAULT_SCHEMA
        && !(tool == "scheduler" && ["create", "delete", "drop"].contains(&action));
    store.atomically(|store| {
        if is_default && store.tables()?.is_empty() {
            if action == "read" {
                // A server hides the tables that a role may not use, and reading those must fail.
                let relations = store.link.dialect().listings().relations;
                let hidden = format!(
                    "SELECT 1 FROM ({relations}) AS listed WHERE database_name = current_database() AND schema_name = '{DEFAULT_SCHEMA}' AND name = 'stream_lock'"
                );
                let exists = store.query(&hidden)?.value().is_some();
                return read::run(store, tool, flags, exists, out);
            }
            store.upgrade(0)?;
        }
        if tool != "scheduler" || action == "read" {
            store.check()?;
        }
        match (tool, action) {
            (_, "read") => return read::run(store, tool, flags, true, out),
            ("scheduler", _) => scheduler::run(store, action, &call)?,
            ("cluster", _) => cluster::run(store, action, &call)?,
            ("source", _) => source::run(store, action, &call)?,
            ("target", _) => target::run(store, action, &call)?,
            ("load-spec", _) => load_spec::run(store, action, &call)?,
            ("microbatch", _) => microbatch::run(store, action, &call)?,
            _ => return Err(Error::invalid(format!("there is no tool {tool}"))),
        }
        if tool != "scheduler" {
            operators::share_rejects(store)?;
            secrets::store_all(store)?;
            store.note_change()?;
        }
        flags.finish(&format!("--{action}"))
    })
}

/// One call of a tool.
struct ToolCall<'a> {
    flags: &'a Flags,
    validation: &'static str,
    kafka: KafkaConnector,
    warnings: Warnings,
    cancel: Cancel,
}

impl ToolCall<'_> {
    fn validate(&self, check: impl FnOnce() -> Result<()>) -> Result<()> {
        match (self.validation, (self.validation != "SKIP").then(check)) {
            ("WARN", Some(Err(error))) => self.warnings.warn(error),
            (_, Some(Err(error))) => {
                let detail =
                    Some("nothing is changed; --validation-type WARN or SKIP would go on".into());
                return Err(Error { at: None, detail, ..error });
            }
            _ => {}
        }
        Ok(())
    }

    /// Checks the microbatches that meet a condition as their scheduler would.
    fn validate_microbatches(&self, store: &mut Store<'_>, condition: &str) -> Result<()> {
        for microbatch in Microbatch::read(store, condition)? {
            self.validate(|| {
                let checked = microbatch
                    .load_spec(store.link.database_name(), KafkaSource::NAME)
                    .and_then(|spec| store.link.check_load(&spec, true));
                checked.map_err(|error| {
                    Error::invalid(format!("microbatch {}: {error}", microbatch.name))
                })
            })?;
            if let Some(other) = microbatch
                .sources
                .iter()
                .find(|source| source.cluster != microbatch.sources[0].cluster)
            {
                let (name, first) = (&microbatch.name, &microbatch.sources[0].cluster);
                return Err(Error::invalid(format!(
                    "microbatch {name} would have sources in two clusters, {first} and {}",
                    other.cluster
                )));
            }
        }
        Ok(())
    }

    fn cluster(&self, name: &str, hosts: &str) -> Result<Arc<Cluster>> {
        self.kafka.cluster(&Endpoint {
            name: name.to_owned(),
            address: hosts.to_owned(),
            ..Endpoint::default()
        })
    }

    /// How many partitions a source's topic has, if there is one.
    fn partitions(&self, source: &Source) -> Result<Option<i32>> {
        let topic = self
            .cluster(&source.cluster, &source.hosts)?
            .describe(&source.topic, Some(&self.cancel))?;
        Ok(topic.map(|topic| topic.partitions))
    }

    /// The columns that these flags give. An empty value is NULL.
    fn texts(&self, columns: &[(&str, &'static str)]) -> Values {
        let value = |&(flag, column): &(&str, &'static str)| {
            Some((
                column,
                quote_value(Some(self.flags.get(flag)?).filter(|value| !value.trim().is_empty())),
            ))
        };
        columns.iter().filter_map(value).collect()
    }

    /// An empty group is one that is told nothing, and `NULL` leaves the choice to the default.
    fn group(&self) -> Option<(&'static str, String)> {
        let group = self.flags.get("consumer-group-id")?;
        Some((
            "consumer_group_id",
            quote_value(Some(group).filter(|group| !group.eq_ignore_ascii_case("null"))),
        ))
    }

    fn message_max_bytes(&self) -> Result<Option<(&'static str, String)>> {
        Ok(self
            .flags
            .number("message-max-bytes", 1000..=1_000_000_000)?
            .map(|bytes| ("message_max_bytes", bytes.to_string())))
    }

    fn enabled(&self) -> Result<Option<(&'static str, String)>> {
        Ok(self.flags.boolean("enabled")?.map(|is_enabled| ("enabled", is_enabled.to_string())))
    }
}

/// A kind of thing that has a name, which is matched in any case.
struct Named {
    /// Also the flag that gives the name.
    noun: &'static str,
    table: &'static str,
    column: &'static str,
}

const CLUSTERS: Named = Named { noun: "cluster", table: "stream_clusters", column: "cluster" };
const LOAD_SPECS: Named =
    Named { noun: "load-spec", table: "stream_load_specs", column: "load_spec" };
const MICROBATCHES: Named =
    Named { noun: "microbatch", table: "stream_microbatches", column: "microbatch" };

impl Named {
    fn find(&self, store: &mut Store<'_>, name: &str) -> Result<Record> {
        let Self { noun, table, column } = self;
        if let Some(row) = store.find(table, &is_named(column, name))? {
            return Ok(row);
        }
        let all = store.records(&format!("SELECT {column} FROM :schema.{table}"))?;
        let advice = did_you_mean(name, all.iter().map(|row| row.text(column)))
            .map(|advice| format!("; {advice}"));
        Err(Error::invalid(format!(
            "scheduler {} has no {noun} {name}{}",
            store.name,
            advice.unwrap_or_default()
        )))
    }

    /// Makes the one that the flags name, or changes and perhaps renames it. Gives its id.
    fn save(
        &self,
        store: &mut Store<'_>,
        action: &str,
        flags: &Flags,
        mut values: Values,
    ) -> Result<i64> {
        let Self { noun, table, column } = self;
        let (name, renaming) = (flags.required(noun)?, format!("new-{noun}"));
        let id = (action != "create")
            .then(|| self.find(store, name))
            .transpose()?
            .map(|row| row.number("id"));
        let name =
            if id.is_some() && flags.has(&renaming) { flags.required(&renaming)? } else { name };
        if store
            .find(table, &is_named(column, name))?
            .is_some_and(|other| other.optional_number("id") != id)
        {
            return Err(Error::invalid(format!(
                "scheduler {} has a {noun} {name} already",
                store.name
            )));
        } else if id.is_none() || flags.has(&renaming) {
            values.push((column, quote_text(name)));
        }
        match id {
            Some(id) => store.update(table, &format!("id = {id}"), values).map(|()| id),
            None => store.create(table, values),
        }
    }
}

/// Deletes a row, unless a query gives the name of something that still uses it.
fn delete_unused(
    store: &mut Store<'_>,
    table: &str,
    id: i64,
    user: &str,
    users: &str,
) -> Result<()> {
    if let Some(name) = store.query(users)?.value() {
        return Err(Error::invalid(format!("{user} {name} uses it; change or delete that first")));
    }
    store.change(&format!("DELETE FROM :schema.{table} WHERE id = {id}")).map(drop)
}
