//! `penstock rejects`.

use std::process::ExitCode;

use clap::Args;
use penstock_catalog::scheduler::{Microbatch, PIPELINES, Store};
use penstock_core::{
    Error, LoadSpec, Name, REJECTED, RejectDestination, ReplaySpec, Result, Rows, SourceSpec,
    external_rejects, quote_qualified,
};
use penstock_sql::{Link, Totals};
use penstock_syntax::parse_name;
use penstock_vkconfig::tools;

use super::{link, print, print_table};
use crate::reach::DatabaseOption;

/// The most reasons that are shown.
const MAX_REASONS: usize = 50;

#[derive(Args)]
pub(crate) struct Options {
    /// A pipeline, or a table that has been loaded
    #[arg(value_name = "PIPELINE|TABLE")]
    name: String,

    #[command(flatten)]
    database: DatabaseOption,

    /// Load them again: a pipeline's as it is defined now, and a table's as each was first loaded
    #[arg(long)]
    replay: bool,

    /// Say what the replay would do, and change nothing
    #[arg(long, requires = "replay")]
    dry_run: bool,

    /// Let the rejects of an upsert replace rows that have come since, and bring deleted ones back
    #[arg(long, requires = "replay")]
    overwrite: bool,
}

pub(crate) fn run(options: &Options) -> Result<ExitCode> {
    let mut link = link(&options.database, "penstock rejects")?;
    let (mut spec, rejects) = find(&mut *link, &options.name)?;
    let table = quote_qualified(&rejects.parts);
    match link.query(&format!("SELECT 1 FROM {table} LIMIT 1")) {
        Ok(rows) if rows.value().is_some() => {}
        Err(error) if !has_table(&mut *link, &spec.table)? || !error.kind.is_of_text() => {
            return Err(Error::invalid(format!(
                "there is no pipeline and no table {} whose rejects can be read: {error}",
                options.name
            )));
        }
        _ => return print(format!("{} has no rejects", options.name)).map(|()| ExitCode::SUCCESS),
    }
    spec.replay.overwrites = options.overwrite;
    if options.replay {
        link.change("BEGIN")?;
        let Totals { rows, rejects: again, filtered, .. } = link
            .load(&spec, &mut Rows::default(), None)
            .map_err(|error| Error::invalid(error.message))?;
        link.change(if options.dry_run { "ROLLBACK" } else { "COMMIT" })?;
        let (verb, left_out) = (
            if options.dry_run { "would be " } else { "" },
            if filtered > 0 { format!(", {filtered} left out by WHERE") } else { String::new() },
        );
        print(format!(
            "{rows} {verb}loaded into {}, {again} {verb}rejected again{left_out}",
            spec.table.last()
        ))?;
        return Ok(ExitCode::SUCCESS);
    }
    // Reasons that differ only in the value that they quote are one.
    let Rows { headings, rows } = link.query(&format!(
        "SELECT count(*) AS rejects, rejected_by AS stage, min(rejected_reason) AS reason, \
         min(file_name || ':' || CAST(row_number AS VARCHAR)) AS \"one is at\" FROM {table} \
         GROUP BY rejected_by, regexp_replace(rejected_reason, '''[^'']*''|=[(][^)]*[)]|[0-9]+', '', 'g') ORDER BY 1 DESC, 3 LIMIT {MAX_REASONS}"
    ))?;
    print_table(&headings, rows.into_iter()).map(|()| ExitCode::SUCCESS)
}

fn has_table(link: &mut (dyn Link + 'static), name: &Name) -> Result<bool> {
    let sql = format!("SELECT 1 FROM {} LIMIT 0", quote_qualified(&name.parts));
    Ok(link.has_external_table(name)?.unwrap_or_else(|| link.query(&sql).is_ok()))
}

/// The load that reads the rejects of a pipeline or a table again, and the table that has them.
fn find(link: &mut (dyn Link + 'static), name: &str) -> Result<(LoadSpec, Name)> {
    let mut found: Vec<(String, Microbatch)> = Vec::new();
    for scheduler in tools::schedulers(link)? {
        let mut store = Store::new(link, &scheduler);
        store.check()?;
        let own = name.strip_prefix(&format!("{scheduler}.")).unwrap_or(name);
        found.extend(store.microbatch(own)?.map(|microbatch| (scheduler, microbatch)));
    }
    if found.iter().any(|(scheduler, _)| scheduler == PIPELINES) {
        found.retain(|(scheduler, _)| scheduler == PIPELINES);
    }
    let (spec, rejects) = match &found[..] {
        [(one, _), (other, _), ..] => {
            return Err(Error::invalid(format!("give {one}.{name} or {other}.{name}")));
        }
        [(_, microbatch)] => {
            let spec = microbatch.load_spec(link.database_name(), "KafkaSource")?;
            let replay = ReplaySpec { is_of_pipeline: true, ..ReplaySpec::default() };
            (LoadSpec { replay, ..spec }, Name { parts: microbatch.rejects.to_vec(), span: 0..0 })
        }
        [] => {
            let given = parse_name(name).map_err(|_| {
                Error::invalid(format!("there is no pipeline {name}, and that is no table's name"))
            })?;
            let folded = |part: &String| {
                if name.contains('"') { part.clone() } else { link.dialect().fold(part) }
            };
            let mut table = Name { parts: given.parts.iter().map(folded).collect(), span: 0..0 };
            table
                .parts
                .last_mut()
                .into_iter()
                .for_each(|last| *last = last.strip_suffix(REJECTED).unwrap_or(last).to_owned());
            let replay = ReplaySpec { needs_settings: true, ..ReplaySpec::default() };
            let rejects = match link.has_external_table(&table)? {
                Some(_) => Name::of(&[&external_rejects(&table.parts)]),
                None => table.with_suffix(REJECTED),
            };
            (LoadSpec { table, replay, ..LoadSpec::default() }, rejects)
        }
    };
    let mut spec = LoadSpec { source: SourceSpec::Rejects(rejects.clone()), ..spec };
    spec.rejects.destination = Some(RejectDestination::Table(rejects.clone()));
    Ok((spec, rejects))
}
