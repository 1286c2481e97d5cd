//! `penstock run`.

use std::process::ExitCode;

use clap::Args;
use penstock_catalog::scheduler::{PIPELINES, Store};
use penstock_core::{Error, Result};

use crate::messages::{self, Style};
use crate::reach::{self, DatabaseOption};
use crate::{launch, serve};

#[derive(Args)]
pub(crate) struct Options {
    #[command(flatten)]
    database: DatabaseOption,

    /// Load what is there now, and end. The exit status is 1 if a pipeline has failed
    #[arg(long)]
    once: bool,

    /// Share the work with other processes. It needs PostgreSQL
    #[arg(long, conflicts_with = "once")]
    worker: bool,

    /// Write the log as JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    serving: serve::Options,
}

pub(crate) fn run(options: &Options) -> Result<ExitCode> {
    messages::install(false, if options.json { Style::Json } else { Style::Timed });
    reach::check_exists(&options.database.location)?;
    launch::run(&options.database.location, &options.serving, |link| {
        if Store::new(link, PIPELINES).tables()?.is_empty() {
            return Err(Error::invalid(format!(
                "database {} has no pipelines; CREATE PIPELINE or `penstock apply` makes them",
                link.database_name()
            )));
        }
        let mut launch = launch::of(PIPELINES, options.once, link)?;
        launch.launch.is_worker = options.worker;
        Ok(Some(launch))
    })
}
