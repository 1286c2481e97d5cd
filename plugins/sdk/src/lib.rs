//! Write a Penstock plugin: plain Rust that builds as a WebAssembly component or links natively.
//!
//! A [`Library`] lists functions, and [`export!`] makes it a component's exports. Plugins do no
//! I/O: they get bytes and give bytes or columns.
//!
//! ```
//! use penstock_sdk::{Definition, Library, Parameters, Reason, SimpleFilter, Verdict};
//!
//! /// Puts some bytes before each message.
//! #[derive(Parameters)]
//! struct Prefix {
//!     /// What goes first.
//!     text: Vec<u8>,
//! }
//!
//! impl SimpleFilter for Prefix {
//!     fn filter(&self, message: &[u8]) -> Result<Verdict, Reason> {
//!         Ok(Verdict::Replace([&self.text, message].concat()))
//!     }
//! }
//!
//! pub fn library() -> Library {
//!     Library::new("example", "1.0.0").with(Definition::simple_filter::<Prefix>("Prefix"))
//! }
//!
//! penstock_sdk::export!(library);
//! ```
//!
//! | to write | start with | for keys, headers, state or look-ups | for streams and batches |
//! |---|---|---|---|
//! | a filter | [`SimpleFilter`] | [`ContextFilter`] | [`MessageFilter`], [`Filter`] |
//! | a parser | [`SimpleParser`] | [`ContextParser`] | [`MessageParser`], [`Parser`], [`Splitter`] |
//! | a function | [`SimpleScalar`], [`SimpleTable`] | | [`Function`] |
//! | a rewriter | [`Definition::rewriter`] | | |

#[cfg(target_arch = "wasm32")]
mod allocator;
mod array;
mod column;
pub mod contract;
pub mod convert;
mod filter;
mod framing;
mod function;
#[cfg(target_arch = "wasm32")]
#[doc(hidden)]
pub mod guest;
mod host;
mod input;
pub mod json;
mod library;
mod open;
mod parser;
mod rows;
pub mod simd;
mod simple;
mod splitter;
pub mod testing;
mod wanted;

pub use array::pack_bits;
pub use column::{Column, DataType};
pub use contract::{Error, Flow, Parameter, Progress, Result, Span};
pub use filter::{Filter, FilterInstance, MessageFilter, Output};
pub use framing::Framing;
pub use function::{Bound, Function, FunctionInstance, Values, each_row};
pub use host::Host;
pub use input::{Input, Message, Shape};
pub use library::{Definition, Library};
pub use open::{Arguments, FromArgument, Open};
pub use parser::{MessageParser, Parser, ParserInstance};
pub use penstock_sdk_derive::Parameters;
pub use rows::{Cells, Fault, FaultKind, FieldValue, NewFields, Rows};
pub use simple::{
    ArgumentList, ArgumentValue, Context, ContextFilter, ContextParser, Objects, ParameterField,
    Parameters, Reason, ResultRow, ResultValue, Row, SimpleFilter, SimpleParser, SimpleScalar,
    SimpleTable, Verdict, split_headers,
};
pub use splitter::Splitter;
pub use wanted::{Nesting, Wanted};

/// That of UTF-8, with which a file may start.
pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Makes the [`Library`] that `$library()` returns the exports of this component.
/// On other targets it exports nothing, so the same source links natively.
#[macro_export]
macro_rules! export {
    ($library:path) => {
        const _: fn() -> $crate::Library = $library;

        #[cfg(target_arch = "wasm32")]
        const _: () = {
            #[global_allocator]
            static ALLOCATOR: $crate::guest::FreeLists = $crate::guest::FreeLists;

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
