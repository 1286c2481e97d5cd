//! `penstock plugin`: its flags. The toolkit does the work.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Subcommand};
use penstock_core::{Error, Result};
use penstock_toolkit::{Case, Framing, Language, Project, Subject, Template};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start a project in a new folder, with its SDK and a test
    New {
        name: PathBuf,
        #[arg(long, value_name = "filter|parser|function|rewriter", default_value = "filter")]
        kind: Template,
        #[arg(long, value_name = "rust|c|python", default_value = "rust")]
        lang: Language,
    },
    /// Make a project's component
    Build {
        #[arg(default_value = ".")]
        project: PathBuf,
    },
    /// List a component's functions, parameters, imports and contract version
    Inspect(Target),
    /// Run the cases of tests.toml or one of your own, wherever the input is cut
    Test {
        #[command(flatten)]
        sample: Sample,
        /// Fail unless the output is what this file holds
        #[arg(long, value_name = "FILE", requires = "input")]
        expect: Option<PathBuf>,
    },
    /// Print a plugin's throughput, beside its native twin if it has one
    Bench(Sample),
}

#[derive(Args)]
pub(crate) struct Target {
    /// A project, which is built first; a .wasm file; or a built-in plugin's name
    #[arg(default_value = ".")]
    plugin: PathBuf,
}

#[derive(Args)]
pub(crate) struct Sample {
    #[command(flatten)]
    target: Target,
    /// Sample input, in place of the cases of tests.toml; - is standard input
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The function and its parameters, as in COPY: "Keep(text='x')"
    #[arg(long, requires = "input")]
    call: Option<String>,
    /// The columns for a parser or a rewriter: "id INT, name VARCHAR"
    #[arg(long, requires = "input")]
    columns: Option<String>,
    /// Whether the input is a message a line, the same in hexadecimal, or a file as COPY reads one
    #[arg(long, value_name = "lines|hex|file", requires = "input")]
    framing: Option<Framing>,
}

impl Sample {
    fn open(self) -> Result<(Subject, Case), Error> {
        let Self { target, input: input_file, call, columns, framing } = self;
        let case = Case {
            call,
            columns,
            input_file,
            framing: framing.unwrap_or_default(),
            ..Case::default()
        };
        Ok((Subject::open(&target.plugin).map_err(Error::invalid)?, case))
    }
}

pub(crate) fn run(command: Command) -> Result<ExitCode, Error> {
    crate::messages::start(false);
    let mut out = io::stdout();
    let text = match command {
        Command::New { name, kind, lang } => {
            let project = Project::create(&name, kind, lang).map_err(Error::invalid)?;
            let (folder, function) = (name.display(), project.function_name());
            format!(
                "Created {folder}, with {function} in it. Next:\n  cd {folder}\n  penstock plugin test\n"
            )
        }
        Command::Build { project } => {
            let built = Project::open(&project)
                .and_then(|project| project.build())
                .map_err(Error::invalid)?;
            // A component that the host would refuse is not built well. This also fills the cache.
            Subject::open(&built).map_err(Error::invalid)?;
            format!("Built {}\n", built.display())
        }
        Command::Inspect(Target { plugin }) => Subject::open(&plugin)
            .and_then(|subject| penstock_toolkit::inspect(&subject))
            .map_err(Error::invalid)?,
        Command::Test { sample, expect } => {
            let read = |path: PathBuf| {
                std::fs::read_to_string(&path).map_err(|error| {
                    Error::invalid(format!("cannot read {}: {error}", path.display()))
                })
            };
            let (expect, (subject, case)) = (expect.map(read).transpose()?, sample.open()?);
            let failures = penstock_toolkit::test(&subject, Case { expect, ..case }, &mut out)
                .map_err(Error::invalid)?;
            return Ok(u8::from(failures > 0).into());
        }
        Command::Bench(sample) => {
            let (subject, case) = sample.open()?;
            penstock_toolkit::bench(&subject, case, &mut out).map_err(Error::invalid)?;
            String::new()
        }
    };
    out.write_all(text.as_bytes()).map_err(Error::invalid)?;
    Ok(ExitCode::SUCCESS)
}
