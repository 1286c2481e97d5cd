//! The table of `REJECTED DATA AS TABLE`. Users keep these, so a column never changes or goes.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Int64Array, RecordBatch, StringArray};
use penstock_pipeline::{Place, Reject};
use penstock_syntax::{quote_name, quote_qualified};

use crate::error::Result;
use crate::{Connection, EngineError};

/// Vertica's ten columns, then ours.
const COLUMNS: [(&str, &str); 17] = [
    ("node_name", "VARCHAR"),
    ("file_name", "VARCHAR"),
    ("session_id", "VARCHAR"),
    ("transaction_id", "BIGINT"),
    ("statement_id", "BIGINT"),
    ("batch_number", "BIGINT"),
    ("row_number", "BIGINT"),
    ("rejected_data", "VARCHAR"),
    ("rejected_data_orig_length", "BIGINT"),
    ("rejected_reason", "VARCHAR"),
    ("rejected_bytes", "BLOB"),
    ("rejected_by", "VARCHAR"),
    ("rejected_at", "TIMESTAMPTZ"),
    ("ktopic", "VARCHAR"),
    ("kpartition", "BIGINT"),
    ("koffset", "BIGINT"),
    ("last_koffset", "BIGINT"),
];

pub struct RejectTable {
    insert: String,
}

impl RejectTable {
    /// Creates the table if there is none. `statement` is the load's number in its session.
    pub fn open(connection: &Connection, name: &[String], statement: u64) -> Result<Self> {
        let quoted = quote_qualified(name);
        let columns = COLUMNS.map(|(name, type_name)| format!("{} {type_name}", quote_name(name)));
        connection.execute(
            &format!("CREATE TABLE IF NOT EXISTS {quoted} ({})", columns.join(", ")),
            &[],
        )?;
        let table = connection.table(name)?;
        if let Some((missing, _)) = COLUMNS.iter().find(|(name, _)| table.column(name).is_none()) {
            let name = name.join(".");
            return Err(EngineError::new(format!(
                "{name} is not a table of rejects: it has no column {missing}"
            )));
        }
        let process = std::process::id();
        let insert = format!(
            "INSERT INTO {} BY NAME SELECT *, 'penstock' AS node_name, \
             '{process}:' || current_connection_id() AS session_id, txid_current() AS transaction_id, \
             {statement} AS statement_id, 0 AS batch_number, now() AS rejected_at",
            table.sql_name
        );
        Ok(Self { insert })
    }

    pub(crate) fn write(&self, connection: &Connection, rejects: &[Reject]) -> Result<()> {
        let text = |of: fn(&Reject) -> Option<String>| {
            Arc::new(rejects.iter().map(of).collect::<StringArray>()) as ArrayRef
        };
        let number = |of: fn(&Reject) -> Option<i64>| {
            Arc::new(rejects.iter().map(of).collect::<Int64Array>()) as ArrayRef
        };
        let batch = RecordBatch::try_from_iter([
            ("file_name", text(|reject| Some(file_name(&reject.place)))),
            ("row_number", number(|reject| Some(reject.origin.first))),
            ("rejected_data", text(|reject| Some(String::from_utf8_lossy(&reject.data).into()))),
            ("rejected_data_orig_length", number(|reject| Some(reject.data.len() as i64))),
            ("rejected_reason", text(|reject| Some(reject.reason.clone()))),
            (
                "rejected_bytes",
                Arc::new(BinaryArray::from_iter_values(rejects.iter().map(|reject| &reject.data))),
            ),
            ("rejected_by", text(|reject| Some(reject.stage.to_string()))),
            ("ktopic", text(|reject| Some(partition(reject)?.0.to_owned()))),
            ("kpartition", number(|reject| Some(partition(reject)?.1.into()))),
            ("koffset", number(|reject| partition(reject).and(Some(reject.origin.first)))),
            ("last_koffset", number(|reject| partition(reject).and(Some(reject.origin.last)))),
        ]);
        let batch = batch.map_err(|error| EngineError::new(error.to_string()))?;
        connection.insert(&self.insert, batch.schema(), vec![batch]).map(drop)
    }
}

fn file_name(place: &Place) -> String {
    match place {
        Place::File(name) => name.clone(),
        Place::Partition { topic, partition } => format!("{topic}|{partition}"),
    }
}

fn partition(reject: &Reject) -> Option<(&str, i32)> {
    match &*reject.place {
        Place::File(_) => None,
        Place::Partition { topic, partition } => Some((topic, *partition)),
    }
}
