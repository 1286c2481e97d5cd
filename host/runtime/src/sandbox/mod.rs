//! wasmtime: the engine, its cache of compiled code, and what a component is linked with.

mod admission;
mod bindings;
pub(crate) mod component;
mod store;
mod wasi;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use penstock_core::Result;
use store::State;
use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Cache, CacheConfig, Config, Engine};

use crate::Failure;

pub use admission::{CONTRACT, Links};
pub(crate) use component::{Component, SandboxedFilter, SandboxedFunction, SandboxedParser};

/// How often a running component looks at its time cap and for a cancel.
const TICK: Duration = Duration::from_millis(50);

pub(crate) struct Sandbox {
    cache_directory: Option<PathBuf>,
    uses_signals: bool,
    has_time_cap: bool,
    started: OnceLock<Result<StartedEngine, Failure>>,
}

struct StartedEngine {
    linker: Linker<State>,
    cache: Option<Cache>,
}

impl Sandbox {
    pub(crate) fn new(cache_directory: Option<PathBuf>) -> Self {
        Self { cache_directory, uses_signals: true, has_time_cap: true, started: OnceLock::new() }
    }

    pub(crate) fn without_signals(self) -> Self {
        Self { uses_signals: false, ..self }
    }

    pub(crate) fn without_time_cap(self) -> Self {
        Self { has_time_cap: false, ..self }
    }

    pub(crate) fn compile(&self, bytes: &[u8]) -> Result<Component, Failure> {
        admission::check_header(bytes)?;
        let started = self.started.get_or_init(|| self.start().map_err(cannot_load));
        let linker = &started.as_ref().map_err(Failure::clone)?.linker;
        let component = wasmtime::component::Component::from_binary(linker.engine(), bytes)
            .map_err(|error| Failure::Load(format!("it is damaged: {}", error.root_cause())))?;
        component::links(&component).check()?;
        linker.instantiate_pre(&component).map(Component).map_err(|error| {
            Failure::Load(format!(
                "{error}; a plugin can import only penstock:plugin and WASI 0.2 without HTTP"
            ))
        })
    }

    pub(crate) fn cache_hits_and_misses(&self) -> (usize, usize) {
        match self.started.get() {
            Some(Ok(StartedEngine { cache: Some(cache), .. })) => {
                (cache.cache_hits(), cache.cache_misses())
            }
            _ => (0, 0),
        }
    }

    fn start(&self) -> wasmtime::Result<StartedEngine> {
        let cache = self.cache_directory.as_deref().and_then(|directory| {
            let unusable = |error: &wasmtime::Error| {
                tracing::warn!(
                    "compiled plugins are not kept: cannot use {}: {error:#}",
                    directory.display()
                );
            };
            open_cache(directory).inspect_err(unusable).ok()
        });
        let mut config = Config::new();
        config.epoch_interruption(self.has_time_cap).signals_based_traps(self.uses_signals);
        let engine = Engine::new(config.cache(cache.clone()))?;
        let weak = engine.weak();
        std::thread::Builder::new().name("plugin-clock".into()).spawn(move || {
            while weak.upgrade().inspect(Engine::increment_epoch).is_some() {
                std::thread::sleep(TICK);
            }
        })?;

        let mut linker = Linker::new(&engine);
        wasi::link(&mut linker)?;
        bindings::penstock::plugin::types::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| {
            state
        })?;
        bindings::penstock::plugin::host::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| {
            state
        })?;
        Ok(StartedEngine { linker, cache })
    }
}

/// wasmtime keys the cache by the component's bytes, its own version and the processor.
fn open_cache(directory: &Path) -> wasmtime::Result<Cache> {
    let mut config = CacheConfig::new();
    // wasmtime deletes what it does not know from its folder, so that is one of its own.
    config.with_directory(std::path::absolute(directory.join("compiled"))?);
    Cache::new(config)
}

fn cannot_load(error: wasmtime::Error) -> Failure {
    Failure::Load(format!("{error:#}"))
}
