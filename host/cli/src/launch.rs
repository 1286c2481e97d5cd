//! Runs a scheduler until it is stopped.
//!
//! One process can have a DuckDB file open. If that is another, the scheduler runs there for as long
//! as this one's connection lasts. When that process ends, this one opens the file or finds who has.
//! With a server it always runs here.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use penstock_core::{Cancel, Error, ErrorKind, Warnings};
use penstock_runtime::Mode;
use penstock_scheduler::Ending;
use penstock_sql::Link;
use penstock_vkconfig::{Flags, KafkaLaunch};

use crate::reach::{self, Reached};
use crate::{interrupt, metrics, serve};

const LABEL: &str = "vkconfig launch";

/// While there is nothing to set up, that is tried this often. The database is free in between.
const WAIT: Duration = Duration::from_secs(1);

/// `set_up` is called whenever the database is reached, until it has given a launch.
pub(crate) fn run(
    location: &str,
    options: &serve::Options,
    mut set_up: impl FnMut(&mut (dyn Link + 'static)) -> Result<Option<KafkaLaunch>, Error>,
) -> Result<ExitCode, Error> {
    let (stop, mut known) = (interrupt::catch_stop()?, None);
    let held = metrics::Held::default();
    let mut prepare = |link: &mut (dyn Link + 'static)| {
        if known.is_none() {
            known = set_up(link)?;
            if let Some(launch) = &known {
                metrics::start(options.metrics, location, Some(&launch.launch.name), &held)?;
            }
        }
        known
            .as_mut()
            .map(|launch| launch.launch.prepare(link).map(|()| launch.clone()))
            .transpose()
    };
    serve::again_after_loss(&stop, || {
        while !stop.is_set() {
            match attempt(location, options, &mut prepare, &held, &stop)? {
                None => std::thread::sleep(WAIT),
                Some(Ending::CaughtUp { failures: failures @ 1.. }) => {
                    return Err(Error::invalid(format!(
                        "{failures} of the pipelines could not catch up"
                    )));
                }
                Some(_) => break,
            }
        }
        Ok(())
    })
}

type Prepare<'a> =
    &'a mut dyn FnMut(&mut (dyn Link + 'static)) -> Result<Option<KafkaLaunch>, Error>;

/// Gives nothing if there is no launch yet.
fn attempt(
    location: &str,
    options: &serve::Options,
    prepare: Prepare<'_>,
    held: &metrics::Held,
    stop: &Cancel,
) -> Result<Option<Ending>, Error> {
    match reach::reach(location, LABEL, Mode::Auto, stop)? {
        Reached::Own(own) => {
            if !own.is_served_here() {
                options.check_for_server(own.instance.dialect())?;
            }
            let Some(launch) = prepare(&mut *own.link(LABEL)?)? else { return Ok(None) };
            let _server =
                own.is_served_here().then(|| options.announce(&own, location)).transpose()?;
            held.during(&own.instance, || {
                launch.run(&own.schedulers, Arc::default(), Warnings::default(), stop).map(Some)
            })
        }
        Reached::Attached(mut remote) => {
            if let Some(flag) = options.of_holder() {
                return Err(Error::invalid(format!(
                    "{flag} cannot apply: another process has {location} open, and serves it"
                )));
            }
            let Some(launch) = prepare(&mut *remote)? else { return Ok(None) };
            options.limit_memory(&mut *remote)?;
            tracing::info!(
                "scheduler {} runs in the process that has {location} open",
                launch.launch.name
            );
            let ending = remote.service(serde_json::to_string(&launch).map_err(Error::invalid)?)?;
            match serde_json::from_str(&ending).unwrap_or(Ending::Stopped) {
                Ending::Stopped if !stop.is_set() => Err(Error::of(
                    ErrorKind::Lost,
                    format!("the process that has {location} open has let go of the scheduler"),
                )),
                ending => Ok(Some(ending)),
            }
        }
    }
}

/// The launch of a scheduler, with no flags of `vkconfig`.
pub(crate) fn of(scheduler: &str, is_once: bool, link: &dyn Link) -> Result<KafkaLaunch, Error> {
    let mut flags = Flags::default();
    flags.set("config-schema", scheduler);
    let mut launch = KafkaLaunch::new(&flags, link.warnings())?;
    launch.launch.is_once = is_once;
    Ok(launch)
}
