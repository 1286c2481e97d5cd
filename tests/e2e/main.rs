//! The `penstock` binary as a user runs it, against a real Kafka broker.

mod files;
mod kafka_ends;
mod kafka_json;
mod kafka_source;
mod real_data;
mod scratch;
mod scripts;
mod shell;
mod terminal;
