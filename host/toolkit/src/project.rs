//! A folder with one plugin's source in it.

use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use wit_bindgen_core::Files;
use wit_bindgen_core::wit_parser::{Resolve, WorldId};

use crate::{Result, cannot, embedded, failed};

/// What the templates call the function, and the project.
const FUNCTION: &str = "MyPlugin";
const PROJECT: &str = "my-plugin";

pub(crate) const WORLD: &str = "penstock:sdk/all-kinds";
pub(crate) const WORLD_WITHOUT_REWRITER: &str = "penstock:sdk/without-rewriter";
/// The folders of the WIT, each after those that it uses.
pub(crate) const PACKAGES: [&str; 3] = ["plugin", "rewriter", "sdk"];

/// A language that a plugin's project can be in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Rust,
    C,
    Python,
    Go,
    TypeScript,
}

impl FromStr for Language {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match &*name.to_ascii_lowercase() {
            "rust" => Ok(Self::Rust),
            "c" => Ok(Self::C),
            "python" => Ok(Self::Python),
            "go" => Ok(Self::Go),
            "ts" | "typescript" => Ok(Self::TypeScript),
            _ => Err("the languages are rust, c, python, go and ts"),
        }
    }
}

/// The kind of plugin that a new project starts as.
#[derive(Clone, Copy, Debug)]
pub struct Template(&'static str);

impl FromStr for Template {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let found =
            ["filter", "parser", "function", "rewriter"].into_iter().find(|kind| *kind == name);
        found.map(Self).ok_or("the kinds are filter, parser, function and rewriter")
    }
}

/// A folder with one plugin's source in it.
pub struct Project {
    pub folder: PathBuf,
    /// The project's name, which is its folder's.
    pub name: String,
    pub language: Language,
}

impl Project {
    /// Writes a new project from a template, into a folder that is empty or does not exist.
    pub fn create(folder: &Path, Template(kind): Template, language: Language) -> Result<Self> {
        let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        if !name.starts_with(|first: char| first.is_ascii_alphabetic())
            || !penstock_runtime::is_name(&name.replace('-', "_"))
        {
            return Err(failed(
                "a plugin's name starts with a letter, and has only letters, digits, - and _",
            ));
        }
        if folder.is_file()
            || fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some())
        {
            return Err(failed(format!(
                "{} exists already; choose another name",
                folder.display()
            )));
        }
        if kind == "rewriter" && matches!(language, Language::Go | Language::TypeScript) {
            return Err(failed("a rewriter is written in rust, c or python"));
        }
        let project = Self { folder: folder.to_owned(), name: name.to_owned(), language };
        let function = project.function_name();
        let write = |to: &str, template: &str| {
            let text = embedded::file(&format!("plugins/templates/{template}"));
            embedded::write(
                &folder.join(to),
                text.replace(FUNCTION, &function).replace(PROJECT, name),
            )
        };
        match language {
            Language::Rust => {
                write("Cargo.toml", "manifest.toml")?;
                // Cargo keeps the versions that the SDK was tested with, and drops the other entries.
                embedded::write(&folder.join("Cargo.lock"), embedded::file("Cargo.lock"))?;
                write("src/lib.rs", &format!("{kind}/plugin.rs"))?;
            }
            Language::C => write("plugin.c", &format!("{kind}/plugin.c"))?,
            Language::Python => {
                write("requirements.txt", "requirements.txt")?;
                write("plugin.py", &format!("{kind}/plugin.py"))?;
            }
            Language::Go => {
                write("go.mod", "go.mod")?;
                write("plugin.go", &format!("{kind}/plugin.go"))?;
            }
            Language::TypeScript => {
                write("package.json", "package.json")?;
                write("tsconfig.json", "tsconfig.json")?;
                write("plugin.ts", &format!("{kind}/plugin.ts"))?;
            }
        }
        write("tests.toml", &format!("{kind}/tests.toml"))?;
        embedded::write(
            &folder.join(".gitignore"),
            "/target\n/*.wasm\n/.packages\n/node_modules\n__pycache__\n",
        )?;
        project.write_sdk()?;
        Ok(project)
    }

    /// Opens a project, and tells its language by the files that it has.
    pub fn open(folder: &Path) -> Result<Self> {
        let manifests = [
            ("Cargo.toml", Language::Rust),
            ("plugin.c", Language::C),
            ("plugin.py", Language::Python),
            ("go.mod", Language::Go),
            ("plugin.ts", Language::TypeScript),
        ];
        let whole = folder.canonicalize().map_err(cannot("open", folder))?;
        let (_, language) = manifests.into_iter().find(|(file, _)| folder.join(file).is_file()).ok_or_else(|| {
            failed(format!(
                "{} has no Cargo.toml, plugin.c, plugin.py, go.mod or plugin.ts; name a project's folder, or start one \
                 with `penstock plugin new`",
                whole.display()
            ))
        })?;
        let name = whole.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { folder: folder.to_owned(), name, language })
    }

    /// The name of a new project's function: `word-count` gives `WordCount`.
    pub fn function_name(&self) -> String {
        let capital =
            |word: &str| word.split_at_checked(1).map(|(first, rest)| first.to_uppercase() + rest);
        self.name.split(['-', '_']).filter_map(capital).collect()
    }

    /// The path at which a build leaves the component.
    pub fn component(&self) -> PathBuf {
        let path = self.folder.join(format!("{}.wasm", self.name));
        path.strip_prefix(".").map(Path::to_owned).unwrap_or(path)
    }

    pub(crate) fn sdk(&self) -> PathBuf {
        self.folder.join("sdk")
    }

    pub(crate) fn write_sdk(&self) -> Result<()> {
        let sdk = self.sdk();
        embedded::copy_folder("wit", &sdk.join("wit"))?;
        match self.language {
            Language::Rust => embedded::copy_folder("plugins/sdk", &sdk),
            Language::Python => embedded::copy_folder("plugins/sdk-python", &sdk),
            Language::Go => embedded::copy_folder("plugins/sdk-go", &sdk),
            Language::TypeScript => embedded::copy_folder("plugins/sdk-ts", &sdk),
            Language::C => {
                embedded::copy_folder("plugins/sdk-c", &sdk)?;
                self.write_c_bindings()
            }
        }
    }

    /// A world of the project's own copy of the WIT.
    pub(crate) fn world(&self, name: &str) -> Result<(Resolve, WorldId)> {
        let (mut resolve, mut packages) = (Resolve::default(), Vec::new());
        for package in PACKAGES {
            packages =
                vec![resolve.push_dir(self.sdk().join("wit").join(package)).map_err(failed)?.0];
        }
        let world = resolve.select_world(&packages, Some(name)).map_err(failed)?;
        Ok((resolve, world))
    }

    fn write_c_bindings(&self) -> Result<()> {
        let (mut resolve, world) = self.world(WORLD)?;
        let mut files = Files::default();
        let options =
            wit_bindgen_c::Opts { rename_world: Some("bindings".into()), ..Default::default() };
        options.build().generate(&mut resolve, world, &mut files).map_err(failed)?;
        files.iter().try_for_each(|(name, bytes)| embedded::write(&self.sdk().join(name), bytes))
    }
}
