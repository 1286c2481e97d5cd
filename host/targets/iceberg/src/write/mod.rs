//! A load's batches as Parquet files, whose names go into the ledger.

mod arrays;
mod conversion;
mod data_file;
mod files;
mod partitions;
mod spill;

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::RecordBatch;
use iceberg::spec::{PartitionSpecRef, SchemaRef};
use penstock_core::{Check, Result, Transaction, WriteRequest, Writer, Written};
use uuid::Uuid;

use self::conversion::Conversion;
use self::data_file::FileFormat;
use self::files::Files;
use self::partitions::Partitioner;
use crate::change::Change;
use crate::context::Context;
use crate::manifests::Manifests;
use crate::name::TableName;
use crate::pointers::StoredTable;

/// One row of the ledger names at most so many files.
const FILES_PER_CHANGE: usize = 500;

/// Credentials that a catalog has given are asked for again after this long.
const CREDENTIALS_AGE: Duration = Duration::from_secs(300);

pub(crate) struct TableWriter {
    context: Arc<Context>,
    name: TableName,
    uuid: Uuid,
    schema: SchemaRef,
    spec: PartitionSpecRef,
    conversion: Conversion,
    partitioner: Partitioner,
    files: Files,
    credentials_read: Instant,
    /// Whether one of its files has been seen to fit a manifest.
    is_checked: bool,
}

impl TableWriter {
    pub(crate) fn new(
        context: Arc<Context>,
        name: TableName,
        table: &StoredTable,
        schema: SchemaRef,
        request: WriteRequest<'_>,
    ) -> Result<Self> {
        let spec = table.metadata.default_partition_spec().clone();
        let conversion = Conversion::new(&schema, request)?;
        let format = FileFormat::new(
            conversion.fields().to_vec(),
            conversion.schema(),
            table.metadata.properties(),
        )?;
        Ok(Self {
            partitioner: Partitioner::new(&spec, &schema, conversion.fields())?,
            files: Files::new(
                context.clone(),
                table.storage.clone(),
                context.layout(table),
                format,
            ),
            uuid: table.metadata.uuid(),
            credentials_read: Instant::now(),
            is_checked: spec.fields().is_empty(),
            context,
            name,
            schema,
            spec,
            conversion,
        })
    }

    fn renew_credentials(&mut self) -> Result<()> {
        let context = &self.context;
        let are_vended =
            self.files.storage.settings.parameters != context.storage.settings.parameters;
        if are_vended && self.credentials_read.elapsed() > CREDENTIALS_AGE {
            if let Some(table) = context.pointers.load(context.ledger(), &self.name)? {
                self.files.storage = table.storage;
            }
            self.credentials_read = Instant::now();
        }
        Ok(())
    }

    /// Records the finished files, for as long as there are at `least` so many.
    fn record(&mut self, least: usize) -> Result<()> {
        let context = &self.context;
        while self.files.finished.len() >= least {
            let files: Vec<_> = self
                .files
                .finished
                .drain(..self.files.finished.len().min(FILES_PER_CHANGE))
                .collect();
            // What could never be published must not commit.
            if !std::mem::replace(&mut self.is_checked, true) {
                let manifests = Manifests {
                    storage: &self.files.storage,
                    layout: &self.files.layout,
                    cancel: &context.cancel,
                };
                manifests.check(self.schema.clone(), &self.spec, &files)?;
            }
            context.ledger().record(
                &self.name,
                self.uuid,
                &Change::Append { spec_id: self.spec.spec_id(), files },
            )?;
        }
        Ok(())
    }

    /// Writes the partitions that were set aside.
    fn drain(&mut self) -> Result<()> {
        while self.files.write_spilled_partition()? {
            self.renew_credentials().and_then(|()| self.record(FILES_PER_CHANGE))?;
        }
        Ok(())
    }
}

impl Writer for TableWriter {
    fn check(&self) -> Option<Arc<Check>> {
        self.conversion.check()
    }

    fn names_rows(&self) -> bool {
        self.conversion.names_rows()
    }

    fn start(&mut self, _: &dyn Transaction) -> Result<()> {
        self.files.clear();
        // Even a load of nothing publishes what an earlier one has left.
        self.context.transaction.lock().tables.insert(self.name.clone());
        Ok(())
    }

    fn write(&mut self, _: &dyn Transaction, batches: Vec<RecordBatch>) -> Result<Written> {
        self.renew_credentials()?;
        let mut written = Written::default();
        let batches = self.conversion.apply(&batches, &mut written)?;
        written.rows = batches.iter().map(|batch| batch.num_rows() as u64).sum();
        self.partitioner
            .split(&batches, &mut |partition, rows| self.files.write(partition, rows))?;
        if self.files.has_full_spill() {
            self.drain()?;
        }
        self.record(FILES_PER_CHANGE).map(|()| written)
    }

    fn finish(&mut self, _: &dyn Transaction) -> Result<()> {
        self.renew_credentials()?;
        self.files.close_all()?;
        self.drain()?;
        self.record(1)
    }
}
