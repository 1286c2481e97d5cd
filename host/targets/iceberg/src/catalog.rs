//! An Iceberg catalog as one session sees it: each table as it is published, with the changes that wait in the ledger.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use iceberg::TableRequirement;
use iceberg::spec::{FormatVersion, Schema, SchemaRef};
use parking_lot::Mutex;
use penstock_core::{
    Alteration, Cancel, Error, ExternalCatalog, PartitionTerm, Result, Table, TableAction,
    TableColumn, Target, TransactionEnd, WriteRequest, Writer, quote_qualified,
};

use crate::change::{Alterations, Change, is_promotion};
use crate::context::Context;
use crate::errors::of_metadata;
use crate::name::TableName;
use crate::pointers::{Commit, StoredTable, TableDraft};
use crate::upkeep::MAX_TRANSACTION;
use crate::write::TableWriter;
use crate::{publish, recovery, types};

/// Each load makes at least one file, and engines read few large files faster than many small ones.
const LOAD_INTERVAL: Duration = Duration::from_secs(10);

/// Without them, every commit would leave a file of metadata for ever.
const PROPERTIES: [(&str, &str); 2] = [
    ("write.metadata.delete-after-commit.enabled", "true"),
    ("write.metadata.previous-versions-max", "20"),
];

pub(crate) struct IcebergCatalog {
    context: Arc<Context>,
    /// Each table as it was last described.
    views: Mutex<BTreeMap<TableName, View>>,
}

#[derive(Clone)]
struct View {
    table: StoredTable,
    /// With the alterations that wait.
    schema: SchemaRef,
    /// Whether the table itself waits to be made.
    is_staged: bool,
}

impl IcebergCatalog {
    pub(crate) fn new(context: Context) -> Self {
        Self { context: context.into(), views: Mutex::default() }
    }

    fn load(&self, name: &TableName) -> Result<Option<View>> {
        let context = &self.context;
        // A change moves from the ledger to the table, so the ledger is read first.
        let definitions = context.ledger().definitions(name)?;
        let published = context.pointers.load(context.ledger(), name)?;
        let is_staged = published.is_none();
        let staged = || {
            let Some((_, Change::Create(metadata))) =
                definitions.iter().find(|(_, change)| matches!(change, Change::Create(_)))
            else {
                return None;
            };
            // A catalog gives its credentials for such a table only when it stages it.
            let storage = self
                .views
                .lock()
                .get(name)
                .map_or(context.storage.clone(), |view| view.table.storage.clone());
            Some(StoredTable::new((**metadata).clone(), storage))
        };
        let Some(table) = published.or_else(staged) else { return Ok(None) };
        let (uuid, mut schema) =
            (table.metadata.uuid().to_string(), table.metadata.current_schema().clone());
        for (_, change) in definitions.iter().filter(|(of, _)| *of == uuid) {
            if let Change::Alter(alterations) = change {
                schema = alterations.apply(&schema)?.into();
            }
        }
        let view = View { table, schema, is_staged };
        self.views.lock().insert(name.clone(), view.clone());
        Ok(Some(view))
    }

    /// A table as it was described.
    fn view(&self, parts: &[String]) -> Result<(TableName, View)> {
        let name = TableName::of(parts)?;
        let known = self.views.lock().get(&name).cloned();
        let view = known.map_or_else(|| self.load(&name)?.ok_or_else(|| name.unknown()), Ok)?;
        Ok((name, view))
    }

    fn record(&self, name: TableName, view: &View, change: &Change) -> Result<()> {
        self.context.ledger().record(&name, view.table.metadata.uuid(), change)?;
        self.context.transaction.lock().tables.insert(name);
        Ok(())
    }
}

/// The changes as fields, of which the new ones take the ids after `last_id`.
fn alterations(schema: &Schema, wanted: &[Alteration], mut last_id: i32) -> Result<Alterations> {
    let mut all = Alterations::default();
    for alteration in wanted {
        match alteration {
            Alteration::Add(column, None) => all.added.push(types::field(column, &mut last_id)?),
            Alteration::Add(column, Some(_)) => {
                return Err(Error::invalid(format!(
                    "Iceberg cannot give the older rows a value in column \"{}\"",
                    column.name
                )));
            }
            Alteration::Widen(column) => {
                let mut fields = schema.as_struct().fields().iter();
                let id = fields.find(|field| field.name == column.name).map(|field| field.id);
                all.widened.extend(id.zip(column.wanted().as_ref().map(types::primitive)));
            }
        }
    }
    Ok(all)
}

impl Target for IcebergCatalog {
    fn describe(&self, parts: &[String]) -> Result<Table> {
        let mut name = TableName::of(parts)?;
        let mut view = self.load(&name)?;
        if view.is_none() && name != name.to_lowercase() {
            name = name.to_lowercase();
            view = self.load(&name)?;
        }
        let view = view.ok_or_else(|| name.unknown())?;
        let columns = view
            .schema
            .as_struct()
            .fields()
            .iter()
            .map(|field| types::column(field))
            .collect::<Result<_>>()?;
        let parts = name.parts();
        Ok(Table {
            sql_name: quote_qualified(&parts),
            parts,
            columns,
            is_temporary: false,
            is_external: true,
        })
    }

    /// The new fields show only once the transaction is published, but files with their ids are written now. So the
    /// ids are taken at once, by a schema that is added to the table and not made its current one.
    fn alter(&self, table: &Table, wanted: &[Alteration]) -> Result<()> {
        let (context, (name, view)) = (&self.context, self.view(&table.parts)?);
        let database = (context.connect)()?;
        let ledger = context.ledger_on(&*database);
        let all = context.retrying(|| {
            let published = context
                .pointers
                .load(ledger, &name)?
                .filter(|now| now.metadata.uuid() == view.table.metadata.uuid());
            let last_id = published.as_ref().map_or(0, |now| now.metadata.last_column_id());
            let all =
                alterations(&view.schema, wanted, last_id.max(view.schema.highest_field_id()))?;
            if let Some(now) = published.filter(|_| !all.added.is_empty()) {
                let mut commit = Commit {
                    requirements: vec![TableRequirement::UuidMatch { uuid: now.metadata.uuid() }],
                    updates: Vec::new(),
                };
                commit.add_schema(&now.metadata, &all.apply(&view.schema)?)?;
                context.pointers.commit(ledger, &name, &now, commit)?;
            }
            Ok(all)
        })?;
        self.record(name, &view, &Change::Alter(all))
    }

    fn can_widen(&self, table: &Table, wider: &TableColumn) -> Result<bool> {
        let (_, view) = self.view(&table.parts)?;
        let field = view.schema.as_struct().fields().iter().find(|field| field.name == wider.name);
        Ok(field.zip(wider.wanted()).is_some_and(|(field, wider)| {
            is_promotion(&field.field_type, &types::primitive(&wider))
        }))
    }

    fn identity(&self, table: &Table) -> Result<String> {
        Ok(self.view(&table.parts)?.1.table.metadata.uuid().to_string())
    }

    fn may_have_hidden_rows(&self, table: &Table) -> Result<Option<bool>> {
        let (name, view) = self.view(&table.parts)?;
        if self.context.ledger().of(view.table.metadata.uuid()).waiting_rows()? > 0 {
            return Ok(Some(true));
        }
        let metadata = self.load(&name)?.ok_or_else(|| name.unknown())?.table.metadata;
        let total = metadata
            .current_snapshot()
            .map(|snapshot| snapshot.summary().additional_properties.get("total-records"));
        Ok(Some(total.is_some_and(|total| total.is_none_or(|total| total != "0"))))
    }

    fn refuses_values(&self) -> bool {
        true
    }

    fn writer(&self, request: WriteRequest<'_>) -> Result<Box<dyn Writer>> {
        let (name, View { table, schema, is_staged }) = self.view(&request.table.parts)?;
        if !request.mapping.keys.is_empty() {
            return Err(Error::invalid(format!(
                "table {name} can only be appended to, and takes no upsert; leave out UPSERT KEY or --key, and keep change events with --history"
            )));
        }
        let version = table.metadata.format_version();
        if version != FormatVersion::V2 {
            return Err(Error::invalid(format!(
                "table {name} has Iceberg's format {version}, and Penstock writes only v2"
            )));
        }
        if !is_staged {
            self.context.check_standing(&name, &table)?;
        }
        Ok(Box::new(TableWriter::new(self.context.clone(), name, &table, schema, request)?))
    }
}

impl ExternalCatalog for IcebergCatalog {
    fn set_up(&self) -> Result<()> {
        self.context.pointers.check().and_then(|()| self.context.ledger().set_up())
    }

    fn create_table(
        &self,
        parts: &[String],
        columns: &[TableColumn],
        partitioning: &[PartitionTerm],
    ) -> Result<()> {
        let (name, mut last_id, mut seen) = (TableName::of(parts)?, 0, HashSet::new());
        if let Some(twice) = columns.iter().find(|column| !seen.insert(column.name.to_lowercase()))
        {
            return Err(Error::invalid(format!("column \"{}\" is listed twice", twice.name)));
        }
        let fields = columns
            .iter()
            .map(|column| types::field(column, &mut last_id).map(Arc::new))
            .collect::<Result<Vec<_>>>()?;
        let schema = Schema::builder().with_fields(fields).build().map_err(of_metadata)?;
        let spec = types::partition_spec(&schema, partitioning)?;
        let properties =
            PROPERTIES.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        let table = self.context.pointers.stage(&name, TableDraft { schema, spec, properties })?;
        let view = View { schema: table.metadata.current_schema().clone(), table, is_staged: true };
        self.views.lock().insert(name.clone(), view.clone());
        self.record(name, &view, &Change::Create((*view.table.metadata).clone().into()))
    }

    fn truncate(&self, parts: &[String]) -> Result<()> {
        let (name, view) = self.view(parts)?;
        self.record(name, &view, &Change::Truncate)
    }

    fn change_table(&self, parts: &[String], action: TableAction) -> Result<()> {
        let (context, name) = (&self.context, TableName::of(parts)?);
        context.retrying(|| match action {
            TableAction::Drop => recovery::drop_table(context, &name),
            TableAction::Rewind => recovery::rewind(context, &name),
            TableAction::Acknowledge => recovery::acknowledge(context, &name),
        })?;
        publish::publish(context, &name, None).map(drop)
    }

    fn publish(&self, parts: &[String], interval: Option<Duration>) -> Result<bool> {
        publish::publish(&self.context, &TableName::of(parts)?, interval)
    }

    fn unpublished_tables(&self) -> Result<Vec<Vec<String>>> {
        self.context.ledger().waiting_names()
    }

    fn load_interval(&self) -> Duration {
        LOAD_INTERVAL
    }

    fn check_commit(&self) -> Result<()> {
        let age = self.context.transaction.lock().first_file.and_then(|time| time.elapsed().ok());
        if age.is_some_and(|age| age > MAX_TRANSACTION) {
            return Err(Error::invalid(
                "a transaction must commit within two days of its first Iceberg file, which may be cleaned up after that",
            ));
        }
        Ok(())
    }

    fn end_transaction(&self, end: TransactionEnd) -> Vec<Vec<String>> {
        let touched = std::mem::take(&mut *self.context.transaction.lock());
        if end == TransactionEnd::RolledBack {
            // A cancel may be why it was rolled back. What is left goes with the next clean-up.
            _ = touched
                .files
                .iter()
                .try_for_each(|(storage, location)| storage.delete(location, &Cancel::default()));
        }
        touched.tables.iter().map(TableName::parts).collect()
    }
}
