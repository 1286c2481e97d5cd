//! Write a Penstock plugin: plain Rust that builds as a WebAssembly component or links natively.
//!
//! A [`Library`] lists functions, and [`export!`] makes it a component's exports. Plugins do no
//! I/O: they get bytes and give bytes or columns.
//!
//! ```
//! use penstock_sdk::{Definition, Library, Message, MessageFilter, Output, Parameter, Result};
//!
//! struct Prefix(Vec<u8>);
//!
//! impl MessageFilter for Prefix {
//!     fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()> {
//!         output.write(&self.0);
//!         output.write(message.data);
//!         output.end(message.source);
//!         Ok(())
//!     }
//! }
//!
//! pub fn library() -> Library {
//!     let prefix = Definition::message_filter("Prefix", |open| {
//!         Ok(Box::new(Prefix(open.required("text")?)))
//!     });
//!     Library::new("example", "1.0.0")
//!         .with(prefix.parameter(Parameter::bytes("text", "What goes first.").required()))
//! }
//!
//! penstock_sdk::export!(library);
//! ```

mod array;
mod column;
pub mod contract;
pub mod convert;
mod filter;
mod function;
#[cfg(target_arch = "wasm32")]
#[doc(hidden)]
pub mod guest;
mod host;
mod input;
mod library;
mod open;
mod parser;
mod rows;
pub mod simd;
pub mod testing;

pub use column::{Column, DataType};
pub use contract::{Error, Flow, Parameter, Progress, Result, Span};
pub use filter::{Filter, FilterInstance, MessageFilter, Output};
pub use function::{Bound, Function, FunctionInstance, Values};
pub use host::Host;
pub use input::{Input, Message, Shape};
pub use library::{Definition, Library};
pub use open::{Arguments, FromArgument, Open};
pub use parser::{MessageParser, Parser, ParserInstance};
pub use rows::{Fault, FaultKind, Rows};

/// Makes the [`Library`] that `$library()` returns the exports of this component.
/// On other targets it exports nothing, so the same source links natively.
#[macro_export]
macro_rules! export {
    ($library:path) => {
        const _: fn() -> $crate::Library = $library;

        #[cfg(target_arch = "wasm32")]
        const _: () = {
            struct Exported;
            impl $crate::guest::Plugin for Exported {
                fn library() -> $crate::Library {
                    $library()
                }
            }
            type Component = $crate::guest::Component<Exported>;
    $crate::guest::bindings::export!(Component with_types_in $crate::guest::bindings);
        };
    };
}
