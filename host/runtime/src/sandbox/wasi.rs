//! WASI with nothing behind it: no file, socket, argument or variable. What a plugin prints is logged.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use penstock_sdk::Host;
use tokio::io::AsyncWrite;
use wasmtime::StoreContextMut;
use wasmtime::component::Linker;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};
use wasmtime_wasi::{WasiCtx, WasiView};

use crate::context::Imports;

/// The most bytes of one write, of one printed line, and of one request for random bytes.
const PIECE_BYTES: usize = 64 << 10;

pub(super) fn context(console: &Console) -> WasiCtx {
    WasiCtx::builder()
        .allow_tcp(false)
        .allow_udp(false)
        .allow_ip_name_lookup(false)
        .max_random_size(PIECE_BYTES as u64)
        .stdout(console.clone())
        .stderr(console.clone())
        .build()
}

/// Lets the output of ordinary toolchains load.
pub(super) fn link<T: WasiView + 'static>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_sync(linker)?;
    // The time cap cannot interrupt a sleep inside the host, so every timer is due at once.
    linker.allow_shadowing(true);
    let mut clock = linker.instance("wasi:clocks/monotonic-clock@0.2.12")?;
    let started = Instant::now();
    clock.func_wrap("now", move |_, ()| Ok((started.elapsed().as_nanos() as u64,)))?;
    clock.func_wrap("resolution", |_, ()| Ok((1_u64,)))?;
    for name in ["subscribe-duration", "subscribe-instant"] {
        clock.func_wrap(name, |mut store: StoreContextMut<'_, T>, (_,): (u64,)| {
            let handles = store.data_mut().ctx().table;
            let due = handles.push(ExpiredTimer)?;
            Ok((wasmtime_wasi::p2::subscribe(handles, due)?,))
        })?;
    }
    linker.allow_shadowing(false);
    Ok(())
}

struct ExpiredTimer;

#[wasmtime_wasi::async_trait]
impl Pollable for ExpiredTimer {
    async fn ready(&mut self) {}
}

/// Standard output and standard error together.
#[derive(Clone)]
pub(super) struct Console {
    imports: Arc<Imports>,
    unfinished_line: Arc<Mutex<Vec<u8>>>,
}

impl Console {
    pub(super) fn new(imports: &Arc<Imports>) -> Self {
        Self { imports: imports.clone(), unfinished_line: Arc::default() }
    }

    fn line(&self) -> MutexGuard<'_, Vec<u8>> {
        self.unfinished_line.lock()
    }

    pub(super) fn end_line(&self) {
        let line = std::mem::take(&mut *self.line());
        if !line.trim_ascii().is_empty() {
            self.imports.log("info", &String::from_utf8_lossy(line.trim_ascii_end()));
        }
    }
}

impl IsTerminal for Console {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Console {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    /// Only WASI 0.3 asks for this, and that is not linked.
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(Vec::new())
    }
}

impl OutputStream for Console {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        for part in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line().extend_from_slice(&part[..part.len().min(PIECE_BYTES)]);
            if part.ends_with(b"\n") || self.line().len() >= PIECE_BYTES {
                self.end_line();
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(PIECE_BYTES)
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for Console {
    async fn ready(&mut self) {}
}
