//! Runs plugins. This crate alone knows wasmtime.
//!
//! A [`Plugin`] is one function of a library. It runs as a sandboxed component or, for the
//! built-in libraries, as the same source linked natively; callers cannot tell which. Everything
//! that a plugin returns is checked here, so later crates can trust every offset and string.

mod arguments;
mod arrays;
mod batch;
mod cancel;
mod check;
mod context;
mod convert;
mod error;
mod instance;
mod plugin;
mod registry;
mod sandbox;

pub use arguments::{ArgumentError, check_arguments, did_you_mean};
pub use arrays::{arrow_field, from_arrow};
pub use batch::Batch;
pub use cancel::Cancel;
pub use context::{Context, Limits, Lookup, TimeZones};
pub use convert::{Converted, Converter};
pub use error::{Failure, PluginError};
pub use instance::{Filter, Function, Parser};
pub use plugin::{Kind, Plugin};
pub use registry::{Mode, Runtime, default_cache_directory};
