//! Tests that need a Kafka broker. Some also use a schema registry, or PostgreSQL as the target.

mod attached;
mod avro;
mod ends;
mod export;
pub mod follow;
mod json;
mod load;
mod notifiers;
mod oauth;
mod outages;
mod real_data;
mod rejects;
mod sandbox;
mod scheduler;
pub mod scheduler_faults;
mod scheduler_offsets;
mod scheduler_rejects;
mod secured;
mod source;
mod stored;
mod udx_duckdb;
mod udx_vertica;
mod upserts;
mod vkconfig;
pub mod vkconfig_import;
