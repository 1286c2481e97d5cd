//! Takes the secrets out of definitions. Each goes into the catalog's table `definition_secrets`, and
//! the definition gets a reference to it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, SecretLookup};
use penstock_syntax::{SecretLiteral, SecretPlace, quote_text};

use crate::error::Result;
use crate::rewrite::Edit;
use crate::{Error, ErrorKind, Session, libraries};

/// What stands between a URL and the id of the secret that is the whole URL.
const URL_REFERENCE: &str = "#secret=";
const ID_LENGTH: usize = 32;

/// Shorter parts of a secret would match words of a message by chance.
const MIN_SCRUBBED_BYTES: usize = 4;

/// The secrets that a session has written or read, by id. The value of an id never changes.
#[derive(Default)]
pub(crate) struct KnownSecrets(Mutex<HashMap<String, Vec<u8>>>);

impl KnownSecrets {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, Vec<u8>>> {
        self.0.lock()
    }
}

/// How long a reference holds.
#[derive(Clone, Copy)]
pub(crate) enum Keeper<'a> {
    /// Until the session ends. Nothing is stored.
    Session,
    /// While a view, a macro or an external table has it.
    Database,
    /// While a definition of this scheduler has it.
    Scheduler(&'a str),
}

impl Session {
    /// It is called while the session's connection is busy, and so reads on another.
    pub(crate) fn secret_lookup(&self) -> Arc<SecretLookup> {
        let (shared, known) = (Arc::downgrade(&self.shared), self.secrets.clone());
        Arc::new(move |id| {
            if let Some(value) = known.lock().get(id) {
                return Ok(value.clone());
            }
            let shared = shared.upgrade().ok_or("the database is closed")?;
            let sql =
                format!("SELECT value FROM {}.definition_secrets WHERE id = $1", shared.catalog);
            let rows =
                shared.connect("", Cancel::default()).and_then(|it| Ok(it.rows(&sql, &[id])?));
            let stored =
                rows.map_err(|error| error.message)?.into_iter().flatten().flatten().next();
            let value = stored.and_then(|digits| hex::decode(digits).ok()).ok_or(
                "the catalog has no such SECRET that this role may read; give the value again",
            )?;
            known.lock().insert(id.to_owned(), value.clone());
            Ok(value)
        })
    }

    /// The statement with a reference in place of each secret. It needs an open transaction.
    pub(crate) fn without_secrets(&self, sql: &str, keeper: Keeper<'_>) -> Result<String> {
        let mut result = sql.to_owned();
        for SecretLiteral { span, value, place } in self.secret_literals(sql)?.into_iter().rev() {
            let id = self.keep_secret(value, keeper)?;
            let reference = match place {
                SecretPlace::Parameter => format!("SECRET('{id}')"),
                SecretPlace::NamedArgument => engine_reference(&id),
                SecretPlace::Url(shown) => quote_text(&format!("{shown}{URL_REFERENCE}{id}")),
            };
            result.replace_range(span, &reference);
        }
        Ok(result)
    }

    /// The edits that put references in place of the secrets of one of the engine's statements.
    pub(crate) fn secret_edits(
        &self,
        literals: Vec<SecretLiteral>,
        keeper: Keeper<'_>,
    ) -> Result<Vec<Edit>> {
        let edit = |SecretLiteral { span, value, .. }| {
            Ok((span, engine_reference(&self.keep_secret(value, keeper)?)))
        };
        literals.into_iter().map(edit).collect()
    }

    pub(crate) fn secret_literals(&self, sql: &str) -> Result<Vec<SecretLiteral>> {
        Ok(penstock_syntax::secret_literals(sql, &libraries::secrets_of(&self.libraries.plugins))?)
    }

    /// Gives the new secret's id.
    fn keep_secret(&self, value: Vec<u8>, keeper: Keeper<'_>) -> Result<String> {
        let random = || RandomState::new().hash_one(());
        let id = format!("{:016x}{:016x}", random(), random());
        let scheduler = match keeper {
            Keeper::Session => None,
            Keeper::Database => Some(""),
            Keeper::Scheduler(name) => Some(name),
        };
        if let Some(scheduler) = scheduler {
            let sql = format!(
                "INSERT INTO {}.definition_secrets VALUES ($1, $2, $3)",
                self.shared.catalog
            );
            self.connection.execute(&sql, &[&id, scheduler, &hex::encode(&value)])?;
        }
        self.secrets.lock().insert(id.clone(), value);
        Ok(id)
    }

    /// A path of a `COPY`, or the URL that it refers to.
    pub(crate) fn resolve_path(&self, path: &str) -> std::result::Result<String, String> {
        match path.rsplit_once(URL_REFERENCE) {
            Some((url, id)) if url.contains("://") && id.len() == ID_LENGTH => {
                Ok(String::from_utf8_lossy(&self.environment().resolve("secret", id)?).into())
            }
            _ => Ok(path.to_owned()),
        }
    }

    /// Deletes the secrets that no view and no macro refers to any more. Call it between transactions.
    pub(crate) fn delete_unused_secrets(&self) -> Result<()> {
        let stored =
            format!("FROM {}.definition_secrets WHERE scheduler = ''", self.shared.catalog);
        if self.connection.is_postgres()
            || self.connection.value(&format!("SELECT count(*) {stored}"), &[])? == "0"
        {
            return Ok(());
        }
        let delete = format!(
            "DELETE {stored} AND NOT EXISTS (FROM duckdb_views() WHERE contains(sql, id)) \
             AND NOT EXISTS (FROM duckdb_functions() WHERE contains(macro_definition, id))"
        );
        Ok(self.connection.execute(&delete, &[]).map(drop)?)
    }

    /// The engine quotes what it cannot parse or find, such as a secret in double quotes.
    pub(crate) fn scrub(&self, sql: &str, error: &mut Error) {
        if !matches!(error.kind, ErrorKind::Syntax | ErrorKind::Binding) {
            return;
        }
        let masked = libraries::mask_secrets(&self.libraries.plugins, sql);
        let pairs: Vec<(u8, u8)> = sql.bytes().zip(masked.bytes()).collect();
        for hidden in pairs.split(|(_, shown)| *shown != b'*') {
            let secret: Vec<u8> = hidden.iter().map(|(own, _)| *own).collect();
            if secret.len() >= MIN_SCRUBBED_BYTES {
                error.message = error.message.replace(&*String::from_utf8_lossy(&secret), "***");
            }
        }
    }
}

/// What the rewriting pass makes of `SECRET('id')`.
fn engine_reference(id: &str) -> String {
    format!("{{'secret': '{id}'}}")
}
