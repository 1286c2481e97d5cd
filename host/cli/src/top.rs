//! `penstock top`.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use penstock_core::{Error, Feature, Rows};
use penstock_vkconfig::parse_duration;
use penstock_vkconfig::tools::{self, Detail, State};

use crate::pipelines::status::troubles;
use crate::reach::{self, DatabaseOption};
use crate::shell::aligned;

const LABEL: &str = "penstock top";

/// To the top left, and clear.
const CLEAR: &str = "\x1b[H\x1b[J";

#[derive(Args)]
pub(crate) struct Options {
    #[command(flatten)]
    database: DatabaseOption,

    /// Print the table once, as it does where the output is no terminal
    #[arg(long)]
    once: bool,

    /// The time between two tables [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, conflicts_with = "once")]
    interval: Option<Duration>,
}

pub(crate) fn run(options: &Options) -> Result<ExitCode, Error> {
    let (location, is_terminal) = (&options.database.location, io::stdout().is_terminal());
    reach::check_exists(location)?;
    if options.once || (!is_terminal && options.interval.is_none()) {
        _ = io::stdout().write_all(&screen(location)?);
        return Ok(ExitCode::SUCCESS);
    }
    let start = if is_terminal { CLEAR } else { "" };
    loop {
        let screen = screen(location).unwrap_or_else(|error| format!("{error}\n").into());
        if io::stdout().write_all(&[start.as_bytes(), &screen, b"\n"].concat()).is_err() {
            return Ok(ExitCode::SUCCESS);
        }
        std::thread::sleep(options.interval.unwrap_or(Duration::from_secs(1)));
    }
}

/// It reaches the database each time, and so follows a scheduler through a restart.
fn screen(location: &str) -> Result<Vec<u8>, Error> {
    let mut link = reach::link(location, LABEL)?;
    let statuses = tools::statuses(&mut *link, None, Detail::Lag)?;
    if statuses.is_empty()
        && link.query("SELECT 1 FROM v_monitor.scheduler_status")?.rows.is_empty()
    {
        return Err(Error::invalid(format!("no scheduler runs on {}", link.database_name())));
    }
    // Each worker has a row of its own.
    let process = if link.dialect().supports(Feature::Workers) { "process," } else { "" };
    let Rows { mut headings, mut rows } = link.query(&format!(
        "SELECT scheduler, microbatch, {process} lag, messages_per_second::INT AS \"msg/s\", rows_loaded AS loaded, \
         rows_rejected AS rejected, errors, plugin_seconds AS \"time in plugins\", error \
         FROM v_monitor.microbatch_status ORDER BY 1, 2, 3"
    ))?;
    for times in rows.iter_mut().filter_map(|row| row.iter_mut().nth_back(1)?.as_mut()) {
        let seconds: BTreeMap<String, f64> =
            serde_json::from_str(times).map_err(Error::internal)?;
        *times = seconds
            .iter()
            .map(|(plugin, seconds)| format!("{plugin} {seconds:.2} s"))
            .collect::<Vec<_>>()
            .join(", ");
    }
    for status in statuses.iter().filter(|status| !status.is_live) {
        let mut row = vec![Some(status.scheduler.clone()), Some(status.name.clone())];
        row.extend((!process.is_empty()).then_some(None));
        row.push(status.lag.map(|lag| lag.to_string()));
        row.resize(headings.len(), None);
        rows.push(row);
    }
    let mut rows: Vec<Vec<String>> = rows
        .iter()
        .map(|row| {
            row.iter()
                .map(|value| aligned::printable(value.as_deref().unwrap_or_default()))
                .collect()
        })
        .collect();
    // An error is too long for a column.
    headings.pop();
    let errors = rows.iter_mut().filter_map(|row| {
        row.pop()
            .filter(|error| !error.is_empty())
            .map(|error| format!("\n{} fails: {error}\n", row[1]))
    });
    let stopped = statuses
        .iter()
        .filter(|status| status.state == State::Stopped)
        .map(|status| format!("{} is stopped", status.name));
    let troubles = statuses
        .iter()
        .flat_map(troubles)
        .chain(stopped)
        .map(|line| format!("\n{}\n", aligned::printable(&line)));
    let (errors, mut screen) = (errors.chain(troubles).collect::<String>(), Vec::new());
    aligned::write(&mut screen, &headings, &rows, false).map_err(Error::invalid)?;
    Ok([screen, errors.into()].concat())
}
