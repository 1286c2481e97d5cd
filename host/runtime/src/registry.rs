//! The libraries that a process knows, and which build of each runs.

use std::collections::HashMap;
use std::env;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use penstock_core::Result;

use crate::code::{Bytes, Code, Fetch};
use crate::context::Imports;
use crate::sandbox::{Sandbox, Settings};
use crate::{
    Context, Failure, Kind, Library, Limits, Plugin, collector, description, digest, stored,
};

type BuiltIn = (fn() -> penstock_sdk::Library, &'static [u8]);

const BUILT_INS: [BuiltIn; 8] = [
    (penstock_avro::library, include_bytes!("../../../plugins/dist/avro.wasm")),
    (penstock_conversions::library, include_bytes!("../../../plugins/dist/conversions.wasm")),
    (penstock_debezium::library, include_bytes!("../../../plugins/dist/debezium.wasm")),
    (penstock_delimited::library, include_bytes!("../../../plugins/dist/delimited.wasm")),
    (penstock_json_slice::library, include_bytes!("../../../plugins/dist/json-slice.wasm")),
    (penstock_kafka_filters::library, include_bytes!("../../../plugins/dist/kafka-filters.wasm")),
    (penstock_odbc_rewrite::library, include_bytes!("../../../plugins/dist/odbc-rewrite.wasm")),
    (penstock_protobuf::library, include_bytes!("../../../plugins/dist/protobuf.wasm")),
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

/// Holds the built-in plugins, and loads and compiles users' libraries. A process needs only one.
pub struct Runtime {
    sandbox: Arc<Sandbox>,
    built_ins: Vec<Plugin>,
    /// By digest, so that all who use a version share its compiled code.
    in_use: Mutex<HashMap<String, Weak<Code>>>,
}

impl Runtime {
    /// Makes a runtime, which starts nothing and compiles nothing until a component is first
    /// called.
    pub fn new(mode: Mode, cache_directory: Option<PathBuf>) -> Self {
        Self::with_sandbox(mode, Sandbox::new(Settings::default(), cache_directory))
    }

    /// Makes a runtime for another program's process. It installs no signal handler: compiled code
    /// checks each access to memory itself, which is slower.
    pub fn without_signals(mode: Mode, cache_directory: Option<PathBuf>) -> Self {
        Self::with_sandbox(
            mode,
            Sandbox::new(Settings { uses_signals: false, ..Settings::default() }, cache_directory),
        )
    }

    /// Makes a runtime in which nothing can end a call that loops, only for measuring what the time
    /// cap costs.
    pub fn without_time_cap(mode: Mode) -> Self {
        Self::with_sandbox(
            mode,
            Sandbox::new(Settings { has_time_cap: false, ..Settings::default() }, None),
        )
    }

    fn with_sandbox(mode: Mode, sandbox: Sandbox) -> Self {
        let sandbox = Arc::new(sandbox);
        let mut runtime = Self { sandbox, built_ins: Vec::new(), in_use: Mutex::default() };
        for (native, bytes) in BUILT_INS {
            let code = Code::new(&runtime.sandbox, Bytes::BuiltIn(bytes));
            runtime.built_ins.extend(linked(native(), code).plugins());
        }
        for plugin in &mut runtime.built_ins {
            plugin.is_native = match mode {
                Mode::Auto => !matches!(plugin.kind, Kind::Filter | Kind::Rewriter),
                mode => mode == Mode::Native,
            };
        }
        runtime
    }

    /// Adds to the built-ins a library that has no component, and is trusted.
    pub fn with_native(mut self, native: penstock_sdk::Library) -> Self {
        let code = Code::new(&self.sandbox, Bytes::BuiltIn(&[]));
        self.built_ins.extend(linked(native, code).plugins());
        self
    }

    /// A parser that no statement can name, which makes a row of each message or piece of a stream. Its one parameter,
    /// `keeps`, says whether the row has those bytes.
    pub fn collector(&self) -> Plugin {
        linked(collector::library(), Code::new(&self.sandbox, Bytes::BuiltIn(&[])))
            .plugins()
            .remove(0)
    }

    /// The plugins that come with Penstock.
    pub fn built_ins(&self) -> &[Plugin] {
        &self.built_ins
    }

    /// Finds a built-in plugin by its name, in any case.
    pub fn find(&self, name: &str) -> Option<&Plugin> {
        self.built_ins.iter().find(|plugin| plugin.name().eq_ignore_ascii_case(name))
    }

    /// The native build of a component that is one of the built-in libraries.
    pub fn twin_of(&self, library: &Library) -> Option<Library> {
        let found = BUILT_INS.into_iter().find(|(_, bytes)| digest(bytes) == library.digest);
        found.map(|(native, _)| linked(native(), library.code.clone()))
    }

    /// Compiles a component, and checks its description of itself.
    pub fn load(
        &self,
        bytes: &[u8],
        limits: Limits,
        context: &Context,
    ) -> Result<Library, Failure> {
        let digest = digest(bytes);
        let code = Code::new(&self.sandbox, Bytes::Held(bytes.to_vec()));
        let imports = Imports::new(context, "describe", Vec::new());
        let component = code.component(&context.cancel)?;
        let described = component.describe(&imports.limited(limits, code.memory.clone()))?;
        description::check(&described)?;
        component.check_exports(&described)?;
        self.share(&digest, |_| code.clone());
        let name = described.name.clone();
        let described = Arc::new(described);
        Ok(Library { name, limits, digest, described, native: None, code })
    }

    /// Restores a library from its stored digest and description. Its code is fetched when one of
    /// its functions first runs.
    pub fn stored(
        &self,
        digest: &str,
        description: &str,
        fetch: Fetch,
    ) -> Result<Library, Failure> {
        let described = stored::from_json(description)
            .ok_or_else(|| Failure::Load("its stored description is damaged".into()))?;
        let digest = digest.to_owned();
        let bytes = Bytes::Stored { digest: digest.clone(), fetch };
        let code =
            self.share(&digest, |known| known.unwrap_or_else(|| Code::new(&self.sandbox, bytes)));
        let name = described.name.clone();
        let described = Arc::new(described);
        Ok(Library { name, limits: Limits::default(), digest, described, native: None, code })
    }

    fn share(
        &self,
        digest: &str,
        choose: impl FnOnce(Option<Arc<Code>>) -> Arc<Code>,
    ) -> Arc<Code> {
        let mut in_use = self.in_use.lock();
        in_use.retain(|_, code| code.strong_count() > 0);
        let code = choose(in_use.get(digest).and_then(Weak::upgrade));
        in_use.insert(digest.to_owned(), Arc::downgrade(&code));
        code
    }

    /// How many components were read from the cache, and how many had to be compiled into it.
    pub fn cache_hits_and_misses(&self) -> (usize, usize) {
        self.sandbox.cache_hits_and_misses()
    }
}

fn linked(native: penstock_sdk::Library, code: Arc<Code>) -> Library {
    let described = Arc::new(native.describe());
    Library {
        name: described.name.clone(),
        limits: Limits::default(),
        digest: String::new(),
        described,
        native: Some(Arc::new(native)),
        code,
    }
}
