//! One component's bytes, fetched and compiled when they are first needed.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use penstock_core::Result;
use sha2::{Digest, Sha256};

use crate::Failure;
use crate::sandbox::{Component, Sandbox};

const MAX_COMPONENT_BYTES: u64 = 128 << 20;

/// Reads a component's bytes from where they are stored.
pub type Fetch = Box<dyn Fn() -> Result<Vec<u8>, String> + Send + Sync>;

pub(crate) enum Bytes {
    Held(Cow<'static, [u8]>),
    Stored { digest: String, fetch: Fetch },
}

pub(crate) struct Code {
    sandbox: Arc<Sandbox>,
    /// The component's bytes, which are dropped once they are compiled.
    bytes: Mutex<Bytes>,
    compiled: OnceLock<Component>,
    /// The bytes of memory that all instances of the component hold.
    pub memory: Arc<AtomicUsize>,
}

impl Code {
    pub(crate) fn new(sandbox: &Arc<Sandbox>, bytes: Bytes) -> Arc<Self> {
        let (sandbox, bytes) = (sandbox.clone(), Mutex::new(bytes));
        Arc::new(Self { sandbox, bytes, compiled: OnceLock::new(), memory: Arc::default() })
    }

    pub(crate) fn compiled_from(
        sandbox: &Arc<Sandbox>,
        bytes: &[u8],
    ) -> Result<Arc<Self>, Failure> {
        let code = Self::new(sandbox, Bytes::Held(Cow::default()));
        _ = code.compiled.set(sandbox.compile(bytes)?);
        Ok(code)
    }

    pub(crate) fn component(&self) -> Result<&Component, Failure> {
        if self.compiled.get().is_none() {
            self.with_bytes(|bytes| {
                _ = self.compiled.set(self.sandbox.compile(bytes)?);
                *bytes = Cow::default();
                Ok(())
            })?;
        }
        Ok(self.compiled.get().expect("it has just been compiled"))
    }

    /// Fetches the bytes now, unless they are compiled.
    pub(crate) fn hold(&self) -> Result<(), Failure> {
        self.with_bytes(|_| Ok(()))
    }

    /// Does nothing if another thread has compiled them meanwhile.
    fn with_bytes(
        &self,
        work: impl FnOnce(&mut Cow<'static, [u8]>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let mut bytes = self.bytes.lock();
        if let Bytes::Stored { digest: expected, fetch } = &*bytes {
            let fetched = fetch().map_err(Failure::Load)?;
            if digest(&fetched) != *expected {
                let cause = "its stored code does not match its digest; create the library again";
                return Err(Failure::Load(cause.into()));
            }
            *bytes = Bytes::Held(fetched.into());
        }
        match &mut *bytes {
            Bytes::Held(bytes) if self.compiled.get().is_none() => work(bytes),
            _ => Ok(()),
        }
    }
}

/// SHA-256, in hexadecimal.
pub(crate) fn digest(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

/// Reads a component's file, of at most 128 MiB.
pub fn read_component(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    if path.is_dir() {
        let name = path.display();
        return Err(format!(
            "{name} is a folder; name the .wasm file that `penstock plugin build` makes"
        ));
    }
    File::open(path)
        .and_then(|file| file.take(MAX_COMPONENT_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > MAX_COMPONENT_BYTES {
        return Err(format!("{} is larger than 128 MiB, the limit for a library", path.display()));
    }
    Ok(bytes)
}
