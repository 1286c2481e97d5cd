//! The settings of the loads that had rejects, with which those are loaded again.
//!
//! They are the text of a `COPY`, among the checkpoints of the table of rejects. A reject's `batch_number` is a digest
//! of that text, or 0 if there is none.

use penstock_core::{
    Call, Checkpoint, Error, Fill, LoadSpec, Name, NamedValue, Position, RejectSpec, Result,
    SourceSpec, Table,
};
use penstock_dataflow::LoadHost;
use penstock_session::Session;
use penstock_syntax::{Copy, show_load};
use sha2::{Digest, Sha256};

use crate::columns::is_upsert;
use crate::host::SessionHost;
use crate::steps::row_format;

/// The column in which `penstock load --with-metadata` keeps a message's timestamp.
pub const KAFKA_TIMESTAMP: &str = "kafka_timestamp";
const SPLIT: &str = "settings:";

/// What stands in a stored text where a secret was written out.
const HIDDEN: &str = "****";

/// All of a spec that says how a record becomes a row. There is none if its table is in another database.
pub(crate) fn of(session: &Session, spec: &LoadSpec, table: &Table) -> Option<LoadSpec> {
    SessionHost::new(session, Some(table)).has_checkpoints().then(|| LoadSpec {
        table: Name::of(&[table.parts.last().map_or("", String::as_str)]),
        ..for_replay(session, spec, Name::of(&["rejects"]))
    })
}

/// The spec that reads a load's rejects again, from this table.
pub(crate) fn for_replay(session: &Session, spec: &LoadSpec, rejects: Name) -> LoadSpec {
    let mut spec = spec.clone();
    // A reject does not keep its message's timestamp, so its row goes without.
    spec.columns.retain(|column| {
        column.name != KAFKA_TIMESTAMP || !matches!(column.fill, Fill::Expression(_))
    });
    // The arguments of a parser that stands for a source say what to read, and not how.
    spec.source = SourceSpec::Rejects(rejects);
    let bare = LoadSpec {
        parser: spec.parser.as_ref().map(|call| Call { arguments: Vec::new(), ..call.clone() }),
        ..spec.clone()
    };
    let spec = if matches!(row_format(session, &bare), Ok(Some(_))) { bare } else { spec };
    LoadSpec {
        is_local: false,
        rejects: RejectSpec::default(),
        error_tolerance: None,
        members: None,
        sheet: None,
        resume: None,
        ..spec
    }
}

/// Stores them for the table of rejects with this name, and gives their number.
pub(crate) fn store(session: &Session, rejects: &[String], settings: &LoadSpec) -> Result<i64> {
    let Some(checkpoints) = session.checkpoints(&session.database().describe(rejects)?)? else {
        return Ok(0);
    };
    let text = session
        .secrets()
        .mask(&show_load(&LoadSpec { replay: Default::default(), ..settings.clone() }));
    let number =
        Sha256::digest(&text)[..6].iter().fold(0, |number, &byte| number << 8 | i64::from(byte));
    let split = format!("{SPLIT}{number}/");
    if checkpoints.all(&split)?.is_empty() {
        checkpoints.add(&[Checkpoint {
            position: Position::at(0, None, &text),
            ..Checkpoint::new(split)
        }])?;
    }
    Ok(number)
}

/// The loads that read a table of rejects again, each with the `batch_number` of those that it takes.
pub(crate) fn replays(
    session: &Session,
    given: &LoadSpec,
    rejects: &Name,
) -> Result<Vec<(i64, LoadSpec)>> {
    let (table, target) = (session.table(rejects)?, session.table(&given.table)?);
    penstock_core::rejects::check(&table, &rejects.parts)
        .map_err(|error| error.placed(rejects.span.start))?;
    let checkpoints = session.checkpoints(&table)?;
    let sql = format!(
        "SELECT coalesce(batch_number, 0) FROM {} GROUP BY 1 ORDER BY min(rejected_at), 1",
        table.sql_name
    );
    let mut all = Vec::new();
    for number in session.database().rows(&sql, &[])?.into_iter().flatten().flatten() {
        let stored = checkpoints
            .as_ref()
            .map_or(Ok(Vec::new()), |checkpoints| checkpoints.all(&format!("{SPLIT}{number}/")))?
            .pop();
        let stored = stored.map_or(Ok(None), |stored| stored.position.state::<String>())?;
        let stored = stored
            .map(|text| Copy::of(&text).map_err(|error| Error::from(error).unplaced()))
            .transpose()?
            .map(|copy| copy.spec);
        let spec = match stored {
            Some(stored) if given.replay.is_of_pipeline && name_of(&stored) != name_of(given) => {
                continue;
            }
            Some(stored)
                if !given.replay.is_of_pipeline
                    && target.parts.last() == stored.table.parts.last() =>
            {
                completed(given, stored)?
            }
            _ if given.replay.needs_settings => {
                session.warnings().warn("some rejects are left, since no settings are known for them; COPY … FROM REJECTS can give those");
                continue;
            }
            _ => given.clone(),
        };
        if is_upsert(session, &spec) && !spec.replay.overwrites {
            return Err(Error::invalid_at(
                rejects.span.start,
                "a reject of an upsert may be older than its key's row, or than the deletion of that; to load it all the same, \
                 write OVERWRITE after the table of rejects, or give `penstock rejects` --overwrite",
            ));
        }
        all.push((number.parse().map_err(Error::internal)?, spec));
    }
    // Even with no rejects, the stages check their parameters.
    Ok(if all.is_empty() { vec![(-1, given.clone())] } else { all })
}

fn name_of(spec: &LoadSpec) -> Option<&str> {
    spec.stream_name.as_ref().map(|(name, _)| &**name)
}

/// What is `given`, with the first load's own in place of all that it leaves out.
fn completed(given: &LoadSpec, stored: LoadSpec) -> Result<LoadSpec> {
    fn or<T>(given: Vec<T>, stored: Vec<T>) -> Vec<T> {
        if given.is_empty() { stored } else { given }
    }
    let shown = show_load(given);
    let mut spec = given.clone();
    let names_format = spec.parser.is_some() || spec.columnar.is_some();
    if !names_format && spec.format.is_empty() {
        (spec.parser, spec.columnar) = (stored.parser.clone(), stored.columnar);
    }
    if !names_format {
        add_missing(&mut spec.format, &stored.format);
    }
    spec.filters = or(spec.filters, stored.filters.clone());
    for Call { name, arguments } in spec.filters.iter_mut().chain(&mut spec.parser) {
        let same =
            stored.filters.iter().chain(&stored.parser).find(|call| call.is_named(name.last()));
        same.into_iter().for_each(|same| add_missing(arguments, &same.arguments));
    }
    let spec = LoadSpec {
        columns: or(spec.columns, stored.columns),
        column_options: or(spec.column_options, stored.column_options),
        partition_columns: or(spec.partition_columns, stored.partition_columns),
        keys: or(spec.keys, stored.keys),
        new_fields: spec.new_fields.or(stored.new_fields),
        allow: or(spec.allow, stored.allow),
        encoding: spec.encoding.or(stored.encoding),
        date_order: spec.date_order.or(stored.date_order),
        century: spec.century.or(stored.century),
        decimal_mark: spec.decimal_mark.or(stored.decimal_mark),
        condition: spec.condition.or(stored.condition),
        stream_name: spec.stream_name.or(stored.stream_name),
        ..spec
    };
    if show_load(&spec).matches(HIDDEN).count() > shown.matches(HIDDEN).count() {
        return Err(Error::invalid(
            "the load that had these rejects was given a secret, which was not kept; give that parameter again",
        ));
    }
    Ok(spec)
}

fn add_missing(given: &mut Vec<NamedValue>, stored: &[NamedValue]) {
    for value in stored {
        if !given.iter().any(|own| own.name.eq_ignore_ascii_case(&value.name)) {
            given.push(value.clone());
        }
    }
}
