//! The name by which a component is stored, shared and cached.

use sha2::{Digest, Sha256};

/// SHA-256, in hexadecimal.
pub fn digest(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}
