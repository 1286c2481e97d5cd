//! `CREATE`, `ALTER` and `DROP` of notifiers, keys, certificates and TLS configurations.

use penstock_kafka::{Conf, Notifier};
use penstock_runtime::read_size;
use penstock_syntax::ObjectKind::{self, Certificate, Key, TlsConfiguration};
use penstock_syntax::{NamedValue, NotifierStatement, PoolAction as Action, quote_text};

use super::definition::{Catalog, SCHEME, called, table};
use crate::error::Result;
use crate::libraries::STORED_SECRET;
use crate::{Done, Error, Session};

const TLS_MODES: [&str; 5] = ["DISABLE", "ENABLE", "TRY_VERIFY", "VERIFY_CA", "VERIFY_FULL"];
const MAX_PAYLOAD_BYTES: u64 = 1_000_000_000;
const MAX_MEMORY_BYTES: u64 = 2 << 40;

/// Who can use each kind: a query for their names, and their kind.
const USERS: [(ObjectKind, &str, ObjectKind); 5] = [
    (Key, "SELECT name FROM :certificates WHERE private_key = $1", Certificate),
    (Certificate, "SELECT name FROM :certificates WHERE signed_by = $1", Certificate),
    (Certificate, "SELECT name FROM :tls_configurations WHERE certificate = $1", TlsConfiguration),
    (
        Certificate,
        "SELECT configuration FROM :tls_authorities WHERE certificate = $1",
        TlsConfiguration,
    ),
    (
        TlsConfiguration,
        "SELECT name FROM :notifiers WHERE tls_configuration = $1",
        ObjectKind::Notifier,
    ),
];

impl Session {
    pub(crate) fn change_notifiers(
        &mut self,
        sql: &str,
        statement: &NotifierStatement,
    ) -> Result<Done> {
        self.pending.note_change();
        self.atomically(true, |session| {
            let (kind, name) = (statement.kind, statement.name.to_string().to_lowercase());
            let object = Object { catalog: &Catalog(session), kind, name: &name };
            let at = statement.name.span.start;
            object.change(statement).map_err(|error| Error { at: error.at.or(Some(at)), ..error })
        })?;
        Ok(Done::Tag(penstock_syntax::tag(sql)))
    }
}

#[derive(Clone, Copy)]
struct Object<'a> {
    catalog: &'a Catalog<'a>,
    kind: ObjectKind,
    name: &'a str,
}

impl Object<'_> {
    fn change(&self, statement: &NotifierStatement) -> Result<()> {
        let Self { catalog, kind, name } = *self;
        let sql = format!("SELECT name FROM {} WHERE name = $1", table(kind));
        let exists = !catalog.list(&sql, &[name])?.is_empty();
        if exists == (statement.action == Action::Create) {
            let state = if exists { "exists already" } else { "does not exist" };
            let message = format!("{} {state}", called(kind, name));
            if statement.is_lenient {
                tracing::info!("{message}; nothing is done");
            }
            return statement.is_lenient.then_some(()).ok_or_else(|| Error::new(message));
        }
        let required: &[&str] = match (statement.action, kind) {
            (Action::Drop, _) => return self.remove(statement.option("CASCADE").is_some()),
            (Action::Alter, _) | (_, TlsConfiguration) => &[],
            (_, ObjectKind::Notifier) => &["ACTION", "MAXMEMORYSIZE"],
            (_, Key | Certificate) => &["AS"],
        };
        if let Some(missing) = required.iter().find(|it| statement.option(it).is_none()) {
            return Err(Error::new(format!("{} needs {missing}", called(kind, name))));
        } else if !exists {
            catalog.change(&format!("INSERT INTO {} (name) VALUES ($1)", table(kind)), &[name])?;
        }
        if statement.option("CA CERTIFICATES").is_some() {
            catalog.change("DELETE FROM :tls_authorities WHERE configuration = $1", &[name])?;
        }
        for option in &statement.options {
            self.set(option).map_err(|error| Error { at: Some(option.span.start), ..error })?;
        }
        match kind {
            ObjectKind::Notifier => {
                Notifier::check(&catalog.notifier(name)?.conf).map_err(Error::new)
            }
            Key => catalog.key(name).map(drop),
            Certificate => catalog.identity(name).map(drop),
            TlsConfiguration => catalog.tls(name).map(drop),
        }
    }

    fn set(&self, option: &NamedValue) -> Result<()> {
        let text = String::from_utf8_lossy(option.value.as_deref().unwrap_or_default());
        let (keywords, lower) = (&*option.name, text.to_lowercase());
        if text.contains('\0') {
            return Err(Error::new(format!("{keywords} cannot hold the character NUL")));
        }
        let existing = |kind| match option.value {
            Some(_) => self.catalog.find(kind, &lower, "name").map(|_| lower.clone()),
            None => Ok(String::new()),
        };
        let (column, of, value) = match keywords {
            "ACTION" => ("action", "VARCHAR", action(&text)?),
            "MAXMEMORYSIZE" => {
                ("max_memory_bytes", "BIGINT", size(keywords, &text, MAX_MEMORY_BYTES)?)
            }
            "MAXPAYLOAD" => {
                ("max_payload_bytes", "BIGINT", size(keywords, &text, MAX_PAYLOAD_BYTES)?)
            }
            "ENABLE" | "DISABLE" => ("is_enabled", "BOOLEAN", (keywords == "ENABLE").to_string()),
            "CHECK COMMITTED" => ("check_committed", "BOOLEAN", "true".into()),
            "NO CHECK COMMITTED" => ("check_committed", "BOOLEAN", "false".into()),
            "IDENTIFIED BY" => ("identifier", "VARCHAR", text.into()),
            "TLS CONFIGURATION" => ("tls_configuration", "VARCHAR", existing(TlsConfiguration)?),
            "TLSMODE" if self.kind == TlsConfiguration => ("mode", "VARCHAR", tls_mode(&text)?),
            "TLSMODE" => ("tls_mode", "VARCHAR", tls_mode(&text)?),
            "PARAMETERS" => ("parameters", "VARCHAR", self.store(option.reference, &text)?),
            "TYPE" => ("type", "VARCHAR", key_type(&text)?),
            "AS" if self.kind == Key => ("key", "VARCHAR", self.store(option.reference, &text)?),
            "AS" => ("certificate_text", "VARCHAR", self.store(option.reference, &text)?),
            "CA" => ("is_ca", "BOOLEAN", "true".into()),
            "KEY" => ("private_key", "VARCHAR", existing(Key)?),
            "SIGNED BY" => ("signed_by", "VARCHAR", existing(Certificate)?),
            "CERTIFICATE" => ("certificate", "VARCHAR", existing(Certificate)?),
            "CIPHER SUITES" => ("cipher_suites", "VARCHAR", text.into()),
            _ => {
                let sql = match keywords {
                    "REMOVE CA CERTIFICATES" => {
                        "DELETE FROM :tls_authorities WHERE configuration = $1 AND certificate = $2"
                    }
                    _ => "INSERT INTO :tls_authorities VALUES ($1, $2) ON CONFLICT DO NOTHING",
                };
                return self.catalog.change(sql, &[self.name, &existing(Certificate)?]).map(drop);
            }
        };
        let table = table(self.kind);
        let sql =
            format!("UPDATE {table} SET {column} = CAST(nullif($2, '') AS {of}) WHERE name = $1");
        self.catalog.change(&sql, &[self.name, &value]).map(drop)
    }

    /// Keeps a value or a reference to one, and gives what may be shown of it.
    fn store(&self, reference: Option<&str>, text: &str) -> Result<String> {
        let mut value = text.to_owned();
        if reference == Some("file") {
            let path = std::path::absolute(self.catalog.0.environment().path(text));
            value = path.map_or(value, |path| path.to_string_lossy().into_owned());
        }
        let sql = "INSERT INTO :stored_values VALUES ($1, $2, nullif($3, ''), $4) ON CONFLICT (kind, name) \
                   DO UPDATE SET reference = excluded.reference, value = excluded.value";
        self.catalog.change(
            sql,
            &[self.kind.keywords(), self.name, reference.unwrap_or_default(), &value],
        )?;
        if let Some(reference) = reference {
            return Ok(format!("{}({})", reference.to_uppercase(), quote_text(&value)));
        }
        let mut conf = Conf::default();
        if self.kind == ObjectKind::Notifier {
            conf.add("PARAMETERS", text, true).map_err(Error::new)?;
        }
        if conf.has_secret() || text.contains("PRIVATE KEY-") {
            tracing::warn!("{STORED_SECRET}");
            return Ok("***".into());
        }
        Ok(value)
    }

    /// With `cascades`, a notifier takes its policies with it, and a key or a certificate the
    /// certificates that need it.
    fn remove(&self, cascades: bool) -> Result<()> {
        let Self { catalog, kind, name } = *self;
        let in_use = |user: String, is_cascaded: bool| {
            let advice = if is_cascaded { "; CASCADE would drop both" } else { "" };
            Err(Error::new(format!("{} is used by {user}{advice}", called(kind, name))))
        };
        catalog.change(&format!("DELETE FROM {} WHERE name = $1", table(kind)), &[name])?;
        catalog.change(
            "DELETE FROM :stored_values WHERE kind = $1 AND name = $2",
            &[kind.keywords(), name],
        )?;
        for (_, sql, kind) in USERS.into_iter().filter(|(used, ..)| *used == kind) {
            for name in &catalog.list(sql, &[name])? {
                match kind == Certificate {
                    true if cascades => Object { catalog, kind, name }.remove(true)?,
                    is_cascaded => return in_use(called(kind, name), is_cascaded),
                }
            }
        }
        if kind == TlsConfiguration {
            catalog.change("DELETE FROM :tls_authorities WHERE configuration = $1", &[name])?;
        } else if kind == ObjectKind::Notifier {
            let policies = "FROM :notifier_policies WHERE notifier = $1";
            match catalog.list(&format!("SELECT component {policies} ORDER BY 1"), &[name])?.first()
            {
                Some(component) if !cascades => {
                    return in_use(format!("a policy for {component}"), true);
                }
                _ => catalog.change(&format!("DELETE {policies}"), &[name])?,
            };
        }
        Ok(())
    }
}

fn action(text: &str) -> Result<String> {
    let brokers = text.strip_prefix(SCHEME).map(|rest| rest.trim().trim_end_matches('/'));
    let brokers =
        brokers.filter(|brokers| !brokers.is_empty() && !brokers.contains(['/', '@', '?']));
    let wrong =
        || Error::new("ACTION must be 'kafka://host:port', with commas between several brokers");
    brokers.map(|brokers| format!("{SCHEME}{brokers}")).ok_or_else(wrong)
}

/// In bytes.
fn size(keywords: &str, text: &str, most: u64) -> Result<String> {
    let bytes = read_size(text).filter(|bytes| (1024..=most).contains(bytes));
    bytes.map(|bytes| bytes.to_string()).ok_or_else(|| {
        Error::new(format!("{keywords} must be a size such as '10M', from 1024 to {most} bytes"))
    })
}

fn tls_mode(text: &str) -> Result<String> {
    Some(text.to_uppercase().replace('-', "_"))
        .filter(|mode| TLS_MODES.contains(&&**mode))
        .ok_or_else(|| Error::new(format!("TLSMODE must be one of {}", TLS_MODES.join(", "))))
}

fn key_type(text: &str) -> Result<String> {
    Some(text.to_uppercase())
        .filter(|name| ["RSA", "EC"].contains(&&**name))
        .ok_or_else(|| Error::new("TYPE must be 'RSA' or 'EC'"))
}
