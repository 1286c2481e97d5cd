//! The parameters of each function, and the plugin that they name.
//!
//! Whoever may call a function is not thereby allowed the server's files. So a statement names only
//! what an administrator has put into the folder of plugins.

use std::path::PathBuf;

use penstock_core::{Cancel, ClientEnvironment};
use penstock_dataflow::Step;
use penstock_runtime::{Context, Kind, Plugin, check_arguments};
use penstock_sdk::contract::{Argument, Property};
use penstock_sdk::{Arguments, Parameter};
use penstock_udx::{Choice, Log};

use crate::bridge::{Declared, Given, Statement, Type};
use crate::{Result, guarded, odbc};

const FOLDER_VARIABLE: &str = "PENSTOCK_PLUGIN_DIR";
const DEFAULT_FOLDER: &str = "/opt/penstock/plugins";

/// What the shim keeps of an open function, to stop it and to hear from it.
#[derive(Default)]
pub(crate) struct Handle {
    cancel: Cancel,
    pub log: Log,
}

pub(crate) fn new_handle() -> Box<Handle> {
    Box::default()
}

impl Handle {
    pub(crate) fn cancel(&self) {
        self.cancel.set();
    }

    pub(crate) fn take_log(&self) -> Vec<String> {
        self.log.take()
    }

    pub(crate) fn context(&self) -> Context {
        Context { cancel: self.cancel.child(), ..Context::default() }
    }
}

pub(crate) fn version() -> &'static str {
    env!("CARGO_PKG_VERSION")
}

pub(crate) fn built_in(name: &str) -> Result<&'static Plugin> {
    let found = penstock_udx::built_in().iter().find(|plugin| plugin.name() == name);
    found.ok_or_else(|| format!("there is no function named {name}"))
}

fn parameters(function: &str) -> Result<Vec<Parameter>> {
    let library = Parameter::text("library", "A component in the folder of plugins.");
    let plugin = Parameter::text("plugin", "A call of one of its plugins, or of a built-in one.");
    let input = Parameter::text("input", "messages or stream, for a plugin that takes either.");
    let zone = Parameter::text("timezone", "That of a time which names none.").with_default("UTC");
    let enforce = Parameter::boolean("enforce_length", "False means allow='cut'.");
    let allow =
        Parameter::text("allow", "Any of cut, round and null, for a value that does not fit.");
    Ok(match function {
        "WasmFilter" => {
            let on_reject = Parameter::text("on_reject", "fail or log.").with_default("fail");
            vec![library, plugin, input, on_reject]
        }
        "WasmParser" => vec![library, plugin, input, zone, enforce, allow],
        "WasmFunction" | "WasmTransform" => {
            vec![library, plugin, zone, Parameter::integer("length", "The bytes of a result.")]
        }
        penstock_odbc::SOURCE => Vec::new(),
        penstock_odbc::LOADER => {
            odbc::parameters().chain([library, zone, enforce, allow]).collect()
        }
        other => built_in(other)?.description().parameters.clone(),
    })
}

/// The optimiser's own start so.
fn is_hidden(name: &str) -> bool {
    name.starts_with("__")
}

pub(crate) fn declared(function: &str) -> Result<Vec<Declared>> {
    let declare = |Parameter { name, format, summary, .. }| Declared {
        kind: match &*format {
            "b" => Type::Boolean,
            "l" => Type::Integer,
            _ => Type::Varchar,
        },
        length: if name.starts_with(odbc::PREDICATE) { odbc::PREDICATE_BYTES } else { 65_000 },
        is_visible: !is_hidden(&name),
        name,
        summary,
    };
    guarded(|| Ok(parameters(function)?.into_iter().map(declare).collect()))
}

fn plain(given: &[Given]) -> Vec<Argument> {
    let argument = |Given { name, value, is_null }: &Given| Argument {
        name: name.clone(),
        value: (!is_null).then(|| value.clone()),
    };
    given.iter().map(argument).collect()
}

impl Statement {
    /// Its parameters, checked and with their defaults.
    pub(crate) fn arguments(&self) -> Result<Vec<Argument>> {
        let (known, mut given) = (parameters(&self.function)?, plain(&self.parameters));
        given.retain(|it| !is_hidden(&it.name) || known.iter().any(|own| own.name == it.name));
        check_arguments(&self.function, &known, &given).map_err(|error| error.message)
    }

    pub(crate) fn settings(&self) -> Vec<Argument> {
        plain(&self.settings)
    }

    /// The built-in plugin of the function's own name. It follows no setting, since projections
    /// store the results of an immutable function.
    pub(crate) fn own_step(&self) -> Result<Step> {
        let choice = Choice { libraries: &[], fetch: &fetch, settings: &[] };
        choice.checked(built_in(&self.function)?, plain(&self.parameters))
    }

    /// The plugin that `call` names, in the statement's library or among the built-in ones.
    pub(crate) fn step(&self, call: Option<&str>, kind: Kind) -> Result<Step> {
        let name: Option<String> = optional(&self.arguments()?, "library")?;
        let load = |name: &String| {
            let name = name.strip_suffix(".wasm").unwrap_or(name);
            penstock_udx::load(&in_folder("", &format!("{name}.wasm"))?)
        };
        let libraries = name.iter().map(load).collect::<Result<Vec<_>>>()?;
        let choice = Choice { libraries: &libraries, fetch: &fetch, settings: &self.settings() };
        choice.step(call, &[kind])
    }

    pub(crate) fn named_step(&self, kind: Kind) -> Result<Step> {
        self.step(optional::<String>(&self.arguments()?, "plugin")?.as_deref(), kind)
    }

    pub(crate) fn style(&self) -> Result<Vec<Property>> {
        let zone: String = required(&self.arguments()?, "timezone")?;
        Ok(vec![Property::new("time-zone", zone)])
    }
}

pub(crate) fn optional<T: penstock_sdk::FromArgument>(
    arguments: &[Argument],
    name: &str,
) -> Result<Option<T>> {
    arguments.optional(name).map_err(|error| error.message)
}

pub(crate) fn required<T: penstock_sdk::FromArgument>(
    arguments: &[Argument],
    name: &str,
) -> Result<T> {
    arguments.required(name).map_err(|error| error.message)
}

fn in_folder(inner: &str, name: &str) -> Result<PathBuf> {
    let folder = std::env::var_os(FOLDER_VARIABLE).filter(|folder| !folder.is_empty());
    let folder = PathBuf::from(folder.unwrap_or(DEFAULT_FOLDER.into())).join(inner);
    match name.is_empty() || name.starts_with('.') || name.contains('/') {
        true => Err(format!("name a file in {}, without a path", folder.display())),
        false => Ok(folder.join(name)),
    }
}

/// A parameter that is not secret could be written to the output, and so would give the value away.
fn fetch(kind: &str, name: &str, is_secret: bool) -> Result<Vec<u8>> {
    match kind {
        "file" if is_secret => ClientEnvironment::default()
            .resolve(kind, &in_folder("secrets", name)?.to_string_lossy()),
        "file" => Err("inside Vertica, only a secret parameter can be given as FILE".into()),
        _ => Err("inside Vertica, ENV cannot be used; give a secret as FILE('name')".into()),
    }
}
