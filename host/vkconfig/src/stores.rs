//! The Java key store and trust store that `$VKCONFIG_JVM_OPTS` names, as settings for Kafka.

use std::fs::File;
use std::io::Read;

use penstock_core::{ClientEnvironment, Result, Warnings};
use penstock_kafka::{Conf, Store};
use serde::{Deserialize, Serialize};

use crate::Flags;

const VARIABLE: &str = "VKCONFIG_JVM_OPTS";
const PREFIX: &str = "-Djavax.net.ssl.";
const MAX_BYTES: u64 = 4 << 20;

/// What the flags of a call say of TLS.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(crate) struct TlsFlags {
    uses_tls: bool,
    key_password: Option<String>,
    key_alias: Option<String>,
    authority_alias: Option<String>,
}

impl TlsFlags {
    pub(crate) fn of(flags: &Flags) -> Result<Self> {
        let [key_password, key_alias, authority_alias] =
            ["ssl-key-password", "ssl-key-alias", "ssl-ca-alias"]
                .map(|name| flags.get(name).map(Into::into));
        let uses_tls = flags.boolean("enable-ssl")? == Some(true);
        Ok(Self { uses_tls, key_password, key_alias, authority_alias })
    }

    /// Says what is given and has no use.
    pub(crate) fn tell_of_unused(&self, environment: &ClientEnvironment, warnings: &Warnings) {
        let Ok(options) = Options::of(environment) else { return };
        for (flag, alias, store) in [
            ("--ssl-ca-alias", &self.authority_alias, "trustStore"),
            ("--ssl-key-alias", &self.key_alias, "keyStore"),
        ] {
            match (alias, options.get(store)) {
                (Some(_), None) => warnings
                    .notice(format!("{flag} does not apply: {VARIABLE} has no {PREFIX}{store}")),
                (_, Some(path)) if !self.uses_tls => {
                    warnings.notice(format!("{path} is not read without --enable-ssl"))
                }
                _ => {}
            }
        }
        let is_of_store = |word: &String| {
            let word = word.to_lowercase();
            ["keystore", "truststore"]
                .iter()
                .any(|store| word.starts_with(&(PREFIX.to_lowercase() + store)))
        };
        if !options.0.iter().all(is_of_store) {
            warnings.notice(format!(
                "{VARIABLE} does not apply, but for its key store and trust store: there is no Java"
            ));
        }
    }

    pub(crate) fn conf(&self, environment: &ClientEnvironment) -> Result<Conf, String> {
        let (mut conf, options) = (Conf::default(), Options::of(environment));
        if let Some(password) = &self.key_password {
            let setting = serde_json::json!({ "ssl.key.password": password });
            conf.add("--ssl-key-password", &setting.to_string())?;
        }
        if !self.uses_tls {
            return Ok(conf);
        }
        let options = options?;
        conf.use_tls();
        if let Some(path) = options.get("trustStore") {
            let password = options.get("trustStorePassword");
            let store = open(environment, path, password).map_err(|cause| match password {
                None if cause.ends_with("password") => {
                    format!("{cause}; add {PREFIX}trustStorePassword to {VARIABLE}")
                }
                _ => cause,
            });
            let authorities =
                store.and_then(|store| store.authorities(self.authority_alias.as_deref()));
            conf.trust(&authorities.map_err(|cause| format!("the trust store {path} {cause}"))?);
        }
        if let Some(path) = options.get("keyStore") {
            // Most stores have one password for themselves and their keys.
            let (of_store, of_key) =
                (options.get("keyStorePassword"), self.key_password.as_deref());
            let store = match of_store {
                None => open(environment, path, None).or_else(|_| open(environment, path, of_key)),
                given => open(environment, path, given),
            };
            let identity = store
                .and_then(|store| store.identity(self.key_alias.as_deref(), of_key.or(of_store)));
            conf.identify(&identity.map_err(|cause| format!("the key store {path} {cause}"))?);
        }
        Ok(conf)
    }
}

fn open(
    environment: &ClientEnvironment,
    path: &str,
    password: Option<&str>,
) -> Result<Store, String> {
    let mut bytes = Vec::new();
    File::open(environment.path(path))
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    match bytes.len() as u64 > MAX_BYTES {
        true => Err(format!("is larger than {} MiB", MAX_BYTES >> 20)),
        false => Store::open(&bytes, password),
    }
}

/// The words of the variable.
struct Options(Vec<String>);

impl Options {
    /// Splits the variable at blanks and quotes as a shell does. A backslash is no escape, so that
    /// a password may hold one; by itself, as at the end of a line, it is dropped.
    fn of(environment: &ClientEnvironment) -> Result<Self, String> {
        let text = environment.variable(VARIABLE).unwrap_or_default().replace("\r\n", "\n");
        // No variable can hold NUL, so it stands in for the backslash while the text is split.
        let words = shell_words::split(&text.trim().replace('\\', "\0")).ok();
        // Two stray quotes would join a password to a path, and errors show paths.
        let words = words.filter(|words| words.iter().all(|word| word.matches(PREFIX).count() < 2));
        let words = words.ok_or_else(|| {
            format!("{VARIABLE} has a quote that is left open; put a value that holds one in the other kind of quotes")
        })?;
        Ok(Self(
            words
                .iter()
                .filter(|word| *word != "\0")
                .map(|word| word.replace('\0', "\\"))
                .collect(),
        ))
    }

    /// The last of a name counts. The manual spells them in more than one case.
    fn get(&self, name: &str) -> Option<&str> {
        let mut settings =
            self.0.iter().filter_map(|word| word.strip_prefix(PREFIX)?.split_once('='));
        settings.rfind(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}
