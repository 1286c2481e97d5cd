//! The first promise: a value is stored as it came, or its record is kept as a reject.

mod formats;
mod model;
mod property;
mod rejects;
mod rule;
