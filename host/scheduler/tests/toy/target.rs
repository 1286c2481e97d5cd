//! A whole target in one file. It is no database: each write is a file in memory, and the load's transaction
//! records which files count.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use parking_lot::Mutex;
use penstock_core::{
    Database, Error, Result, Table, TableColumn, Target, Transaction, WriteRequest, Writer, Written,
};
use penstock_sdk::DataType;

pub const SET_UP: &str = "CREATE TABLE toy_files (file INT)";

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

impl Target for ToyTarget {
    fn describe(&self, name: &[String]) -> Result<Table> {
        let column =
            TableColumn { data_type: Some(DataType::INTEGER), ..TableColumn::new("n", "BIGINT") };
        Ok(Table {
            sql_name: name.join("."),
            parts: name.to_vec(),
            columns: vec![column],
            is_temporary: false,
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
