//! The flags that say how brokers and their schema registry are reached.

use std::fs::File;
use std::path::PathBuf;

use clap::Args;
use penstock_core::{Error, Result};
use penstock_guess::{KAFKA_CONF, REGISTRY_TOKEN};
use penstock_kafka::{ClientProperties, Conf};

#[derive(Args)]
#[command(next_help_heading = "Kafka")]
pub(super) struct KafkaOptions {
    /// A setting of the Kafka client, such as security.protocol=SASL_SSL
    #[arg(short = 'X', value_name = "NAME=VALUE")]
    settings: Vec<String>,
    /// A file of such settings, as kcat or a Java client has it
    #[arg(short = 'F', long, value_name = "FILE")]
    properties: Option<PathBuf>,
    /// For Avro or Protobuf messages that name their schema by its id. Several have commas between
    #[arg(long, value_name = "URL")]
    pub schema_registry: Option<String>,
    /// Its bearer token
    #[arg(long, value_name = "TOKEN", env = REGISTRY_TOKEN, hide_env_values = true)]
    schema_registry_token: Option<String>,
}

impl KafkaOptions {
    /// Puts the settings into the variables to which a load refers, so that no credential is stored with it. An input
    /// that names no brokers gets those of the file. Call it before any thread is started.
    pub(super) fn apply(&mut self, input: &mut String) -> Result<()> {
        let mut pairs = Vec::new();
        if let Some(path) = &self.properties {
            let wrong =
                |cause: String| Error::invalid(format!("cannot read {}: {cause}", path.display()));
            let file = File::open(path).map_err(|error| wrong(error.to_string()))?;
            pairs.extend(java_properties::read(file).map_err(|error| wrong(error.to_string()))?);
            pairs.sort();
        }
        for setting in &self.settings {
            let (name, value) =
                setting.split_once('=').ok_or_else(|| Error::invalid("-X takes name=value"))?;
            pairs.push((name.to_owned(), value.to_owned()));
        }
        if !pairs.is_empty() {
            let rest = input
                .strip_prefix("kafka://")
                .ok_or_else(|| Error::invalid("-X and --properties apply to topics only"))?;
            let properties = ClientProperties::new(pairs).map_err(Error::invalid)?;
            match properties.brokers {
                Some(brokers) if rest.starts_with('/') => {
                    *input = format!("kafka://{brokers}{rest}")
                }
                Some(brokers) if !rest.starts_with(&format!("{brokers}/")) => {
                    tracing::info!("the input's brokers take the place of bootstrap.servers")
                }
                _ => {}
            }
            let mut conf = Conf::default();
            conf.add(KAFKA_CONF, &std::env::var(KAFKA_CONF).unwrap_or_default())
                .map_err(Error::invalid)?;
            conf.extend(&properties.conf);
            set_variable(KAFKA_CONF, &conf.to_json());
            self.schema_registry = self.schema_registry.take().or(properties.registry);
            self.schema_registry_token =
                self.schema_registry_token.take().or(properties.registry_token);
        }
        self.schema_registry_token.iter().for_each(|token| set_variable(REGISTRY_TOKEN, token));
        Ok(())
    }
}

fn set_variable(name: &str, value: &str) {
    // SAFETY: this calls C's `setenv`, and no other thread has been started that could read the environment.
    unsafe { std::env::set_var(name, value.replace('\0', "")) }
}
