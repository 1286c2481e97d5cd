//! The `penstock` command.

mod demo;
mod messages;
mod plugin;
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
    /// Make, build, inspect, test and time a plugin
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Load two topics of an in-process broker into a database in memory, and query them
    Demo,
}

fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Sql(options) => shell::run(&options),
        Command::Plugin(command) => plugin::run(command),
        Command::Demo => demo::run(),
    };
    result.unwrap_or_else(|error| {
        messages::error("", "", &error);
        ExitCode::FAILURE
    })
}
