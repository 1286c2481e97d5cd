//! Finds how data is written, and the types that hold all of it.
//!
//! The layout of text is guessed from a sample. Types never are: a [`Profile`] sees every value.

mod csv;
mod doubts;
mod json;
mod maps;
mod outlier;
mod profile;
mod spelling;
mod values;

pub use csv::{Csv, CsvOptions, Dialect, Escape, LineEnd, Mark};
pub use doubts::Doubt;
pub use json::{Json, is_json};
pub use maps::is_map;
pub use profile::{Key, Profile};
pub use spelling::{NULL_WORDS, Spelling};
pub use values::widened;
