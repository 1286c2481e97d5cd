//! PKCS#12, which OpenSSL reads.

use std::sync::LazyLock;

use openssl::pkcs12::{ParsedPkcs12_2, Pkcs12};
use openssl::pkey::PKey;
use openssl::provider::Provider;
use openssl::x509::{X509, X509VerifyResult};

use super::jks::ByteReader;
use super::{Entry, Result, StoredKey, WRONG_PASSWORD};
use crate::Key;

/// The object identifier of `pkcs8ShroudedKeyBag`, in DER.
const KEY_BAG: &[u8] = b"\x06\x0B\x2A\x86\x48\x86\xF7\x0D\x01\x0C\x0A\x01\x02";

/// Java 8 encrypts certificates with RC2, which OpenSSL has only here.
static OLD_CIPHERS: LazyLock<Option<Provider>> =
    LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());

pub(super) fn read(bytes: &[u8], given: Option<&str>) -> Result<Vec<Entry>> {
    let store = Pkcs12::from_der(bytes).map_err(|_| "is not JKS, PKCS#12 or PEM, or is damaged")?;
    let password = given.unwrap_or_default();
    if password.contains('\0') {
        return Err(WRONG_PASSWORD.into());
    }
    let parsed = match store.parse2(password) {
        Err(errors)
            if errors.errors().iter().any(|it| it.reason() == Some("mac verify failure")) =>
        {
            return Err(given.map_or("needs a password", |_| WRONG_PASSWORD).into());
        }
        Err(_) if OLD_CIPHERS.is_some() => store.parse2(password),
        parsed => parsed,
    };
    let ParsedPkcs12_2 { pkey, cert, ca } = parsed.map_err(|errors| {
        let cause = errors.errors().first().and_then(|error| error.reason());
        format!("cannot be decrypted ({})", cause.unwrap_or("it is damaged"))
    })?;
    let certificates: Vec<X509> = cert.into_iter().chain(ca.into_iter().flatten()).collect();
    let keys: Vec<Key> = pkey.map(Key).into_iter().chain(keys(bytes, password)).collect();
    let entry = |certificate: &X509| {
        let key = keys.iter().find(|key| key.belongs_to(certificate)).cloned();
        let signer = |signed: &&X509| {
            let signs = |other: &&X509| other.issued(signed) == X509VerifyResult::OK;
            certificates.iter().filter(|other| other != signed).find(signs)
        };
        let length = if key.is_some() { certificates.len() } else { 1 };
        Entry {
            alias: String::from_utf8_lossy(certificate.alias().unwrap_or_default()).into(),
            chain: std::iter::successors(Some(certificate), signer).take(length).cloned().collect(),
            key: key.map(StoredKey::Open),
        }
    };
    Ok(certificates.iter().map(entry).collect())
}

/// OpenSSL gives a store's first key only. Each lies, encrypted by itself, after its bag's identifier.
fn keys<'a>(bytes: &'a [u8], password: &'a str) -> impl Iterator<Item = Key> + 'a {
    (0..bytes.len()).filter_map(move |at| {
        let encrypted = ByteReader(bytes[at..].strip_prefix(KEY_BAG)?).der()?;
        PKey::private_key_from_pkcs8_passphrase(encrypted, password.as_bytes()).ok().map(Key)
    })
}
