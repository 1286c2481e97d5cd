//! The rows that make a pipeline: a microbatch with a definition, and a cluster and sources that are its alone.

use penstock_core::{Error, Position, Result, StartAt, quote_text, quote_value};

use super::config::{Microbatch, Source};
use super::history::PartitionCheckpoint;
use super::statements::Statements;
use super::store::{Store, Values, interval, is_named};

/// The scheduler of the pipelines whose names have none.
pub const PIPELINES: &str = "penstock_pipelines";

/// A microbatch keeps at most so many characters about what it has lost.
const MAX_LOSS_LENGTH: usize = 4000;

/// The load-spec that the rows of pipelines name, and whose texts they do not use.
const LOAD_SPEC: &str = "pipeline";

/// Whether a table's name is made from that of each topic or remote table.
pub fn is_template(name: &str) -> bool {
    name.contains("{topic}") || name.contains("{table}")
}

/// The name with a source's in place of `{topic}`, and the last part of that in place of `{table}`. Both are in lower
/// case, with an underscore for anything but a letter or a digit.
pub fn fill_template(name: &str, source: &str) -> String {
    let plain = |text: &str| {
        text.to_lowercase().replace(|character: char| !character.is_alphanumeric(), "_")
    };
    name.replace("{topic}", &plain(source))
        .replace("{table}", &plain(source.rsplit('.').next().unwrap_or(source)))
}

impl<Link: Statements + ?Sized> Store<'_, Link> {
    /// Makes the scheduler, with frames of a second, unless it exists.
    pub fn ensure(&mut self) -> Result<()> {
        if !self.tables()?.is_empty() {
            return self.check();
        }
        self.upgrade(0)?;
        let seconds = |count| interval(std::time::Duration::from_secs(count));
        self.update(
            "stream_scheduler",
            "true",
            vec![("frame_duration", seconds(1)), ("config_refresh", seconds(10))],
        )
    }

    /// The microbatch with this name, in any case.
    pub fn microbatch(&mut self, name: &str) -> Result<Option<Microbatch>> {
        Ok(Microbatch::read(self, &is_named("microbatches.microbatch", name))?.pop())
    }

    /// A microbatch, and those that load its topics if it has any.
    pub fn family(&mut self, id: i64) -> Result<Vec<Microbatch>> {
        Microbatch::read(self, &format!("{id} IN (microbatches.id, parent)"))
    }

    fn find_or_create(&mut self, table: &str, values: Values) -> Result<i64> {
        let is_same: Vec<_> =
            values.iter().map(|(column, value)| format!("{column} = {value}")).collect();
        match self.find(table, &is_same.join(" AND "))? {
            Some(row) => Ok(row.number("id")),
            None => self.create(table, values),
        }
    }

    /// The columns of a pipeline's row that say where its rows and its rejects go.
    pub fn destination(
        &mut self,
        [schema, table]: &[String; 2],
        rejects: &[String; 2],
    ) -> Result<Values> {
        let target = self.find_or_create(
            "stream_targets",
            vec![("target_schema", quote_text(schema)), ("target_table", quote_text(table))],
        )?;
        let spec =
            self.find_or_create("stream_load_specs", vec![("load_spec", quote_text(LOAD_SPEC))])?;
        Ok(vec![
            ("target", target.to_string()),
            ("load_spec", spec.to_string()),
            ("rejection_schema", quote_text(&rejects[0])),
            ("rejection_table", quote_text(&rejects[1])),
        ])
    }

    /// Adds the microbatch that loads one topic of a pipeline whose target is a [template](is_template).
    pub fn add_child(&mut self, parent: &Microbatch, topic: &str) -> Result<i64> {
        let pipeline =
            parent.pipeline.as_ref().ok_or_else(|| Error::internal("the parent is no pipeline"))?;
        let filled = |name: &[String; 2]| name.each_ref().map(|part| fill_template(part, topic));
        let mut values = self.destination(&filled(&parent.target), &filled(&parent.rejects))?;
        values.extend([
            ("microbatch", quote_text(&format!("{}/{topic}", parent.name))),
            ("parent", parent.id.to_string()),
            ("definition", quote_text(&pipeline.definition)),
            ("period", quote_value(pipeline.every.as_deref())),
            ("start_at", quote_text(&parent.start.unwrap_or(StartAt::Earliest).to_string())),
            ("consumer_group_id", quote_text(parent.group.as_deref().unwrap_or_default())),
        ]);
        self.create("stream_microbatches", values)
    }

    /// Gives a microbatch of the pipeline with the name `cluster` a source. It has no `hosts` if it is polled.
    pub fn add_source(
        &mut self,
        microbatch: i64,
        (cluster, hosts): (&str, &str),
        name: &str,
        partitions: i32,
    ) -> Result<()> {
        let cluster = self.find_or_create(
            "stream_clusters",
            vec![("cluster", quote_text(cluster)), ("hosts", quote_text(hosts))],
        )?;
        let values = vec![
            ("source", quote_text(name)),
            ("cluster", cluster.to_string()),
            ("partitions", partitions.to_string()),
        ];
        let source = self.create("stream_sources", values)?;
        self.insert(
            "stream_microbatch_source_map",
            vec![("microbatch", microbatch.to_string()), ("source", source.to_string())],
        )
    }

    /// Takes a pipeline's sources and children away, with their offsets. Their history stays until it expires.
    pub fn remove_sources(&mut self, pipeline: &Microbatch) -> Result<()> {
        let Microbatch { id, name, .. } = pipeline;
        let family =
            format!("(SELECT id FROM :schema.stream_microbatches WHERE {id} IN (id, parent))");
        let cluster = format!("FROM :schema.stream_clusters WHERE cluster = {}", quote_text(name));
        let statements = [
            format!("DELETE FROM :schema.partition_offsets WHERE microbatch_id IN {family}"),
            format!(
                "DELETE FROM :schema.stream_microbatch_source_map WHERE microbatch IN {family}"
            ),
            format!("DELETE FROM :schema.stream_sources WHERE cluster IN (SELECT id {cluster})"),
            format!("DELETE {cluster}"),
            format!("DELETE FROM :schema.stream_microbatches WHERE parent = {id}"),
        ];
        statements.iter().try_for_each(|sql| self.change(sql).map(drop))
    }

    /// Has a source of a microbatch start where a user has said, unless it has started already.
    pub fn place(
        &mut self,
        microbatch: &Microbatch,
        source: &Source,
        start: StartAt,
    ) -> Result<()> {
        let partitions: Vec<_> =
            (0..source.partitions).map(|number| (source.clone(), number)).collect();
        let checkpoints = PartitionCheckpoint::read(self, microbatch.id, &partitions)?;
        if checkpoints.iter().any(|checkpoint| checkpoint.version > 0) {
            return Ok(());
        }
        let moves = checkpoints.into_iter().map(|checkpoint| (checkpoint, offset_of(start)));
        PartitionCheckpoint::reset(self, microbatch, moves, Some(&format!("it starts at {start}")))
    }

    /// Has all the topics of a microbatch start anew, and their audit too.
    pub fn restart(&mut self, microbatch: &Microbatch, start: StartAt, why: &str) -> Result<()> {
        let mut partitions = microbatch.partitions();
        partitions.retain(|(source, _)| !source.is_polled());
        let mut moves = Vec::new();
        for mut checkpoint in PartitionCheckpoint::read(self, microbatch.id, &partitions)? {
            checkpoint.close_history(self, microbatch.id)?;
            moves.push((checkpoint, offset_of(start)));
        }
        PartitionCheckpoint::reset(self, microbatch, moves, Some(why))
    }

    /// Notes what a microbatch has lost upstream. Its audit and its health fail until a person has acknowledged that.
    pub fn note_loss(&mut self, microbatch: i64, message: &str) -> Result<()> {
        let loss = format!(
            "substr(coalesce(loss || chr(10), '') || {}, 1, {MAX_LOSS_LENGTH})",
            quote_text(message)
        );
        self.update("stream_microbatches", &format!("id = {microbatch}"), vec![("loss", loss)])
    }
}

fn offset_of(start: StartAt) -> i64 {
    match start {
        StartAt::Earliest => Position::EARLIEST,
        StartAt::Latest => Position::LATEST,
        StartAt::Time(_) => Position::AT_TIME,
    }
}
