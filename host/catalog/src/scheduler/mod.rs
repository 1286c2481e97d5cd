//! A scheduler's schema: its configuration in Vertica's tables, its checkpoints and its history.

mod config;
mod history;
mod load_spec;
mod pipelines;
mod statements;
mod store;

pub use config::{
    MAX_PARTITIONS, MICROBATCHES, Microbatch, Pipeline, SOURCES, Settings, Source, cores, find_pool,
};
pub use history::{
    Batch, COUNTS, Entry, PartitionCheckpoint, expire_history, offset_runs, restore_offsets,
};
pub use load_spec::{StoredSpec, check_repeatable, current_schedulers, plugin_calls};
pub use pipelines::{PIPELINES, fill_template, is_template};
pub use statements::Statements;
pub use store::{
    Record, Store, TABLES, Values, format_version, interval, is_named, number_or_null, timestamp,
};
