//! The scheduler that `penstock load --follow` sets up.

use std::io;

use penstock_catalog::scheduler::{Microbatch, Source};
use penstock_core::{Error, Result};
use penstock_guess::{LoadRequest, Proposal};
use penstock_sql::Link;
use penstock_syntax::{parse_name, show_arguments, show_call, show_options};

use super::{Store, run, target};
use crate::Flags;

/// Sets up whatever is missing, in one transaction. Gives the scheduler's name, and whether it
/// loaded this topic before.
pub fn follow(
    link: &mut (dyn Link + 'static),
    request: &LoadRequest,
    frame: Option<&str>,
) -> Result<(String, bool)> {
    let address = request.input.strip_prefix("kafka://").and_then(|rest| rest.split_once('/'));
    let (hosts, topic) = address
        .ok_or_else(|| Error::invalid("--follow takes a topic, as kafka://host:port/topic"))?;
    let name = parse_name(&request.table)
        .map_err(|_| Error::invalid("--into must be a table's name, as SQL writes it"))?;
    let (schema, table) = match &name.parts[..] {
        [table] => ("public", &**table),
        [schema, table] => (&**schema, &**table),
        _ => {
            return Err(Error::invalid(
                "with --follow, --into is a table's name, or a schema's and a table's",
            ));
        }
    };
    let scheduler = if schema.eq_ignore_ascii_case("public") {
        format!("follow_{table}")
    } else {
        format!("follow_{schema}_{table}")
    };
    let mut store = Store::new(link, &scheduler.to_lowercase());
    let exists = !store.tables()?.is_empty();
    let (sources, known) = match exists {
        true => store.check().and_then(|()| {
            Ok((Source::read(&mut store, "true")?, Microbatch::read(&mut store, "true")?))
        })?,
        false => Default::default(),
    };
    if let Some(other) = known
        .iter()
        .find(|other| !other.target.join(".").eq_ignore_ascii_case(&format!("{schema}.{table}")))
    {
        return Err(Error::invalid(format!(
            "scheduler {} loads the table {}",
            store.name,
            other.target.join(".")
        )));
    } else if let Some(other) = sources.iter().find(|source| source.hosts != hosts) {
        return Err(Error::invalid(format!(
            "{table} follows the brokers {}; if these are the same, `vkconfig cluster --update --config-schema {} --cluster {} --hosts {hosts}` says so",
            other.hosts, store.name, other.cluster
        )));
    }
    let resumes = sources.iter().any(|source| source.topic == topic);
    let proposal = (!resumes).then(|| store.link.propose(request)).transpose()?;

    store.atomically(|store| {
        let name = store.name.clone();
        let call = |store: &mut Store<'_>, tool: &str, action: &str, given: &[(&str, &str)]| {
            let mut flags = Flags::default();
            [("config-schema", &*name), (action, "")]
                .iter()
                .chain(given)
                .for_each(|(flag, value)| flags.set(flag, value));
            run(tool, &flags, store.link, &mut io::sink())
                .map_err(|error| Error { detail: None, ..error })
        };
        if !exists {
            call(
                store,
                "scheduler",
                "create",
                &[
                    ("frame-duration", frame.unwrap_or("1 second")),
                    ("config-refresh", "10 seconds"),
                ],
            )?;
            call(store, "cluster", "create", &[("cluster", "kafka"), ("hosts", hosts)])?;
        } else if let Some(frame) = frame {
            call(store, "scheduler", "update", &[("frame-duration", frame)])?;
        }
        let Some(Proposal { create, spec, .. }) = &proposal else { return Ok(()) };
        create.iter().try_for_each(|sql| store.link.change(sql).map(drop))?;
        let of_target = [("target-schema", schema), ("target-table", table)];
        if target::lookup(store, [schema, table])?.is_none() {
            call(store, "target", "create", &of_target)?;
        }
        call(store, "source", "create", &[("source", topic), ("cluster", "kafka")])?;
        let parser = spec
            .parser
            .as_ref()
            .ok_or_else(|| Error::invalid("a topic cannot hold Parquet or ORC"))?;
        let filters: Vec<_> = spec.filters.iter().map(show_call).collect();
        let spec = [
            ("filters", &*filters.join(" ")),
            ("parser", parser.name.last()),
            ("parser-parameters", &show_arguments(&parser.arguments)),
            ("copy-options", &show_options(spec).join(" ")),
        ];
        call(store, "load-spec", "create", &[&spec[..], &[("load-spec", topic)]].concat())?;
        let rejects = format!("{table}_rejected");
        let own = [
            ("microbatch", topic),
            ("load-spec", topic),
            ("add-source", topic),
            ("rejection-table", &rejects),
        ];
        call(store, "microbatch", "create", &[&own[..], &of_target].concat())
    })?;
    Ok((store.name, resumes))
}
