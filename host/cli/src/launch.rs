//! Runs a scheduler until it is stopped.
//!
//! One process can have a DuckDB file open. If that is another, the scheduler runs there for as long
//! as this one's connection lasts. When that process ends, this one opens the file or finds who has.
//! With a server it always runs here.

use std::process::ExitCode;
use std::sync::Arc;

use penstock_core::{Error, ErrorKind, Warnings};
use penstock_runtime::Mode;
use penstock_scheduler::Ending;
use penstock_sql::Link;
use penstock_vkconfig::KafkaLaunch;

use crate::reach::{self, Reached};
use crate::{interrupt, metrics, serve};

const LABEL: &str = "vkconfig launch";

/// `set_up` is called once, when the database is first reached.
pub(crate) fn run(
    location: &str,
    options: &serve::Options,
    mut set_up: impl FnMut(&mut (dyn Link + 'static)) -> Result<KafkaLaunch, Error>,
) -> Result<ExitCode, Error> {
    let (stop, mut known) = (interrupt::catch_stop()?, None);
    let held = metrics::Held::default();
    let mut prepare = |link: &mut (dyn Link + 'static)| {
        let launch = match &mut known {
            Some(launch) => launch,
            None => {
                let launch = set_up(link)?;
                metrics::start(options.metrics, location, Some(&launch.launch.name), &held)?;
                known.insert(launch)
            }
        };
        launch.launch.prepare(link).map(|()| launch.clone())
    };
    serve::again_after_loss(&stop, || match reach::reach(location, LABEL, Mode::Auto, &stop)? {
        Reached::Own(own) if !own.is_served_here() => {
            options.check_for_server(own.instance.dialect())?;
            let launch = prepare(&mut *own.link(LABEL)?)?;
            held.during(&own.instance, || {
                launch.run(&own.schedulers, Arc::default(), Warnings::default(), &stop).map(drop)
            })
        }
        Reached::Own(own) => {
            let launch = prepare(&mut *own.link(LABEL)?)?;
            let _server = options.announce(&own, location)?;
            launch.run(&own.schedulers, Arc::default(), Warnings::default(), &stop).map(drop)
        }
        Reached::Attached(mut remote) => {
            if let Some(flag) = options.of_holder() {
                return Err(Error::invalid(format!(
                    "{flag} cannot apply: another process has {location} open, and serves it"
                )));
            }
            let launch = prepare(&mut *remote)?;
            options.limit_memory(&mut *remote)?;
            tracing::info!(
                "scheduler {} runs in the process that has {location} open",
                launch.launch.name
            );
            let ending = remote.service(serde_json::to_string(&launch).map_err(Error::invalid)?)?;
            match stop.is_set() || serde_json::from_str(&ending).ok() == Some(Ending::ShutDown) {
                true => Ok(()),
                false => Err(Error::of(
                    ErrorKind::Lost,
                    format!("the process that has {location} open has let go of the scheduler"),
                )),
            }
        }
    })
}
