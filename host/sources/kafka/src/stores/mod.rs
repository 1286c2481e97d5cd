//! Java's trust stores and key stores. The format is told by the content: JKS, PKCS#12 or PEM.

mod jks;
mod pkcs12;

use openssl::x509::X509;

use crate::{Certificates, Identity, Key};

/// The end of a sentence that starts with the store's name.
type Result<T> = std::result::Result<T, String>;

const WRONG_PASSWORD: &str = "cannot be opened: its password is wrong";

/// A Java key store or trust store. Each error is the end of a sentence that starts with the
/// store's name.
pub struct Store(Vec<Entry>);

struct Entry {
    alias: String,
    /// With a key, the first is its certificate.
    chain: Vec<X509>,
    key: Option<StoredKey>,
}

enum StoredKey {
    Open(Key),
    Jks(Vec<u8>),
    Pem(Vec<u8>),
}

impl Store {
    /// Reads a store in JKS, PKCS#12 or PEM. A JKS needs no password until a key is taken from it.
    pub fn open(bytes: &[u8], password: Option<&str>) -> Result<Self> {
        let holds = |text: &[u8]| bytes.windows(text.len()).any(|part| part == text);
        match bytes {
            [0xFE, 0xED, 0xFE, 0xED, ..] => jks::read(bytes, password).map(Self),
            [0xCE, 0xCE, 0xCE, 0xCE, ..] => {
                Err("is in the format JCEKS; keytool -importkeystore makes PKCS#12 of it".into())
            }
            _ if holds(b"-----BEGIN ") => {
                let key = holds(b"PRIVATE KEY-----").then(|| StoredKey::Pem(bytes.to_vec()));
                let chain = Certificates::from_pem(bytes)?.0;
                Ok(Self(vec![Entry { alias: String::new(), chain, key }]))
            }
            _ => pkcs12::read(bytes, password).map(Self),
        }
    }

    /// All the certificates that the store trusts, or the one with this alias.
    pub fn authorities(&self, alias: Option<&str>) -> Result<Certificates> {
        let trusted = |entry: &Entry| {
            let count = if entry.key.is_some() { 1 } else { entry.chain.len() };
            entry.chain.iter().take(count).cloned().collect::<Vec<_>>()
        };
        let entries = with_alias(self.0.iter().collect(), alias, "certificate")?;
        Ok(Certificates(entries.into_iter().flat_map(trusted).collect()))
    }

    /// The key with this alias, and its certificates. A store's only key needs no alias.
    pub fn identity(&self, alias: Option<&str>, password: Option<&str>) -> Result<Identity> {
        let keyed = self.0.iter().filter(|entry| entry.key.is_some());
        let found = with_alias(keyed.collect(), alias, "key")?;
        let [Entry { chain, key: Some(key), .. }] = found[..] else {
            return Err(format!("holds several keys; choose among {}", aliases(&found)));
        };
        let key = match key {
            StoredKey::Open(key) => Ok(key.clone()),
            StoredKey::Jks(encrypted) => jks::decrypt(encrypted, password),
            StoredKey::Pem(text) => Key::from_pem(text, password),
        };
        let key = key.map_err(|cause| format!("has a key that {cause}"))?;
        Identity::new(Certificates(chain.clone()), key)
            .ok_or_else(|| "holds no certificate for its key".into())
    }
}

/// Java pays no heed to an alias's case.
fn with_alias<'a>(all: Vec<&'a Entry>, alias: Option<&str>, what: &str) -> Result<Vec<&'a Entry>> {
    let Some(alias) = alias.filter(|_| !all.is_empty()) else {
        return if all.is_empty() { Err(format!("holds no {what}")) } else { Ok(all) };
    };
    match all.iter().find(|entry| entry.alias.to_lowercase() == alias.to_lowercase()) {
        Some(entry) => Ok(vec![entry]),
        None => Err(format!("holds no {what} with the alias {alias}; it has {}", aliases(&all))),
    }
}

fn aliases(entries: &[&Entry]) -> String {
    const SHOWN: usize = 20;
    let mut names: Vec<_> =
        entries.iter().map(|entry| &*entry.alias).filter(|alias| !alias.is_empty()).collect();
    names.sort();
    if names.len() > SHOWN {
        names.splice(SHOWN.., ["…"]);
    }
    if names.is_empty() { "no aliases".into() } else { names.join(", ") }
}
