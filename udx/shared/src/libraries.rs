//! The process's runtime, and the components that it has read from files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::SystemTime;
use std::{fs, io};

use parking_lot::Mutex;
use penstock_runtime::{
    Context, Library, Limits, Mode, Plugin, Runtime, default_cache_directory, read_component,
};
use penstock_syntax::parse_call;

use crate::Result;

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Runtime::without_signals(Mode::Native, default_cache_directory()));

/// A file's length and time of change.
type Stamp = (u64, SystemTime);

static LOADED: LazyLock<Mutex<HashMap<PathBuf, (Stamp, Library)>>> = LazyLock::new(Mutex::default);

pub fn built_in() -> &'static [Plugin] {
    RUNTIME.built_ins()
}

/// Compiles a component, unless that was done since its file last changed. Its limits are those in
/// the file beside it that ends in `.limits`.
pub fn load(path: &Path) -> Result<Library> {
    let stamp = fs::metadata(path).and_then(|file| Ok((file.len(), file.modified()?)));
    let stamp = stamp.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let limits = limits(&path.with_extension("limits"))?;
    // It is held while compiling, so that threads which start together compile once.
    let mut loaded = LOADED.lock();
    let mut library = match loaded.get(path) {
        Some((known, library)) if *known == stamp => library.clone(),
        _ => {
            let library = RUNTIME.load(&read_component(path)?, limits, &Context::default());
            let library = library.map_err(|failure| format!("{} {failure}", path.display()))?;
            loaded.insert(path.to_owned(), (stamp, library.clone()));
            library
        }
    };
    library.limits = limits;
    Ok(library)
}

fn limits(path: &Path) -> Result<Limits> {
    let wrong = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
    let mut limits = Limits::default();
    let text = match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(limits),
        read => read.map_err(|error| wrong(&error))?,
    };
    let call = parse_call(&format!("LIMITS ({text}\n)")).map_err(|error| wrong(&error))?;
    for limit in call.arguments {
        limits.set(&limit.name, &limit.literal()).map_err(|error| wrong(&error))?;
    }
    Ok(limits)
}
