//! The `penstock` binary as a user runs it, against a real Kafka broker.

mod files;
mod kafka_ends;
mod kafka_json;
mod kafka_source;
mod libraries;
mod plugin_command;
mod plugin_examples;
mod plugin_manual;
mod real_data;
mod sandbox;
mod scratch;
mod scripts;
mod shell;
mod stored;
mod terminal;
mod toolchains;
