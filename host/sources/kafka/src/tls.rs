//! Certificates and keys in PEM, checked before librdkafka gets them so that an error names its cause.

use openssl::pkey::{PKey, Private};
use openssl::x509::X509;

use crate::Conf;

/// A list of X.509 certificates.
#[derive(Clone, Default)]
pub struct Certificates(pub(crate) Vec<X509>);

/// A private key, decrypted.
#[derive(Clone)]
pub struct Key(pub(crate) PKey<Private>);

/// A client's certificate, those that signed it, and its key.
#[derive(Clone)]
pub struct Identity {
    chain: Certificates,
    key: Key,
}

impl Certificates {
    /// Reads one certificate or more. The error is the end of a sentence that starts with the
    /// text's name.
    pub fn from_pem(text: &[u8]) -> Result<Self, &'static str> {
        match X509::stack_from_pem(&tidy(text)) {
            Ok(all) if all.is_empty() => Err("holds no certificate in PEM"),
            Ok(all) => Ok(Self(all)),
            Err(_) => Err("holds a damaged certificate"),
        }
    }

    /// Writes all the certificates in PEM.
    pub fn to_pem(&self) -> String {
        let each = self.0.iter().flat_map(|certificate| certificate.to_pem().unwrap_or_default());
        each.map(char::from).collect()
    }

    /// Appends more certificates.
    pub fn extend(&mut self, more: Self) {
        self.0.extend(more.0);
    }
}

impl Key {
    /// Reads a key, which may be encrypted. The error is the end of a sentence that starts with the
    /// text's name.
    pub fn from_pem(text: &[u8], password: Option<&str>) -> Result<Self, &'static str> {
        let mut is_encrypted = false;
        let key = PKey::private_key_from_pem_callback(&tidy(text), |buffer| {
            is_encrypted = true;
            let password = password.unwrap_or_default().as_bytes();
            let length = password.len().min(buffer.len());
            buffer[..length].copy_from_slice(&password[..length]);
            Ok(length)
        });
        key.map(Self).map_err(|_| match (is_encrypted, password) {
            (false, _) => "holds no private key in PEM",
            (true, None) => "is encrypted, and no password is given",
            (true, Some(_)) => "cannot be decrypted: its password is wrong",
        })
    }

    pub(crate) fn belongs_to(&self, certificate: &X509) -> bool {
        certificate.public_key().is_ok_and(|public| public.public_eq(&self.0))
    }
}

impl Identity {
    /// Pairs a key with its chain. Gives `None` unless the key is that of one of the certificates.
    pub fn new(mut chain: Certificates, key: Key) -> Option<Self> {
        let own = chain.0.iter().position(|certificate| key.belongs_to(certificate))?;
        chain.0[..=own].rotate_right(1);
        Some(Self { chain, key })
    }
}

impl Conf {
    /// Sets `security.protocol` to TLS without SASL.
    pub fn use_tls(&mut self) {
        self.set("security.protocol", "ssl");
    }

    /// Trusts these authorities, in place of the system's.
    pub fn trust(&mut self, authorities: &Certificates) {
        self.set("ssl.ca.pem", &authorities.to_pem());
    }

    /// Sets the certificate and the key that the client shows to brokers.
    pub fn identify(&mut self, Identity { chain, key }: &Identity) {
        let key = key.0.private_key_to_pem_pkcs8().unwrap_or_default();
        self.set("ssl.certificate.pem", &chain.to_pem());
        self.set("ssl.key.pem", &String::from_utf8_lossy(&key));
    }
}

/// OpenSSL passes over a first line that is indented or has a byte order mark before it.
fn tidy(text: &[u8]) -> Vec<u8> {
    let lines = text.split(|byte| *byte == b'\n');
    let lines = lines.map(|line| line.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(line).trim_ascii());
    lines.flat_map(|line| [line, b"\n"]).flatten().copied().collect()
}
