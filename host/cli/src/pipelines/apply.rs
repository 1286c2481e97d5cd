//! `penstock apply` and `penstock export`: pipelines as files of SQL.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;
use penstock_catalog::scheduler::{Microbatch, PIPELINES, Statements, Store};
use penstock_core::{Error, ErrorKind, Result, StartAt, quote_name, quote_text};
use penstock_sql::Link;
use penstock_syntax::{PipelineAction, Statement, TableStatement, statements, tag, words};

use super::{link, print};
use crate::messages;
use crate::reach::{self, DatabaseOption, MEMORY};

/// How often all is tried while it conflicts with a running scheduler.
const TRIES: usize = 20;

/// What a file may define beside pipelines. The first two are never replaced, since they hold data.
const KINDS: [&str; 8] =
    ["SCHEMA", "TABLE", "CATALOG", "LIBRARY", "FILTER", "PARSER", "FUNCTION", "TRANSFORM FUNCTION"];

#[derive(Args)]
pub(crate) struct Options {
    /// A file of SQL, or a folder with such files at any depth
    #[arg(value_name = "FILE|FOLDER")]
    path: PathBuf,

    #[command(flatten)]
    database: DatabaseOption,

    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(Args)]
pub(crate) struct Export {
    #[command(flatten)]
    database: DatabaseOption,
}

/// A statement of a file, in a form that can be run again.
struct Step {
    /// Its file and line, as an error starts.
    place: String,
    sql: String,
    /// The pipeline that it concerns, in lower case.
    pipeline: Option<String>,
}

/// The definitions of a database, by their kinds and names.
type Snapshot = BTreeMap<(&'static str, String), String>;

pub(crate) fn export(options: &Export) -> Result<ExitCode> {
    let scripts = pipelines(&mut *link(&options.database, "penstock export")?)?;
    scripts.values().try_for_each(|script| print(format!("{script}\n"))).map(|()| ExitCode::SUCCESS)
}

pub(crate) fn run(options: &Options) -> Result<ExitCode> {
    messages::start(false);
    let mut steps = Vec::new();
    for path in files(&options.path)
        .map_err(|error| Error::io(format!("cannot read {}: {error}", options.path.display())))?
    {
        steps.extend(read(&path)?);
    }
    if steps.is_empty() {
        return Err(Error::invalid(format!(
            "{} has no statement; a folder's files must end with .sql",
            options.path.display()
        )));
    }
    // A pipeline needs its table and its plugins, whichever file has them.
    steps.sort_by_key(|step| {
        (
            step.pipeline.is_some(),
            !["CREATE SCHEMA", "CREATE CATALOG"].contains(&&*tag(&step.sql)),
            tag(&step.sql).starts_with("ALTER"),
        )
    });
    let defining: Vec<_> = steps
        .iter()
        .filter(|step| step.pipeline.is_some() && tag(&step.sql).starts_with("CREATE"))
        .collect();
    if let Some(twice) = (1..defining.len()).find(|&index| {
        defining[..index].iter().any(|other| other.pipeline == defining[index].pipeline)
    }) {
        return Err(Error::invalid(format!(
            "{}this pipeline is defined twice",
            defining[twice].place
        )));
    }
    let location = &options.database.location;
    let is_absent = options.dry_run && reach::check_exists(location).is_err();
    let mut link = reach::link(if is_absent { MEMORY } else { location }, "penstock apply")?;
    for tried in 1.. {
        link.change("BEGIN")?;
        let before = snapshot(&mut *link, &steps)?;
        match steps.iter().find_map(|step| Some((step, link.change(&step.sql).err()?))) {
            None => return finish(&mut *link, &before, &steps, options.dry_run),
            Some((_, error)) if error.kind == ErrorKind::Conflict && tried < TRIES => {
                Statements::roll_back(&mut *link)
            }
            Some((step, error)) => {
                messages::error(
                    &step.place,
                    &link.mask_secrets(&step.sql),
                    &error.with_detail("nothing is changed"),
                );
                break;
            }
        }
    }
    Ok(ExitCode::FAILURE)
}

/// Ends the open transaction, and says what it changes.
fn finish(
    link: &mut (dyn Link + 'static),
    before: &Snapshot,
    steps: &[Step],
    is_dry_run: bool,
) -> Result<ExitCode> {
    let after = snapshot(link, steps)?;
    let changes: Vec<_> = after.iter().filter(|(key, now)| before.get(key) != Some(now)).collect();
    link.change(if is_dry_run || changes.is_empty() { "ROLLBACK" } else { "COMMIT" })?;
    for (key @ (kind, name), now) in &changes {
        let verbs = if before.contains_key(key) {
            ["changed", "would change"]
        } else {
            ["created", "would create"]
        };
        print(format!("{} {kind} {name}", verbs[usize::from(is_dry_run)]))?;
        if let Some(old) = before.get(key).filter(|_| *kind == "pipeline") {
            for (sign, one, other) in [('-', old, *now), ('+', *now, old)] {
                one.lines()
                    .filter(|line| !other.lines().any(|same| same == *line))
                    .try_for_each(|line| print(format!("  {sign} {}", line.trim())))?;
            }
        }
    }
    if changes.is_empty() {
        print("nothing to change")?;
    }
    for (_, name) in after.keys().filter(|(kind, name)| {
        *kind == "pipeline" && steps.iter().all(|step| step.pipeline != Some(name.to_lowercase()))
    }) {
        tracing::info!(
            "pipeline {name} is in none of these files, and stays; DROP PIPELINE ends it"
        );
    }
    Ok(ExitCode::SUCCESS)
}

fn files(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !fs::metadata(path)?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut found = Vec::new();
    for entry in fs::read_dir(path)? {
        let (name, path) = entry.map(|entry| (entry.file_name(), entry.path()))?;
        let is_sql = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("sql"));
        if !name.as_encoded_bytes().starts_with(b".") && (is_sql || path.is_dir()) {
            found.extend(files(&path)?);
        }
    }
    found.sort();
    Ok(found)
}

fn read(path: &Path) -> Result<Vec<Step>> {
    let unreadable = |cause: &dyn std::fmt::Display| {
        Error::io(format!("cannot read {}: {cause}", path.display()))
    };
    let bytes = fs::read(path).map_err(|error| unreadable(&error))?;
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    if is_malformed {
        return Err(unreadable(&"it is not UTF-8"));
    }
    // A checkout on Windows then defines the same pipelines.
    let text = text.replace("\r\n", "\n");
    let step = |(start, sql): (usize, &str)| {
        let place = |at: usize| {
            format!("{}:{}: ", path.display(), text[..start + at].matches('\n').count() + 1)
        };
        let wrong = |at: usize, cause: &dyn std::fmt::Display| {
            Error::invalid(format!("{}{cause}", place(at)))
        };
        let pipeline = match penstock_syntax::parse(sql).map_err(|error| wrong(error.at, &error))? {
            Statement::Pipeline(statement) if statement.name.parts.len() > 1 => {
                return Err(wrong(0, &"a pipeline in a file has a name of one part"));
            }
            Statement::Pipeline(statement)
                if matches!(
                    statement.action,
                    PipelineAction::Reset(_)
                        | PipelineAction::Acknowledge
                        | PipelineAction::Drop { .. }
                ) =>
            {
                return Err(wrong(
                    0,
                    &"RESET, ACKNOWLEDGE and DROP are done once, with `penstock sql`",
                ));
            }
            Statement::Pipeline(statement) => Some(statement.name.last().to_lowercase()),
            _ => None,
        };
        let sql = repeatable(sql, pipeline.is_some()).map_err(|cause| wrong(0, &cause))?;
        Ok(Step { place: place(0), sql, pipeline })
    };
    statements(&text).into_iter().map(step).collect()
}

/// The statement with `OR REPLACE` or `IF NOT EXISTS`.
fn repeatable(sql: &str, is_of_pipeline: bool) -> Result<String, String> {
    let (tag, start) = (tag(sql), words(sql, 8).join(" ").to_uppercase());
    let kind = tag.strip_prefix("CREATE ").filter(|kind| is_of_pipeline || KINDS.contains(kind));
    let replaces = start.starts_with("CREATE OR REPLACE");
    match kind {
        None if is_of_pipeline => Ok(sql.to_owned()),
        None => Err(format!(
            "{tag} cannot be applied; a file may create pipelines, catalogs, schemas, tables, libraries and their functions"
        )),
        Some(kind) if KINDS[..2].contains(&kind) && replaces => {
            Err("OR REPLACE would lose the rows each time".into())
        }
        Some(_) if replaces || start.contains("IF NOT EXISTS") => Ok(sql.to_owned()),
        Some(kind) if KINDS[..2].contains(&kind) => {
            let (head, rest) =
                sql.split_at(sql.to_ascii_uppercase().find(kind).unwrap_or(0) + kind.len());
            Ok(format!("{head} IF NOT EXISTS{rest}"))
        }
        Some(_) => Ok(format!("CREATE OR REPLACE{}", &sql["CREATE".len()..])),
    }
}

fn snapshot(link: &mut (dyn Link + 'static), steps: &[Step]) -> Result<Snapshot> {
    let is_users = |schema: &str| {
        format!("lower({schema}) <> '{PIPELINES}' AND {schema} NOT LIKE 'pg!_%' ESCAPE '!'")
    };
    let queries = [
        ("schema", format!("SELECT schema_name, '' FROM information_schema.schemata WHERE {}", is_users("schema_name"))),
        ("table", format!("SELECT table_schema || '.' || table_name, '' FROM information_schema.tables WHERE {}", is_users("table_schema"))),
        ("catalog", "SELECT name, definition FROM penstock_catalog.external_catalogs".into()),
        ("library", "SELECT lib_name, sha256, memory_limit, total_memory_limit, time_limit, returned_limit, output_limit, poison_limit FROM v_monitor.user_libraries".into()),
        ("function", "SELECT function_name, function_definition FROM v_catalog.user_functions".into()),
    ];
    let mut all: Snapshot =
        pipelines(link)?.into_iter().map(|(name, script)| (("pipeline", name), script)).collect();
    for name in steps.iter().filter_map(|step| TableStatement::subject(&step.sql)) {
        if link.has_external_table(&name)? == Some(true) {
            all.insert(("table", name.to_string()), String::new());
        }
    }
    for (kind, sql) in queries {
        all.extend(
            link.query(&sql)?
                .rows
                .into_iter()
                .map(|mut row| ((kind, row.remove(0).unwrap_or_default()), format!("{row:?}"))),
        );
    }
    Ok(all)
}

/// The statements that define each pipeline, by its name.
fn pipelines(link: &mut (dyn Link + 'static)) -> Result<BTreeMap<String, String>> {
    let mut store = Store::new(link, PIPELINES);
    if store.tables()?.is_empty() {
        return Ok(BTreeMap::new());
    }
    let script = |Microbatch { name, is_enabled, pipeline, .. }| {
        let pipeline: penstock_catalog::scheduler::Pipeline = pipeline?;
        let every = pipeline
            .every
            .map(|every| format!(" EVERY INTERVAL {}", quote_text(&every)))
            .unwrap_or_default();
        let start = pipeline.start.map(|start| match start {
            StartAt::Time(_) => format!(" START AT {}", quote_text(&start.to_string())),
            _ => format!(" START AT {}", start.to_string().to_uppercase()),
        });
        let quoted = quote_name(&name);
        let pause =
            if is_enabled { String::new() } else { format!("\nALTER PIPELINE {quoted} PAUSE;") };
        Some((
            name,
            format!(
                "CREATE OR REPLACE PIPELINE {quoted}{every}{} AS\n{};{pause}",
                start.unwrap_or_default(),
                pipeline.definition
            ),
        ))
    };
    Ok(Microbatch::read(&mut store, "parent IS NULL")?.into_iter().filter_map(script).collect())
}
