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

mod functions;
mod maps;
mod parser;
mod repeated;
mod select;
mod selector;
mod shapes;

use penstock_sdk::Library;
use penstock_sdk::json::scan;
pub use penstock_sdk::json::unquote;
pub use select::{Backend, Elements};
pub use selector::Selector;

pub fn library() -> Library {
    let definitions = parser::definitions()
        .into_iter()
        .chain(functions::definitions())
        .chain(maps::definitions());
    definitions.fold(Library::new("JsonLib", env!("CARGO_PKG_VERSION")), Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);
