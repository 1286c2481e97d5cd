//! `penstock top`.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use penstock_core::Cancel;
use penstock_scheduler::parse_duration;
use penstock_server::Remote;
use penstock_sql::{Error, Link, Rows};

use crate::reach::{self, DatabaseOption};
use crate::shell::aligned;

const QUERY: &str = "SELECT scheduler, microbatch, lag, messages_per_second::INT AS \"msg/s\", rows_loaded AS loaded, \
    rows_rejected AS rejected, errors, \
    (SELECT string_agg(key || ' ' || printf('%.2f', value::FLOAT) || ' s', ', ' ORDER BY key) FROM json_each(plugin_seconds)) AS \"time in plugins\", \
    error FROM v_monitor.microbatch_status ORDER BY 1, 2";

/// It has a row for each worker.
const POSTGRES_QUERY: &str = "SELECT scheduler, microbatch, process, lag, messages_per_second::INT AS \"msg/s\", \
    rows_loaded AS loaded, rows_rejected AS rejected, errors, \
    (SELECT string_agg(key || ' ' || value::NUMERIC(20, 2) || ' s', ', ' ORDER BY key) FROM json_each_text(plugin_seconds)) AS \"time in plugins\", \
    error FROM v_monitor.microbatch_status ORDER BY 1, 2, 3";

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

/// It attaches each time, and so follows a scheduler through a restart.
fn screen(location: &str) -> Result<Vec<u8>, Error> {
    let Rows { mut headings, rows } = match location.contains("://") {
        true => {
            let mut link = reach::link(location, LABEL)?;
            if link.query("SELECT 1 FROM v_monitor.scheduler_status")?.rows.is_empty() {
                return Err(Error::new(format!("no scheduler runs on {}", link.database_name())));
            }
            link.query(POSTGRES_QUERY)?
        }
        false => Remote::attach(location, LABEL, &Cancel::default())?
            .ok_or_else(|| Error::new(format!("no scheduler runs on {location}")))?
            .query(QUERY)?,
    };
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
    let (errors, mut screen) = (errors.collect::<String>(), Vec::new());
    aligned::write(&mut screen, &headings, &rows, false).map_err(Error::new)?;
    Ok([screen, errors.into()].concat())
}
