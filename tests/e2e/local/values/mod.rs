//! The first promise: a value is stored as it came, or its record is kept as a reject.

pub mod formats;
mod model;
pub mod property;
pub mod rejects;
mod rule;
