//! Tests that need a Kafka broker. Some also use a schema registry, or PostgreSQL as the target.

pub mod avro;
pub mod ends;
mod export;
pub mod follow;
mod json;
mod notifiers;
mod scheduler;
pub mod scheduler_faults;
mod scheduler_offsets;
mod scheduler_rejects;
mod secured;
pub mod source;
mod upserts;
mod vkconfig;
pub mod vkconfig_import;
