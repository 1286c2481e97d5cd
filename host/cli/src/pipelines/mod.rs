//! The commands for pipelines: `apply`, `export`, `run`, `status` and `rejects`.

pub(crate) mod apply;
pub(crate) mod rejects;
pub(crate) mod run;
pub(crate) mod status;

use std::io::{self, Write};

use penstock_core::{Error, Heading, Result};
use penstock_sql::Link;

use crate::messages;
use crate::reach::{self, DatabaseOption};
use crate::shell::aligned;

/// Reaches a database that must exist.
fn link(database: &DatabaseOption, label: &str) -> Result<Box<dyn Link>> {
    messages::start(false);
    reach::check_exists(&database.location)?;
    reach::link(&database.location, label)
}

fn print(line: impl std::fmt::Display) -> Result<()> {
    writeln!(io::stdout(), "{line}").map_err(Error::unwritten)
}

fn print_table(
    headings: &[Heading],
    rows: impl Iterator<Item = Vec<Option<String>>>,
) -> Result<()> {
    let cells = |row: Vec<Option<String>>| {
        row.iter().map(|value| aligned::printable(value.as_deref().unwrap_or_default())).collect()
    };
    aligned::write(&mut io::stdout(), headings, &rows.map(cells).collect::<Vec<_>>(), false)
        .map_err(Error::unwritten)
}
