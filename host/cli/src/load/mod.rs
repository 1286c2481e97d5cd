//! `penstock load`: one input into one table, with no SQL to write.

mod each;
mod kafka;
mod libraries;
mod once;
mod overrides;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use penstock_catalog::scheduler::{Statements, is_template};
use penstock_core::{Cancel, Error, NewFieldRule, Repeat, Result, StartAt};
use penstock_guess::LoadRequest;
use penstock_syntax::Copy;
use penstock_vkconfig::tools::{self, Following};

use self::libraries::Library;
use crate::interrupt::{self, INTERRUPTED};
use crate::messages::Style;
use crate::reach::{self, DatabaseOption};
use crate::{launch, messages, serve};

#[derive(Args)]
pub(crate) struct Options {
    /// A file, a folder, a pattern, a URL, - for standard input, kafka://host:port/topic, or odbc: and a connection string
    input: String,
    /// More files, folders, patterns or URLs
    #[arg(value_name = "INPUT")]
    further_inputs: Vec<String>,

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

    /// With --follow, the time between two loads [default: 1s, and 10s for a query or a table of a catalog]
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

    /// A plugin's .wasm file, or its project's folder, which is built first. It is stored in the database
    #[arg(long, value_name = "FILE|FOLDER")]
    library: Vec<PathBuf>,
    /// A filter that the input goes through, as in COPY: "Mask(field='card')". Several run in their order
    #[arg(long, value_name = "CALL")]
    filter: Vec<String>,
    /// The parser, as in COPY, in place of one that is guessed
    #[arg(long, value_name = "CALL", conflicts_with_all = ["format", "proto", "history", "schema_registry"])]
    parser: Option<String>,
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

    /// Give a column of a new table this type, which never changes
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = column_type)]
    types: Vec<(String, String)>,
    /// Partition a new table of a catalog by these columns or transforms: "day(at), bucket(16, id)"
    #[arg(long, value_name = "TERM,…")]
    partition_by: Option<String>,
    /// Give a column to the members of only so many levels of nested objects, and keep deeper ones as JSON
    #[arg(long, value_name = "N")]
    flatten: Option<usize>,
    /// What becomes of a field with no column [default: add in a table that Penstock made; elsewhere it is named]
    #[arg(long, value_parser = ["add", "reject", "ignore"])]
    on_new_field: Option<String>,
    /// Keep each row's topic, partition, offset and timestamp, or its file
    #[arg(long)]
    with_metadata: bool,
    /// Keep each of Debezium's change events as a row, in place of a mirror of the source's table
    #[arg(long, conflicts_with = "key")]
    history: bool,
    /// The schema of Protobuf messages: a .proto file or a descriptor set
    #[arg(long, value_name = "FILE", conflicts_with = "schema_registry")]
    proto: Option<PathBuf>,
    /// The name of their type, if it is not the schema's first
    #[arg(long, value_name = "NAME", requires = "proto")]
    message: Option<String>,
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

    #[command(flatten)]
    kafka: kafka::KafkaOptions,
    #[command(flatten)]
    serving: serve::Options,
    #[command(flatten)]
    overrides: overrides::Overrides,
}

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

fn column_type(text: &str) -> Result<(String, String), &'static str> {
    let (name, type_name) =
        text.rsplit_once('=').ok_or("expected a column and a type, such as zip=VARCHAR")?;
    Ok((name.trim().to_owned(), type_name.trim().to_owned()))
}

pub(crate) fn run(mut options: Options) -> Result<ExitCode, Error> {
    let style = if options.follow { Style::Timed } else { Style::Plain };
    messages::install(options.quiet, if options.json { Style::Json } else { style });
    options.kafka.apply(&mut options.input)?;
    let request = options.request()?;
    let libraries =
        options.library.iter().map(|path| Library::of(path)).collect::<Result<Vec<_>>>()?;
    if options.follow {
        return follow(&options, &request, &libraries);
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
        return follow(&options, &request, &libraries);
    }
    let cancel = interrupt::catch(&*session, false)?;
    // What a dry run stores ends with its session.
    if options.dry_run && !libraries.is_empty() {
        session.change("BEGIN")?;
    }
    for library in &libraries {
        library
            .store(&mut *session)?
            .filter(|_| options.dry_run)
            .map_or(Ok(()), |sql| once::print(&sql))?;
    }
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
fn follow(
    options: &Options,
    request: &LoadRequest,
    libraries: &[Library],
) -> Result<ExitCode, Error> {
    if request.input == "-" {
        return Err(Error::invalid(
            "--follow takes a topic, a query or files, and not standard input",
        ));
    }
    let scheduler = tools::scheduler_of(&request.table)?;
    let mut request = request.clone();
    for input in request.further_inputs.iter_mut().chain([&mut request.input]) {
        if !input.contains("://") && !input.starts_with("odbc:") {
            *input = std::path::absolute(&input).map_err(Error::io)?.display().to_string();
        }
    }
    let requests = if options.tables.is_empty() {
        vec![request]
    } else {
        each::requests(options, request, &Cancel::default())?
    };
    let mut has_waited = false;
    launch::run(&options.database.location, &options.serving, |link| {
        libraries.iter().try_for_each(|library| library.store(link).map(drop))?;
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
        if !self.further_inputs.is_empty()
            && self.further_inputs.iter().chain([&self.input]).any(|input| once::is_pipe(input))
        {
            return Err(Error::invalid("standard input or a pipe must be the only input"));
        }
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
            further_inputs: self.further_inputs.clone(),
            filters: self.filter.clone(),
            parser: self.parser.clone(),
            schema_registry: self.kafka.schema_registry.clone(),
            proto: self
                .proto
                .as_ref()
                .map(std::path::absolute)
                .transpose()
                .map_err(Error::io)?
                .map(|path| path.display().to_string()),
            message: self.message.clone(),
            keeps_history: self.history,
            has_metadata: self.with_metadata,
            types: self.types.clone(),
            partitioning: self.partition_by.clone(),
            depth: self.flatten,
            new_fields: self.on_new_field.as_deref().map(|word| match word {
                "add" => NewFieldRule::Add(None),
                "reject" => NewFieldRule::Reject,
                _ => NewFieldRule::Ignore,
            }),
            query: self.query.clone(),
            incremental: self.incremental.clone(),
            incremental_after: self.incremental_after.clone(),
            keys: self.key.clone(),
            allow: self.allow.clone(),
            max_rejects: match self.max_rejects {
                Some(MaxRejects::Count(most)) => Some(most),
                _ => None,
            },
            ..self.overrides.request()
        })
    }
}
