//! The commands `penstock` and `vkconfig`.

mod command_line;
mod demo;
mod help;
mod interrupt;
mod launch;
mod load;
mod messages;
mod metrics;
mod pipelines;
mod plugin;
mod progress;
mod reach;
mod registry;
mod serve;
mod shell;
mod top;
mod vkconfig;

use std::path::Path;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub use registry::registry;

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
    Load(Box<load::Options>),
    /// Make the pipelines of a file or a folder of SQL, in one transaction
    Apply(pipelines::apply::Options),
    /// Print the pipelines as the SQL that apply reads
    Export(pipelines::apply::Export),
    /// Run the pipelines
    Run(pipelines::run::Options),
    /// Show each pipeline's state, lag and totals, and anything that it has lost
    Status(pipelines::status::Options),
    /// Group the rejects of a pipeline or a table by their reasons, or load them again
    Rejects(pipelines::rejects::Options),
    /// Hold a database open, so that any number of clients can use it
    Serve(serve::Command),
    /// Show each running microbatch's lag, rate, rejects and time in plugins
    Top(top::Options),
    /// Make, build, inspect, test, compare, time and export a plugin
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Load two topics of an in-process broker into a database in memory, and query them
    Demo,
    /// Print a shell's completions for penstock or vkconfig
    Completions(help::Completions),
    /// Write the man pages of penstock and vkconfig into a folder
    Man(help::Pages),
}

/// Runs `vkconfig` if the program was started under that name, and otherwise `penstock`.
pub fn run() -> ExitCode {
    if let Some(code) = penstock_runtime::compile_for_parent() {
        return code;
    }
    let name = std::env::args_os().next().unwrap_or_default();
    if Path::new(&name).ends_with("vkconfig") {
        return finish(vkconfig::run());
    }
    let arguments = Arguments::parse();
    command_line::hide_secrets();
    finish(match arguments.command {
        Command::Sql(options) => shell::run(&options),
        Command::Load(options) => load::run(*options),
        Command::Apply(options) => pipelines::apply::run(&options),
        Command::Export(options) => pipelines::apply::export(&options),
        Command::Run(options) => pipelines::run::run(&options),
        Command::Status(options) => pipelines::status::run(&options),
        Command::Rejects(options) => pipelines::rejects::run(&options),
        Command::Serve(command) => serve::run(&command),
        Command::Top(options) => top::run(&options),
        Command::Plugin(command) => plugin::run(command),
        Command::Demo => demo::run(),
        Command::Completions(options) => help::print_completions(&options),
        Command::Man(options) => help::write_pages(&options),
    })
}

fn finish(result: Result<ExitCode, penstock_core::Error>) -> ExitCode {
    result.unwrap_or_else(|error| {
        messages::error("", "", &error);
        ExitCode::FAILURE
    })
}
