//! Finds the secrets in statements, and keeps those that a definition refers to.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use parking_lot::Mutex;
use penstock_catalog::Catalog;
use penstock_core::{CatalogType, Error, Result, quote_text};
use penstock_dataflow::Connector;
use penstock_runtime::Plugins;
use penstock_syntax::{SecretLiteral, SecretPlace};

use crate::HostFunctions;

/// What stands between a URL and the id of the secret that is the whole URL.
const URL_REFERENCE: &str = "#secret=";
const ID_LENGTH: usize = 32;

/// Shorter parts of a secret would match words of a message by chance.
const MIN_SCRUBBED_BYTES: usize = 4;

/// Knows which parameters of plugins, connectors, catalogs and the host's own functions are secret.
#[derive(Clone, Default)]
pub struct SecretFinder {
    pub(crate) plugins: Arc<Plugins>,
    pub(crate) connectors: Vec<Arc<dyn Connector>>,
    pub(crate) catalog_types: Vec<Arc<dyn CatalogType>>,
    pub(crate) host_functions: Option<HostFunctions>,
}

impl SecretFinder {
    fn is_secret(&self, function: &str, parameter: &str) -> Option<bool> {
        if let Some(parameters) =
            self.host_functions.and_then(|parameters_of| parameters_of(function))
        {
            return Some(penstock_runtime::is_secret(&parameters, parameter));
        }
        if let Some(kind) =
            self.catalog_types.iter().find(|kind| kind.name().eq_ignore_ascii_case(function))
        {
            return Some(penstock_runtime::is_secret(&kind.parameters(), parameter));
        }
        match self.plugins.find(function) {
            Some(plugin) => {
                Some(penstock_runtime::is_secret(&plugin.description().parameters, parameter))
            }
            None => self
                .connectors
                .iter()
                .find_map(|connector| connector.is_secret(function, parameter)),
        }
    }

    /// Whether a statement or a backslash command should be kept out of a history.
    pub fn has_secret(&self, text: &str) -> bool {
        penstock_syntax::has_secret(text, &|function, parameter| {
            self.is_secret(function, parameter)
        })
    }

    /// The statement with asterisks in place of each secret.
    pub fn mask(&self, sql: &str) -> String {
        penstock_syntax::mask_secrets(sql, &|function, parameter| {
            self.is_secret(function, parameter)
        })
    }

    /// The start of a statement. It is masked whole, since what gives a secret away can come after it.
    pub(crate) fn masked_start(&self, sql: &str, most_bytes: usize) -> String {
        let masked = self.mask(sql);
        masked[..masked.floor_char_boundary(most_bytes)].to_owned()
    }

    /// The secrets that are written out where a reference could stand.
    pub fn literals(&self, sql: &str) -> Result<Vec<SecretLiteral>> {
        Ok(penstock_syntax::secret_literals(sql, &|function, parameter| {
            self.is_secret(function, parameter)
        })?)
    }

    /// Takes a statement's secrets out of its error. A database quotes what it cannot parse or find, such as a
    /// secret in double quotes.
    pub fn scrub(&self, sql: &str, error: &mut Error) {
        if !error.kind.is_of_text() {
            return;
        }
        let masked = self.mask(sql);
        let pairs: Vec<(u8, u8)> = sql.bytes().zip(masked.bytes()).collect();
        for hidden in pairs.split(|(_, shown)| *shown != b'*') {
            let secret: Vec<u8> = hidden.iter().map(|(own, _)| *own).collect();
            if secret.len() >= MIN_SCRUBBED_BYTES {
                error.message = error.message.replace(&*String::from_utf8_lossy(&secret), "***");
            }
        }
    }
}

/// How long the reference to a secret holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SecretScope<'a> {
    /// Until the session ends. Nothing is stored.
    Session,
    /// While a view, a macro or an external table has it.
    Database,
    /// While a definition of this scheduler, or of the external catalog with this scope, has it.
    Scheduler(&'a str),
}

/// The secrets that a session has written or read, by id.
#[derive(Default)]
pub(crate) struct KnownSecrets(Mutex<HashMap<String, Vec<u8>>>);

impl KnownSecrets {
    /// Gives a new secret its id.
    pub(crate) fn add(
        &self,
        catalog: Catalog<'_>,
        value: Vec<u8>,
        scope: SecretScope<'_>,
    ) -> Result<String> {
        // A definition that is given again then has the same text.
        if let SecretScope::Scheduler(name) = scope
            && let Some(id) = penstock_catalog::secrets::find(catalog, name, &value)?
        {
            self.0.lock().insert(id.clone(), value);
            return Ok(id);
        }
        let random = || RandomState::new().hash_one(());
        let id = format!("{:016x}{:016x}", random(), random());
        match scope {
            SecretScope::Session => {}
            SecretScope::Database => penstock_catalog::secrets::add(catalog, &id, None, &value)?,
            SecretScope::Scheduler(name) => {
                penstock_catalog::secrets::add(catalog, &id, Some(name), &value)?
            }
        }
        self.0.lock().insert(id.clone(), value);
        Ok(id)
    }

    /// The value of an id. `stored` reads it from the catalog, unless it is known.
    pub(crate) fn value(
        &self,
        id: &str,
        stored: impl FnOnce() -> Result<Option<Vec<u8>>>,
    ) -> Result<Vec<u8>, String> {
        if let Some(value) = self.0.lock().get(id) {
            return Ok(value.clone());
        }
        let value = stored().map_err(|error| error.message)?;
        let value = value.ok_or(
            "the catalog has no such SECRET that this role may read; give the value again",
        )?;
        self.0.lock().insert(id.to_owned(), value.clone());
        Ok(value)
    }
}

/// The SQL that takes the place of a secret with this id.
pub(crate) fn reference_to(id: &str, place: SecretPlace) -> String {
    match place {
        SecretPlace::Parameter => format!("SECRET('{id}')"),
        SecretPlace::NamedArgument => engine_reference(id),
        SecretPlace::Url(shown) => quote_text(&format!("{shown}{URL_REFERENCE}{id}")),
    }
}

/// The id of the secret that a path of a `COPY` refers to, if it refers to one.
pub(crate) fn referred_url(path: &str) -> Option<&str> {
    let (url, id) = path.rsplit_once(URL_REFERENCE)?;
    (url.contains("://") && id.len() == ID_LENGTH).then_some(id)
}

/// What the rewriting pass makes of `SECRET('id')`.
pub fn engine_reference(id: &str) -> String {
    format!("{{'secret': '{id}'}}")
}
