//! JKS, the format that keytool wrote by default until Java 9. Its numbers are big-endian.

use openssl::pkey::PKey;
use openssl::sha::sha1;
use openssl::x509::X509;

use super::{Entry, Result, StoredKey, WRONG_PASSWORD};
use crate::Key;

const DIGEST_BYTES: usize = 20;

/// The format puts these words between the password and the content, for the digest at its end.
const DIGEST_WORDS: &[u8] = b"Mighty Aphrodite";

pub(super) fn read(bytes: &[u8], password: Option<&str>) -> Result<Vec<Entry>> {
    let mut rest = ByteReader(bytes);
    let entries = rest.entries().filter(|_| rest.0.len() >= DIGEST_BYTES);
    let entries = entries.ok_or("is a damaged JKS")?;
    let content = &bytes[..bytes.len() - rest.0.len()];
    let digest = &rest.0[..DIGEST_BYTES];
    match password {
        Some(password) if sha1(&[&wide(password), DIGEST_WORDS, content].concat()) != digest => {
            Err(WRONG_PASSWORD.into())
        }
        _ => Ok(entries),
    }
}

/// `encrypted` is an `EncryptedPrivateKeyInfo`. Its data is a salt, the key under a stream of chained
/// digests, and a digest of the key.
pub(super) fn decrypt(
    encrypted: &[u8],
    password: Option<&str>,
) -> std::result::Result<Key, &'static str> {
    const DAMAGED: &str = "is damaged";
    let password = wide(password.ok_or("is encrypted, and no password is given")?);
    let data = || {
        let mut fields = ByteReader(ByteReader(encrypted).der()?);
        fields.der()?;
        let (salt, rest) = fields.der()?.split_first_chunk::<DIGEST_BYTES>()?;
        Some((salt, rest.split_last_chunk::<DIGEST_BYTES>()?))
    };
    let (salt, (hidden, digest)) = data().ok_or(DAMAGED)?;
    let next = |last: &[u8; DIGEST_BYTES]| Some(sha1(&[&password, &last[..]].concat()));
    let stream = std::iter::successors(next(salt), next).flatten();
    let plain: Vec<u8> = hidden.iter().zip(stream).map(|(byte, mask)| byte ^ mask).collect();
    if sha1(&[&password[..], &plain].concat()) != *digest {
        return Err("cannot be decrypted: its password is wrong");
    }
    PKey::private_key_from_pkcs8(&plain).map(Key).map_err(|_| DAMAGED)
}

fn wide(password: &str) -> Vec<u8> {
    password.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

/// What has not been read.
pub(super) struct ByteReader<'a>(pub &'a [u8]);

impl<'a> ByteReader<'a> {
    fn number(&mut self, bytes: usize) -> Option<usize> {
        let bytes = self.0.split_off(..bytes).filter(|bytes| bytes.len() <= 4)?;
        Some(bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }

    /// Bytes after their length, which itself has so many.
    fn counted(&mut self, bytes: usize) -> Option<&'a [u8]> {
        let length = self.number(bytes)?;
        self.0.split_off(..length)
    }

    /// The content of one value in DER.
    pub(super) fn der(&mut self) -> Option<&'a [u8]> {
        match self.number(2)? & 0xFF {
            length @ ..0x80 => self.0.split_off(..length),
            long => self.counted(long - 0x80),
        }
    }

    fn entries(&mut self) -> Option<Vec<Entry>> {
        let (_magic, version, count) = (self.number(4)?, self.number(4)?, self.number(4)?);
        (0..count).map(|_| self.entry(version)).collect()
    }

    fn entry(&mut self, version: usize) -> Option<Entry> {
        let kind = self.number(4)?;
        let alias = String::from_utf8_lossy(self.counted(2)?).into();
        let _made = self.0.split_off(..8)?;
        let (key, certificates) = match kind {
            1 => (Some(StoredKey::Jks(self.counted(4)?.to_vec())), self.number(4)?),
            2 => (None, 1),
            _ => return None,
        };
        let certificate = |_| {
            if version > 1 {
                let _type = self.counted(2)?;
            }
            X509::from_der(self.counted(4)?).ok()
        };
        Some(Entry {
            alias,
            chain: (0..certificates).map(certificate).collect::<Option<_>>()?,
            key,
        })
    }
}
