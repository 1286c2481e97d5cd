//! One instance's store: its caps, and the little that it can reach.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use penstock_core::Result;
use penstock_sdk::{Error, Host};
use wasmtime::component::ResourceTable;
use wasmtime::{Engine, ResourceLimiter, Store, Trap, UpdateDeadline, WasmBacktrace};
use wasmtime_wasi::{I32Exit, WasiCtx, WasiCtxView, WasiView};

use super::bindings::penstock::plugin::{host, state, tables, types};
use super::wasi::{self, Console};
use crate::context::Imports;
use crate::{Failure, show_size};

/// How many frames of a trap's backtrace are shown.
const SHOWN_FRAMES: usize = 8;

/// Frames that only say how a panic ends, and would push the plugin's own out of sight.
const PANIC_FRAMES: [&str; 6] = ["panic", "abort", "__rust", "backtrace::", "_failed", "::raise"];

/// The most WASI handles that an instance may hold, since they live in the host's memory.
const MAX_HANDLES: usize = 10_000;

pub(crate) struct State {
    imports: Arc<Imports>,
    call_started: Instant,
    memory: usize,
    wasi: WasiCtx,
    console: Console,
    handles: ResourceTable,
}

/// A wasmtime store whose guest runs under the limits of its library.
pub(super) struct LimitedStore(Store<State>);

impl LimitedStore {
    pub(super) fn new(engine: &Engine, imports: &Arc<Imports>) -> Self {
        let console = Console::new(imports);
        let mut handles = ResourceTable::new();
        handles.set_max_capacity(MAX_HANDLES);
        let state = State {
            imports: imports.clone(),
            call_started: Instant::now(),
            memory: 0,
            wasi: wasi::context(&console),
            console,
            handles,
        };
        let mut store = Store::new(engine, state);
        store.limiter(|state| state);
        store.set_hostcall_fuel(imports.limits.returned as usize);
        store.epoch_deadline_callback(|store| {
            let State { imports, call_started, .. } = store.data();
            let limit = imports.limits.time;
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
        let result = call(&mut self.0);
        self.0.data().console.end_line();
        result.map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &wasmtime::Error) -> Failure {
        let imports = &self.0.data().imports;
        let trap = error.downcast_ref::<Trap>();
        let root = error.root_cause().to_string();
        let mut cause = match (error.downcast_ref::<Failure>(), imports.panic.get()) {
            (Some(Failure::Trap(cause)), _) | (None, Some(cause)) => cause.clone(),
            (Some(other), _) => return other.clone(),
            _ if trap == Some(&Trap::StackOverflow) => "its stack overflowed".to_owned(),
            _ if error.is::<I32Exit>() => "it called exit".to_owned(),
            // wasmtime has no type for this error.
            _ if root.starts_with("too much data") => {
                let limit = show_size(imports.limits.returned);
                format!("one call gave more than its cap of {limit}")
            }
            _ => imports.sanitize(root.trim_start_matches("wasm trap: ")),
        };
        // An SDK that knows its author's lines has given those, and the frames would only be its runtime's.
        let backtrace =
            error.downcast_ref::<WasmBacktrace>().filter(|_| !cause.contains("\n  in "));
        let frames = backtrace.map_or(&[][..], WasmBacktrace::frames);
        let names = frames.iter().map(|frame| match frame.func_name() {
            Some(name) => format!("{:#}", rustc_demangle::demangle(name)),
            None => format!("function {}", frame.func_index()),
        });
        let own = names.skip_while(|name| PANIC_FRAMES.iter().any(|part| name.contains(part)));
        for name in own.take(SHOWN_FRAMES) {
            cause += &format!("\n  in {}", imports.sanitize(&name));
        }
        Failure::Trap(cause)
    }
}

impl State {
    /// A slow answer is the host's time, not the plugin's. A quick one is not given back, or a loop of questions would
    /// never reach the cap.
    fn ask<T>(&mut self, question: impl FnOnce(&Imports) -> T) -> T {
        let asked = Instant::now();
        let answer = question(&self.imports);
        if asked.elapsed() > super::TICK {
            self.call_started += asked.elapsed();
        }
        answer
    }

    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        let Imports { limits, library_memory, .. } = &*self.imports;
        if self.memory.saturating_add(bytes) as u64 > limits.memory {
            let cause =
                format!("it needs more than its memory cap of {}", show_size(limits.memory));
            return Err(Failure::Trap(cause).into());
        }
        self.memory += bytes;
        // No one message is to blame for this, so it is not a trap.
        if (library_memory.fetch_add(bytes, Ordering::Relaxed) + bytes) as u64 > limits.total_memory
        {
            let limit = show_size(limits.total_memory);
            let cause =
                format!("its library's instances need more than their total_memory of {limit}");
            return Err(Failure::Error(Error::unavailable(cause)).into());
        }
        Ok(true)
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.imports.library_memory.fetch_sub(self.memory, Ordering::Relaxed);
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
        self.ask(|imports| imports.lookup(&kind, &key)).map_err(Into::into)
    }
}

impl state::Host for State {
    fn get(&mut self, key: Vec<u8>) -> Option<Vec<u8>> {
        self.imports.get(&key)
    }

    fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.imports.set(&key, value.as_deref());
    }

    fn first(&mut self, start: Vec<u8>) -> Option<(Vec<u8>, Vec<u8>)> {
        self.imports.first(&start)
    }
}

impl tables::Host for State {
    fn find(&mut self, table: String, column: String, keys: Vec<String>) -> Vec<Option<String>> {
        self.ask(|imports| {
            imports.find(&table, &column, &keys.iter().map(String::as_str).collect::<Vec<_>>())
        })
    }
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.handles }
    }
}
