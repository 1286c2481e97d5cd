//! From a component's bytes to machine code, which is kept on disk.
//!
//! A small component can take the compiler minutes and gigabytes. So a user's is compiled by a child process, which is ended
//! at a cap or a cancel.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

use penstock_core::{Cancel, lowered_limit};
use rustix::process::{Resource, getrlimit};
use wasmtime::component::Component;
use wasmtime::{Config, Engine};

use crate::{Failure, digest, show_size};

const MAX_SECONDS: usize = 120;
const MAX_BYTES: usize = 2 << 30;
/// How often the child is looked at.
const TICK: Duration = Duration::from_millis(10);
/// Code that has not been used for so long is deleted.
const KEPT: Duration = Duration::from_secs(30 * 24 * 3600);

/// The first argument of a child. The next are its engine's settings, and the component's length.
const CHILD: &str = "--compile-component";

/// Whether this program calls [`compile_for_parent`].
static HAS_CHILDREN: AtomicBool = AtomicBool::new(false);

/// What compiled code depends on, beside wasmtime's version and the processor.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub uses_signals: bool,
    pub has_time_cap: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { uses_signals: true, has_time_cap: true }
    }
}

impl Settings {
    pub(super) fn engine(self) -> wasmtime::Result<Engine> {
        let mut config = Config::new();
        config.epoch_interruption(self.has_time_cap).signals_based_traps(self.uses_signals);
        // Each memory would reserve 4 GiB of addresses. Without those, the code checks each access.
        if getrlimit(Resource::As).current.is_some() {
            config
                .memory_reservation(0)
                .memory_reservation_for_growth(16 << 20)
                .memory_guard_size(64 << 10);
        }
        Engine::new(&config)
    }
}

/// Call it first in `main`, and exit with any code that it gives. The program then compiles users' components in children.
pub fn compile_for_parent() -> Option<ExitCode> {
    HAS_CHILDREN.store(true, Ordering::Relaxed);
    let mut arguments = std::env::args_os().skip(1);
    arguments.next().filter(|first| first == CHILD)?;
    let mut number = || arguments.next()?.to_str()?.parse::<u64>().ok();
    let settings = Settings { uses_signals: number()? == 1, has_time_cap: number()? == 1 };
    let length = number()?;
    let compile = || {
        let mut bytes = Vec::new();
        io::stdin().take(length).read_to_end(&mut bytes)?;
        // The input ends only when the parent does.
        std::thread::spawn(|| {
            _ = io::stdin().read(&mut [0]);
            std::process::exit(1)
        });
        wasmtime::Result::<()>::Ok(
            io::stdout()
                .write_all(&settings.engine()?.precompile_component(&bytes)?)
                .and_then(|()| io::stdout().flush())?,
        )
    };
    Some(compile().map_or_else(
        |error| {
            eprint!("{}", damaged(&error));
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    ))
}

pub(super) struct Compiler {
    pub settings: Settings,
    /// Where compiled code is kept.
    folder: Option<PathBuf>,
    pub hits: AtomicUsize,
    pub misses: AtomicUsize,
}

impl Compiler {
    pub(super) fn new(settings: Settings, cache_directory: Option<PathBuf>) -> Self {
        let folder = cache_directory.map(|directory| directory.join("compiled"));
        Self { settings, folder, hits: 0.into(), misses: 0.into() }
    }

    /// A component that is not trusted comes with what cancels its compiling.
    pub(super) fn compile(
        &self,
        engine: &Engine,
        bytes: &[u8],
        untrusted: Option<&Cancel>,
    ) -> Result<Component, Failure> {
        let mut version = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut version);
        let path = self
            .folder
            .as_ref()
            .map(|folder| folder.join(format!("{}-{:016x}", digest(bytes), version.finish())));
        if let Some(path) = &path
            && let Ok(file) = File::open(path)
        {
            _ = file.set_modified(SystemTime::now());
            // SAFETY: this maps machine code. Only `keep` writes these files, each whole and never again.
            if let Ok(component) = unsafe { Component::deserialize_file(engine, path) } {
                self.hits.fetch_add(1, Ordering::Relaxed);
                return Ok(component);
            }
        }
        self.misses.fetch_add(1, Ordering::Relaxed);
        let compiled = match untrusted.filter(|_| HAS_CHILDREN.load(Ordering::Relaxed)) {
            Some(cancel) => self
                .in_child(bytes, cancel)
                .map_err(|error| Failure::Load(format!("cannot run the compiler: {error}")))??,
            None => engine
                .precompile_component(bytes)
                .map_err(|error| Failure::Load(damaged(&error)))?,
        };
        if let Some(path) = path
            && let Err(error) = keep(&path, &compiled)
        {
            tracing::warn!(
                "compiled plugins are not kept: cannot use {}: {error}",
                path.with_file_name("").display()
            );
        }
        // SAFETY: this maps machine code, which wasmtime has just made.
        unsafe { Component::deserialize(engine, compiled) }.map_err(super::cannot_load)
    }

    fn in_child(&self, bytes: &[u8], cancel: &Cancel) -> io::Result<Result<Vec<u8>, Failure>> {
        // An upgrade may have replaced the program's file.
        let program = std::env::current_exe()
            .ok()
            .filter(|path| path.exists())
            .unwrap_or("/proc/self/exe".into());
        let Settings { uses_signals, has_time_cap } = self.settings;
        let mut outputs = [tempfile::tempfile()?, tempfile::tempfile()?];
        let mut child = Command::new(program)
            .arg(CHILD)
            .args(
                [usize::from(uses_signals), has_time_cap.into(), bytes.len()]
                    .map(|number| number.to_string()),
            )
            .stdin(Stdio::piped())
            .stdout(outputs[0].try_clone()?)
            .stderr(outputs[1].try_clone()?)
            .spawn()?;
        // A child that does not read has failed, and says why.
        _ = child.stdin.as_mut().map(|input| input.write_all(bytes));
        let watched = watch(&mut child, cancel);
        _ = child.kill();
        let status = child.wait()?;
        let [compiled, cause] = outputs.each_mut().map(|file| {
            let mut bytes = Vec::new();
            file.rewind().and_then(|()| file.read_to_end(&mut bytes)).map(|_| bytes)
        });
        Ok(match watched {
            Err(failure) => Err(failure),
            Ok(()) if status.success() => Ok(compiled?),
            Ok(()) if cancel.is_set() => Err(Failure::Cancelled),
            Ok(()) if status.code() == Some(1) => {
                Err(Failure::Load(String::from_utf8_lossy(&cause?).into()))
            }
            Ok(()) => Err(Failure::Load(format!("the compiler has crashed on it, with {status}"))),
        })
    }
}

/// Waits for a child to end within the caps.
fn watch(child: &mut Child, cancel: &Cancel) -> Result<(), Failure> {
    let (started, statm) = (Instant::now(), format!("/proc/{}/statm", child.id()));
    let (most_seconds, most_bytes) =
        (lowered_limit("compile_seconds", MAX_SECONDS), lowered_limit("compile_bytes", MAX_BYTES));
    let resident = || fs::read_to_string(&statm).ok()?.split(' ').nth(1)?.parse::<usize>().ok();
    while let Ok(None) = child.try_wait() {
        let cap = if cancel.is_set() {
            return Err(Failure::Cancelled);
        } else if started.elapsed() > Duration::from_secs(most_seconds as u64) {
            format!("{most_seconds} seconds")
        } else if resident().is_some_and(|pages| pages * rustix::param::page_size() > most_bytes) {
            format!("{} of memory", show_size(most_bytes as u64))
        } else {
            std::thread::sleep(TICK);
            continue;
        };
        return Err(Failure::Load(format!("compiling it takes more than the cap of {cap}")));
    }
    Ok(())
}

/// Also deletes what has long been unused.
fn keep(path: &Path, compiled: &[u8]) -> io::Result<()> {
    let folder = path.with_file_name("");
    fs::create_dir_all(&folder)?;
    for entry in fs::read_dir(&folder)?.flatten() {
        let age =
            entry.metadata().ok().and_then(|metadata| metadata.modified().ok()?.elapsed().ok());
        if age > Some(KEPT) {
            _ = fs::remove_file(entry.path());
        }
    }
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(compiled)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|error| error.error)
}

fn damaged(error: &wasmtime::Error) -> String {
    format!("it is damaged: {}", error.root_cause())
}
