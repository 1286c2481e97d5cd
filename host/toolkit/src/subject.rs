//! The library that a command is about.

use std::path::{Path, PathBuf};

use penstock_runtime::{Context, Library, Limits, Mode, Plugin, Plugins, Runtime};

use crate::{Project, Result, failed};

/// The library or built-in plugin that a `plugin` command inspects, tests or times.
pub struct Subject {
    pub(crate) runtime: Runtime,
    /// The subject's name in messages.
    pub(crate) title: String,
    pub(crate) library: Option<Library>,
    pub(crate) plugins: Plugins,
    /// The native builds, if it is built in.
    pub(crate) twins: Plugins,
    /// The plugins of other libraries that its cases may call.
    pub(crate) others: Vec<Plugin>,
    /// Where its `tests.toml` would be.
    pub(crate) folder: PathBuf,
}

impl Subject {
    /// Loads what `path` names: a project, which is built first, a component, or a built-in plugin.
    pub fn open(path: &Path) -> Result<Self> {
        let runtime = runtime();
        let title = path.display().to_string();
        if let Some(plugin) = runtime.find(&title).filter(|_| !path.exists()).cloned() {
            let twins = Plugins(plugin.library().plugins());
            return Ok(Self {
                runtime,
                title,
                library: None,
                plugins: Plugins(vec![plugin]),
                twins,
                folder: PathBuf::new(),
                others: Vec::new(),
            });
        }
        let file = if path.is_dir() { Project::open(path)?.refresh()? } else { path.to_owned() };
        let title = file.display().to_string();
        let bytes = penstock_runtime::read_component(&file).map_err(failed)?;
        Self::of(&bytes, title, file.parent().map(Path::to_owned).unwrap_or_default(), runtime)
    }

    /// Loads the code of a library that a database has under this name.
    pub fn stored(name: &str, code: &[u8]) -> Result<Self> {
        Self::of(code, format!("library {name}"), PathBuf::new(), runtime())
    }

    /// Whether [`Self::open`] would find what `path` names.
    pub fn exists(path: &Path) -> bool {
        path.exists() || runtime().find(&path.to_string_lossy()).is_some()
    }

    /// Lets its cases also call the plugins of another, in a chain.
    pub fn chained_with(mut self, other: Self) -> Self {
        self.others.extend(other.plugins.0);
        self
    }

    fn of(bytes: &[u8], title: String, folder: PathBuf, runtime: Runtime) -> Result<Self> {
        // An author wants to see a trap, not a reject.
        let library =
            runtime.load(bytes, Limits { poison: 0, ..Limits::default() }, &Context::default());
        let library = library.map_err(|failure| failed(format!("{title} {failure}")))?;
        Ok(Self {
            plugins: Plugins(library.plugins()),
            twins: Plugins(
                runtime.twin_of(&library).map(|twin| twin.plugins()).unwrap_or_default(),
            ),
            folder,
            others: Vec::new(),
            library: Some(library),
            runtime,
            title,
        })
    }
}

fn runtime() -> Runtime {
    Runtime::new(Mode::Wasm, penstock_runtime::default_cache_directory())
}
