//! The scheduler that `penstock load --follow` sets up.

use std::io;

use penstock_catalog::scheduler::{Microbatch, Source, is_template};
use penstock_core::{
    Cancel, ClientEnvironment, Error, LoadSpec, Name, REJECTED, Result, SourceSpec, StartAt,
    Warnings, external_rejects, quote_name, quote_text,
};
use penstock_dataflow::{Connector, Endpoint};
use penstock_guess::{LoadRequest, Proposal};
use penstock_kafka::{KafkaSource, WILDCARDS};
use penstock_sql::Link;
use penstock_syntax::{
    parse_name, show_arguments, show_call, show_columns, show_load, show_options,
};

use super::{Store, run, target};
use crate::Flags;
use crate::kafka::KafkaFlags;

/// The frame of a scheduler that follows a topic into an external table, where each load makes a file.
const EXTERNAL_FRAME: &str = "10s";

/// How far a scheduler is with an input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Following {
    /// The input has no records yet, so nothing is set up.
    Waits,
    Starts,
    Resumes,
}

/// The schema and the table that `--into` names.
fn table_of(into: &str) -> Result<[String; 2]> {
    let name = parse_name(into)
        .map_err(|_| Error::invalid("--into must be a table's name, as SQL writes it"))?;
    match &name.parts[..] {
        [table] => Ok(["public".into(), table.clone()]),
        // The catalog and the namespace of an external table stand in the place of a schema.
        parts => Ok([parts[..parts.len() - 1].join("."), name.last().to_owned()]),
    }
}

/// The name of the scheduler that follows inputs into a table.
pub fn scheduler_of(into: &str) -> Result<String> {
    let [schema, table] = table_of(into)?;
    let is_qualified = parse_name(into)?.parts.len() > 2;
    let name = if schema.eq_ignore_ascii_case("public") {
        format!("follow_{table}")
    } else {
        format!("follow_{}_{table}", if is_qualified { schema.replace('.', "_") } else { schema })
    };
    Ok(name.to_lowercase().replace(['{', '}'], ""))
}

/// The hosts and the topic of an input such as `kafka://host:port/topic`.
fn address(input: &str) -> Option<(&str, &str)> {
    input.strip_prefix("kafka://")?.split_once('/')
}

/// The topics that an input's pattern matches.
pub fn matching_topics(input: &str, cancel: &Cancel) -> Result<Vec<String>> {
    let (hosts, pattern) = address(input).ok_or_else(|| {
        Error::invalid("a table is named after a topic, or after each of --tables")
    })?;
    let connector =
        KafkaFlags::default().connector(&ClientEnvironment::default(), &Warnings::default())?;
    let topics = connector
        .connect(&Endpoint { address: hosts.to_owned(), ..Endpoint::default() })?
        .matching(pattern, cancel)?;
    if topics.is_empty() {
        Err(Error::invalid(format!("no topic on {hosts} matches {pattern}")))
    } else {
        Ok(topics)
    }
}

/// Whether an earlier `--follow` has the offsets of a request's topics.
pub fn is_followed(link: &mut (dyn Link + 'static), request: &LoadRequest) -> Result<bool> {
    let (Some((_, topic)), Ok(scheduler)) = (address(&request.input), scheduler_of(&request.table))
    else {
        return Ok(false);
    };
    let mut store = Store::new(link, &scheduler);
    if store.tables()?.is_empty() {
        return Ok(false);
    }
    store.check()?;
    Ok(store.microbatch(topic)?.is_some())
}

/// Sets up whatever is missing of a scheduler for a request, in one transaction. `every` is the time between two loads.
pub fn follow(
    link: &mut (dyn Link + 'static),
    scheduler: &str,
    request: &LoadRequest,
    every: Option<&str>,
) -> Result<Following> {
    let mut store = Store::new(link, scheduler);
    let existed = !store.tables()?.is_empty();
    match set_up(&mut store, request, every) {
        // Another process has been first.
        Err(_) if !existed && !store.tables()?.is_empty() => set_up(&mut store, request, every),
        done => done,
    }
}

fn set_up(store: &mut Store<'_>, request: &LoadRequest, every: Option<&str>) -> Result<Following> {
    let target = table_of(&request.table)?;
    let is_external = target::is_external(store, &target)?;
    if !is_external && parse_name(&request.table)?.parts.len() > 2 {
        return Err(Error::invalid(
            "with --follow, a name of more than two parts starts with that of a catalog, which CREATE CATALOG defines",
        ));
    }
    let is_templated = target.iter().any(|part| is_template(part));
    if is_templated && (!request.types.is_empty() || request.partitioning.is_some()) {
        return Err(Error::invalid(
            "with --follow, --type and --partition-by apply to one table; make those that need them beforehand",
        ));
    }
    let topic =
        address(&request.input).filter(|(_, topic)| !topic.contains(WILDCARDS) && !is_templated);
    let name = match address(&request.input) {
        Some((_, topic)) => topic.to_owned(),
        None if request.query.is_some() => target[1].clone(),
        None => {
            let inputs = [&request.input].into_iter().chain(&request.further_inputs);
            inputs
                .filter_map(|input| input.rsplit('@').next()?.split('?').next())
                .collect::<Vec<_>>()
                .join(", ")
        }
    };
    let exists = !store.tables()?.is_empty() && store.check().map(|()| true)?;
    let known = if exists { Microbatch::read(store, "parent IS NULL")? } else { Vec::new() };
    let is_other = |other: &&Microbatch| {
        request.query.is_none() && !other.target.join(".").eq_ignore_ascii_case(&target.join("."))
    };
    if let Some(other) = known.iter().find(is_other) {
        return Err(Error::invalid(format!(
            "scheduler {} loads the table {}",
            store.name,
            other.target.join(".")
        )));
    }
    let mut sources =
        known.iter().flat_map(|each| &each.sources).filter(|source| !source.is_polled());
    if let Some((hosts, _)) = address(&request.input)
        && let Some(other) = sources.find(|source| source.hosts != hosts)
    {
        return Err(Error::invalid(format!(
            "{} follows the brokers {}; if these are the same, `vkconfig cluster --update --config-schema {} --cluster {} --hosts {hosts}` says so",
            target[1], other.hosts, store.name, other.cluster
        )));
    }
    let is_it = |each: &&Microbatch| {
        each.name == name
            || (topic.is_some() && each.sources.iter().any(|source| source.topic == name))
    };
    let old = known.iter().find(is_it);
    old.map_or(Ok(()), |old| check_flags(store, old, request))?;

    let lacks_table = !is_templated && !target::exists(store, [&target[0], &target[1]])?;
    let proposal = (old.is_none() || lacks_table)
        .then(|| store.link.propose(&LoadRequest { may_be_empty: true, ..request.clone() }))
        .transpose()?;
    if proposal.as_ref().is_some_and(|proposal| proposal.is_empty) {
        return Ok(Following::Waits);
    }
    store.atomically(|store| {
        store.ensure()?;
        if let Some(create) =
            proposal.iter().flat_map(|proposal| &proposal.create).next().filter(|_| !is_templated)
        {
            if !is_external && !store.has_schema(&target[0])? {
                store.link.change(&format!(
                    "CREATE SCHEMA {}",
                    quote_name(&store.link.dialect().fold(&target[0]))
                ))?;
            }
            store.link.create_table(create)?;
        }
        match (old, &proposal, topic) {
            (None, Some(Proposal { spec, .. }), Some(address)) => {
                add_topic(store, address, &target, spec, request)?
            }
            (None, Some(Proposal { spec, .. }), None) => {
                add_pipeline(store, &name, spec, request.start, every)?
            }
            (Some(old), ..) => resume(store, old, lacks_table, every)?,
            _ => {}
        }
        let every = every.or((is_external && !exists).then_some(EXTERNAL_FRAME));
        if let Some(every) = every.filter(|_| topic.is_some()) {
            call(store, "scheduler", "update", &[("frame-duration", every)])?;
        }
        if let Some((start, microbatch)) =
            request.start.zip(store.microbatch(&name)?).filter(|_| topic.is_some())
        {
            microbatch
                .sources
                .iter()
                .try_for_each(|source: &Source| store.place(&microbatch, source, start))?;
        }
        Ok(if old.is_some() && !lacks_table { Following::Resumes } else { Following::Starts })
    })
}

/// Refuses flags that are not those with which a microbatch was set up.
fn check_flags(store: &Store<'_>, old: &Microbatch, request: &LoadRequest) -> Result<()> {
    let differences =
        request.differences(&old.load_spec(store.link.database_name(), KafkaSource::NAME)?);
    if differences.is_empty() {
        return Ok(());
    }
    let (scheduler, name) = (&store.name, &old.name);
    let advice = match old.pipeline {
        Some(_) => format!("CREATE OR REPLACE PIPELINE {scheduler}.{}", quote_name(name)),
        None => {
            format!("`vkconfig load-spec --update --config-schema {scheduler} --load-spec {name}`")
        }
    };
    Err(Error::invalid(format!(
        "{name} is followed with {}; leave out what differs, or change it with {advice}",
        differences.join(", ")
    )))
}

fn resume(
    store: &mut Store<'_>,
    old: &Microbatch,
    has_new_table: bool,
    every: Option<&str>,
) -> Result<()> {
    let mut values = Vec::from_iter(
        old.start.is_none().then(|| ("start_at", quote_text(&StartAt::Earliest.to_string()))),
    );
    values.extend(
        every.filter(|_| old.pipeline.is_some()).map(|every| ("period", quote_text(every))),
    );
    if has_new_table {
        store.restart(
            old,
            old.start.unwrap_or(StartAt::Earliest),
            "its table has been replaced, and is loaded afresh",
        )?;
        store
            .warnings
            .warn(format!("table {} is made anew, and loaded afresh", old.target.join(".")));
        values.push(("has_marked", "false".into()));
    }
    if !values.is_empty() {
        store.update("stream_microbatches", &format!("{} IN (id, parent)", old.id), values)?;
        store.note_change()?;
    }
    Ok(())
}

fn add_pipeline(
    store: &mut Store<'_>,
    name: &str,
    spec: &LoadSpec,
    start: Option<StartAt>,
    every: Option<&str>,
) -> Result<()> {
    let mut spec = spec.clone();
    if let SourceSpec::Call(call) = &mut spec.source {
        call.arguments
            .retain(|given| !["stop_on_eof", "group_id", "start_at"].contains(&&*given.name));
    }
    let every = every.map(|every| format!(" EVERY {}", quote_text(every))).unwrap_or_default();
    let start = start
        .map(|start| format!(" START AT {}", quote_text(&start.to_string())))
        .unwrap_or_default();
    let name = penstock_core::quote_qualified(&Name::of(&[&store.name, name]).parts);
    store
        .link
        .change(&format!("CREATE PIPELINE {name}{every}{start} AS {}", show_load(&spec)))
        .map(drop)
        .map_err(|error| Error { at: None, detail: None, ..error })
}

/// A single topic gets a load-spec and a microbatch, which `vkconfig` can change.
fn add_topic(
    store: &mut Store<'_>,
    (hosts, topic): (&str, &str),
    target @ [schema, table]: &[String; 2],
    spec: &LoadSpec,
    request: &LoadRequest,
) -> Result<()> {
    if store.find("stream_clusters", "cluster = 'kafka'")?.is_none() {
        call(store, "cluster", "create", &[("cluster", "kafka"), ("hosts", hosts)])?;
    }
    let of_target = [("target-schema", &**schema), ("target-table", table)];
    if target::lookup(store, [schema, table])?.is_none() {
        call(store, "target", "create", &of_target)?;
    }
    call(store, "source", "create", &[("source", topic), ("cluster", "kafka")])?;
    let parser =
        spec.parser.as_ref().ok_or_else(|| Error::invalid("a topic cannot hold Parquet or ORC"))?;
    let columns = show_columns(&spec.columns);
    let filters: Vec<_> = spec.filters.iter().map(show_call).collect();
    let spec = [
        ("filters", &*filters.join(" ")),
        ("parser", parser.name.last()),
        ("parser-parameters", &show_arguments(&parser.arguments)),
        ("copy-options", &show_options(spec).join(" ")),
    ];
    call(store, "load-spec", "create", &[&spec[..], &[("load-spec", topic)]].concat())?;
    let rejects = if target::is_external(store, target)? {
        external_rejects(target)
    } else {
        format!("{table}{REJECTED}")
    };
    let own = [
        ("microbatch", topic),
        ("load-spec", topic),
        ("add-source", topic),
        ("rejection-table", &rejects),
    ];
    let listed = [("target-columns", &*columns)];
    call(
        store,
        "microbatch",
        "create",
        &[&own[..], &of_target, if columns.is_empty() { &[] } else { &listed }].concat(),
    )?;
    let start = quote_text(&request.start.unwrap_or(StartAt::Earliest).to_string());
    store.update(
        "stream_microbatches",
        &format!("microbatch = {}", quote_text(topic)),
        vec![("start_at", start)],
    )
}

fn call(store: &mut Store<'_>, tool: &str, action: &str, given: &[(&str, &str)]) -> Result<()> {
    let mut flags = Flags::default();
    [("config-schema", &*store.name), (action, "")]
        .iter()
        .chain(given)
        .for_each(|(flag, value)| flags.set(flag, value));
    run(tool, &flags, store.link, &mut io::sink()).map_err(|error| Error { detail: None, ..error })
}
