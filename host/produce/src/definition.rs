//! Reads a notifier from the catalog, with its TLS and the values that it refers to.

use penstock_catalog::Catalog;
use penstock_catalog::notifiers::Object;
use penstock_core::{ClientEnvironment, Error, Result};
use penstock_kafka::{Certificates, Conf, Identity, Key};
use penstock_syntax::ObjectKind;
use serde_json::json;

use crate::events::Notification;

pub(crate) const SCHEME: &str = "kafka://";
const DEFAULT_PAYLOAD_BYTES: u64 = 1 << 20;

/// How many certificates that have signed a client's are sent with it.
const MAX_SIGNERS: usize = 8;

#[derive(Clone, PartialEq)]
pub(crate) struct Definition {
    pub name: String,
    pub is_enabled: bool,
    pub brokers: String,
    pub conf: Conf,
    pub max_memory_bytes: u64,
    max_payload_bytes: u64,
    identifier: Option<String>,
}

impl Definition {
    /// A notification as JSON.
    pub(crate) fn message(
        &self,
        database: &str,
        notification: &Notification,
    ) -> Result<String, String> {
        let mut fields = notification.fields.clone();
        fields["_db"] = json!(database);
        if let Some(identifier) = &self.identifier {
            fields["_identifier"] = json!(identifier);
        }
        match (fields.to_string(), self.max_payload_bytes) {
            (text, most) if text.len() as u64 > most => {
                Err(format!("a message has {} bytes, and MAXPAYLOAD is {most}", text.len()))
            }
            (text, _) => Ok(text),
        }
    }
}

/// Reads the objects of a catalog into what librdkafka takes.
pub(crate) struct Objects<'a>(pub Catalog<'a>);

impl Objects<'_> {
    fn object<'a>(&'a self, kind: ObjectKind, name: &'a str) -> Object<'a> {
        Object { catalog: self.0, kind, name }
    }

    /// A variable is that of this process, which is the one that sends.
    fn value(&self, kind: ObjectKind, name: &str) -> Result<Vec<u8>> {
        let object = self.object(kind, name);
        match object.value()?.unwrap_or_default() {
            (Some(reference), value) => ClientEnvironment::default()
                .resolve(&reference, &value)
                .map_err(|cause| Error::invalid(cause).concerning(object)),
            (None, value) => Ok(value.into()),
        }
    }

    pub(crate) fn key(&self, name: &str) -> Result<Key> {
        Key::from_pem(&self.value(ObjectKind::Key, name)?, None)
            .map_err(|cause| Error::invalid(format!("key {name} {cause}")))
    }

    pub(crate) fn certificate(&self, name: &str) -> Result<Certificates> {
        Certificates::from_pem(&self.value(ObjectKind::Certificate, name)?)
            .map_err(|cause| Error::invalid(format!("certificate {name} {cause}")))
    }

    /// Gives `None` for a certificate that has no key.
    pub(crate) fn identity(&self, name: &str) -> Result<Option<Identity>> {
        let links = |name: &str| {
            self.object(ObjectKind::Certificate, name).fields(["private_key", "signed_by"])
        };
        let (mut chain, [key, mut signer]) = (self.certificate(name)?, links(name)?);
        let Some(key) = key else { return Ok(None) };
        for _ in 0..MAX_SIGNERS {
            let Some(name) = signer else { break };
            chain.extend(self.certificate(&name)?);
            [_, signer] = links(&name)?;
        }
        let wrong = || Error::invalid(format!("key {key} is not the key of certificate {name}"));
        Identity::new(chain, self.key(&key)?).ok_or_else(wrong).map(Some)
    }

    /// A TLS configuration's settings, and its mode.
    pub(crate) fn tls(&self, name: &str) -> Result<(Conf, Option<String>)> {
        let configuration = self.object(ObjectKind::TlsConfiguration, name);
        let [certificate, suites, mode] =
            configuration.fields(["certificate", "cipher_suites", "mode"])?;
        let (mut conf, mut authorities) = (Conf::default(), None::<Certificates>);
        for authority in configuration.authorities()? {
            authorities.get_or_insert_default().extend(self.certificate(&authority)?);
        }
        authorities.iter().for_each(|authorities| conf.trust(authorities));
        if let Some(name) = certificate {
            let keyless = || Error::invalid(format!("certificate {name} was created with no KEY"));
            conf.identify(&self.identity(&name)?.ok_or_else(keyless)?);
        }
        suites.iter().for_each(|suites| conf.set("ssl.cipher.suites", &suites.replace(',', ":")));
        Ok((conf, mode))
    }

    pub(crate) fn notifier(&self, name: &str) -> Result<Definition> {
        let columns = [
            "action",
            "is_enabled",
            "max_memory_bytes",
            "max_payload_bytes",
            "check_committed",
            "identifier",
            "tls_configuration",
            "tls_mode",
        ];
        let [action, enabled, memory, payload, checks, identifier, tls, own_mode] =
            self.object(ObjectKind::Notifier, name).fields(columns)?;
        let (mut conf, mode) = tls.map(|tls| self.tls(&tls)).transpose()?.unwrap_or_default();
        if let Some(mode) = own_mode.or(mode).filter(|mode| mode != "DISABLE") {
            conf.use_tls();
            if mode != "VERIFY_FULL" {
                conf.set("ssl.endpoint.identification.algorithm", "none");
            }
            if mode == "ENABLE" {
                conf.set("enable.ssl.certificate.verification", "false");
            }
        }
        if checks.as_deref() == Some("t") {
            conf.set("enable.idempotence", "true");
            conf.set("max.in.flight.requests.per.connection", "1");
            conf.set("batch.num.messages", "1");
        }
        let parameters = self.value(ObjectKind::Notifier, name)?;
        conf.add("PARAMETERS", &String::from_utf8_lossy(&parameters)).map_err(Error::invalid)?;
        let bytes = |digits: Option<String>| digits?.parse().ok();
        Ok(Definition {
            name: name.to_owned(),
            is_enabled: enabled.as_deref() == Some("t"),
            brokers: action.unwrap_or_default().get(SCHEME.len()..).unwrap_or_default().to_owned(),
            conf,
            max_memory_bytes: bytes(memory).unwrap_or(0),
            max_payload_bytes: bytes(payload).unwrap_or(DEFAULT_PAYLOAD_BYTES),
            identifier,
        })
    }
}
