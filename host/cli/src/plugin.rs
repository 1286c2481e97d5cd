//! `penstock plugin`: its flags. The toolkit does the work.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use penstock_core::{Error, Result, quote_text, read_binary};
use penstock_toolkit::{Case, Framing, Language, Project, Subject, Template};

use crate::reach::{self, DatabaseOption};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start a project in a new folder, with its SDK and a test
    New {
        name: PathBuf,
        #[arg(long, value_name = "filter|parser|function|rewriter", default_value = "filter")]
        kind: Template,
        #[arg(long, value_name = "rust|c|python|go|ts", default_value = "rust")]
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
    /// Run two versions over the same input, and show the lines of output that differ
    Diff {
        /// The old version: as the new one is named, or a library of the database
        old: PathBuf,
        #[command(flatten)]
        new: Sample,
    },
    /// Write a library of the database to a file
    Export {
        library: String,
        /// The file [default: LIBRARY.wasm]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        database: DatabaseOption,
    },
}

#[derive(Args)]
pub(crate) struct Target {
    /// A project, which is built first; a .wasm file; a built-in plugin's name; or a library of the database
    #[arg(default_value = ".")]
    plugin: PathBuf,
    #[command(flatten)]
    database: DatabaseOption,
}

impl Target {
    fn open(&self, path: &Path) -> Result<Subject> {
        let name = path.to_string_lossy();
        let is_stored = !Subject::exists(path)
            && !name.contains(['/', '.'])
            && reach::check_exists(&self.database.location).is_ok();
        if is_stored {
            Subject::stored(&name, &stored_code(&self.database, &name)?)
        } else {
            Subject::open(path)
        }
        .map_err(Error::invalid)
    }
}

fn stored_code(database: &DatabaseOption, library: &str) -> Result<Vec<u8>> {
    reach::check_exists(&database.location)?;
    let sql = format!(
        "SELECT code FROM penstock_catalog.libraries JOIN penstock_catalog.components USING (digest) WHERE key = {}",
        quote_text(&library.to_lowercase())
    );
    let rows = reach::link(&database.location, "penstock plugin")?.query(&sql)?;
    rows.value()
        .map(read_binary)
        .ok_or_else(|| Error::invalid(format!("there is no file or library named {library}")))
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .ok_or("expected a name, = and a value")
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path)
        .map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))
}

#[derive(Args)]
pub(crate) struct Sample {
    #[command(flatten)]
    target: Target,
    /// Sample input, in place of the cases of tests.toml: a file, - for standard input, or kafka://host:port/topic
    #[arg(long, value_name = "INPUT")]
    input: Option<PathBuf>,
    /// The function and its parameters, as in COPY: "Keep(text='x')". Several make a chain of filters and a parser
    #[arg(long, requires = "input")]
    call: Vec<String>,
    /// Another project or .wasm file, whose plugins a chain may call
    #[arg(long, value_name = "FILE|FOLDER")]
    library: Vec<PathBuf>,
    /// How many of a topic's latest messages to take [default: 1000]
    #[arg(long, value_name = "N", requires = "input")]
    last: Option<usize>,
    /// The key of each message
    #[arg(long, requires = "input")]
    key: Option<String>,
    /// A header of each message
    #[arg(long, value_name = "NAME=VALUE", value_parser = pair, requires = "input")]
    header: Vec<(String, String)>,
    /// The timestamp of each message
    #[arg(long, value_name = "TIME", requires = "input")]
    timestamp: Option<String>,
    /// The rows of a table that a call grants, as JSON Lines
    #[arg(long, value_name = "NAME=FILE", value_parser = pair, requires = "input")]
    table: Vec<(String, String)>,
    /// The columns for a parser or a rewriter: "id INT, name VARCHAR"
    #[arg(long, requires = "input")]
    columns: Option<String>,
    /// Whether the input is a message a line, the same in hexadecimal or in JSON with its key, or a file as COPY reads one
    #[arg(long, value_name = "lines|hex|json|file", requires = "input")]
    framing: Option<Framing>,
}

impl Sample {
    fn subject(&self, path: &Path) -> Result<Subject> {
        self.library.iter().try_fold(self.target.open(path)?, |subject, other| {
            Ok(subject.chained_with(self.target.open(other)?))
        })
    }

    fn open(self) -> Result<(Subject, Case), Error> {
        let subject = self.subject(&self.target.plugin)?;
        let tables = self.table.into_iter().map(|(name, path)| Ok((name, read(Path::new(&path))?)));
        let case = Case {
            calls: self.call,
            columns: self.columns,
            input_file: self.input,
            last: self.last,
            framing: self.framing.unwrap_or_default(),
            key: self.key,
            headers: self.header.into_iter().collect(),
            timestamp: self.timestamp,
            tables: tables.collect::<Result<_>>()?,
            ..Case::default()
        };
        Ok((subject, case))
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
        Command::Inspect(target) => {
            penstock_toolkit::inspect(&target.open(&target.plugin)?).map_err(Error::invalid)?
        }
        Command::Diff { old, new } => {
            let old = new.subject(&old)?;
            let (new, case) = new.open()?;
            let differing =
                penstock_toolkit::diff(&old, &new, case, &mut out).map_err(Error::invalid)?;
            return Ok(u8::from(differing > 0).into());
        }
        Command::Export { library, output, database } => {
            let path = output.unwrap_or_else(|| format!("{library}.wasm").into());
            std::fs::write(&path, stored_code(&database, &library)?)
                .map_err(|error| Error::io(format!("cannot write {}: {error}", path.display())))?;
            format!("Wrote {}\n", path.display())
        }
        Command::Test { sample, expect } => {
            let (expect, (subject, case)) =
                (expect.as_deref().map(read).transpose()?, sample.open()?);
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
