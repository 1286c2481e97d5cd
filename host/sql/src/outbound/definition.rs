//! Reads a notifier from the catalog, with its TLS and the values that it refers to.

use penstock_core::ClientEnvironment;
use penstock_kafka::{Certificates, Conf, Identity, Key};
use penstock_syntax::ObjectKind;
use serde_json::json;

use super::Event;
use super::call::Row;
use crate::error::Result;
use crate::{Error, Session};

pub(super) const SCHEME: &str = "kafka://";
const DEFAULT_PAYLOAD_BYTES: u64 = 1 << 20;

/// How many certificates that have signed a client's are sent with it.
const MAX_SIGNERS: usize = 8;

#[derive(Clone, PartialEq)]
pub(super) struct Definition {
    pub name: String,
    pub is_enabled: bool,
    pub brokers: String,
    pub conf: Conf,
    pub max_memory_bytes: u64,
    max_payload_bytes: u64,
    identifier: Option<String>,
}

impl Definition {
    /// The event as JSON.
    pub(super) fn message(
        &self,
        database: &str,
        event: &Event,
    ) -> std::result::Result<String, String> {
        let mut fields = event.fields.clone();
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

/// In its SQL, a colon after a space stands for the catalog's schema.
pub(super) struct Catalog<'a>(pub &'a Session);

pub(super) fn table(kind: ObjectKind) -> &'static str {
    match kind {
        ObjectKind::Notifier => ":notifiers",
        ObjectKind::Key => ":cryptographic_keys",
        ObjectKind::Certificate => ":certificates",
        ObjectKind::TlsConfiguration => ":tls_configurations",
    }
}

/// As in `certificate root`.
pub(super) fn called(kind: ObjectKind, name: &str) -> String {
    format!("{} {name}", kind.keywords().to_lowercase().replace("tls", "TLS"))
}

impl Catalog<'_> {
    fn qualify(&self, sql: &str) -> String {
        sql.replace(" :", &format!(" {}.", self.0.shared.catalog))
    }

    pub(super) fn change(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        Ok(self.0.connection.execute(&self.qualify(sql), texts)?)
    }

    pub(super) fn rows(&self, sql: &str, texts: &[&str]) -> Result<Vec<Row>> {
        Ok(self.0.connection.rows(&self.qualify(sql), texts)?)
    }

    /// The values of a query with one column.
    pub(super) fn list(&self, sql: &str, texts: &[&str]) -> Result<Vec<String>> {
        Ok(self.rows(sql, texts)?.into_iter().flatten().flatten().collect())
    }

    pub(super) fn find(&self, kind: ObjectKind, name: &str, columns: &str) -> Result<Row> {
        let sql = format!("SELECT {columns} FROM {} WHERE name = $1", table(kind));
        let missing = || Error::new(format!("{} does not exist", called(kind, name)));
        self.rows(&sql, &[name])?.pop().ok_or_else(missing)
    }

    fn fields<const COUNT: usize>(
        &self,
        kind: ObjectKind,
        name: &str,
        columns: [&str; COUNT],
    ) -> Result<[Option<String>; COUNT]> {
        let mut row = self.find(kind, name, &columns.join(", "))?.into_iter();
        Ok(columns.map(|_| row.next().flatten()))
    }

    /// A variable is that of this process, which is the one that sends.
    fn value(&self, kind: ObjectKind, name: &str) -> Result<Vec<u8>> {
        let sql = "SELECT reference, value FROM :stored_values WHERE kind = $1 AND name = $2";
        match self.rows(sql, &[kind.keywords(), name])?.pop().as_deref() {
            Some([Some(reference), Some(value)]) => ClientEnvironment::default()
                .resolve(reference, value)
                .map_err(|cause| Error::new(format!("{}: {cause}", called(kind, name)))),
            Some([None, Some(value)]) => Ok(value.clone().into()),
            _ => Ok(Vec::new()),
        }
    }

    pub(super) fn key(&self, name: &str) -> Result<Key> {
        Key::from_pem(&self.value(ObjectKind::Key, name)?, None)
            .map_err(|cause| Error::new(format!("key {name} {cause}")))
    }

    pub(super) fn certificate(&self, name: &str) -> Result<Certificates> {
        Certificates::from_pem(&self.value(ObjectKind::Certificate, name)?)
            .map_err(|cause| Error::new(format!("certificate {name} {cause}")))
    }

    /// Gives `None` for a certificate that has no key.
    pub(super) fn identity(&self, name: &str) -> Result<Option<Identity>> {
        let links =
            |name: &str| self.fields(ObjectKind::Certificate, name, ["private_key", "signed_by"]);
        let (mut chain, [key, mut signer]) = (self.certificate(name)?, links(name)?);
        let Some(key) = key else { return Ok(None) };
        for _ in 0..MAX_SIGNERS {
            let Some(name) = signer else { break };
            chain.extend(self.certificate(&name)?);
            [_, signer] = links(&name)?;
        }
        let wrong = || Error::new(format!("key {key} is not the key of certificate {name}"));
        Identity::new(chain, self.key(&key)?).ok_or_else(wrong).map(Some)
    }

    /// A TLS configuration's settings, and its mode.
    pub(super) fn tls(&self, name: &str) -> Result<(Conf, Option<String>)> {
        let [certificate, suites, mode] = self.fields(
            ObjectKind::TlsConfiguration,
            name,
            ["certificate", "cipher_suites", "mode"],
        )?;
        let (mut conf, mut authorities) = (Conf::default(), None::<Certificates>);
        let sql = "SELECT certificate FROM :tls_authorities WHERE configuration = $1 ORDER BY 1";
        for authority in self.list(sql, &[name])? {
            authorities.get_or_insert_default().extend(self.certificate(&authority)?);
        }
        authorities.iter().for_each(|authorities| conf.trust(authorities));
        if let Some(name) = certificate {
            let keyless = || Error::new(format!("certificate {name} was created with no KEY"));
            conf.identify(&self.identity(&name)?.ok_or_else(keyless)?);
        }
        suites.iter().for_each(|suites| conf.set("ssl.cipher.suites", &suites.replace(',', ":")));
        Ok((conf, mode))
    }

    pub(super) fn notifier(&self, name: &str) -> Result<Definition> {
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
            self.fields(ObjectKind::Notifier, name, columns)?;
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
        conf.add("PARAMETERS", &String::from_utf8_lossy(&parameters), true).map_err(Error::new)?;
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
