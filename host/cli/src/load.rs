//! `penstock load`: one input into one table, with no SQL to write.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::process::ExitCode;
use std::time::Instant;

use clap::Args;
use indicatif::HumanCount;
use penstock_core::{Cancel, Error, Fed, Heading, Result, RowSink};
use penstock_dataflow::Progress;
use penstock_files::{Feed, Waiting};
use penstock_guess::{LoadRequest, Proposal};
use penstock_sql::{Client, Link, Totals};
use penstock_syntax::show_load;
use penstock_vkconfig::{Flags, KafkaLaunch, tools};
use tracing::Level;

use crate::interrupt::{self, INTERRUPTED};
use crate::progress::Bar;
use crate::reach::{self, DatabaseOption};
use crate::{launch, messages, serve};

#[derive(Args)]
pub(crate) struct Options {
    /// A path, a URL, - for standard input, kafka://host:port/topic, or odbc: and a connection string
    input: String,

    /// The table. It is made if there is none
    #[arg(long, value_name = "TABLE")]
    into: String,

    #[command(flatten)]
    database: DatabaseOption,

    /// Print the CREATE TABLE and the COPY, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Go on loading a topic as messages come, exactly once. Run again, it resumes
    #[arg(long, conflicts_with = "dry_run")]
    follow: bool,

    /// With --follow, the time between two loads [default: 1s]
    #[arg(long, value_name = "TIME", requires = "follow")]
    frame_duration: Option<String>,

    /// Replace the rows that have the same values in these columns, and delete for a tombstone
    #[arg(long, value_name = "COLUMN,…", value_delimiter = ',')]
    key: Vec<String>,

    /// Cut, round or make NULL a value that does not fit, in place of rejecting its record
    #[arg(long, value_name = "CHANGE,…", value_delimiter = ',', value_parser = ["cut", "round", "null"], ignore_case = true)]
    allow: Vec<String>,

    /// Fail and change nothing if there are more rejects than this count, or this share of the records
    #[arg(long, value_name = "N|P%", value_parser = MaxRejects::parse, conflicts_with = "follow")]
    max_rejects: Option<MaxRejects>,

    /// With odbc:, the query whose rows are loaded
    #[arg(long, value_name = "SQL", conflicts_with = "follow", allow_hyphen_values = true)]
    query: Option<String>,

    /// Load only the rows in which this column is greater than at the last such load
    #[arg(long, value_name = "COLUMN", requires = "query")]
    incremental: Option<String>,

    /// Where the first incremental load starts, if not at the beginning
    #[arg(long, value_name = "VALUE", requires = "incremental", allow_hyphen_values = true)]
    incremental_after: Option<String>,

    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,

    #[arg(long, value_parser = ["csv", "json", "avro", "parquet", "orc"], help_heading = OVERRIDES)]
    format: Option<String>,

    /// Such as UTF-16 or windows-1252
    #[arg(long, value_name = "NAME", help_heading = OVERRIDES)]
    encoding: Option<String>,

    /// One character, or tab
    #[arg(long, value_name = "CHAR", value_parser = character, help_heading = OVERRIDES)]
    delimiter: Option<u8>,

    /// The lines above the header
    #[arg(long, value_name = "N", help_heading = OVERRIDES)]
    skip: Option<usize>,

    /// Whether the first record names the columns
    #[arg(long, value_name = "yes|no", value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true, help_heading = OVERRIDES)]
    header: Option<bool>,

    /// What comes first in a date such as 03/04/2026
    #[arg(long, value_parser = ["dmy", "mdy"], ignore_case = true, help_heading = OVERRIDES)]
    date_order: Option<String>,

    #[arg(long, value_parser = [",", "."], help_heading = OVERRIDES)]
    decimal_mark: Option<String>,

    /// The key of a JSON document that holds its records
    #[arg(long, value_name = "KEY", help_heading = OVERRIDES)]
    start_point: Option<String>,

    /// For Avro messages that start with a schema's id
    #[arg(long, value_name = "URL", help_heading = OVERRIDES)]
    schema_registry: Option<String>,

    #[command(flatten)]
    serving: serve::Options,
}

const OVERRIDES: &str = "In place of a guess";

#[derive(Clone, Copy)]
enum MaxRejects {
    Count(u64),
    Percent(f64),
}

impl MaxRejects {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let parsed = match text.strip_suffix('%') {
            Some(percent) => {
                percent.parse().ok().filter(|it| (0.0..=100.0).contains(it)).map(Self::Percent)
            }
            None => text.parse().ok().map(Self::Count),
        };
        parsed.ok_or("expected a count such as 10, or a share from 0% to 100%")
    }
}

fn character(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err("expected one ASCII character, or tab"),
    }
}

pub(crate) fn run(options: Options) -> Result<ExitCode, Error> {
    if options.follow {
        return follow(&options);
    } else if options.serving != serve::Options::default() {
        return Err(Error::invalid(
            "--listen, --metrics and the other flags for serving need --follow",
        ));
    }
    messages::start(options.quiet);
    let location = &options.database.location;
    let location = if options.dry_run && reach::check_exists(location).is_err() {
        ":memory:"
    } else {
        location
    };
    let mut session = reach::link(location, "penstock load")?;
    let cancel = interrupt::catch(&*session, false)?;
    match load(&options, &mut *session, &cancel) {
        Err(_) if cancel.is_set() => {
            messages::error(
                "",
                "",
                &Error::invalid("the load was cancelled, and has changed nothing"),
            );
            Ok(INTERRUPTED.into())
        }
        Err(error) => Err(Error::invalid(error.message)),
        Ok(()) => Ok(ExitCode::SUCCESS),
    }
}

fn follow(options: &Options) -> Result<ExitCode, Error> {
    messages::install(if options.quiet { Level::WARN } else { Level::INFO }, true);
    launch::run(&options.database.location, &options.serving, |link| {
        let (name, resumes) =
            tools::follow(link, &options.request(), options.frame_duration.as_deref())?;
        let how = if resumes {
            "goes on where it stopped, with its stored load-spec"
        } else {
            "starts at the earliest message"
        };
        tracing::info!("scheduler {name} {how}");
        let mut flags = Flags::default();
        flags.set("config-schema", &name);
        KafkaLaunch::new(&flags, link.warnings())
    })
}

impl Options {
    fn request(&self) -> LoadRequest {
        LoadRequest {
            input: self.input.clone(),
            is_stand_in: false,
            table: self.into.clone(),
            format: self.format.clone(),
            encoding: self.encoding.clone(),
            delimiter: self.delimiter,
            skip: self.skip,
            has_header: self.header,
            is_day_first: self.date_order.as_ref().map(|order| order.eq_ignore_ascii_case("dmy")),
            decimal_mark: self.decimal_mark.as_ref().and_then(|mark| mark.bytes().next()),
            start_point: self.start_point.clone(),
            schema_registry: self.schema_registry.clone(),
            query: self.query.clone(),
            incremental: self.incremental.clone(),
            incremental_after: self.incremental_after.clone(),
            keys: self.key.clone(),
            allow: self.allow.clone(),
            max_rejects: match self.max_rejects {
                Some(MaxRejects::Count(most)) => Some(most),
                _ => None,
            },
        }
    }
}

fn load(
    options: &Options,
    session: &mut (dyn Link + 'static),
    cancel: &Cancel,
) -> Result<(), Error> {
    let started = Instant::now();
    let unreadable =
        |error: io::Error| Error::invalid(format!("cannot read {}: {error}", options.input));
    let copy = copy_of_pipe(&options.input, cancel).map_err(unreadable)?;
    let mut request = options.request();
    if let Some(copy) = &copy {
        (request.input, request.is_stand_in) = (path_of(copy), true);
    }
    let proposal = session.propose(&request);
    let renamed = |error: Error| Error::invalid(error.message.replace(&request.input, "STDIN"));
    let Proposal { create, spec, rejects } =
        proposal.map_err(|error| if copy.is_some() { renamed(error) } else { error })?;
    let print = |text: &str| writeln!(io::stdout(), "{text}").map_err(Error::unwritten);
    if options.dry_run {
        let share = match options.max_rejects {
            Some(MaxRejects::Percent(most)) => Some(format!(
                "-- It is rolled back if more than {most}% of the records are rejected."
            )),
            _ => None,
        };
        return create
            .iter()
            .chain([&(show_load(&spec) + ";")])
            .chain(&share)
            .try_for_each(|sql| print(&session.mask_secrets(sql)));
    }

    let feed =
        copy.as_ref().map(|copy| File::open(path_of(copy)).and_then(|file| Feed::new(|| Ok(file))));
    let mut feed = feed.transpose().map_err(unreadable)?;
    session.change("BEGIN")?;
    create.iter().try_for_each(|sql| session.change(sql).map(drop))?;
    let mut watcher = Watcher((!options.quiet).then(Bar::default));
    let Totals { rows, rejects: rejected } =
        session.load(&spec, &mut watcher, feed.as_mut().map(|feed| feed as &mut dyn Fed))?;
    if let Some(MaxRejects::Percent(most)) = options.max_rejects
        && rejected as f64 * 100.0 > most * (rows + rejected) as f64
    {
        session.change("ROLLBACK")?;
        return Err(Error::invalid(format!(
            "{rejected} of {} records were rejected, which is more than --max-rejects {most}%; the load has changed nothing",
            rows + rejected
        )));
    }
    session.change("COMMIT")?;
    if !options.quiet {
        let seconds = started.elapsed().as_secs_f64();
        let (table, rate) = (
            if create.is_some() { "new table" } else { "table" },
            HumanCount((rows as f64 / seconds) as u64),
        );
        let kept = if rejected > 0 { format!(" into {rejects}") } else { String::new() };
        // The load has committed, so a closed output is no failure.
        _ = print(&format!(
            "{} loaded into {table} {}, {} rejected{kept}, in {seconds:.2} s ({rate} rows/s)",
            HumanCount(rows),
            request.table,
            HumanCount(rejected)
        ));
    }
    if rows == 0 && rejected > 0 {
        return Err(Error::invalid(format!("every record was rejected; see table {rejects}")));
    }
    Ok(())
}

/// The path by which this process, or a server of the same user, opens a file that has no name.
fn path_of(file: &File) -> String {
    format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd())
}

/// The input is read twice, which a pipe cannot be.
fn copy_of_pipe(input: &str, cancel: &Cancel) -> io::Result<Option<File>> {
    let path = input.to_owned();
    let feed = match fs::metadata(input) {
        _ if input == "-" => Feed::new(|| Ok(io::stdin()))?,
        Ok(metadata) if !metadata.is_file() && !metadata.is_dir() => {
            Feed::new(|| File::open(path))?
        }
        _ => return Ok(None),
    };
    // It has no name, so that it is gone however the process ends.
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut Waiting::new(feed, cancel), &mut copy).map(|_| Some(copy))
}

/// Shows a load's progress, if it has a bar. A load has no result.
struct Watcher(Option<Bar>);

impl RowSink for Watcher {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, _: &[Option<&str>]) -> io::Result<()> {
        Ok(())
    }
}

impl Client for Watcher {
    fn progress(&mut self, progress: Option<Progress>) {
        self.0.iter_mut().for_each(|bar| bar.show(progress));
    }
}
