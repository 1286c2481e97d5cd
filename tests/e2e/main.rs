//! The `penstock` binary as a user runs it, against real servers.

mod archives;
mod columnar;
mod copy_examples;
mod files;
mod kafka_avro;
mod kafka_ends;
mod kafka_json;
mod kafka_source;
mod libraries;
mod load;
mod places;
mod plugin_command;
mod plugin_examples;
mod plugin_manual;
mod real_data;
mod real_formats;
mod reject_files;
mod sandbox;
mod scratch;
mod scripts;
mod shell;
mod shell_commands;
mod spread;
mod stored;
mod terminal;
mod toolchains;
