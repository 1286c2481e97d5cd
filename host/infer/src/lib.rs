//! Finds how data is written, and the types that hold all of it.
//!
//! The layout of text is guessed from a sample. Types never are: a [`Profile`] sees every value.

mod layout;
mod outlier;
mod profile;
mod values;

pub use layout::{Csv, is_json, utf16_label};
pub use profile::{Key, Profile};
pub use values::Spelling;
