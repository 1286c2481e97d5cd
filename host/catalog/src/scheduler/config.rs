//! What a scheduler's tables say that it should do.

use std::time::Duration;

use penstock_core::{
    Error, LoadSpec, Name, RejectDestination, Result, Severity, StartAt, Warning, quote_text,
    read_duration,
};
use penstock_syntax::Copy;

use crate::loads::MAX_STREAM_NAME_BYTES;

use super::load_spec::StoredSpec;
use super::statements::Statements;
use super::store::{Record, Store};

/// A row for each microbatch and each of its sources, or one if it has none.
pub const MICROBATCHES: &str = ":schema.stream_microbatches AS microbatches \
    JOIN :schema.stream_load_specs AS specs ON specs.id = microbatches.load_spec \
    JOIN :schema.stream_targets AS targets ON targets.id = microbatches.target \
    LEFT JOIN :schema.stream_microbatch_source_map AS map ON map.microbatch = microbatches.id \
    LEFT JOIN :schema.stream_sources AS sources ON sources.id = map.source \
    LEFT JOIN :schema.stream_clusters AS clusters ON clusters.id = sources.cluster";

/// A row for each source, with its cluster.
pub const SOURCES: &str = ":schema.stream_sources AS sources JOIN :schema.stream_clusters AS clusters ON clusters.id = sources.cluster";

/// A scheduler's row of `stream_scheduler`, and what its resource pool says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub version: i64,
    pub frame: Duration,
    pub refresh: Duration,
    pub new_source_policy: String,
    pub pushback_policy: String,
    pub pushback_max_count: u32,
    pub auto_sync: bool,
    pub stops_on_loss: bool,
    pub retention: Option<Duration>,
    pub pool: String,
    pub has_pool: bool,
    pub lanes: usize,
    /// The most threads that read for one load, if the pool says.
    pub threads: Option<usize>,
}

impl Settings {
    /// It is an error if the scheduler has none.
    pub fn read(store: &mut Store<'_, impl Statements + ?Sized>) -> Result<Self> {
        let row = store.find("stream_scheduler", "true")?.ok_or_else(|| store.missing())?;
        let time = |column: &str| {
            row.duration(column).ok_or_else(|| {
                Error::invalid(format!("the scheduler's {column} is not above zero"))
            })
        };
        let pool = find_pool(store, row.text("resource_pool"))?;
        let count = |column: &str| {
            pool.as_ref()?.optional_number(column).map(|count| count.max(1) as usize)
        };
        Ok(Self {
            version: row.number("config_version"),
            frame: time("frame_duration")?,
            refresh: time("config_refresh")?,
            new_source_policy: row.text("new_source_policy").to_uppercase(),
            pushback_policy: row.text("pushback_policy").to_uppercase(),
            pushback_max_count: row.number("pushback_max_count").clamp(1, 1000) as u32,
            auto_sync: row.is("auto_sync"),
            stops_on_loss: row.text("lost_offsets_policy").eq_ignore_ascii_case("STOP"),
            retention: row.duration("history_retention"),
            pool: row.text("resource_pool").to_owned(),
            has_pool: pool.is_some(),
            lanes: count("plannedconcurrency")
                .unwrap_or_else(cores)
                .min(count("maxconcurrency").unwrap_or(usize::MAX)),
            threads: count("executionparallelism"),
        })
    }

    /// How long a microbatch waits after so many failures in a row.
    pub fn pushback(&self, failures: u32) -> Duration {
        const HOUR: Duration = Duration::from_secs(3600);
        let (unit, count) = (
            self.frame.clamp(Duration::from_secs(1), Duration::from_secs(10)),
            failures.clamp(1, self.pushback_max_count),
        );
        let factor = match &*self.pushback_policy {
            "FLAT" => 1,
            "EXPONENTIAL" => 2_u32.saturating_pow(count - 1),
            _ => count,
        };
        unit.saturating_mul(factor).min(HOUR)
    }
}

/// How many lanes there are unless a pool says.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The row of the resource pool with this name.
pub fn find_pool(
    store: &mut Store<'_, impl Statements + ?Sized>,
    name: &str,
) -> Result<Option<Record>> {
    let table = crate::table(store.link.database_name(), "resource_pools");
    Ok(store
        .records(&format!("SELECT * FROM {table} WHERE name = lower({})", quote_text(name)))?
        .pop())
}

/// A load that a scheduler repeats: its sources, its load-spec and its target.
#[derive(Clone, Debug, PartialEq)]
pub struct Microbatch {
    pub id: i64,
    pub name: String,
    pub is_enabled: bool,
    /// Each is a schema and a table.
    pub target: [String; 2],
    pub rejects: [String; 2],
    pub columns: String,
    pub spec: StoredSpec,
    pub parallelism: usize,
    /// With none, no group is told.
    pub group: Option<String>,
    pub message_max_bytes: Option<i64>,
    pub sources: Vec<Source>,
    /// Where it last started, unless `vkconfig` has made it.
    pub start: Option<StartAt>,
    pub pipeline: Option<Pipeline>,
}

/// What a microbatch has if `CREATE PIPELINE` has made it.
#[derive(Clone, Debug, PartialEq)]
pub struct Pipeline {
    /// The text of its `COPY`.
    pub definition: String,
    /// The interval of its `EVERY`.
    pub every: Option<String>,
    /// What its `START AT` says.
    pub start: Option<StartAt>,
    /// The id of the pipeline of which it loads one topic.
    pub parent: Option<i64>,
}

/// A topic, and the cluster that has it.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub id: i64,
    pub topic: String,
    pub partitions: i32,
    pub is_enabled: bool,
    pub cluster: String,
    pub hosts: String,
}

impl Source {
    /// The columns that [`Self::of`] reads.
    const COLUMNS: &str = "sources.id AS source_id, sources.source, partitions, sources.enabled AS src_enabled, clusters.cluster, hosts";

    fn of(row: &Record) -> Option<Self> {
        Some(Self {
            id: row.optional_number("source_id")?,
            topic: row.text("source").into(),
            partitions: row.number("partitions").clamp(0, MAX_PARTITIONS) as i32,
            is_enabled: row.is("src_enabled"),
            cluster: row.get("cluster")?.into(),
            hosts: row.text("hosts").into(),
        })
    }

    /// Whether it stands for a pipeline's files or query, and not for a topic.
    pub fn is_polled(&self) -> bool {
        self.hosts.is_empty()
    }

    /// The topics that meet a condition on the tables of [`SOURCES`].
    pub fn read(
        store: &mut Store<'_, impl Statements + ?Sized>,
        condition: &str,
    ) -> Result<Vec<Self>> {
        let rows = store.records(&format!(
            "SELECT {} FROM {SOURCES} WHERE hosts <> '' AND ({condition}) ORDER BY sources.id",
            Self::COLUMNS
        ))?;
        Ok(rows.iter().filter_map(Self::of).collect())
    }

    /// Stores how many partitions its topic has now, or that there is no such topic. Gives what has changed.
    pub fn sync(
        &self,
        store: &mut Store<'_, impl Statements + ?Sized>,
        partitions: Option<i32>,
    ) -> Result<Option<Warning>> {
        let Source { id, topic, cluster, .. } = self;
        store.atomically(|store| {
            let mut update = |change: &str, condition: &str| {
                store.change(&format!("UPDATE :schema.stream_sources SET {change} WHERE id = {id} AND {condition}")).map(|rows| rows > 0)
            };
            let said = match partitions {
                None => update("enabled = false, is_missing = true", "enabled")?
                    .then(|| Warning { severity: Severity::Warning, message: format!("topic {topic} does not exist in cluster {cluster}; its source is disabled until it does") }),
                Some(count) => {
                    let is_back = update("enabled = true, is_missing = false", "is_missing")?;
                    let has_changed = update(&format!("partitions = {count}"), &format!("partitions <> {count}"))?;
                    let what = if is_back { "exists again, with" } else { "now has" };
                    (is_back || has_changed).then(|| Warning { severity: Severity::Notice, message: format!("topic {topic} in cluster {cluster} {what} {count} partitions") })
                }
            };
            if said.is_some() {
                store.note_change()?;
            }
            Ok(said)
        })
    }
}

/// The most partitions of one source.
pub const MAX_PARTITIONS: i64 = 100_000;

impl Microbatch {
    /// The microbatches that meet a condition on the tables of [`MICROBATCHES`].
    pub fn read(
        store: &mut Store<'_, impl Statements + ?Sized>,
        condition: &str,
    ) -> Result<Vec<Self>> {
        let rows = store.records(&format!(
            "SELECT microbatches.id, microbatches.microbatch, microbatches.enabled, target_schema, target_table, target_columns, \
                    rejection_schema, rejection_table, max_parallelism, filters, parser, parser_parameters, uds_kv_parameters, \
                    copy_options, definition, period, declared_start, parent, start_at, coalesce(microbatches.consumer_group_id, scheduler.consumer_group_id) AS group_id, \
                    coalesce(specs.message_max_bytes, scheduler.message_max_bytes) AS message_max_bytes, {} \
             FROM {MICROBATCHES}, :schema.stream_scheduler AS scheduler WHERE {condition} ORDER BY microbatches.id, sources.id",
            Source::COLUMNS
        ))?;
        let default_group = format!("vertica_{}", store.link.database_name());
        let dialect = store.link.dialect();
        let microbatch = |rows: &[Record]| {
            let row = &rows[0];
            let (name, target) = (
                row.text("microbatch"),
                ["target_schema", "target_table"].map(|column| row.text(column).to_owned()),
            );
            let mut rejects = [
                row.get("rejection_schema").unwrap_or(&target[0]).to_owned(),
                row.get("rejection_table").map_or(format!("{name}_rejected"), str::to_owned),
            ];
            rejects[1] = dialect.fold(&rejects[1]);
            Self {
                id: row.number("id"),
                name: name.into(),
                is_enabled: row.is("enabled"),
                target,
                rejects,
                columns: row.text("target_columns").trim().into(),
                spec: StoredSpec::of(row),
                parallelism: row.number("max_parallelism").max(1) as usize,
                group: Some(row.get("group_id").unwrap_or(&default_group).to_owned())
                    .filter(|group| !group.is_empty()),
                message_max_bytes: row.optional_number("message_max_bytes"),
                start: row.get("start_at").and_then(|text| text.parse().ok()),
                pipeline: row.get("definition").map(|definition| Pipeline {
                    definition: definition.to_owned(),
                    every: row.get("period").map(str::to_owned),
                    start: row.get("declared_start").and_then(|text| text.parse().ok()),
                    parent: row.optional_number("parent"),
                }),
                sources: rows.iter().filter_map(Source::of).collect(),
            }
        };
        Ok(rows.chunk_by(|one, other| one.get("id") == other.get("id")).map(microbatch).collect())
    }

    /// Whether it is a pipeline that loads files or a query.
    pub fn is_polled(&self) -> bool {
        self.sources.iter().any(Source::is_polled)
    }

    /// The least time between two of its loads, if it says.
    pub fn every(&self) -> Option<Duration> {
        read_duration(self.pipeline.as_ref()?.every.as_ref()?).ok()
    }

    /// Each partition of each of its sources.
    pub fn partitions(&self) -> Vec<(Source, i32)> {
        self.sources
            .iter()
            .flat_map(|source| (0..source.partitions).map(|number| (source.clone(), number)))
            .collect()
    }

    /// The load that it repeats. Unless it is a pipeline, that is from the connector with the name `source`.
    pub fn load_spec(&self, database: &str, source: &str) -> Result<LoadSpec> {
        let name = |[schema, table]: &[String; 2]| Name::of(&[database, schema, table]);
        let mut spec = match &self.pipeline {
            Some(pipeline) => Copy::of(&pipeline.definition).map_err(Error::invalid)?.spec,
            None => self.spec.load_spec(&self.columns, source)?,
        };
        spec.stream_name =
            Some((self.name[..self.name.floor_char_boundary(MAX_STREAM_NAME_BYTES)].to_owned(), 0));
        spec.table = name(&self.target);
        spec.rejects.destination = Some(RejectDestination::Table(name(&self.rejects)));
        Ok(spec)
    }
}
