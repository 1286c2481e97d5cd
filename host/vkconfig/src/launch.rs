//! `vkconfig launch`.

use std::sync::Arc;
use std::time::Duration;

use penstock_core::{Cancel, ClientEnvironment, Error, Result, SystemClock, Warnings};
use penstock_scheduler::{Ending, Launch, Schedulers, Surroundings};
use serde::{Deserialize, Serialize};

use crate::flags::Flags;
use crate::kafka::KafkaFlags;
use crate::tools;

/// A scheduler's launch, with the settings by which it reaches Kafka. It can be sent to the process that has the
/// database open.
#[derive(Clone, Deserialize, Serialize)]
pub struct KafkaLaunch {
    pub launch: Launch,
    kafka: KafkaFlags,
}

impl KafkaLaunch {
    /// Reads and checks the flags.
    pub fn new(flags: &Flags, warnings: &Warnings) -> Result<Self> {
        let kafka = KafkaFlags::of(flags, warnings)?;
        kafka.connector(&ClientEnvironment::default(), warnings)?;
        let mut launch = Launch::new(tools::schema(flags)?);
        if let Some(hours) = flags.number("refresh-interval", 1..=1_000_000)? {
            launch.refresh_interval = Duration::from_secs(hours as u64 * 3600);
        }
        launch.instance = flags.get("instance-name").map(Into::into);
        launch.is_worker = flags.boolean("worker")?.unwrap_or(false);
        launch.group = flags
            .has("worker-group")
            .then(|| flags.required("worker-group"))
            .transpose()?
            .map(Into::into);
        if launch.group.is_some() && !launch.is_worker {
            return Err(Error::invalid("--worker-group needs --worker"));
        }
        Ok(Self { launch, kafka })
    }

    /// Runs the scheduler until it is shut down or told to `stop`. `environment` is that of whoever launched it.
    pub fn run(
        &self,
        schedulers: &Schedulers,
        environment: Arc<ClientEnvironment>,
        warnings: Warnings,
        stop: &Cancel,
    ) -> Result<Ending> {
        let connector = Arc::new(self.kafka.connector(&environment, &warnings)?);
        schedulers.run(
            &self.launch,
            &Surroundings {
                connector,
                clock: Arc::new(SystemClock),
                environment,
                warnings,
                make_table: penstock_sql::make_table,
            },
            stop,
        )
    }
}
