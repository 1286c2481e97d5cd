//! The commit that adds one batch to a table.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use iceberg::spec::{ManifestFile, Operation, SchemaRef, Snapshot, Summary, TableMetadata};
use iceberg::{TableRequirement, TableUpdate};
use penstock_core::Result;
use uuid::Uuid;

use crate::change::{Change, WrittenFile};
use crate::context::Context;
use crate::errors::of_metadata;
use crate::ledger::{Batch, TableLedger};
use crate::manifests::Manifests;
use crate::pointers::{Commit, StoredTable};

/// A new manifest is written once so many files wait for one.
const MANIFEST_FILES: usize = 2000;

/// The totals of a summary, each with the count that a snapshot of ours adds to it.
const TOTALS: [(&str, &str); 6] = [
    ("total-data-files", "added-data-files"),
    ("total-records", "added-records"),
    ("total-files-size", "added-files-size"),
    ("total-delete-files", ""),
    ("total-position-deletes", ""),
    ("total-equality-deletes", ""),
];

/// Writes the manifests of a batch, and gives its commit.
///
/// Even a batch with no files gets a snapshot, since it is the new snapshot that makes any other publisher fail.
pub(crate) fn of_batch(
    context: &Context,
    table: &StoredTable,
    ledger: &TableLedger<'_>,
    batch: &Batch,
) -> Result<Commit> {
    let (metadata, layout) = (&*table.metadata, context.layout(table));
    let manifests = Manifests { storage: &table.storage, layout: &layout, cancel: &context.cancel };
    let id = (Uuid::new_v4().as_u64_pair().1 & i64::MAX as u64) as i64;
    let mut draft = Draft {
        id,
        metadata,
        manifests: &manifests,
        schema: metadata.current_schema().clone(),
        content: Content::default(),
    };
    ledger.read(Some(batch), &mut |change| draft.add(change))?;
    draft.write_manifests()?;
    let Draft { schema, content: Content { mut written, counts, truncates, .. }, .. } = draft;

    let kept = metadata.current_snapshot().filter(|_| !truncates);
    written.extend(
        manifests.merged(id, kept.map_or(Ok(Vec::new()), |parent| manifests.list(parent))?)?,
    );
    let mut commit = table.commit(vec![context.key.update(batch)]);
    let mut schema_id = metadata.current_schema_id();
    if schema.as_struct() != metadata.current_schema().as_struct() {
        commit
            .requirements
            .push(TableRequirement::CurrentSchemaIdMatch { current_schema_id: schema_id });
        schema_id = commit.add_schema(metadata, &schema)?;
        commit.updates.push(TableUpdate::SetCurrentSchema { schema_id });
    }

    let mut properties = summary(kept.map(|parent| parent.summary()), &counts);
    properties.extend([context.key.entry(batch), ("engine-name".into(), "penstock".into())]);
    let operation = if truncates { Operation::Overwrite } else { Operation::Append };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
    let snapshot = Snapshot::builder()
        .with_snapshot_id(id)
        .with_parent_snapshot_id(metadata.current_snapshot_id())
        .with_sequence_number(metadata.next_sequence_number())
        .with_timestamp_ms(now.max(metadata.last_updated_ms()))
        .with_manifest_list(layout.new_manifest_list(id))
        .with_summary(Summary { operation, additional_properties: properties })
        .with_schema_id(schema_id)
        .build();
    manifests.write_list(&snapshot, written)?;
    commit.updates.extend([TableUpdate::AddSnapshot { snapshot }, table.move_main(id)]);
    Ok(commit)
}

/// A snapshot whose changes are being read.
struct Draft<'a> {
    id: i64,
    metadata: &'a TableMetadata,
    manifests: &'a Manifests<'a>,
    schema: SchemaRef,
    content: Content,
}

#[derive(Default)]
struct Content {
    /// Whether it keeps nothing of its parent.
    truncates: bool,
    /// The files that are in no manifest yet, by the ids of their partition specs.
    waiting: BTreeMap<i32, Vec<WrittenFile>>,
    written: Vec<ManifestFile>,
    /// The first three of [`TOTALS`], for the files that it adds.
    counts: [u64; 3],
}

impl Draft<'_> {
    fn add(&mut self, change: Change) -> Result<()> {
        match change {
            Change::Create(_) => {}
            Change::Alter(alterations) => self.schema = Arc::new(alterations.apply(&self.schema)?),
            Change::Truncate => self.content = Content { truncates: true, ..Content::default() },
            Change::Append { spec_id, files } => {
                let [count, rows, bytes] = &mut self.content.counts;
                for file in &files {
                    (*count, *rows, *bytes) = (*count + 1, *rows + file.rows, *bytes + file.bytes);
                }
                let waiting = self.content.waiting.entry(spec_id).or_default();
                waiting.extend(files);
                if waiting.len() >= MANIFEST_FILES {
                    self.write_manifests()?;
                }
            }
        }
        Ok(())
    }

    fn write_manifests(&mut self) -> Result<()> {
        for (spec_id, files) in std::mem::take(&mut self.content.waiting) {
            let unknown = || {
                of_metadata(format!("the partition spec {spec_id} of some committed files is gone"))
            };
            let spec = self.metadata.partition_spec_by_id(spec_id).ok_or_else(unknown)?;
            // A column of an earlier spec may have been dropped.
            let mut schemas = [&self.schema].into_iter().chain(self.metadata.schemas_iter());
            let schema =
                schemas.find(|schema| spec.partition_type(schema).is_ok()).ok_or_else(unknown)?;
            self.content.written.push(self.manifests.write_new(
                self.id,
                schema.clone(),
                spec,
                &files,
            )?);
        }
        Ok(())
    }
}

/// A total that the parent lacks is left out.
fn summary(parent: Option<&Summary>, counts: &[u64; 3]) -> HashMap<String, String> {
    let mut properties = HashMap::new();
    for (index, (total, added)) in TOTALS.into_iter().enumerate() {
        let count = counts.get(index).copied();
        let before = parent
            .map_or(Some(0), |parent| parent.additional_properties.get(total)?.parse::<u64>().ok());
        properties.extend(count.map(|count| (added.to_owned(), count.to_string())));
        properties.extend(
            before.map(|before| (total.to_owned(), (before + count.unwrap_or(0)).to_string())),
        );
    }
    properties
}
