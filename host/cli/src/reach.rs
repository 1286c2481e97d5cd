//! Reaches a database: through the process that has it open, or else by opening it.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::Args;
use penstock_core::{Cancel, Error, ErrorKind, Feature, Result, Warnings};
use penstock_postgres::{is_keyword_form, url_of_keywords};
use penstock_runtime::{Mode, Runtime};
use penstock_scheduler::Schedulers;
use penstock_server::Remote;
use penstock_session::{Instance, Login, Session};
use penstock_sql::Link;

use crate::registry::registry;

pub(crate) const MEMORY: &str = ":memory:";
pub(crate) const VARIABLE: &str = "PENSTOCK_DB";
pub(crate) const DEFAULT: &str = "penstock.duckdb";

/// How long a command waits for a process that has the file open and does not serve it.
const TIMEOUT: Duration = Duration::from_secs(30);
const SILENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(25);

#[derive(Args, Default)]
pub(crate) struct DatabaseOption {
    /// A DuckDB file, :memory:, a postgres:// URL, or libpq's "host=… dbname=…"
    #[arg(short = 'd', long = "database", value_name = "DB", env = VARIABLE, hide_env_values = true, default_value = DEFAULT, value_parser = location)]
    pub location: String,
}

/// It never fails, since clap would repeat the text, with any password in it.
fn location(text: &str) -> Result<String, Infallible> {
    Ok(with_keywords_as_url(text))
}

/// Keywords that cannot be read stay as they are, and opening the database says what is wrong.
pub(crate) fn with_keywords_as_url(location: &str) -> String {
    let url = is_keyword_form(location).then(|| url_of_keywords(location).ok()).flatten();
    url.unwrap_or_else(|| location.to_owned())
}

pub(crate) enum Reached {
    Own(Own),
    Attached(Box<Remote>),
}

/// A database that this process has open.
pub(crate) struct Own {
    pub instance: Instance,
    pub schedulers: Schedulers,
}

impl Own {
    /// Whether other commands reach the database through this process, and not through a server of its own.
    pub(crate) fn is_served_here(&self) -> bool {
        self.instance.dialect().supports(Feature::Sessions)
    }

    pub(crate) fn link(&self, label: &str) -> Result<Box<dyn Link>, Error> {
        let login =
            Login { user: std::env::var("USER").ok(), label: label.to_owned(), ..Login::default() };
        Ok(Box::new(Session::open(&self.instance, login, Arc::default(), Warnings::default())?))
    }
}

/// `label` is what the view `sessions` calls this program. `cancel` ends the wait, and then serves an
/// attached session.
pub(crate) fn reach(
    location: &str,
    label: &str,
    mode: Mode,
    cancel: &Cancel,
) -> Result<Reached, Error> {
    let (started, mut has_said, mut runtime) = (Instant::now(), false, None);
    loop {
        let attach = || Remote::attach(location, label, cancel);
        if let Some(remote) = (!location.contains("://")).then(attach).transpose()?.flatten() {
            return match mode {
                Mode::Auto => Ok(Reached::Attached(remote.into())),
                _ => Err(Error::invalid(format!(
                    "--plugin-mode cannot apply: another process has {location} open, and runs the plugins"
                ))),
            };
        }
        let runtime = runtime.get_or_insert_with(|| {
            Arc::new(Runtime::new(mode, penstock_runtime::default_cache_directory()))
        });
        match Instance::open(location, runtime.clone(), registry()) {
            Ok(instance) => {
                return Ok(Reached::Own(Own { schedulers: Schedulers::new(&instance), instance }));
            }
            Err(error) if error.kind != ErrorKind::Locked => return Err(error),
            Err(error) if started.elapsed() > TIMEOUT || cancel.is_set() => {
                return Err(Error {
                    detail: Some(
                        "while `penstock serve` has a file open, any number of commands can use it"
                            .into(),
                    ),
                    ..error
                });
            }
            Err(_) if started.elapsed() > SILENCE && !std::mem::replace(&mut has_said, true) => {
                tracing::info!("waiting for another process that has {location} open");
            }
            Err(_) => std::thread::sleep(PAUSE),
        }
    }
}

pub(crate) fn link(location: &str, label: &str) -> Result<Box<dyn Link>, Error> {
    match reach(location, label, Mode::Auto, &Cancel::default())? {
        Reached::Own(own) => own.link(label),
        Reached::Attached(remote) => Ok(remote),
    }
}

/// For a command that would have nothing to do in a new database.
pub(crate) fn check_exists(location: &str) -> Result<(), Error> {
    if is_keyword_form(location) {
        return url_of_keywords(location).map(drop);
    }
    match location == MEMORY || location.contains("://") || Path::new(location).exists() {
        true => Ok(()),
        false => Err(Error::invalid(format!(
            "there is no database {location}; --database or ${VARIABLE} names one"
        ))),
    }
}
