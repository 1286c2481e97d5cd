//! The libraries that a process knows, and which build of each runs.

use std::borrow::Cow;
use std::env;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use penstock_sdk::contract;

use crate::context::Imports;
use crate::sandbox::{Component, Sandbox};
use crate::{Context, Failure, Kind, Plugin};

/// The properties of a description that a plugin may require.
const KNOWN_PROPERTIES: [&str; 7] =
    ["input", "output", "stateless", "tombstones", "side-columns", "volatile", "called-on-null"];

type BuiltIn = (fn() -> penstock_sdk::Library, &'static [u8]);

const BUILT_INS: [BuiltIn; 3] = [
    (penstock_delimited::library, include_bytes!("../../../plugins/dist/delimited.wasm")),
    (penstock_json_slice::library, include_bytes!("../../../plugins/dist/json-slice.wasm")),
    (penstock_kafka_filters::library, include_bytes!("../../../plugins/dist/kafka-filters.wasm")),
];

/// Which build of the built-in plugins runs. Any other plugin always runs as a component.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Parsers and functions natively, filters and rewriters as components.
    #[default]
    Auto,
    Wasm,
    Native,
}

impl FromStr for Mode {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "auto" => Ok(Self::Auto),
            "wasm" => Ok(Self::Wasm),
            "native" => Ok(Self::Native),
            _ => Err("the modes are auto, wasm and native"),
        }
    }
}

/// Where compiled components are kept: `$PENSTOCK_CACHE_DIR`, or else the user's cache folder.
pub fn default_cache_directory() -> Option<PathBuf> {
    let variable =
        |name: &str| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let user = || variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    variable("PENSTOCK_CACHE_DIR").or_else(|| Some(user()?.join("penstock")))
}

pub struct Runtime {
    sandbox: Arc<Sandbox>,
    built_ins: Vec<Plugin>,
}

impl Runtime {
    /// Starts nothing and compiles nothing until a component is first called.
    pub fn new(mode: Mode, cache_directory: Option<PathBuf>) -> Self {
        let sandbox = Arc::new(Sandbox::new(cache_directory));
        let is_native = |kind: Kind| match mode {
            Mode::Auto => !matches!(kind, Kind::Filter | Kind::Rewriter),
            mode => mode == Mode::Native,
        };
        let built_ins = BUILT_INS.into_iter().flat_map(|(native, bytes)| {
            let (native, sandbox) = (native(), sandbox.clone());
            let contract::Library { name, functions, .. } = native.describe();
            let library = Library {
                name,
                native: Some(native),
                bytes: bytes.into(),
                sandbox,
                compiled: OnceLock::new(),
            };
            plugins(library, functions, is_native)
                .expect("the built-ins describe themselves rightly")
        });
        Self { built_ins: built_ins.collect(), sandbox }
    }

    pub fn built_ins(&self) -> &[Plugin] {
        &self.built_ins
    }

    /// Finds a built-in plugin by its name, in any case.
    pub fn find(&self, name: &str) -> Option<&Plugin> {
        self.built_ins.iter().find(|plugin| plugin.name().eq_ignore_ascii_case(name))
    }

    /// Compiles any component, and gives the functions that it describes.
    pub fn load(&self, bytes: Vec<u8>, context: &Context) -> Result<Vec<Plugin>, Failure> {
        let component = self.sandbox.compile(&bytes)?;
        let contract::Library { name, functions, .. } =
            component.describe(&Imports::new(context, "describe", Vec::new()))?;
        let (sandbox, compiled) = (self.sandbox.clone(), OnceLock::from(Ok(component)));
        plugins(
            Library { name, native: None, bytes: bytes.into(), sandbox, compiled },
            functions,
            |_| false,
        )
    }

    /// How many components were read from the cache, and how many had to be compiled into it.
    pub fn cache_hits_and_misses(&self) -> (usize, usize) {
        self.sandbox.cache_hits_and_misses()
    }
}

fn plugins(
    library: Library,
    functions: Vec<contract::Description>,
    is_native: impl Fn(Kind) -> bool,
) -> Result<Vec<Plugin>, Failure> {
    let library = Arc::new(library);
    let plugin = |description: contract::Description| {
        let too_new = |what: &str| {
            Failure::Load(format!(
                "{} needs '{what}', which takes a newer Penstock",
                description.name
            ))
        };
        let kind = Kind::named(&description.kind).ok_or_else(|| too_new(&description.kind))?;
        if let Some(unknown) =
            description.requires.iter().find(|name| !KNOWN_PROPERTIES.contains(&name.as_str()))
        {
            return Err(too_new(unknown));
        }
        Ok(Plugin {
            library: library.clone(),
            description: description.into(),
            kind,
            is_native: is_native(kind),
        })
    };
    functions.into_iter().map(plugin).collect()
}

pub(crate) struct Library {
    pub name: String,
    native: Option<penstock_sdk::Library>,
    bytes: Cow<'static, [u8]>,
    sandbox: Arc<Sandbox>,
    compiled: OnceLock<Result<Component, Failure>>,
}

pub(crate) enum Code<'a> {
    Native(&'a penstock_sdk::Library),
    Sandboxed(&'a Component),
}

impl Library {
    pub(crate) fn code(&self, is_native: bool) -> Result<Code<'_>, Failure> {
        if let Some(native) = self.native.as_ref().filter(|_| is_native) {
            return Ok(Code::Native(native));
        }
        let compiled = self.compiled.get_or_init(|| self.sandbox.compile(&self.bytes));
        compiled.as_ref().map(Code::Sandboxed).map_err(Failure::clone)
    }
}
