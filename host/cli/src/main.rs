//! The `penstock` command.

mod demo;
mod interrupt;
mod load;
mod messages;
mod plugin;
mod progress;
mod shell;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Loads Kafka topics and files into SQL tables, through sandboxed filters and parsers.
#[derive(Parser)]
#[command(name = "penstock", version, args_override_self = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run SQL: from -c, from -f, from standard input, or at a prompt
    Sql(shell::Options),
    /// Load a file, a URL or a topic into a table, finding its format and types
    Load(load::Options),
    /// Make, build, inspect, test and time a plugin
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Load two topics of an in-process broker into a database in memory, and query them
    Demo,
}

fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Sql(options) => shell::run(&options),
        Command::Load(options) => load::run(options),
        Command::Plugin(command) => plugin::run(command),
        Command::Demo => demo::run(),
    };
    result.unwrap_or_else(|error| {
        messages::error("", "", &error);
        ExitCode::FAILURE
    })
}
