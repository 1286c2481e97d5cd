//! Runs statements. A `COPY` is a load of its spec, a few others are Penstock's own, and the rest go through one
//! rewriting pass to the database.
//!
//! A program runs them through a [`Link`], whether it has the database open or another process has.

mod catalogs;
mod client;
mod confinement;
mod definitions;
mod dispatch;
mod engine;
mod external;
mod flex;
mod headings;
mod kafka_calls;
mod libraries;
mod link;
mod output;
mod parameters;
mod pipelines;
mod pools;
mod topic_table;

use std::sync::Arc;

use penstock_produce::Notifiers;
use penstock_session::Registry;
use penstock_syntax::KafkaFunction;

pub use client::{Client, Done};
pub use dispatch::{describe, execute};
pub use link::{Link, Totals};
pub use topic_table::make_table;

/// A registry with what statements need: external tables and notifiers. It has no source and no target yet.
pub fn registry() -> Registry {
    Registry {
        listener: Some(Box::new(Notifiers::default())),
        scanner: Some(|snapshot| Arc::new(external::Reader(snapshot))),
        host_functions: Some(|name| KafkaFunction::named(name).map(penstock_produce::parameters)),
        ..Registry::default()
    }
}
