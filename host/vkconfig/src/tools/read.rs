//! `--read` and `--dump`, and results as a JSON object on each line.

use std::io::{self, Write};

use penstock_catalog::scheduler::{MICROBATCHES, SOURCES};
use penstock_core::{Error, Heading, HeadingKind, Result, RowSink, Rows, quote_text};
use penstock_sql::Client;
use serde_json::Value;

use super::{Store, secrets};
use crate::Flags;

const OF_SOURCE: &str =
    "sources.source, partitions, sources.enabled AS src_enabled, clusters.cluster, hosts";
const OF_SPEC: &str = "specs.load_spec, filters, parser, parser_parameters, load_method, message_max_bytes, uds_kv_parameters";

/// How a flag's values are held against a column.
#[derive(Clone, Copy)]
pub(super) enum Match {
    AnyCase,
    SameCase,
    Boolean,
    /// Any one of the column's hosts, with or without its port.
    Host,
}

/// A flag, and the column that it selects by.
pub(super) type Filter = (&'static str, &'static str, Match);

/// Unless the scheduler `exists`, there is nothing to print.
pub(super) fn run(
    store: &mut Store<'_>,
    tool: &str,
    flags: &Flags,
    exists: bool,
    out: &mut dyn Write,
) -> Result<()> {
    use Match::*;
    let (select, order, filters): (String, &str, &[Filter]) = match tool {
        "scheduler" => {
            let columns = "version, frame_duration, resource_pool, config_refresh, new_source_policy, pushback_policy, pushback_max_count, \
                           auto_sync, consumer_group_id, message_max_bytes, lost_offsets_policy, history_retention";
            (format!("{columns} FROM :schema.stream_scheduler"), "1", &[])
        }
        "cluster" => (
            "cluster, hosts FROM :schema.stream_clusters".into(),
            "id",
            &[("cluster", "cluster", AnyCase), ("hosts", "hosts", Host)],
        ),
        "source" => (
            format!("{OF_SOURCE} FROM {SOURCES}"),
            "sources.id",
            &[
                ("source", "sources.source", SameCase),
                ("cluster", "clusters.cluster", AnyCase),
                ("enabled", "sources.enabled", Boolean),
                ("partitions", "partitions", AnyCase),
            ],
        ),
        "target" => (
            "target_schema, target_table FROM :schema.stream_targets".into(),
            "1, 2",
            &[
                ("target-schema", "target_schema", AnyCase),
                ("target-table", "target_table", AnyCase),
            ],
        ),
        "load-spec" => (
            format!("{OF_SPEC}, copy_options FROM :schema.stream_load_specs AS specs"),
            "id",
            &[
                ("load-spec", "load_spec", AnyCase),
                ("filters", "filters", AnyCase),
                ("parser", "parser", AnyCase),
                ("parser-parameters", "parser_parameters", AnyCase),
                ("uds-kv-parameters", "uds_kv_parameters", AnyCase),
                ("message-max-bytes", "message_max_bytes", AnyCase),
                ("copy-options", "copy_options", AnyCase),
            ],
        ),
        _ => (
            format!(
                "microbatches.microbatch, target_columns, rejection_schema, rejection_table, microbatches.enabled, consumer_group_id, \
                 {OF_SPEC}, target_schema, target_table, {OF_SOURCE}, max_parallelism FROM {MICROBATCHES}"
            ),
            "microbatches.id, sources.id",
            &[
                ("microbatch", "microbatches.microbatch", AnyCase),
                ("enabled", "microbatches.enabled", Boolean),
                ("load-spec", "specs.load_spec", AnyCase),
                ("consumer-group-id", "consumer_group_id", AnyCase),
                ("rejection-schema", "rejection_schema", AnyCase),
                ("rejection-table", "rejection_table", AnyCase),
                ("target-schema", "target_schema", AnyCase),
                ("target-table", "target_table", AnyCase),
                ("target-columns", "target_columns", AnyCase),
            ],
        ),
    };
    let (sql, dumps) = (
        format!("SELECT {select}{} ORDER BY {order}", where_clause(&conditions(flags, filters)?)),
        flags.has("dump"),
    );
    flags.finish("--read")?;
    if dumps {
        return dump(store, &sql, out);
    } else if !exists {
        store.warnings.notice(format!("{}", store.missing()));
        return Ok(());
    }
    let Rows { headings, mut rows } = store.query(&sql)?;
    let parser = headings.iter().position(|heading| heading.name == "parser");
    for row in &mut rows {
        let parser = parser.and_then(|column| row[column].clone()).unwrap_or_default();
        for (Heading { name, .. }, value) in headings.iter().zip(row) {
            *value = value.as_ref().map(|text| secrets::masked(store.link, name, text, &parser));
        }
    }
    let mut lines = JsonLines { out, headings };
    written(
        rows.iter()
            .try_for_each(|row| lines.row(&row.iter().map(Option::as_deref).collect::<Vec<_>>())),
    )
}

/// A value is a list of `LIKE` patterns. It also stands for itself, since a text may hold commas.
pub(super) fn conditions(flags: &Flags, filters: &[Filter]) -> Result<Vec<String>> {
    let mut conditions = Vec::new();
    for &(flag, column, kind) in filters {
        let Some(value) = flags.get(flag) else { continue };
        let like = |pattern: &str| match kind {
            Match::SameCase => format!("{column} LIKE {}", quote_text(pattern)),
            Match::Host => [",", ":"]
                .map(|end| {
                    format!(
                        "',' || {column} || ',' ILIKE {}",
                        quote_text(&format!("%,{pattern}{end}%"))
                    )
                })
                .join(" OR "),
            _ => format!("{column}::VARCHAR ILIKE {}", quote_text(pattern)),
        };
        let patterns = value
            .split(',')
            .map(|each| each.trim().trim_matches('"'))
            .chain(value.contains(',').then_some(value));
        conditions.push(match kind {
            Match::Boolean => format!("{column} = {}", flags.boolean(flag)?.unwrap_or_default()),
            _ => format!("({})", patterns.map(like).collect::<Vec<_>>().join(" OR ")),
        });
    }
    Ok(conditions)
}

pub(super) fn where_clause(conditions: &[String]) -> String {
    if conditions.is_empty() {
        String::new()
    } else {
        format!(" WHERE {}", conditions.join(" AND "))
    }
}

pub(super) fn dump(store: &Store<'_>, sql: &str, out: &mut dyn Write) -> Result<()> {
    written(writeln!(out, "{};", store.sql(sql)))
}

pub(super) fn written(result: io::Result<()>) -> Result<()> {
    result.map_err(Error::unwritten)
}

/// Members are spaced as Vertica's are.
pub(super) fn object<'a>(members: impl Iterator<Item = (&'a str, Value)>) -> String {
    let members: Vec<_> =
        members.map(|(name, value)| format!("{}:{value}", Value::from(name))).collect();
    format!("{{{}}}", members.join(", "))
}

pub(super) struct JsonLines<'a> {
    pub out: &'a mut dyn Write,
    pub headings: Vec<Heading>,
}

impl RowSink for JsonLines<'_> {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.headings = headings;
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let members = self.headings.iter().zip(values).map(|(heading, value)| {
            let value = value.as_deref().map(|text| match heading.kind {
                HeadingKind::Boolean => Value::from(text == "t"),
                HeadingKind::Number => text.parse::<i64>().map_or(text.into(), Value::from),
                _ => text.into(),
            });
            (&*heading.name, value.unwrap_or_default())
        });
        writeln!(self.out, "{}", object(members))
    }
}

impl Client for JsonLines<'_> {}
