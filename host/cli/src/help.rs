//! `penstock completions` and `penstock man`: the flags of both commands, for shells and for `man`.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Command, CommandFactory, ValueEnum};
use clap_complete::Shell;
use penstock_core::Error;

use crate::{Arguments, vkconfig};

#[derive(Args)]
pub(crate) struct Completions {
    /// The shell to write for
    shell: Shell,
    /// The command to complete
    #[arg(value_enum, default_value_t = Program::Penstock)]
    command: Program,
}

#[derive(Args)]
pub(crate) struct Pages {
    /// Where to write them, such as ~/.local/share/man/man1. It is made if it is missing
    #[arg(value_hint = clap::ValueHint::DirPath)]
    folder: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Program {
    Penstock,
    Vkconfig,
}

impl Program {
    fn command(self) -> Command {
        match self {
            Self::Penstock => Arguments::command(),
            Self::Vkconfig => vkconfig::command(),
        }
    }
}

pub(crate) fn print_completions(options: &Completions) -> Result<ExitCode, Error> {
    let mut command = options.command.command();
    let name = command.get_name().to_owned();
    // clap_complete panics when a write fails.
    let mut script = Vec::new();
    clap_complete::generate(options.shell, &mut command, name, &mut script);
    match io::stdout().write_all(&script) {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(ExitCode::FAILURE),
        Err(error) => Err(Error::invalid(format!("cannot write the completions: {error}"))),
    }
}

pub(crate) fn write_pages(Pages { folder }: &Pages) -> Result<ExitCode, Error> {
    let write = |program: &Program| clap_mangen::generate_to(program.command(), folder);
    fs::create_dir_all(folder)
        .and_then(|()| Program::value_variants().iter().try_for_each(write))
        .map_err(|error| {
            Error::invalid(format!("cannot write in {}: {error}", folder.display()))
        })?;
    Ok(ExitCode::SUCCESS)
}
