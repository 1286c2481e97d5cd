//! `penstock load`: one input into one table, with no SQL to write.

mod each;
mod once;

use std::process::ExitCode;

use clap::Args;
use penstock_catalog::scheduler::{Statements, is_template};
use penstock_core::{Cancel, Error, Repeat, Result, StartAt};
use penstock_guess::LoadRequest;
use penstock_syntax::Copy;
use penstock_vkconfig::tools::{self, Following};

use crate::interrupt::{self, INTERRUPTED};
use crate::messages::Style;
use crate::reach::{self, DatabaseOption};
use crate::{launch, messages, serve};

#[derive(Args)]
pub(crate) struct Options {
    /// A file, a folder, a pattern, a URL, - for standard input, kafka://host:port/topic, or odbc: and a connection string
    input: String,

    /// The table, which is made if there is none. {topic} or {table} in it stands for each of several
    #[arg(long, value_name = "TABLE")]
    into: String,

    #[command(flatten)]
    database: DatabaseOption,

    /// Print the CREATE TABLE and the COPY, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Go on loading what comes, exactly once. Run again, it resumes
    #[arg(long, conflicts_with = "dry_run")]
    follow: bool,

    /// With --follow, the time between two loads [default: 1s, and 10s for a query]
    #[arg(long, visible_alias = "frame-duration", value_name = "TIME", requires = "follow")]
    every: Option<String>,

    /// Load all of the input, also what the table has had before
    #[arg(long, conflicts_with_all = ["follow", "replace"])]
    again: bool,

    /// Load all of the input in place of the table's rows, in one transaction
    #[arg(long, conflicts_with = "follow")]
    replace: bool,

    /// Where the first load starts: earliest, latest, or a time
    #[arg(long, value_name = "TIME|latest")]
    from: Option<StartAt>,

    /// Load no message from this time on
    #[arg(long, value_name = "TIME", conflicts_with = "follow")]
    until: Option<String>,

    /// Load only the records that meet this condition, in SQL
    #[arg(long = "where", value_name = "CONDITION", allow_hyphen_values = true)]
    condition: Option<String>,

    /// With odbc:, the tables to load with their keys, such as 'shop.*'
    #[arg(
        long,
        value_name = "PATTERN,…",
        value_delimiter = ',',
        group = "remote",
        conflicts_with = "key"
    )]
    tables: Vec<String>,

    /// Print the result and the log as JSON
    #[arg(long, conflicts_with = "dry_run")]
    json: bool,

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
    #[arg(long, value_name = "SQL", group = "remote", allow_hyphen_values = true)]
    query: Option<String>,

    /// Load only the rows in which this column is greater than at the last such load
    #[arg(long, value_name = "COLUMN", requires = "remote")]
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
    let style = if options.follow { Style::Timed } else { Style::Plain };
    messages::install(options.quiet, if options.json { Style::Json } else { style });
    let request = options.request()?;
    if options.follow {
        return follow(&options, &request);
    } else if options.serving != serve::Options::default() {
        return Err(Error::invalid(
            "--listen, --metrics and the other flags for serving need --follow",
        ));
    }
    let location = &options.database.location;
    let location = if options.dry_run && reach::check_exists(location).is_err() {
        ":memory:"
    } else {
        location
    };
    let mut session = reach::link(location, "penstock load")?;
    if !options.dry_run
        && request.repeat == Repeat::Skip
        && tools::is_followed(&mut *session, &request)?
    {
        if options.max_rejects.is_some() || options.until.is_some() {
            return Err(Error::invalid(
                "--follow has loaded this input before, and its scheduler takes neither --max-rejects nor --until",
            ));
        }
        drop(session);
        return follow(&options, &request);
    }
    let cancel = interrupt::catch(&*session, false)?;
    let mut status = ExitCode::SUCCESS;
    for request in each::requests(&options, request, &cancel)? {
        let table = request.table.clone();
        match once::load(&options, request, &mut *session, &cancel) {
            Err(_) if cancel.is_set() => {
                messages::error(
                    "",
                    "",
                    &Error::invalid("the load was cancelled, and has changed nothing"),
                );
                return Ok(INTERRUPTED.into());
            }
            Err(error) => {
                let place =
                    if is_template(&options.into) { format!("{table}: ") } else { String::new() };
                messages::error(&place, "", &Error::invalid(error.message));
                Statements::roll_back(&mut *session);
                status = ExitCode::FAILURE;
            }
            Ok(()) => {}
        }
    }
    Ok(status)
}

/// Runs the scheduler of the input's table. Without `--follow`, that only catches up.
fn follow(options: &Options, request: &LoadRequest) -> Result<ExitCode, Error> {
    if request.input == "-" {
        return Err(Error::invalid(
            "--follow takes a topic, a query or files, and not standard input",
        ));
    }
    let scheduler = tools::scheduler_of(&request.table)?;
    let mut request = request.clone();
    if !request.input.contains("://") && !request.input.starts_with("odbc:") {
        request.input =
            std::path::absolute(&request.input).map_err(Error::io)?.display().to_string();
    }
    let requests = if options.tables.is_empty() {
        vec![request]
    } else {
        each::requests(options, request, &Cancel::default())?
    };
    let mut has_waited = false;
    launch::run(&options.database.location, &options.serving, |link| {
        let mut how = "starts";
        for request in &requests {
            match tools::follow(link, &scheduler, request, options.every.as_deref())? {
                Following::Waits if std::mem::replace(&mut has_waited, true) => return Ok(None),
                Following::Waits => {
                    tracing::info!("waiting for the first record, which shows the input's format");
                    return Ok(None);
                }
                Following::Starts => {}
                Following::Resumes => how = "goes on where it stopped, and loads only what is new",
            }
        }
        tracing::info!("scheduler {scheduler} {how}");
        launch::of(&scheduler, !options.follow, link).map(Some)
    })
}

impl Options {
    fn request(&self) -> Result<LoadRequest> {
        if let Some(condition) = &self.condition {
            let mut copy = Copy::default();
            copy.add_clauses(&format!("WHERE {condition}"))
                .map_err(|error| Error::invalid(error).concerning("--where"))?;
            if copy.spec.condition.is_none_or(|(text, _)| text != condition.trim()) {
                return Err(Error::invalid(
                    "--where must be one condition; a column with the name of a clause of COPY needs double quotes",
                ));
            }
        }
        let repeat = [(self.again, Repeat::Again), (self.replace, Repeat::Replace)]
            .into_iter()
            .find(|(is_given, _)| *is_given);
        Ok(LoadRequest {
            repeat: repeat.map_or(Repeat::Skip, |(_, repeat)| repeat),
            start: self.from,
            end: self.until.clone(),
            condition: self.condition.clone(),
            not_null: Vec::new(),
            may_be_empty: false,
            input: self.input.clone(),
            is_stand_in: false,
            table: each::with_templates_quoted(&self.into),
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
        })
    }
}
