//! The trait of a catalog, and what it takes and gives.

use std::collections::HashMap;
use std::sync::Arc;

use iceberg::spec::{
    MAIN_BRANCH, Schema, SnapshotReference, SnapshotRetention, TableMetadata, UnboundPartitionSpec,
};
use iceberg::{TableRequirement, TableUpdate};
use penstock_core::Result;
use serde::{Deserialize, Serialize};

use crate::errors::of_metadata;
use crate::ledger::Ledger;
use crate::name::TableName;
use crate::storage::Storage;

/// The connection of the ledger that a method is given has no open transaction, if that method changes anything.
pub(crate) trait Pointers: Send + Sync {
    /// Fails if the catalog cannot be used.
    fn check(&self) -> Result<()>;

    fn load(&self, ledger: Ledger<'_>, name: &TableName) -> Result<Option<StoredTable>>;

    /// Gives a table its location and the ids of its fields, and does not make it yet.
    fn stage(&self, name: &TableName, draft: TableDraft) -> Result<StoredTable>;

    /// Makes a table that was staged. It fails with a conflict if the name is taken.
    fn create(&self, ledger: Ledger<'_>, name: &TableName, staged: &TableMetadata) -> Result<()>;

    /// It fails with a conflict if a requirement does not hold. After any error the commit may have been made.
    fn commit(
        &self,
        ledger: Ledger<'_>,
        name: &TableName,
        base: &StoredTable,
        commit: Commit,
    ) -> Result<StoredTable>;

    /// Does what a commit leaves undone if its process dies just after it.
    fn complete(&self, _name: &TableName, _table: &StoredTable) -> Result<()> {
        Ok(())
    }

    /// Forgets a table, and leaves its files.
    fn remove(&self, ledger: Ledger<'_>, name: &TableName) -> Result<()>;
}

/// A table as it was at one moment.
#[derive(Clone)]
pub(crate) struct StoredTable {
    pub metadata: Arc<TableMetadata>,
    /// Its branches and tags.
    pub references: HashMap<String, SnapshotReference>,
    pub storage: Arc<Storage>,
    /// Where the pointer is in Penstock's database: what that says, and the file that was read.
    pub(super) pointer: Option<String>,
    pub(super) location: Option<String>,
}

pub(crate) struct TableDraft {
    pub schema: Schema,
    pub spec: UnboundPartitionSpec,
    pub properties: HashMap<String, String>,
}

#[derive(Serialize)]
pub(crate) struct Commit {
    pub requirements: Vec<TableRequirement>,
    pub updates: Vec<TableUpdate>,
}

impl StoredTable {
    /// One that has no snapshot yet.
    pub(crate) fn new(metadata: TableMetadata, storage: Arc<Storage>) -> Self {
        Self {
            metadata: metadata.into(),
            references: HashMap::new(),
            storage,
            pointer: None,
            location: None,
        }
    }

    pub(super) fn parse(json: &[u8], storage: Arc<Storage>) -> Result<Self> {
        // The library keeps them to itself.
        #[derive(Deserialize)]
        struct References {
            refs: Option<HashMap<String, SnapshotReference>>,
        }
        let References { refs } = serde_json::from_slice(json).map_err(of_metadata)?;
        let metadata = serde_json::from_slice(json).map_err(of_metadata)?;
        Ok(Self { references: refs.unwrap_or_default(), ..Self::new(metadata, storage) })
    }

    /// A commit that holds only while this is the same table, with the same current snapshot.
    pub(crate) fn commit(&self, updates: Vec<TableUpdate>) -> Commit {
        let snapshot_id = self.metadata.current_snapshot_id();
        let requirements = vec![
            TableRequirement::UuidMatch { uuid: self.metadata.uuid() },
            TableRequirement::RefSnapshotIdMatch { r#ref: MAIN_BRANCH.into(), snapshot_id },
        ];
        Commit { requirements, updates }
    }

    /// The update that makes a snapshot the current one.
    pub(crate) fn move_main(&self, snapshot_id: i64) -> TableUpdate {
        let retention = self.references.get(MAIN_BRANCH).map(|main| main.retention.clone());
        let retention = retention.unwrap_or(SnapshotRetention::branch(None, None, None));
        TableUpdate::SetSnapshotRef {
            ref_name: MAIN_BRANCH.into(),
            reference: SnapshotReference { snapshot_id, retention },
        }
    }
}

impl Commit {
    /// Has it add a schema to the table's, unless that has one like it. Gives the schema's id.
    pub(crate) fn add_schema(&mut self, metadata: &TableMetadata, schema: &Schema) -> Result<i32> {
        if let Some(same) =
            metadata.schemas_iter().find(|other| other.as_struct() == schema.as_struct())
        {
            return Ok(same.schema_id());
        }
        let id = metadata.schemas_iter().map(|other| other.schema_id() + 1).max().unwrap_or(0);
        let schema =
            schema.clone().into_builder().with_schema_id(id).build().map_err(of_metadata)?;
        self.requirements.extend([
            TableRequirement::LastAssignedFieldIdMatch {
                last_assigned_field_id: metadata.last_column_id(),
            },
            TableRequirement::CurrentSchemaIdMatch {
                current_schema_id: metadata.current_schema_id(),
            },
        ]);
        self.updates.push(TableUpdate::AddSchema { schema });
        Ok(id)
    }
}
