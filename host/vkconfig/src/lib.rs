//! `vkconfig`: Vertica's [`tools`] for setting up schedulers, which work through any
//! [`Link`](penstock_sql::Link), and the [`KafkaLaunch`] of one.

mod flags;
mod kafka;
mod launch;
mod stores;
pub mod tools;

pub use flags::{Flags, parse_duration};
pub use launch::KafkaLaunch;
