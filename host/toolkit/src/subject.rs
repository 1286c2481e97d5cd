//! The library that a command is about.

use std::path::{Path, PathBuf};

use penstock_runtime::{Context, Library, Limits, Mode, Plugins, Runtime};

use crate::{Project, Result, collector, failed};

/// The library or built-in plugin that a `plugin` command inspects, tests or times.
pub struct Subject {
    pub(crate) runtime: Runtime,
    /// The subject's name in messages.
    pub(crate) title: String,
    pub(crate) library: Option<Library>,
    pub(crate) plugins: Plugins,
    /// The native builds, if it is built in.
    pub(crate) twins: Plugins,
    /// Where its `tests.toml` would be.
    pub(crate) folder: PathBuf,
}

impl Subject {
    /// Loads what `path` names: a project, which is built first, a component, or a built-in plugin.
    pub fn open(path: &Path) -> Result<Self> {
        let runtime = Runtime::new(Mode::Wasm, penstock_runtime::default_cache_directory())
            .with_native(collector::library());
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
            });
        }
        let file = if path.is_dir() { Project::open(path)?.refresh()? } else { path.to_owned() };
        let title = file.display().to_string();
        let bytes = penstock_runtime::read_component(&file).map_err(failed)?;
        // An author wants to see a trap, not a reject.
        let library =
            runtime.load(&bytes, Limits { poison: 0, ..Limits::default() }, &Context::default());
        let library = library.map_err(|failure| failed(format!("{title} {failure}")))?;
        Ok(Self {
            plugins: Plugins(library.plugins()),
            twins: Plugins(
                runtime.twin_of(&library).map(|twin| twin.plugins()).unwrap_or_default(),
            ),
            folder: file.parent().map(Path::to_owned).unwrap_or_default(),
            library: Some(library),
            runtime,
            title,
        })
    }
}
