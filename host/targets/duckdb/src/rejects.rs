//! A table of rejects.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::RecordBatch;
use penstock_core::rejects::{
    COLUMNS, HEADER, PAGE_BYTES, PAGE_ROWS, check, columns, is_replayed, stored,
};
use penstock_core::{Database, Reject, RejectTable, Result, quote_name, quote_qualified};

use crate::rounds::Rounds;

pub(crate) struct Rejects {
    database: Arc<dyn Database>,
    rounds: Arc<Rounds>,
    sql_name: String,
    has_header: bool,
    /// The statement that adds rejects, up to its `FROM`.
    insert: String,
    /// The row ids that are left to take. Rows that are added get later ones.
    untaken: Option<RangeInclusive<i64>>,
}

impl Rejects {
    pub(crate) fn open(
        database: Arc<dyn Database>,
        rounds: Arc<Rounds>,
        name: &[String],
        statement: u64,
    ) -> Result<Self> {
        let columns = COLUMNS.map(|(name, type_name)| format!("{} {type_name}", quote_name(name)));
        database.execute(
            &format!(
                "CREATE TABLE IF NOT EXISTS {} ({})",
                quote_qualified(name),
                columns.join(", ")
            ),
            &[],
        )?;
        let table = database.describe(name)?;
        check(&table, name)?;
        let process = std::process::id();
        let insert = format!(
            "INSERT INTO {} BY NAME SELECT *, 'penstock' AS node_name, \
             '{process}:' || current_connection_id() AS session_id, txid_current() AS transaction_id, \
             {statement} AS statement_id, now() AS rejected_at",
            table.sql_name
        );
        let has_header = table.column(HEADER).is_some();
        Ok(Self { database, rounds, sql_name: table.sql_name, has_header, insert, untaken: None })
    }
}

impl RejectTable for Rejects {
    fn write(&mut self, rejects: &[Reject], settings: i64) -> Result<()> {
        if !self.has_header && rejects.iter().any(|reject| reject.header.is_some()) {
            self.database.execute(
                &format!("ALTER TABLE {} ADD COLUMN {HEADER} VARCHAR", self.sql_name),
                &[],
            )?;
            self.has_header = true;
        }
        let batch = RecordBatch::try_from_iter(columns(rejects, self.has_header))?;
        let insert = |round: &str| {
            self.database
                .execute(&format!("{}, {settings} AS batch_number FROM {round}", self.insert), &[])
        };
        self.rounds.with(batch.schema(), vec![batch], insert).map(drop)
    }

    fn take(&mut self, settings: i64) -> Result<Vec<Reject>> {
        let Self { database, sql_name: table, .. } = self;
        let (first, end) = match self.untaken.take() {
            Some(untaken) => untaken.into_inner(),
            None => (
                0,
                database
                    .value(&format!("SELECT max(rowid) FROM {table}"), &[])?
                    .parse()
                    .unwrap_or(-1),
            ),
        };
        let is_replayed = is_replayed(settings);
        let last = database.value(
            &format!(
                "SELECT max(id) FROM (SELECT id, sum(bytes) OVER (ORDER BY id) - bytes AS earlier FROM (\
                 SELECT rowid AS id, coalesce(rejected_data_orig_length, 0) AS bytes FROM {table} \
                 WHERE rowid BETWEEN {first} AND {end} AND {is_replayed} ORDER BY 1 LIMIT {PAGE_ROWS})) WHERE earlier < {PAGE_BYTES}"
            ),
            &[],
        )?;
        let Ok(last) = last.parse::<i64>() else { return Ok(Vec::new()) };
        self.untaken = Some(last + 1..=end);
        let page = format!("FROM {table} WHERE rowid BETWEEN {first} AND {last} AND {is_replayed}");
        let header = if self.has_header { HEADER } else { "NULL" };
        let sql = format!(
            "SELECT rowid, row_number, last_koffset, kpartition, ktopic, file_name, rejected_by, {header}, \
             rejected_data, hex(rejected_bytes) {page} ORDER BY 1"
        );
        let rows = database.rows(&sql, &[])?;
        database.execute(&format!("DELETE {page}"), &[])?;
        Ok(rows.into_iter().map(stored).collect())
    }
}
