//! JSON without a tree: selectors that give a slice of their input, and a parser that writes
//! straight into columns.
//!
//! ```
//! use penstock_json_slice::Selector;
//!
//! let selector = Selector::new(b"user.tags.1");
//! let found = selector.select(br#"{"user": {"tags": ["a", {"b": 2}]}}"#);
//! assert_eq!(found, Some(&br#"{"b": 2}"#[..]));
//! ```

mod escapes;
mod functions;
mod parser;
mod scan;
mod select;
mod selector;

pub use escapes::unquote;
use penstock_sdk::Library;
pub use select::{Backend, Elements};
pub use selector::Selector;

pub fn library() -> Library {
    let library = Library::new("JsonLib", env!("CARGO_PKG_VERSION")).with(parser::definition());
    functions::definitions().into_iter().fold(library, Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
