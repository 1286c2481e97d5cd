//! One input into one table, in one transaction.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::time::Instant;

use indicatif::HumanCount;
use penstock_catalog::scheduler::{Store, is_template};
use penstock_core::{
    Cancel, Error, Fed, Heading, LoadSpec, NewFieldRule, Repeat, Result, RowSink, quote_name,
    quote_qualified,
};
use penstock_dataflow::Progress;
use penstock_files::{Feed, Waiting};
use penstock_guess::{LoadRequest, Proposal};
use penstock_sql::{Client, Link, Totals};
use penstock_syntax::show_load;

use super::{MaxRejects, Options};
use crate::progress::Bar;

pub(super) fn load(
    options: &Options,
    mut request: LoadRequest,
    session: &mut (dyn Link + 'static),
    cancel: &Cancel,
) -> Result<()> {
    let started = Instant::now();
    let unreadable =
        |error: io::Error| Error::invalid(format!("cannot read {}: {error}", options.input));
    let copy = copy_of_pipe(&options.input, cancel).map_err(unreadable)?;
    if let Some(copy) = &copy {
        (request.input, request.is_stand_in) = (path_of(copy), true);
    }
    let proposal = session.propose(&request);
    let renamed = |error: Error| Error::invalid(error.message.replace(&request.input, "STDIN"));
    let proposal = proposal.map_err(|error| if copy.is_some() { renamed(error) } else { error })?;
    if proposal.is_empty {
        tracing::info!(
            "{} has no messages, so table {} is not loaded",
            request.input,
            request.table
        );
        return Ok(());
    }
    let Proposal { create, spec, .. } = &proposal;
    let mut statements = Vec::new();
    if let [schema, _] = &spec.table.parts[..]
        && !proposal.is_external
        && is_template(&options.into)
        && !Store::new(session, "").has_schema(schema)?
    {
        statements.push(format!("CREATE SCHEMA {};", quote_name(schema)));
    }
    let table = quote_qualified(&spec.table.parts);
    if options.dry_run {
        statements.extend(create.iter().map(|table| table.sql.clone()));
        statements
            .extend((options.replace && create.is_none()).then(|| format!("DELETE FROM {table};")));
        // A table that the user makes from this text grows only if its load says so.
        let grows = create.is_some() && spec.new_fields.is_none();
        let new_fields = spec.new_fields.or(grows.then_some((NewFieldRule::Add(None), 0)));
        statements.push(show_load(&LoadSpec { new_fields, ..spec.clone() }) + ";");
        if let Some(MaxRejects::Percent(most)) = options.max_rejects {
            statements.push(format!(
                "-- It is rolled back if more than {most}% of the records are rejected."
            ));
        }
        return statements.iter().try_for_each(|sql| print(&session.mask_secrets(sql)));
    }
    let would_double = !options.tables.is_empty()
        && create.is_none()
        && request.repeat == Repeat::Skip
        && spec.keys.is_empty()
        && request.incremental.is_none();
    if would_double
        && (proposal.is_external
            || session.query(&format!("SELECT 1 FROM {table} LIMIT 1"))?.value().is_some())
    {
        return Err(Error::invalid(
            "the table has rows, and no key tells which of the source's are new; give --replace, --again or --incremental",
        ));
    }

    let feed =
        copy.as_ref().map(|copy| File::open(path_of(copy)).and_then(|file| Feed::new(|| Ok(file))));
    let mut feed = feed.transpose().map_err(unreadable)?;
    session.change("BEGIN")?;
    statements.iter().try_for_each(|sql| session.change(sql).map(drop))?;
    create.iter().try_for_each(|table| session.create_table(table))?;
    let mut watcher = Watcher((!options.quiet && !options.json).then(Bar::default));
    let totals =
        session.load(spec, &mut watcher, feed.as_mut().map(|feed| feed as &mut dyn Fed))?;
    let (rejected, records) = (totals.rejects, totals.rows + totals.rejects + totals.filtered);
    let first_reject = totals.first_reject.clone().unwrap_or_default();
    let has_only_rejects = rejected > 0 && rejected == records;
    match options.max_rejects {
        Some(MaxRejects::Percent(most)) if rejected as f64 * 100.0 > most * records as f64 => {
            return Err(Error::invalid(format!(
                "{rejected} of {records} records were rejected, which is more than --max-rejects {most}%; the load has changed nothing\n  {first_reject}"
            )));
        }
        _ if has_only_rejects && options.replace => {
            return Err(Error::invalid(format!(
                "every record was rejected, so the table keeps its rows\n  {first_reject}"
            )));
        }
        _ => session.change("COMMIT")?,
    };
    if proposal.is_external {
        // A commit only warns of what it cannot publish. This command can be run again, and so may fail.
        session.change(&format!("ALTER TABLE {table} PUBLISH"))?;
    }
    // The load has committed, so a closed output is no failure.
    _ = report(options, &request.table, &proposal, &totals, started.elapsed().as_secs_f64());
    if has_only_rejects {
        return Err(Error::invalid(format!(
            "every record was rejected; see table {}\n  {first_reject}",
            proposal.rejects
        )));
    } else if !totals.coverage.losses.is_empty() {
        return Err(Error::invalid(
            "what was new is loaded, but the source has lost or changed what the warnings name",
        ));
    }
    Ok(())
}

fn report(
    options: &Options,
    table: &str,
    proposal: &Proposal,
    totals: &Totals,
    seconds: f64,
) -> Result<()> {
    let Totals { rows, rejects, filtered, coverage, .. } = totals;
    if coverage.waiting > 0 {
        tracing::warn!(
            "{} of the files are still being written, and are left for a later load",
            coverage.waiting
        );
    }
    if options.json {
        let object = serde_json::json!({
            "table": proposal.spec.table.to_string(), "is_new_table": proposal.create.is_some(), "rows": rows, "rejects": rejects,
            "rejects_table": proposal.rejects, "filtered": filtered, "loaded_before": coverage.skipped, "waiting": coverage.waiting,
            "losses": coverage.losses, "seconds": seconds,
        });
        return print(&object.to_string());
    } else if options.quiet {
        return Ok(());
    }
    let kind = if proposal.create.is_some() { "new table" } else { "table" };
    let kept = if *rejects > 0 { format!(" into {}", proposal.rejects) } else { String::new() };
    let left_out = if *filtered > 0 {
        format!(", {} left out by --where", HumanCount(*filtered))
    } else {
        String::new()
    };
    let rate = HumanCount((*rows as f64 / seconds) as u64);
    print(&format!(
        "{} loaded into {kind} {table}, {} rejected{kept}{left_out}, in {seconds:.2} s ({rate} rows/s)",
        HumanCount(*rows),
        HumanCount(*rejects)
    ))?;
    coverage.skipped.as_ref().map_or(Ok(()), |skipped| {
        print(&format!(
            "already loaded, and skipped: {skipped}; --again or --replace loads everything"
        ))
    })
}

pub(super) fn print(text: &str) -> Result<()> {
    writeln!(io::stdout(), "{text}").map_err(Error::unwritten)
}

/// The path by which this process, or a server of the same user, opens a file that has no name.
fn path_of(file: &File) -> String {
    format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd())
}

pub(super) fn is_pipe(input: &str) -> bool {
    input == "-"
        || fs::metadata(input).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// The input is read twice, which a pipe cannot be.
fn copy_of_pipe(input: &str, cancel: &Cancel) -> io::Result<Option<File>> {
    let path = input.to_owned();
    let feed = match input {
        "-" => Feed::new(|| Ok(io::stdin()))?,
        _ if is_pipe(input) => Feed::new(|| File::open(path))?,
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
