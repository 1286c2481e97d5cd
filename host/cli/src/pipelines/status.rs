//! `penstock status`.

use std::process::ExitCode;

use clap::Args;
use penstock_catalog::scheduler::PIPELINES;
use penstock_core::{Error, Heading, Result};
use penstock_vkconfig::Flags;
use penstock_vkconfig::tools::{self, Detail, State, Status};

use super::{link, print, print_table};
use crate::messages;
use crate::reach::DatabaseOption;
use crate::shell::aligned::printable;

#[derive(Args)]
pub(crate) struct Options {
    #[command(flatten)]
    database: DatabaseOption,

    /// Print an object on a line for each pipeline
    #[arg(long)]
    json: bool,

    /// Account for every offset and record, as JSON. The exit status is 1 for a gap, an overlap or a loss
    #[arg(long)]
    audit: bool,
}

pub(crate) fn run(options: &Options) -> Result<ExitCode> {
    let mut link = link(&options.database, "penstock status")?;
    if options.audit {
        let mut status = ExitCode::SUCCESS;
        for scheduler in tools::schedulers(&mut *link)? {
            let mut flags = Flags::default();
            [("config-schema", &*scheduler), ("audit", "")]
                .iter()
                .for_each(|(flag, value)| flags.set(flag, value));
            if let Err(error) = tools::run("statistics", &flags, &mut *link, &mut std::io::stdout())
            {
                messages::error("", "", &error);
                status = ExitCode::FAILURE;
            }
        }
        return Ok(status);
    }
    let all = tools::statuses(&mut *link, None, Detail::Totals)?;
    if options.json {
        all.iter().try_for_each(|status| {
            print(serde_json::to_string(status).map_err(Error::internal)?)
        })?;
        return Ok(ExitCode::SUCCESS);
    }
    let headings = [
        ["pipeline", "target", "state"].map(Heading::text),
        ["lag", "rows", "rejects"].map(Heading::count),
    ]
    .concat();
    let row = |status: &Status| {
        let texts = [name(status), status.target.clone(), status.state.to_string()].map(Some);
        let counts = [status.lag, status.rows, status.rejects]
            .map(|count| count.map(|count| count.to_string()));
        texts.into_iter().chain(counts).chain([status.last_load.clone()]).collect()
    };
    print_table(&[headings, vec![Heading::text("last load")]].concat(), all.iter().map(row))?;
    for status in &all {
        let failure = status.error.iter().map(|error| format!("{} fails: {error}", name(status)));
        failure
            .chain(troubles(status))
            .try_for_each(|line| print(format!("\n{}", printable(&line))))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The name by which `ALTER PIPELINE` knows it.
pub(super) fn name(status: &Status) -> String {
    if status.scheduler == PIPELINES {
        status.name.clone()
    } else {
        format!("{}.{}", status.scheduler, status.name)
    }
}

/// What a person should know of it, beside the error of a load.
pub(crate) fn troubles(status: &Status) -> impl Iterator<Item = String> {
    let name = name(status);
    let trouble = match status.state {
        State::Paused => Some("is paused"),
        State::Dead => Some("is dead: its scheduler was killed or has lost the database"),
        State::Stuck => Some("is stuck: input waits, and nothing commits"),
        State::Rejecting => Some("is rejecting most of its records; `penstock rejects` says why"),
        State::Failing | State::Stopped | State::Running => None,
    };
    let loss = status.loss.as_ref().map(|loss| format!("{name} has a loss upstream: {loss}"));
    trouble.map(|trouble| format!("{name} {trouble}")).into_iter().chain(loss)
}
