//! wasmtime: the engine, and what a component is linked with.

mod admission;
mod bindings;
mod compiler;
pub(crate) mod component;
mod store;
mod wasi;

use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::Ordering;
use std::time::Duration;

use compiler::Compiler;
use penstock_core::{Cancel, Result};
use store::State;
use wasmtime::Engine;
use wasmtime::component::{HasSelf, Linker};

use crate::Failure;

pub use admission::{CONTRACT, Links};
pub(crate) use compiler::Settings;
pub use compiler::compile_for_parent;
pub(crate) use component::{
    Component, SandboxedFilter, SandboxedFunction, SandboxedParser, SandboxedSplitter,
};

/// How often a running component looks at its time cap and for a cancel.
const TICK: Duration = Duration::from_millis(50);

pub(crate) struct Sandbox {
    compiler: Compiler,
    linker: OnceLock<Result<Linker<State>, Failure>>,
}

impl Sandbox {
    pub(crate) fn new(settings: Settings, cache_directory: Option<PathBuf>) -> Self {
        Self { compiler: Compiler::new(settings, cache_directory), linker: OnceLock::new() }
    }

    /// A component that is not trusted comes with what cancels its compiling.
    pub(crate) fn compile(
        &self,
        bytes: &[u8],
        untrusted: Option<&Cancel>,
    ) -> Result<Component, Failure> {
        admission::check_header(bytes)?;
        let linker = self.linker.get_or_init(|| self.start().map_err(cannot_load));
        let linker = linker.as_ref().map_err(Failure::clone)?;
        let component = self.compiler.compile(linker.engine(), bytes, untrusted)?;
        component::links(&component).check()?;
        linker.instantiate_pre(&component).map(Component).map_err(|error| {
            Failure::Load(format!(
                "{error}; a plugin can import only penstock:plugin and WASI 0.2 without HTTP"
            ))
        })
    }

    pub(crate) fn cache_hits_and_misses(&self) -> (usize, usize) {
        (self.compiler.hits.load(Ordering::Relaxed), self.compiler.misses.load(Ordering::Relaxed))
    }

    fn start(&self) -> wasmtime::Result<Linker<State>> {
        let engine = self.compiler.settings.engine()?;
        let weak = engine.weak();
        std::thread::Builder::new().name("plugin-clock".into()).spawn(move || {
            while weak.upgrade().inspect(Engine::increment_epoch).is_some() {
                std::thread::sleep(TICK);
            }
        })?;
        let mut linker = Linker::new(&engine);
        wasi::link(&mut linker)?;
        bindings::WithSplitter::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        Ok(linker)
    }
}

fn cannot_load(error: wasmtime::Error) -> Failure {
    Failure::Load(format!("{error:#}"))
}
