//! The settings with which a tool or a scheduler reaches each cluster.

use penstock_core::{ClientEnvironment, Error, Result, Warnings};
use penstock_guess::KAFKA_CONF as VARIABLE;
use penstock_kafka::{ClusterSettings, Conf, KafkaConnector};
use serde::{Deserialize, Serialize};

use crate::Flags;
use crate::stores::TlsFlags;

/// What the flags of a call say.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(crate) struct KafkaFlags {
    tls: TlsFlags,
    conf: String,
    secret: String,
}

impl KafkaFlags {
    pub(crate) fn of(flags: &Flags, warnings: &Warnings) -> Result<Self> {
        let [conf, secret] = ["kafka-conf", "kafka-conf-secret"]
            .map(|name| flags.get(name).unwrap_or_default().to_owned());
        let tls = TlsFlags::of(flags)?;
        tls.tell_of_unused(&ClientEnvironment::default(), warnings);
        Ok(Self { tls, conf, secret })
    }

    /// The connector with these settings and those of the environment's variables.
    pub(crate) fn connector(
        &self,
        environment: &ClientEnvironment,
        warnings: &Warnings,
    ) -> Result<KafkaConnector> {
        let read = |texts: &[(&str, &str)]| {
            let mut conf = Conf::default();
            texts
                .iter()
                .try_for_each(|(name, text)| conf.add(name, text))
                .map(|()| conf)
                .map_err(Error::invalid)
        };
        let mut general = self.tls.conf(environment).map_err(Error::invalid)?;
        general.extend(&read(&[(VARIABLE, &environment.variable(VARIABLE).unwrap_or_default())])?);
        let of_cluster = |(name, text): (String, String)| {
            Ok((ClusterSettings::key(&name[VARIABLE.len() + 1..]), read(&[(&name, &text)])?))
        };
        let settings = ClusterSettings {
            general,
            of_clusters: environment
                .variables(&format!("{VARIABLE}_"))
                .into_iter()
                .map(of_cluster)
                .collect::<Result<_>>()?,
            overriding: read(&[
                ("--kafka_conf", &self.conf),
                ("--kafka_conf_secret", &self.secret),
            ])?,
        };
        Ok(KafkaConnector::new(settings, warnings.clone()))
    }
}
