//! `CREATE`, `ALTER` and `DROP` of notifiers, keys, certificates and TLS configurations.

use std::fmt::Display;

use penstock_catalog::notifiers::{Object, Policy};
use penstock_catalog::secrets::STORED_SECRET;
use penstock_core::{Error, NamedValue, Reference, Result, quote_text};
use penstock_kafka::{Conf, Notifier};
use penstock_runtime::read_size;
use penstock_session::{Definitions, Session};
use penstock_syntax::ObjectKind::{self, Certificate, Key, TlsConfiguration};
use penstock_syntax::{NotifierStatement, PoolAction as Action};

use crate::definition::{Objects, SCHEME};

const TLS_MODES: [&str; 5] = ["DISABLE", "ENABLE", "TRY_VERIFY", "VERIFY_CA", "VERIFY_FULL"];
const MAX_PAYLOAD_BYTES: u64 = 1_000_000_000;
const MAX_MEMORY_BYTES: u64 = 2 << 40;

/// Runs a statement in the session's transaction, or in one of its own.
pub fn change_object(session: &mut Session, statement: &NotifierStatement) -> Result<()> {
    if let Some(option) =
        statement.options.iter().find(|option| option.reference == Some(Reference::Secret))
    {
        return Err(Error::invalid_at(
            option.span.start,
            "SECRET stands only for a plugin's parameter",
        ));
    }
    session.note_change(Definitions::Notifiers);
    session.atomically(true, |session| {
        let name = statement.name.to_string().to_lowercase();
        let object = Object { catalog: session.catalog(), kind: statement.kind, name: &name };
        let changed = Edit { session, object }.apply(statement);
        changed.map_err(|error| Error { at: error.at.or(Some(statement.name.span.start)), ..error })
    })
}

/// A session's change to one object.
struct Edit<'a> {
    session: &'a Session,
    object: Object<'a>,
}

impl Edit<'_> {
    fn apply(&self, statement: &NotifierStatement) -> Result<()> {
        let object = self.object;
        let exists = object.exists()?;
        if exists == (statement.action == Action::Create) {
            let message =
                format!("{object} {}", if exists { "exists already" } else { "does not exist" });
            if !statement.is_lenient {
                return Err(Error::invalid(message));
            }
            self.session.warnings().notice(format!("{message}; nothing is done"));
            return Ok(());
        }
        let required: &[&str] = match (statement.action, object.kind) {
            (Action::Drop, _) => return remove(object, statement.option("CASCADE").is_some()),
            (Action::Alter, _) | (_, TlsConfiguration) => &[],
            (_, ObjectKind::Notifier) => &["ACTION", "MAXMEMORYSIZE"],
            (_, Key | Certificate) => &["AS"],
        };
        if let Some(missing) = required.iter().find(|name| statement.option(name).is_none()) {
            return Err(Error::invalid(format!("{object} needs {missing}")));
        } else if !exists {
            object.add()?;
        }
        if statement.option("CA CERTIFICATES").is_some() {
            object.remove_authorities(None)?;
        }
        for option in &statement.options {
            self.set(option).map_err(|error| error.placed(option.span.start))?;
        }
        let (objects, name) = (Objects(object.catalog), object.name);
        match object.kind {
            ObjectKind::Notifier => {
                Notifier::check(&objects.notifier(name)?.conf).map_err(Error::invalid)
            }
            Key => objects.key(name).map(drop),
            Certificate => objects.identity(name).map(drop),
            TlsConfiguration => objects.tls(name).map(drop),
        }
    }

    fn set(&self, option: &NamedValue) -> Result<()> {
        let text = String::from_utf8_lossy(option.value.as_deref().unwrap_or_default());
        let (keywords, lower) = (&*option.name, text.to_lowercase());
        if text.contains('\0') {
            return Err(Error::invalid(format!("{keywords} cannot hold the character NUL")));
        }
        let existing = |kind| match option.value {
            Some(_) => self.object.other(kind, &lower).fields(["name"]).map(|_| lower.clone()),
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
            "TLSMODE" if self.object.kind == TlsConfiguration => {
                ("mode", "VARCHAR", tls_mode(&text)?)
            }
            "TLSMODE" => ("tls_mode", "VARCHAR", tls_mode(&text)?),
            "PARAMETERS" => ("parameters", "VARCHAR", self.store(option.reference, &text)?),
            "TYPE" => ("type", "VARCHAR", key_type(&text)?),
            "AS" if self.object.kind == Key => {
                ("key", "VARCHAR", self.store(option.reference, &text)?)
            }
            "AS" => ("certificate_text", "VARCHAR", self.store(option.reference, &text)?),
            "CA" => ("is_ca", "BOOLEAN", "true".into()),
            "KEY" => ("private_key", "VARCHAR", existing(Key)?),
            "SIGNED BY" => ("signed_by", "VARCHAR", existing(Certificate)?),
            "CERTIFICATE" => ("certificate", "VARCHAR", existing(Certificate)?),
            "CIPHER SUITES" => ("cipher_suites", "VARCHAR", text.into()),
            "REMOVE CA CERTIFICATES" => {
                return self.object.remove_authorities(Some(&existing(Certificate)?));
            }
            _ => return self.object.add_authority(&existing(Certificate)?),
        };
        self.object.set(column, of, &value)
    }

    /// Keeps a value or a reference to one, and gives what may be shown of it.
    fn store(&self, reference: Option<Reference>, text: &str) -> Result<String> {
        let mut value = text.to_owned();
        if reference == Some(Reference::File) {
            let path = std::path::absolute(self.session.environment().path(text));
            value = path.map_or(value, |path| path.to_string_lossy().into_owned());
        }
        self.object.set_value(reference, &value)?;
        if let Some(reference) = reference {
            return Ok(format!("{}({})", reference.word().to_uppercase(), quote_text(&value)));
        }
        let mut conf = Conf::default();
        if self.object.kind == ObjectKind::Notifier {
            conf.add("PARAMETERS", text).map_err(Error::invalid)?;
        }
        if conf.has_secret() || text.contains("PRIVATE KEY-") {
            self.session.warnings().warn(STORED_SECRET);
            return Ok("***".into());
        }
        Ok(value)
    }
}

/// With `cascades`, a notifier takes its policies with it, and a key or a certificate the certificates that need it.
fn remove(object: Object<'_>, cascades: bool) -> Result<()> {
    let in_use = |user: &dyn Display, would_cascade: bool| {
        let advice = if would_cascade { "; CASCADE would drop both" } else { "" };
        Err(Error::invalid(format!("{object} is used by {user}{advice}")))
    };
    object.remove()?;
    for (kind, name) in object.users()? {
        let user = object.other(kind, &name);
        if !(cascades && kind == Certificate) {
            return in_use(&user, kind == Certificate);
        }
        remove(user, true)?;
    }
    let is_its =
        |policy: &Policy| object.kind == ObjectKind::Notifier && policy.notifier == object.name;
    for policy in Policy::all(object.catalog)?.into_iter().filter(is_its) {
        if !cascades {
            return in_use(&format!("a policy for {}", policy.component), true);
        }
        policy.set(object.catalog, false)?;
    }
    Ok(())
}

fn action(text: &str) -> Result<String> {
    let brokers = text.strip_prefix(SCHEME).map(|rest| rest.trim().trim_end_matches('/'));
    let brokers =
        brokers.filter(|brokers| !brokers.is_empty() && !brokers.contains(['/', '@', '?']));
    let wrong = || {
        Error::invalid("ACTION must be 'kafka://host:port', with commas between several brokers")
    };
    brokers.map(|brokers| format!("{SCHEME}{brokers}")).ok_or_else(wrong)
}

/// In bytes.
fn size(keywords: &str, text: &str, most: u64) -> Result<String> {
    let bytes = read_size(text).filter(|bytes| (1024..=most).contains(bytes));
    bytes.map(|bytes| bytes.to_string()).ok_or_else(|| {
        Error::invalid(format!(
            "{keywords} must be a size such as '10M', from 1024 to {most} bytes"
        ))
    })
}

fn tls_mode(text: &str) -> Result<String> {
    Some(text.to_uppercase().replace('-', "_"))
        .filter(|mode| TLS_MODES.contains(&&**mode))
        .ok_or_else(|| Error::invalid(format!("TLSMODE must be one of {}", TLS_MODES.join(", "))))
}

fn key_type(text: &str) -> Result<String> {
    Some(text.to_uppercase())
        .filter(|name| ["RSA", "EC"].contains(&&**name))
        .ok_or_else(|| Error::invalid("TYPE must be 'RSA' or 'EC'"))
}
