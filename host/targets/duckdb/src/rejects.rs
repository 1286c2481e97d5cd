//! A table of rejects. Users keep these, so a column never changes or goes.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Int64Array, RecordBatch, StringArray};
use penstock_core::{Origin, Place, Reject, UPSERT_STAGE};
use penstock_syntax::{quote_name, quote_qualified, quote_text};

use crate::error::Result;
use crate::{Connection, EngineError, Table};

/// Vertica's ten columns, then ours.
pub const COLUMNS: [(&str, &str); 17] = [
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

/// A table gets this column when a reject first has a header.
pub const HEADER: &str = "rejected_header";

/// The most rejects, and about the most bytes, that are taken out at a time.
pub const PAGE_ROWS: usize = 5000;
pub const PAGE_BYTES: u64 = 16 << 20;

/// The condition on those that can be loaded again. A tombstone's has only a key.
pub fn is_replayed() -> String {
    format!("rejected_by IS DISTINCT FROM {}", quote_text(UPSERT_STAGE))
}

pub struct RejectTable {
    sql_name: String,
    has_header: bool,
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
        check(&table, name)?;
        let process = std::process::id();
        let insert = format!(
            "INSERT INTO {} BY NAME SELECT *, 'penstock' AS node_name, \
             '{process}:' || current_connection_id() AS session_id, txid_current() AS transaction_id, \
             {statement} AS statement_id, 0 AS batch_number, now() AS rejected_at",
            table.sql_name
        );
        Ok(Self { has_header: table.column(HEADER).is_some(), sql_name: table.sql_name, insert })
    }

    /// The places of its rows. Those that are added get later ones.
    pub fn places(&self, connection: &Connection) -> Result<RangeInclusive<i64>> {
        let last = connection.value(&format!("SELECT max(rowid) FROM {}", self.sql_name), &[])?;
        Ok(0..=last.parse().unwrap_or(-1))
    }

    /// Deletes and gives the first few of these rows, and leaves the places of the rest.
    pub fn take(
        &self,
        connection: &Connection,
        places: &mut RangeInclusive<i64>,
    ) -> Result<Vec<Reject>> {
        let (table, first, last) = (&self.sql_name, *places.start(), *places.end());
        let is_replayed = is_replayed();
        let last = connection.value(
            &format!(
                "SELECT max(id) FROM (SELECT id, sum(bytes) OVER (ORDER BY id) - bytes AS earlier FROM (\
                 SELECT rowid AS id, coalesce(rejected_data_orig_length, 0) AS bytes FROM {table} \
                 WHERE rowid BETWEEN {first} AND {last} AND {is_replayed} ORDER BY 1 LIMIT {PAGE_ROWS})) WHERE earlier < {PAGE_BYTES}"
            ),
            &[],
        )?;
        let Ok(last) = last.parse::<i64>() else { return Ok(Vec::new()) };
        *places = last + 1..=*places.end();
        let (page, header) = (
            format!("FROM {table} WHERE rowid BETWEEN {first} AND {last} AND {is_replayed}"),
            if self.has_header { HEADER } else { "NULL" },
        );
        let sql = format!(
            "SELECT rowid, row_number, last_koffset, kpartition, ktopic, file_name, rejected_by, {header}, \
             rejected_data, hex(rejected_bytes) {page} ORDER BY 1"
        );
        let rows = connection.rows(&sql, &[])?;
        connection.execute(&format!("DELETE {page}"), &[])?;
        Ok(rows.into_iter().map(stored).collect())
    }

    pub fn write(&mut self, connection: &Connection, rejects: &[Reject]) -> Result<()> {
        if !self.has_header && rejects.iter().any(|reject| reject.header.is_some()) {
            connection.execute(
                &format!("ALTER TABLE {} ADD COLUMN {HEADER} VARCHAR", self.sql_name),
                &[],
            )?;
            self.has_header = true;
        }
        let batch = RecordBatch::try_from_iter(columns(rejects, self.has_header))?;
        connection.insert(&self.insert, batch.schema(), vec![batch]).map(drop)
    }
}

/// Fails unless a table, which the user calls `name`, has the columns of one.
pub fn check(table: &Table, name: &[String]) -> Result<()> {
    let missing = COLUMNS.iter().find(|(name, _)| table.column(name).is_none());
    missing.map_or(Ok(()), |(missing, _)| {
        let name = name.join(".");
        Err(EngineError::new(format!(
            "{name} is not a table of rejects: it has no column {missing}"
        )))
    })
}

/// The columns that differ from one reject of a load to the next.
pub fn columns(rejects: &[Reject], has_header: bool) -> Vec<(&'static str, ArrayRef)> {
    let text = |of: fn(&Reject) -> Option<String>| {
        Arc::new(rejects.iter().map(of).collect::<StringArray>()) as ArrayRef
    };
    let number = |of: fn(&Reject) -> Option<i64>| {
        Arc::new(rejects.iter().map(of).collect::<Int64Array>()) as ArrayRef
    };
    let header =
        has_header.then(|| (HEADER, text(|reject| reject.header.as_deref().map(Into::into))));
    let columns = [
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
        ("ktopic", text(|reject| Some(reject.place.partition()?.0.to_owned()))),
        ("kpartition", number(|reject| Some(reject.place.partition()?.1.into()))),
        ("koffset", number(|reject| reject.place.partition().and(Some(reject.origin.first)))),
        ("last_koffset", number(|reject| reject.place.partition().and(Some(reject.origin.last)))),
    ];
    columns.into_iter().chain(header).collect()
}

/// From a row as [`RejectTable::take`] selects it. A record's text counts if it has been changed.
pub fn stored(row: Vec<Option<String>>) -> Reject {
    let [first, last, partition] =
        std::array::from_fn(|index| row[index + 1].as_ref()?.parse::<i64>().ok());
    let mut texts = row.into_iter().skip(4);
    let [topic, file, stage, header, text, bytes] = std::array::from_fn(|_| texts.next().flatten());
    let place = match topic.zip(partition) {
        Some((topic, partition)) => Place::Partition { topic, partition: partition as i32 },
        None => Place::File(file.unwrap_or_default()),
    };
    // PostgreSQL's text cannot hold NUL.
    let is_unchanged = |bytes: &Vec<u8>| {
        let shown = String::from_utf8_lossy(bytes);
        text.as_ref().is_none_or(|text| *text == shown || *text == shown.replace('\0', "\u{FFFD}"))
    };
    let bytes = bytes.and_then(|digits| hex::decode(digits).ok()).filter(is_unchanged);
    Reject {
        place: Arc::new(place),
        origin: Origin { first: first.unwrap_or(0), last: last.or(first).unwrap_or(0) },
        stage: stage.unwrap_or_default().into(),
        data: bytes.or(text.map(String::into_bytes)).unwrap_or_default(),
        reason: String::new(),
        header: header.map(Into::into),
    }
}

fn file_name(place: &Place) -> String {
    match place {
        Place::File(name) | Place::Records(name) => name.clone(),
        Place::Partition { topic, partition } => format!("{topic}|{partition}"),
    }
}
