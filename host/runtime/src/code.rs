//! One component's bytes, fetched and compiled when they are first needed.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard};
use penstock_core::{Cancel, Result};

use crate::sandbox::{Component, Sandbox};
use crate::{Failure, digest};

/// The size of the largest library.
pub const MAX_COMPONENT_BYTES: u64 = 128 << 20;

/// Reads a component's bytes from where they are stored.
pub type Fetch = Box<dyn Fn() -> Result<Vec<u8>, String> + Send + Sync>;

pub(crate) enum Bytes {
    BuiltIn(&'static [u8]),
    Held(Vec<u8>),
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

    pub(crate) fn component(&self, cancel: &Cancel) -> Result<&Component, Failure> {
        if self.compiled.get().is_none() {
            let mut bytes = self.fetched()?;
            // Another thread may have compiled them meanwhile.
            let compiled = match &*bytes {
                Bytes::BuiltIn(bytes) if self.compiled.get().is_none() => {
                    Some(self.sandbox.compile(bytes, None)?)
                }
                Bytes::Held(bytes) if self.compiled.get().is_none() => {
                    Some(self.sandbox.compile(bytes, Some(cancel))?)
                }
                _ => None,
            };
            _ = compiled.map(|compiled| self.compiled.set(compiled));
            *bytes = Bytes::Held(Vec::new());
        }
        Ok(self.compiled.get().expect("it has just been compiled"))
    }

    /// Fetches the bytes now, unless they are compiled.
    pub(crate) fn hold(&self) -> Result<(), Failure> {
        self.fetched().map(drop)
    }

    fn fetched(&self) -> Result<MutexGuard<'_, Bytes>, Failure> {
        let mut bytes = self.bytes.lock();
        if let Bytes::Stored { digest: expected, fetch } = &*bytes {
            let fetched = fetch().map_err(Failure::Load)?;
            if digest(&fetched) != *expected {
                let cause = "its stored code does not match its digest; create the library again";
                return Err(Failure::Load(cause.into()));
            }
            *bytes = Bytes::Held(fetched);
        }
        Ok(bytes)
    }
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
