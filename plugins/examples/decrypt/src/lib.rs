//! `DecryptFilter(key='…')`: AES-GCM, one message at a time.
//!
//! A sealed message is a nonce of 12 bytes, the ciphertext, and a tag of 16 bytes. The filter takes
//! messages, or a stream in which each has its length before it, as `KafkaInsertLengths` writes.

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes128Gcm, Aes256Gcm, KeyInit};
use penstock_sdk::{
    Definition, Filter, FromArgument, Input, Library, Output, Parameters, Progress, Result, Shape,
    Span,
};

const NONCE_BYTES: usize = 12;
const TAG_BYTES: usize = 16;

pub fn library() -> Library {
    let decrypt = Definition::filter("DecryptFilter", |open| {
        Ok(Box::new(Stage {
            decrypt: Decrypt::read(&open.request.arguments)?,
            shape: open.shape(),
        }))
    });
    let decrypt = decrypt.property("input", "any").output(Shape::Messages).stateless();
    Library::new("decrypt", env!("CARGO_PKG_VERSION")).with(decrypt.parameters::<Decrypt>())
}

penstock_sdk::export!(library);

/// Decrypts each message with AES-GCM, and rejects one that was damaged or sealed with another key.
#[derive(Parameters)]
struct Decrypt {
    /// 32 or 64 hexadecimal digits, for AES-128 or AES-256.
    #[parameter(secret)]
    key: Key,
    /// The associated data that the messages were sealed with.
    #[parameter(default = "")]
    associated_data: Vec<u8>,
}

enum Key {
    Short(Box<Aes128Gcm>),
    Long(Box<Aes256Gcm>),
}

impl FromArgument for Key {
    const EXPECTED: &str = "32 or 64 hexadecimal digits";

    fn from_argument(value: &[u8]) -> Option<Self> {
        let key = hex::decode(value.trim_ascii()).ok()?;
        let short = Aes128Gcm::new_from_slice(&key).map(|cipher| Self::Short(cipher.into()));
        short
            .or_else(|_| Aes256Gcm::new_from_slice(&key).map(|cipher| Self::Long(cipher.into())))
            .ok()
    }
}

impl Decrypt {
    fn open(&self, sealed: &[u8]) -> Result<Vec<u8>, &'static str> {
        let (nonce, msg) = sealed
            .split_first_chunk::<NONCE_BYTES>()
            .filter(|(_, rest)| rest.len() >= TAG_BYTES)
            .ok_or("it is too short to hold a nonce and a tag")?;
        let payload = Payload { msg, aad: &self.associated_data };
        let plain = match &self.key {
            Key::Short(cipher) => cipher.decrypt(nonce.into(), payload),
            Key::Long(cipher) => cipher.decrypt(nonce.into(), payload),
        };
        plain.map_err(|_| "it cannot be decrypted: the key is wrong, or the message is damaged")
    }

    fn write(&self, sealed: &[u8], source: Span, output: &mut Output) {
        match self.open(sealed) {
            Ok(plain) => {
                output.write(&plain);
                output.end(source);
            }
            Err(reason) => output.reject(source, reason),
        }
    }
}

struct Stage {
    decrypt: Decrypt,
    shape: Shape,
}

impl Filter for Stage {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        if self.shape == Shape::Messages {
            return input.each_message(|message| {
                self.decrypt.write(message.data, message.source, output);
                Ok(output.is_full())
            });
        }
        input.each_length_prefixed(|sealed, source| {
            self.decrypt.write(sealed, source, output);
            Ok(output.is_full())
        })
    }
}
