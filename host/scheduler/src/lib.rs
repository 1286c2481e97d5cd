//! Continuous loading from Kafka, exactly once.
//!
//! A scheduler is a schema of tables, which `vkconfig`'s [`tools`] change through any
//! [`Link`](penstock_sql::Link). It runs, in [`Schedulers`], in the process that has the database open.

mod config;
mod flags;
mod history;
mod kafka;
mod running;
mod spec;
mod store;
mod stores;
pub mod tools;

pub use flags::{Flags, parse_duration};
pub use running::{Ending, Launch, Schedulers};

type Result<T> = std::result::Result<T, penstock_sql::Error>;
