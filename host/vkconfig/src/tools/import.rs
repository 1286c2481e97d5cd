//! `vkconfig import`: a Vertica scheduler's configuration and last offsets, from exports of its tables.

use std::collections::HashMap;
use std::path::Path;

use penstock_catalog::scheduler::{Microbatch, Record, Settings, cores, interval};
use penstock_core::{Error, Result, quote_text, read_duration};
use penstock_sdk::convert;

use super::{Store, ToolCall, exports, load_spec, offsets, scheduler, secrets};

#[derive(Clone, Copy)]
enum Type {
    Text,
    Number,
    Boolean,
    Time,
}

/// A name, how many of its columns an export must have, and the columns that are taken over.
type Table = (&'static str, usize, &'static [(&'static str, Type)]);

const TABLES: [Table; 7] = {
    use Type::*;
    [
        (
            "stream_scheduler",
            1,
            &[
                ("frame_duration", Time),
                ("resource_pool", Text),
                ("config_refresh", Time),
                ("new_source_policy", Text),
                ("pushback_policy", Text),
                ("pushback_max_count", Number),
                ("auto_sync", Boolean),
                ("consumer_group_id", Text),
            ],
        ),
        ("stream_clusters", 3, &[("id", Number), ("cluster", Text), ("hosts", Text)]),
        (
            "stream_sources",
            4,
            &[
                ("id", Number),
                ("source", Text),
                ("cluster", Number),
                ("partitions", Number),
                ("enabled", Boolean),
            ],
        ),
        ("stream_targets", 3, &[("id", Number), ("target_schema", Text), ("target_table", Text)]),
        (
            "stream_load_specs",
            2,
            &[
                ("id", Number),
                ("load_spec", Text),
                ("filters", Text),
                ("parser", Text),
                ("parser_parameters", Text),
                ("load_method", Text),
                ("message_max_bytes", Number),
                ("uds_kv_parameters", Text),
            ],
        ),
        (
            "stream_microbatches",
            4,
            &[
                ("id", Number),
                ("microbatch", Text),
                ("target", Number),
                ("load_spec", Number),
                ("target_columns", Text),
                ("rejection_schema", Text),
                ("rejection_table", Text),
                ("max_parallelism", Number),
                ("enabled", Boolean),
                ("consumer_group_id", Text),
            ],
        ),
        ("stream_microbatch_source_map", 2, &[("microbatch", Number), ("source", Number)]),
    ]
};

/// Each table's column that holds the id of a row in another.
const REFERENCES: [(&str, &str, &str); 5] = [
    ("stream_sources", "cluster", "stream_clusters"),
    ("stream_microbatches", "target", "stream_targets"),
    ("stream_microbatches", "load_spec", "stream_load_specs"),
    ("stream_microbatch_source_map", "microbatch", "stream_microbatches"),
    ("stream_microbatch_source_map", "source", "stream_sources"),
];

const HISTORY: [&str; 6] = [
    "microbatch",
    "source_cluster",
    "source_name",
    "source_partition",
    "end_offset",
    "batch_start",
];

pub(super) fn run(store: &mut Store<'_>, call: &ToolCall<'_>) -> Result<()> {
    let folder = Path::new(call.flags.required("from")?);
    call.flags.finish("import")?;
    store.atomically(|store| {
        scheduler::create(store)?;
        TABLES.iter().try_for_each(|table| copy(store, folder, table))?;
        for (table, column, other) in REFERENCES {
            if let Some(row) = store.find(table, &format!("{column} NOT IN (SELECT id FROM :schema.{other})"))? {
                return Err(Error::invalid(format!("{table} names the {column} {}, which the export of {other} lacks", row.text(column))));
            }
        }
        scheduler::raise_ids(store)?;
        let Settings { has_pool, pool, .. } = Settings::read(store)?;
        if !has_pool {
            store.warnings.warn(format!("resource pool {pool} does not exist; until it is made, there is a lane for each of {} cores", cores()));
        }
        for row in store.records("SELECT * FROM :schema.stream_load_specs")? {
            load_spec::check(store, call, &row)?;
        }
        call.validate_microbatches(store, "microbatches.enabled")?;
        secrets::store_all(store)?;
        take_offsets(store, folder)
    })
}

fn copy(store: &mut Store<'_>, folder: &Path, &(table, required, columns): &Table) -> Result<()> {
    let (path, required) = (
        exports::find(folder, table)?,
        columns[..required].iter().map(|(name, _)| *name).collect::<Vec<_>>(),
    );
    let mut rows = 0;
    exports::read(&path, &required, |row| {
        let value = |&(column, of): &(&'static str, Type)| {
            row.get(column).map(|text| Ok((column, literal(column, text, of)?)))
        };
        let values = columns.iter().filter_map(value).collect::<Result<_>>()?;
        rows += 1;
        match required.iter().find(|column| row.get(column).is_none()) {
            Some(column) => Err(Error::invalid(format!("it has no {column}"))),
            None if table == TABLES[0].0 => store.update(table, "true", values),
            None => store.insert(table, values),
        }
    })?;
    if table == TABLES[0].0 && rows != 1 {
        return Err(Error::invalid(format!("{}: it has {rows} rows, not one", path.display())));
    }
    Ok(())
}

fn literal(column: &str, text: &str, of: Type) -> Result<String> {
    let value = match of {
        Type::Text => Ok(quote_text(text)),
        Type::Number => {
            text.parse::<i64>().map(|number| number.to_string()).or(Err("it is no whole number"))
        }
        Type::Boolean => convert::boolean(text.as_bytes()).map(|value| value.to_string()),
        Type::Time => read_duration(text).map(interval),
    };
    value.map_err(|cause| Error::invalid(format!("{column} is '{text}', and {cause}")))
}

/// Each partition goes on after the end of its latest batch.
fn take_offsets(store: &mut Store<'_>, folder: &Path) -> Result<()> {
    let microbatches = Microbatch::read(store, "true")?;
    // A renamed microbatch has its old name in the history, and its id.
    let owner = |row: &Record| {
        let by_id =
            microbatches.iter().find(|it| Some(it.id) == row.optional_number("microbatch_id"));
        microbatches
            .iter()
            .find(|it| it.name.eq_ignore_ascii_case(row.text("microbatch")))
            .or(by_id)
            .map(|it| it.id)
    };
    let mut latest: HashMap<_, (String, i64)> = HashMap::new();
    exports::read(&exports::find(folder, "stream_microbatch_history")?, &HISTORY, |row| {
        let number = |column: &str| {
            literal(column, row.text(column), Type::Number).map(|_| row.number(column))
        };
        let (end, started) = (number("end_offset")?, sortable(row.text("batch_start"))?);
        let next = if end == -2 || end == -3 { end } else { end.saturating_add(1).max(0) };
        let key = (owner(&row), row.text("source_name").to_owned(), number("source_partition")?);
        let known = latest.entry(key).or_default();
        *known = (started, next).max(std::mem::take(known));
        Ok(())
    })?;
    let mut taken = 0;
    for microbatch in &microbatches {
        let (mut partitions, mut starts) = (Vec::new(), Vec::new());
        for source in &microbatch.sources {
            let of_source = latest
                .iter()
                .filter(|((id, topic, _), _)| *id == Some(microbatch.id) && *topic == source.topic);
            let known: HashMap<i64, i64> =
                of_source.map(|((.., number), (_, next))| (*number, *next)).collect();
            let missing: Vec<_> = (0..source.partitions.into())
                .filter(|number| !known.contains_key(number))
                .collect();
            if !missing.is_empty() {
                let (name, topic) = (&microbatch.name, &source.topic);
                store.warnings.warn(format!("microbatch {name} has no history for partitions {missing:?} of {topic}; they start at the earliest message"));
            }
            for (number, next) in known {
                partitions.push((
                    source.clone(),
                    i32::try_from(number)
                        .map_err(|_| Error::invalid(format!("there is no partition {number}")))?,
                ));
                starts.push(next);
            }
        }
        if !partitions.is_empty() {
            offsets::set(store, microbatch, &partitions, &starts, Some("imported"))?;
        }
        taken += partitions.len();
    }
    store.warnings.notice(format!(
        "scheduler {} has taken over {} microbatches, and the offsets of {taken} partitions",
        store.name,
        microbatches.len()
    ));
    Ok(())
}

/// A time as text that sorts as the time does.
fn sortable(time: &str) -> Result<String> {
    let form = "0000-00-00 00:00:00"
        .bytes()
        .zip(time.bytes().map(|byte| if byte == b'T' { b' ' } else { byte }));
    let fits = form
        .filter(
            |&(wanted, byte)| if wanted == b'0' { byte.is_ascii_digit() } else { wanted == byte },
        )
        .count()
        == 19;
    let wrong = || {
        Error::invalid(format!("batch_start is '{time}', not a time such as 2026-11-06 12:52:30"))
    };
    fits.then(|| time.replace('T', " ")).ok_or_else(wrong)
}
