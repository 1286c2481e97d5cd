//! A session's `UDPARAMETER`s: those that override every external table's, and its TLS for Kafka.

use std::collections::BTreeMap;

use penstock_kafka::{Certificates, Conf, Identity, Key};
use penstock_odbc::Options;
use penstock_odbc_rewrite::LIBRARY;
use penstock_sdk::convert::boolean;
use penstock_syntax::UdParameters;

use crate::error::Result;
use crate::{Client, Done, Error, Heading, Session, copy};

const KAFKA: &str = "KafkaLib";
const ENABLE: &str = "kafka_Enable_SSL";
const AUTHORITIES: &str = "kafka_SSL_CA";
const CERTIFICATE: &str = "kafka_SSL_Certificate";
const KEY: &str = "kafka_SSL_PrivateKey_secret";
const PASSWORD: &str = "kafka_SSL_PrivateKeyPassword_secret";

const NAMES: [&str; 8] = [
    "override_query",
    "src_cfilter",
    "src_rfilter",
    ENABLE,
    AUTHORITIES,
    CERTIFICATE,
    KEY,
    PASSWORD,
];
const DEFAULT_MAX_BYTES: usize = 2048;

#[derive(Clone, Default)]
pub(crate) struct UdSettings {
    values: BTreeMap<&'static str, String>,
    max_bytes: Option<usize>,
}

impl UdSettings {
    pub(crate) const MAX_SIZE: &'static str = "MaxSessionUDParameterSize";

    pub(crate) fn set_max_size(&mut self, value: Option<&str>) -> std::result::Result<(), String> {
        let bytes = |text: &str| text.parse().ok().filter(|bytes| (1..=32_000_000).contains(bytes));
        let wrong = || format!("{} must be from 1 to 32000000", Self::MAX_SIZE);
        self.max_bytes = value.map(|text| bytes(text).ok_or_else(wrong)).transpose()?;
        Ok(())
    }

    /// `names` are those that the statement can mean.
    fn set(
        &mut self,
        names: &[&'static str],
        name: &str,
        value: Option<Vec<u8>>,
    ) -> std::result::Result<(), String> {
        let known = names.iter().copied().find(|known| known.eq_ignore_ascii_case(name));
        let name = known.ok_or_else(|| {
            format!("there is no parameter {name}; there are {}", names.join(", "))
        })?;
        let max_bytes = self.max_bytes.unwrap_or(DEFAULT_MAX_BYTES);
        let text = match value {
            None => {
                self.values.remove(name);
                return Ok(());
            }
            Some(value) if value.len() > max_bytes => {
                return Err(format!(
                    "{name} has {} bytes, and {} is {max_bytes}",
                    value.len(),
                    Self::MAX_SIZE
                ));
            }
            Some(value) if name.starts_with("src_") || name == ENABLE => {
                boolean(&value).map_err(|_| format!("{name} must be true or false"))?.to_string()
            }
            Some(value) => {
                let text = String::from_utf8(value).ok().filter(|text| !text.contains('\0'));
                text.ok_or_else(|| format!("{name} must be UTF-8 without NUL"))?
            }
        };
        self.values.insert(name, text);
        self.certificates(name).map(drop)
    }

    /// Gives `None` unless that parameter is for certificates, and is set.
    fn certificates(&self, name: &str) -> std::result::Result<Option<Certificates>, String> {
        let text = self.text(name).filter(|_| [AUTHORITIES, CERTIFICATE].contains(&name));
        let read = text.map(|text| Certificates::from_pem(text.as_bytes()));
        read.transpose().map_err(|cause| format!("{name} {cause}"))
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str).filter(|text| !text.is_empty())
    }

    /// What the session says of TLS for Kafka.
    pub(crate) fn kafka(&self) -> std::result::Result<Conf, String> {
        let (mut conf, authorities) = (Conf::default(), self.certificates(AUTHORITIES)?);
        let chain = self.certificates(CERTIFICATE)?;
        if self.text(ENABLE).map_or(authorities.is_some() || chain.is_some(), |it| it == "true") {
            conf.use_tls();
        }
        authorities.iter().for_each(|authorities| conf.trust(authorities));
        match (chain, self.text(KEY)) {
            (None, None) => {}
            (Some(chain), Some(key)) => {
                let key = Key::from_pem(key.as_bytes(), self.text(PASSWORD));
                let identity = Identity::new(chain, key.map_err(|cause| format!("{KEY} {cause}"))?);
                conf.identify(&identity.ok_or(format!("{KEY} is not the key of {CERTIFICATE}"))?);
            }
            _ => return Err(format!("a client's certificate needs both {CERTIFICATE} and {KEY}")),
        }
        Ok(conf)
    }

    pub(crate) fn apply(&self, options: &mut Options) {
        let flag = |name: &str, given: bool| self.values.get(name).map_or(given, |it| it == "true");
        options.pushes_predicates = flag("src_rfilter", options.pushes_predicates);
        options.prunes_columns = flag("src_cfilter", options.prunes_columns);
        if let Some(query) = self.values.get("override_query").filter(|it| !it.trim().is_empty()) {
            options.query.clone_from(query);
        }
    }

    pub(crate) fn headings() -> Vec<Heading> {
        ["schema", "library", "key", "value"].map(Heading::text).into()
    }

    pub(crate) fn show(&self, client: &mut dyn Client) -> Result<Done> {
        client.start(Self::headings()).map_err(Error::new)?;
        for (name, value) in &self.values {
            let value = if name.ends_with("_secret") { "***" } else { value };
            client
                .row(&["public", library(name), name, value].map(|text| Some(text.into())))
                .map_err(Error::new)?;
        }
        Ok(Done::Rows)
    }
}

fn library(parameter: &str) -> &'static str {
    if parameter.starts_with("kafka_") { KAFKA } else { LIBRARY }
}

impl Session {
    pub(crate) fn set_ud_parameters(&mut self, statement: &UdParameters) -> Result<()> {
        let mut names = NAMES.to_vec();
        if let Some(given) = &statement.library {
            names.retain(|name| given.last().eq_ignore_ascii_case(library(name)));
            if names.is_empty() {
                let message = format!("only {LIBRARY} and {KAFKA} have session parameters");
                return Err(Error::at(given.span.start, message));
            }
        }
        let mut settings = self.ud_settings.clone();
        if statement.parameters.is_empty() {
            settings.values.retain(|name, _| !names.contains(name));
        }
        for parameter in &statement.parameters {
            let value = copy::resolve(self, "ALTER SESSION", parameter)?.value;
            settings
                .set(&names, &parameter.name, value)
                .map_err(|error| Error::at(parameter.span.start, error))?;
        }
        self.ud_settings = settings;
        self.show(self.libraries.plugins.clone());
        Ok(())
    }
}
