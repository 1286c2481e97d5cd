//! Runs plugins. This crate alone knows wasmtime.
//!
//! A [`Plugin`] is one function of a library. It runs as a sandboxed component or, for the
//! built-in libraries, as the same source linked natively; callers cannot tell which. Everything
//! that a plugin returns is checked here, so later crates can trust every offset and string.

mod arguments;
mod arrays;
mod batch;
mod check;
mod code;
mod collector;
mod context;
mod convert;
mod description;
mod digest;
mod error;
mod instance;
mod kind;
mod library;
mod limits;
mod objects;
mod panics;
mod plugin;
mod plugins;
mod registry;
mod sandbox;
mod splitter;
mod state;
mod stored;

pub use arguments::{ArgumentError, check_arguments, is_secret};
pub use arrays::{arrow_field, from_arrow, wanted_field};
pub use batch::Batch;
pub use code::{Fetch, MAX_COMPONENT_BYTES, read_component};
pub use context::{Context, Lookup, Tables, TimeZones};
pub use convert::{Converted, Converter};
pub use description::{is_name, show_arguments, show_parameter};
pub use digest::digest;
pub use error::{Failure, PluginError};
pub use instance::{Filter, Function, Parser};
pub use kind::Kind;
pub use library::Library;
pub use limits::{Limits, read_size, show_size};
pub use panics::quietly;
pub use plugin::Plugin;
pub use plugins::Plugins;
pub use registry::{Mode, Runtime, default_cache_directory};
pub use sandbox::{CONTRACT, Links, compile_for_parent};
pub use splitter::Splitter;
pub use state::{SharedState, State, StateChanges};
