//! One instance's store: its caps, and the little that it can reach.

use std::sync::Arc;
use std::time::Instant;

use penstock_sdk::Host;
use wasmtime::component::{Linker, ResourceTable};
use wasmtime::{
    Engine, ResourceLimiter, Store, StoreContextMut, Trap, UpdateDeadline, WasmBacktrace,
};
use wasmtime_wasi::p2::Pollable;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use super::bindings::penstock::plugin::{host, types};
use crate::Failure;
use crate::context::Imports;

/// How many frames of a trap's backtrace are shown.
const SHOWN_FRAMES: usize = 12;

/// The most WASI handles that an instance may hold, since they live in the host's memory.
const MAX_HANDLES: usize = 10_000;

pub(crate) struct State {
    imports: Arc<Imports>,
    call_started: Instant,
    memory: usize,
    wasi: WasiCtx,
    handles: ResourceTable,
}

pub(super) struct Caged(Store<State>);

impl Caged {
    pub(super) fn new(engine: &Engine, imports: &Arc<Imports>) -> Self {
        let mut wasi = WasiCtx::builder();
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        let mut handles = ResourceTable::new();
        handles.set_max_capacity(MAX_HANDLES);
        let state = State {
            imports: imports.clone(),
            call_started: Instant::now(),
            memory: 0,
            wasi: wasi.build(),
            handles,
        };
        let mut store = Store::new(engine, state);
        store.limiter(|state| state);
        store.set_hostcall_fuel(imports.context.limits.returned);
        store.epoch_deadline_callback(|store| {
            let State { imports, call_started, .. } = store.data();
            let limit = imports.context.limits.time;
            if imports.context.cancel.is_set() {
                Err(Failure::Cancelled.into())
            } else if call_started.elapsed() > limit {
                Err(Failure::Trap(format!("one call ran past its time cap of {limit:?}")).into())
            } else {
                Ok(UpdateDeadline::Continue(1))
            }
        });
        Self(store)
    }

    /// Runs guest code under the time cap.
    pub(super) fn call<T>(
        &mut self,
        call: impl FnOnce(&mut Store<State>) -> wasmtime::Result<T>,
    ) -> Result<T, Failure> {
        self.0.data_mut().call_started = Instant::now();
        self.0.set_epoch_deadline(1);
        call(&mut self.0).map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &wasmtime::Error) -> Failure {
        let panic = self.0.data().imports.panic.get();
        let mut cause = match (error.downcast_ref::<Failure>(), panic, error.downcast_ref::<Trap>())
        {
            (Some(Failure::Trap(cause)), ..) | (None, Some(cause), _) => cause.clone(),
            (Some(other), ..) => return other.clone(),
            (None, None, Some(Trap::StackOverflow)) => "its stack overflowed".to_owned(),
            (None, None, _) => error.root_cause().to_string(),
        };
        let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
        for name in frames.iter().filter_map(|frame| frame.func_name()).take(SHOWN_FRAMES) {
            cause += &format!("\n  in {:#}", rustc_demangle::demangle(name));
        }
        Failure::Trap(cause)
    }
}

impl State {
    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        self.memory = self.memory.saturating_add(bytes);
        let limit = self.imports.context.limits.memory;
        if self.memory > limit {
            let cause = format!("it needs more than its memory cap of {} MiB", limit >> 20);
            return Err(Failure::Trap(cause).into());
        }
        Ok(true)
    }
}

impl ResourceLimiter for State {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(desired.saturating_sub(current))
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(desired.saturating_sub(current).saturating_mul(size_of::<usize>()))
    }

    /// Each memory reserves gigabytes of address space, however small it is.
    fn memories(&self) -> usize {
        8
    }
}

impl types::Host for State {}

impl host::Host for State {
    fn log(&mut self, level: String, message: String) {
        self.imports.log(&level, &message);
    }

    fn lookup(&mut self, kind: String, key: String) -> Result<Option<Vec<u8>>, types::Error> {
        let asked = Instant::now();
        let answer = self.imports.lookup(&kind, &key);
        // A slow answer is the host's time, not the plugin's. A quick one is not given back, or a
        // loop of lookups would never reach the cap.
        if asked.elapsed() > super::TICK {
            self.call_started += asked.elapsed();
        }
        answer.map_err(Into::into)
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.handles }
    }
}

/// Links WASI with nothing behind it, so that the output of ordinary toolchains loads.
pub(super) fn link_wasi(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_sync(linker)?;
    // The time cap cannot interrupt a sleep inside the host, so every timer is due at once.
    linker.allow_shadowing(true);
    let mut clock = linker.instance("wasi:clocks/monotonic-clock@0.2.12")?;
    let started = Instant::now();
    clock.func_wrap("now", move |_, ()| Ok((started.elapsed().as_nanos() as u64,)))?;
    clock.func_wrap("resolution", |_, ()| Ok((1_u64,)))?;
    for name in ["subscribe-duration", "subscribe-instant"] {
        clock.func_wrap(name, |mut store: StoreContextMut<'_, State>, (_,): (u64,)| {
            let handles = &mut store.data_mut().handles;
            let due = handles.push(Due)?;
            Ok((wasmtime_wasi::p2::subscribe(handles, due)?,))
        })?;
    }
    linker.allow_shadowing(false);
    Ok(())
}

struct Due;

#[wasmtime_wasi::async_trait]
impl Pollable for Due {
    async fn ready(&mut self) {}
}
