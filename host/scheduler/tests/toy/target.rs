//! A whole target in one file. It is no database: each write is a file in memory, and the load's transaction
//! records which files count.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use parking_lot::Mutex;
use penstock_core::{
    CatalogRequest, CatalogType, Database, Error, ExternalCatalog, PartitionTerm, Result, Table,
    TableAction, TableColumn, Target, Transaction, WriteRequest, Writer, Written,
};
use penstock_sdk::{DataType, Parameter};

pub const SET_UP: [&str; 2] =
    ["CREATE TABLE toy_files (file INT)", "CREATE CATALOG toy TYPE toys ()"];

/// Each of its tables has the one column `n`. Its clones are the same target.
#[derive(Clone, Default)]
pub struct ToyTarget {
    pub files: Arc<Mutex<Vec<Vec<i64>>>>,
    /// So many of the next writes fail, once they have written and recorded their file.
    pub failures: Arc<AtomicU32>,
}

impl ToyTarget {
    /// The committed values, in order.
    pub fn values(&self, database: &dyn Database) -> Vec<i64> {
        let committed = database
            .rows("SELECT file FROM toy_files", &[])
            .unwrap()
            .into_iter()
            .flatten()
            .flatten();
        let mut values: Vec<_> = committed
            .flat_map(|file| self.files.lock()[file.parse::<usize>().unwrap()].clone())
            .collect();
        values.sort_unstable();
        values
    }
}

impl CatalogType for ToyTarget {
    fn name(&self) -> &'static str {
        "toys"
    }

    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }

    fn open(&self, _: CatalogRequest) -> Result<Arc<dyn ExternalCatalog>> {
        Ok(Arc::new(self.clone()))
    }
}

/// Its readers look at `toy_files` themselves, so it has nothing to publish.
impl ExternalCatalog for ToyTarget {
    fn set_up(&self) -> Result<()> {
        Ok(())
    }

    fn create_table(&self, _: &[String], _: &[TableColumn], _: &[PartitionTerm]) -> Result<()> {
        Err(Error::invalid("every toy table exists"))
    }

    fn truncate(&self, _: &[String]) -> Result<()> {
        Err(Error::invalid("a toy table only grows"))
    }

    fn change_table(&self, _: &[String], _: TableAction) -> Result<()> {
        Err(Error::invalid("a toy table only grows"))
    }

    fn publish(&self, _: &[String], _: Option<Duration>) -> Result<bool> {
        Ok(true)
    }

    fn unpublished_tables(&self) -> Result<Vec<Vec<String>>> {
        Ok(Vec::new())
    }
}

impl Target for ToyTarget {
    fn may_have_hidden_rows(&self, _: &Table) -> Result<Option<bool>> {
        Ok(Some(!self.files.lock().is_empty()))
    }

    fn describe(&self, name: &[String]) -> Result<Table> {
        let column =
            TableColumn { data_type: Some(DataType::INTEGER), ..TableColumn::new("n", "BIGINT") };
        Ok(Table {
            sql_name: name.join("."),
            parts: name.to_vec(),
            columns: vec![column],
            is_temporary: false,
            is_external: true,
        })
    }

    fn writer(&self, _: WriteRequest<'_>) -> Result<Box<dyn Writer>> {
        Ok(Box::new(self.clone()))
    }
}

impl Writer for ToyTarget {
    fn write(
        &mut self,
        transaction: &dyn Transaction,
        batches: Vec<RecordBatch>,
    ) -> Result<Written> {
        let values: Vec<i64> = batches
            .iter()
            .flat_map(|batch| batch.column(0).as_primitive::<Int64Type>())
            .flatten()
            .collect();
        let rows = values.len() as u64;
        let mut files = self.files.lock();
        transaction
            .database()
            .execute(&format!("INSERT INTO toy_files VALUES ({})", files.len()), &[])?;
        files.push(values);
        if self
            .failures
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1))
            .is_ok()
        {
            return Err(Error::io("the toy's disk is full"));
        }
        Ok(Written { rows, ..Written::default() })
    }
}
