//! `penstock serve`, and the serving that a launched scheduler and a prompt do too.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Args;
use penstock_core::{
    Cancel, ClientEnvironment, Confinement, Dialect, Error, ErrorKind, Result, quote_text,
};
use penstock_runtime::Mode;
use penstock_server::{Listen, Server};
use penstock_sql::Link;
use penstock_vkconfig::{KafkaLaunch, parse_duration};

use crate::reach::{self, DatabaseOption, MEMORY, Own, Reached};
use crate::registry::is_server;
use crate::{interrupt, messages, metrics};

const PASSWORD_VARIABLE: &str = "PENSTOCK_PASSWORD";
const IDLE_LIMIT: Duration = Duration::from_secs(300);
const HEADING: &str = "Serving";

/// How often the engine is asked whether it has given up.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(20);

#[derive(Args)]
pub(crate) struct Command {
    #[command(flatten)]
    database: DatabaseOption,

    #[command(flatten)]
    options: Options,
}

#[derive(Args, Default, PartialEq)]
#[group(id = "serving")]
pub(crate) struct Options {
    /// Take PostgreSQL clients over TCP: a port of loopback, or HOST:PORT [default: 5433]
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "5433", value_parser = address, help_heading = HEADING)]
    listen: Option<SocketAddr>,

    /// A file with the password for TCP, in place of $PENSTOCK_PASSWORD
    #[arg(long, value_name = "FILE", requires = "listen", help_heading = HEADING)]
    password_file: Option<String>,

    /// The certificate chain for TLS, in PEM. Beyond loopback it is required
    #[arg(long, value_name = "FILE", requires_all = ["listen", "tls_key"], help_heading = HEADING)]
    tls_cert: Option<PathBuf>,

    /// Its key
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = HEADING)]
    tls_key: Option<PathBuf>,

    /// Let TCP clients read and write the files below this folder. It may be given several times
    #[arg(long, value_name = "FOLDER", requires = "listen", value_parser = folder, help_heading = HEADING)]
    allow_files: Vec<PathBuf>,

    /// Let TCP clients use ODBC. A driver can reach any file and any data source of this user's
    #[arg(long, requires = "listen", help_heading = HEADING)]
    allow_odbc: bool,

    /// Roll back a transaction whose client is silent for so long [default: 5 minutes]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = HEADING)]
    idle_transaction_timeout: Option<Duration>,

    /// The engine's memory_limit, such as 2GB
    #[arg(long, value_name = "SIZE", help_heading = HEADING)]
    memory_limit: Option<String>,

    /// Answer /metrics and /health over HTTP: a port of loopback, or HOST:PORT
    #[arg(long, value_name = "ADDR", value_parser = address, help_heading = HEADING)]
    pub metrics: Option<SocketAddr>,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    match text.strip_prefix(':').unwrap_or(text).parse() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text
            .to_socket_addrs()
            .map_err(|error| error.to_string())?
            .next()
            .ok_or("it has no address".into()),
    }
}

fn folder(text: &str) -> Result<PathBuf, String> {
    let path = std::fs::canonicalize(text).map_err(|error| error.to_string())?;
    if path.is_dir() { Ok(path) } else { Err("it is no folder".into()) }
}

impl Options {
    /// The first that only the process which has the database open can apply.
    pub(crate) fn of_holder(&self) -> Option<&'static str> {
        self.listen
            .map(|_| "--listen")
            .or(self.idle_transaction_timeout.map(|_| "--idle-transaction-timeout"))
    }

    /// Fails if one is given that only the embedded database has a use for.
    pub(crate) fn check_for_server(&self, dialect: &dyn Dialect) -> Result<(), Error> {
        let flag = self.of_holder().or(self.memory_limit.as_ref().map(|_| "--memory-limit"));
        flag.map_or(Ok(()), |flag| {
            Err(Error::invalid(format!("{flag} does not apply to {}", dialect.name())))
        })
    }

    pub(crate) fn limit_memory(&self, link: &mut (dyn Link + 'static)) -> Result<(), Error> {
        let set = |limit: &String| {
            link.change(&format!("SET GLOBAL memory_limit = {}", quote_text(limit)))
        };
        self.memory_limit
            .as_ref()
            .map(set)
            .transpose()
            .map(drop)
            .map_err(|error| Error::invalid(format!("--memory-limit: {error}")))
    }

    fn listen(&self) -> Result<Option<Listen>, Error> {
        let Some(address) = self.listen else { return Ok(None) };
        let given = match &self.password_file {
            Some(path) => {
                ClientEnvironment::default().resolve("file", path).map_err(Error::invalid)?
            }
            None => {
                ClientEnvironment::default().resolve("env", PASSWORD_VARIABLE).unwrap_or_default()
            }
        };
        let password = String::from_utf8(given).ok().filter(|password| !password.is_empty());
        let password = password.ok_or_else(|| {
            Error::invalid(format!(
                "--listen needs a password, in ${PASSWORD_VARIABLE} or --password-file"
            ))
        })?;
        let tls = self.tls_cert.clone().zip(self.tls_key.clone());
        let confinement =
            Confinement { folders: self.allow_files.clone(), allows_odbc: self.allow_odbc };
        Ok(Some(Listen { address, password, tls, confinement }))
    }

    /// Another process's `launch` runs its scheduler through this server.
    pub(crate) fn start(&self, own: &Own, location: &str) -> Result<Server, Error> {
        let schedulers = own.schedulers.clone();
        let options = penstock_server::Options {
            listen: self.listen()?,
            idle_limit: self.idle_transaction_timeout.unwrap_or(IDLE_LIMIT),
            service: Box::new(move |request, environment, warnings, stop| {
                let launch: KafkaLaunch = serde_json::from_str(request).map_err(Error::internal)?;
                let ending = launch.run(&schedulers, environment, warnings, stop)?;
                serde_json::to_string(&ending).map_err(Error::invalid)
            }),
        };
        Server::start(&own.instance, location, options)
    }

    /// The same, for a process that is there to serve.
    pub(crate) fn announce(&self, own: &Own, location: &str) -> Result<Server, Error> {
        self.limit_memory(&mut *own.link("")?)?;
        let server = self.start(own, location)?;
        let places = server
            .folder()
            .map(|folder| folder.display().to_string())
            .into_iter()
            .chain(server.address().map(|it| it.to_string()));
        places.for_each(|place| tracing::info!("serving {location} on {place}"));
        Ok(server)
    }
}

pub(crate) fn run(
    Command { database: DatabaseOption { location }, options }: &Command,
) -> Result<ExitCode, Error> {
    messages::start_log();
    if is_server(location) {
        return Err(Error::invalid(
            "serve is for the embedded database; PostgreSQL serves its own",
        ));
    } else if location == MEMORY && options.listen.is_none() {
        return Err(Error::invalid("a database in memory has no socket; give --listen"));
    }
    let stop = interrupt::catch_stop()?;
    metrics::start(options.metrics, location, None, &metrics::Held::default())?;
    again_after_loss(&stop, || {
        let Reached::Own(own) = reach::reach(location, "penstock serve", Mode::Auto, &stop)? else {
            return Err(Error::invalid(format!("another process serves {location} already")));
        };
        let (_server, mut checked) = (options.announce(&own, location)?, Instant::now());
        while !stop.is_set() {
            std::thread::sleep(TICK);
            if checked.elapsed() > CHECK_INTERVAL {
                own.instance.check()?;
                checked = Instant::now();
            }
        }
        Ok(())
    })
}

/// Does `work` until it ends other than by losing the database. Once that has been lost, as it is
/// when a checkpoint meets a full disk, any failure may pass, and so is tried again.
pub(crate) fn again_after_loss(
    stop: &Cancel,
    mut work: impl FnMut() -> Result<(), Error>,
) -> Result<ExitCode, Error> {
    let mut last: Option<String> = None;
    while let Err(error) = work() {
        if stop.is_set()
            && (last.is_some()
                || matches!(error.kind, ErrorKind::Lost | ErrorKind::Locked | ErrorKind::Cancelled))
        {
            break;
        } else if last.is_none() && error.kind != ErrorKind::Lost {
            return Err(error);
        }
        let failed = Instant::now();
        match last.replace(error.message.clone()) {
            Some(message) if message == error.message => {}
            _ => tracing::warn!("{error}; trying again"),
        }
        while failed.elapsed() < RETRY_INTERVAL && !stop.is_set() {
            std::thread::sleep(TICK);
        }
    }
    Ok(ExitCode::SUCCESS)
}
