//! The changes that are committed but not published, and the last batch of each table. See `ddl/catalog/iceberg.sql`.

use penstock_core::{Database, Error, ErrorKind, Result};
use uuid::Uuid;

use crate::change::Change;
use crate::errors::of_metadata;
use crate::name::TableName;

const NOW: &str = "CAST(extract(epoch FROM now()) * 1000 AS BIGINT)";

/// Conditions on the values of [`TableName::texts`], and on those of [`TableLedger::key`].
pub(crate) const IS_NAMED: &str = "catalog_name = $1 AND table_namespace = $2 AND table_name = $3";
const IS_TABLE: &str = "catalog_name = $1 AND table_uuid = $2";

/// So many changes are read at once.
const PAGE: usize = 200;

/// The ledger as one connection sees it.
#[derive(Clone, Copy)]
pub(crate) struct Ledger<'a> {
    pub database: &'a dyn Database,
    /// The schema of its tables, as SQL.
    pub schema: &'a str,
    pub catalog: &'a str,
}

/// The part of the ledger that concerns the table with one UUID.
pub(crate) struct TableLedger<'a> {
    ledger: Ledger<'a>,
    pub uuid: String,
}

/// What a table keeps of the last batch that it has got.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Batch {
    pub number: i64,
    pub token: String,
}

/// A table's row of `iceberg_publications`. Times are in milliseconds.
#[derive(Clone, Default)]
pub(crate) struct Publication {
    pub batch: Batch,
    /// Whether the batch is claimed, and not known to be in the table yet.
    pub is_pending: bool,
    claimed_at: i64,
    pub since_claim: i64,
    pub since_cleaning: i64,
}

impl Publication {
    /// The number of the last batch that is known to be in the table.
    pub(crate) fn published(&self) -> i64 {
        self.batch.number - i64::from(self.is_pending)
    }
}

impl<'a> Ledger<'a> {
    /// Makes the tables that are missing.
    pub(crate) fn set_up(&self) -> Result<()> {
        self.database.execute_script(&self.sql(include_str!("../../../../ddl/catalog/iceberg.sql")))
    }

    pub(crate) fn execute(&self, sql: &str, texts: &[&str]) -> Result<u64> {
        self.database.execute(&self.sql(sql), texts)
    }

    /// The rows of a query, with NULL as empty text.
    pub(crate) fn rows(&self, sql: &str, texts: &[&str]) -> Result<Vec<Vec<String>>> {
        let rows = self.database.rows(&self.sql(sql), texts)?;
        Ok(rows
            .into_iter()
            .map(|row| row.into_iter().map(Option::unwrap_or_default).collect())
            .collect())
    }

    fn sql(&self, text: &str) -> String {
        text.replace(":schema.", &format!("{}.", self.schema))
    }

    pub(crate) fn of(self, uuid: impl ToString) -> TableLedger<'a> {
        TableLedger { ledger: self, uuid: uuid.to_string() }
    }

    /// Adds a change in the open transaction. It fails if the table has a problem.
    pub(crate) fn record(&self, name: &TableName, uuid: Uuid, change: &Change) -> Result<()> {
        // Of two transactions that make one table, only one commits.
        let id = if let Change::Create(_) = change {
            name.to_string()
        } else {
            Uuid::now_v7().to_string()
        };
        let rows: u64 = change.files().iter().map(|file| file.rows).sum();
        let sql = format!(
            "INSERT INTO :schema.iceberg_changes SELECT $5, $1, $2, $3, $4, \
             (SELECT coalesce(max(change_number), 0) + 1 FROM :schema.iceberg_changes WHERE table_uuid = $4), NULL, '{}', {rows}, $6 \
             WHERE NOT EXISTS (SELECT 1 FROM :schema.iceberg_publications WHERE catalog_name = $1 AND table_uuid = $4 AND problem IS NOT NULL)",
            change.kind()
        );
        let (table, json) = (self.of(uuid), serde_json::to_string(change).map_err(of_metadata)?);
        if self.execute(&sql, &[&name.texts()[..], &[&table.uuid, &id, &json]].concat())? > 0 {
            return Ok(());
        }
        let sql = format!("SELECT problem FROM :schema.iceberg_publications WHERE {IS_TABLE}");
        Err(Error::invalid(self.rows(&sql, &table.key())?.concat().concat()))
    }

    /// The changes that make or alter a table of this name, in order, each with the UUID of its table.
    pub(crate) fn definitions(&self, name: &TableName) -> Result<Vec<(String, Change)>> {
        let sql = format!(
            "SELECT table_uuid, change FROM :schema.iceberg_changes WHERE {IS_NAMED} AND kind IN ('create', 'alter') ORDER BY change_number, id"
        );
        self.rows(&sql, &name.texts())?
            .into_iter()
            .map(|row| Ok((row[0].clone(), parse(&row[1])?)))
            .collect()
    }

    /// Each table of this name that has changes. There are several if another engine has replaced it.
    pub(crate) fn waiting(&self, name: &TableName) -> Result<Vec<TableLedger<'a>>> {
        let sql =
            format!("SELECT DISTINCT table_uuid FROM :schema.iceberg_changes WHERE {IS_NAMED}");
        Ok(self.rows(&sql, &name.texts())?.concat().into_iter().map(|uuid| self.of(uuid)).collect())
    }

    /// The names of the tables that have changes.
    pub(crate) fn waiting_names(&self) -> Result<Vec<Vec<String>>> {
        let sql = "SELECT DISTINCT catalog_name, table_namespace, table_name FROM :schema.iceberg_changes WHERE catalog_name = $1";
        self.rows(sql, &[self.catalog])
    }
}

impl TableLedger<'_> {
    fn key(&self) -> [&str; 2] {
        [self.ledger.catalog, &self.uuid]
    }

    /// The table's row, if a publisher has made it.
    pub(crate) fn publication(&self) -> Result<Option<Publication>> {
        let sql = format!(
            "SELECT token, batch, CASE WHEN is_published THEN 0 ELSE 1 END, claimed_at, cleaned_at, {NOW} \
             FROM :schema.iceberg_publications WHERE {IS_TABLE}"
        );
        let Some(row) = self.ledger.rows(&sql, &self.key())?.pop() else { return Ok(None) };
        let number = |index: usize| row[index].parse::<i64>().map_err(Error::internal);
        Ok(Some(Publication {
            batch: Batch { number: number(1)?, token: row[0].clone() },
            is_pending: number(2)? == 1,
            claimed_at: number(3)?,
            since_claim: number(5)? - number(3)?,
            since_cleaning: number(5)? - number(4)?,
        }))
    }

    /// Makes the table's row, unless there is one.
    pub(crate) fn register(&self) -> Result<()> {
        let sql = format!(
            "INSERT INTO :schema.iceberg_publications (catalog_name, table_uuid, cleaned_at) VALUES ($1, $2, {NOW}) ON CONFLICT DO NOTHING"
        );
        match self.ledger.execute(&sql, &self.key()) {
            Err(error) if !matches!(error.kind, ErrorKind::Conflict | ErrorKind::Constraint) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// Takes over the pending batch, or else makes the next one of all that is committed. It gives none if another
    /// process has done either since `seen` was read.
    pub(crate) fn claim(&self, seen: &Publication) -> Result<Option<Batch>> {
        let is_unclaimed = format!("claimed_at = {}", seen.claimed_at);
        if seen.is_pending {
            let is_taken =
                self.update(&format!("claimed_at = {NOW}"), &seen.batch, &is_unclaimed, None)?;
            return Ok(is_taken.then(|| seen.batch.clone()));
        }
        let batch =
            Batch { number: seen.batch.number + 1, token: Uuid::new_v4().simple().to_string() };
        let Batch { number, token } = &batch;
        let values = format!(
            "batch = {number}, token = '{token}', is_published = false, claimed_at = {NOW}"
        );
        let changes =
            format!("UPDATE :schema.iceberg_changes SET batch = {number} WHERE {IS_TABLE}");
        Ok(self.update(&values, &seen.batch, &is_unclaimed, Some(&changes))?.then_some(batch))
    }

    /// Lets any process take over a batch at once.
    pub(crate) fn release(&self, batch: &Batch) -> Result<()> {
        self.update("claimed_at = 0", batch, "NOT is_published", None).map(drop)
    }

    /// Notes that a batch is in the table, and deletes its changes.
    pub(crate) fn complete(&self, batch: &Batch) -> Result<()> {
        let changes = format!(
            "DELETE FROM :schema.iceberg_changes WHERE {IS_TABLE} AND batch = {}",
            batch.number
        );
        self.update("is_published = true, problem = NULL", batch, "true", Some(&changes)).map(drop)
    }

    /// Says whether this process is the one that cleans up after a batch.
    pub(crate) fn claim_cleaning(&self, batch: &Batch, interval: i64) -> Result<bool> {
        self.update(
            &format!("cleaned_at = {NOW}"),
            batch,
            &format!("cleaned_at < {NOW} - {interval}"),
            None,
        )
    }

    /// Sets values in the table's row if that still has the batch and meets the condition. Only then does it run
    /// a statement on the `changes`, in the same transaction.
    fn update(
        &self,
        values: &str,
        batch: &Batch,
        condition: &str,
        changes: Option<&str>,
    ) -> Result<bool> {
        let sql = format!(
            "UPDATE :schema.iceberg_publications SET {values} WHERE {IS_TABLE} AND batch = {} AND token = $3 AND {condition}",
            batch.number
        );
        let work = || {
            let transaction = self.ledger.database.begin("BEGIN")?;
            if self.ledger.execute(&sql, &[self.ledger.catalog, &self.uuid, &batch.token])? == 0 {
                return Ok(false);
            }
            changes.map(|sql| self.ledger.execute(sql, &self.key())).transpose()?;
            transaction.commit().map(|()| true)
        };
        match work() {
            Err(Error { kind: ErrorKind::Conflict, .. }) => Ok(false),
            done => done,
        }
    }

    /// Sets or clears the reason for which loads are refused.
    pub(crate) fn set_problem(&self, problem: &str) -> Result<()> {
        let sql = format!(
            "UPDATE :schema.iceberg_publications SET problem = nullif($3, '') WHERE {IS_TABLE}"
        );
        self.ledger.execute(&sql, &[self.ledger.catalog, &self.uuid, problem]).map(drop)
    }

    /// Takes a batch for the last that is published. Changes that were claimed wait for the next.
    pub(crate) fn reset(&self, Batch { number, token }: &Batch) -> Result<()> {
        let sql = format!(
            "UPDATE :schema.iceberg_publications SET batch = {number}, token = $3, is_published = true, claimed_at = 0, problem = NULL WHERE {IS_TABLE}"
        );
        self.ledger.execute(&sql, &[self.ledger.catalog, &self.uuid, token]).map(drop)
    }

    /// Deletes all of the table's changes.
    pub(crate) fn discard(&self) -> Result<()> {
        self.ledger
            .execute(&format!("DELETE FROM :schema.iceberg_changes WHERE {IS_TABLE}"), &self.key())
            .map(drop)
    }

    pub(crate) fn has_changes(&self) -> Result<bool> {
        let sql = format!("SELECT 1 FROM :schema.iceberg_changes WHERE {IS_TABLE} LIMIT 1");
        Ok(!self.ledger.rows(&sql, &self.key())?.is_empty())
    }

    /// How many rows wait to be published.
    pub(crate) fn waiting_rows(&self) -> Result<u64> {
        let sql = format!(
            "SELECT coalesce(sum(row_count), 0) FROM :schema.iceberg_changes WHERE {IS_TABLE}"
        );
        self.ledger.rows(&sql, &self.key())?.concat().concat().parse().map_err(Error::internal)
    }

    /// Gives `each` the changes of a batch in their order, or with none all that wait.
    pub(crate) fn read(
        &self,
        batch: Option<&Batch>,
        each: &mut dyn FnMut(Change) -> Result<()>,
    ) -> Result<()> {
        let is_wanted = batch.map_or("true".into(), |batch| format!("batch = {}", batch.number));
        let (mut number, mut id) = (0_i64, String::new());
        loop {
            let sql = format!(
                "SELECT change_number, id, change FROM :schema.iceberg_changes WHERE {IS_TABLE} AND {is_wanted} \
                 AND change_number >= {number} AND (change_number > {number} OR id > $3) ORDER BY change_number, id LIMIT {PAGE}"
            );
            let page = self.ledger.rows(&sql, &[self.ledger.catalog, &self.uuid, &id])?;
            page.iter().try_for_each(|row| each(parse(&row[2])?))?;
            let Some(last) = page.get(PAGE - 1) else { return Ok(()) };
            (number, id) = (last[0].parse().map_err(Error::internal)?, last[1].clone());
        }
    }
}

fn parse(json: &str) -> Result<Change> {
    serde_json::from_str(json).map_err(|cause| {
        Error::of(ErrorKind::Database, format!("a row of iceberg_changes cannot be read: {cause}"))
    })
}
