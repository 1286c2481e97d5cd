//! A table of rejects.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray};
use penstock_core::rejects::{self, COLUMNS, HEADER, PAGE_BYTES, PAGE_ROWS};
use penstock_core::{Error, Reject, RejectTable, Result, quote_name, quote_qualified};

use crate::client::Client;
use crate::copy::copy;
use crate::table::describe;
use crate::wire::Wire;

/// Rejects are fetched so many at a time, since one can be large.
const FETCHED: usize = 50;

pub(crate) struct Rejects {
    client: Arc<Client>,
    is_taking: bool,
    sql_name: String,
    has_header: bool,
    statement: u64,
}

impl Rejects {
    pub(crate) fn open(client: Arc<Client>, name: &[String], statement: u64) -> Result<Self> {
        let table = describe(&client, name).or_else(|_| {
            let column = |(name, of): &(&str, &str)| format!("{name} {}", of.replace("BLOB", "BYTEA"));
            let columns: Vec<_> = COLUMNS.iter().chain(&[(HEADER, "VARCHAR")]).map(column).collect();
            let mut name = name.to_vec();
            if let [.., schema, _] = &mut name[..] {
                let sql = "SELECT nspname FROM pg_namespace WHERE lower(nspname) = lower($1) ORDER BY nspname = $1 DESC";
                let found = Some(client.value(sql, &[schema])?).filter(|it| !it.is_empty());
                *schema = found.ok_or_else(|| Error::invalid(format!("schema {schema} does not exist")))?;
            }
            // Of two that create a table at once, one fails despite IF NOT EXISTS.
            client.execute(
                &format!(
                    "SELECT pg_advisory_xact_lock(hashtextextended($1, 0)); CREATE TABLE IF NOT EXISTS {} ({})",
                    quote_qualified(&name),
                    columns.join(", ")
                ),
                &[&name.join(".")],
            )?;
            let is_it = format!("oid = {}::regclass", penstock_core::quote_text(&quote_qualified(&name)));
            client.execute_script(&crate::replication::identify_rows(&is_it))?;
            describe(&client, &name)
        })?;
        rejects::check(&table, name)?;
        Ok(Self {
            client,
            is_taking: false,
            has_header: table.column(HEADER).is_some(),
            sql_name: table.sql_name,
            statement,
        })
    }

    /// Has [`Self::take`] give the rows that are there now, and none that are added.
    fn start_taking(&self, settings: i64) -> Result<()> {
        let header = if self.has_header { HEADER } else { "NULL" };
        self.client.execute_script(&format!(
            "DECLARE penstock_rejects NO SCROLL CURSOR FOR SELECT ctid, row_number, last_koffset, kpartition, \
             ktopic, file_name, rejected_by, {header}, rejected_data, encode(rejected_bytes, 'hex') \
             FROM ONLY {} WHERE {} FOR UPDATE",
            self.sql_name,
            rejects::is_replayed(settings)
        ))
    }
}

impl RejectTable for Rejects {
    fn take(&mut self, settings: i64) -> Result<Vec<Reject>> {
        if !std::mem::replace(&mut self.is_taking, true) {
            self.start_taking(settings)?;
        }
        let client = &self.client;
        let (mut taken, mut places, mut bytes) = (Vec::new(), Vec::new(), 0);
        while taken.len() < PAGE_ROWS && bytes < PAGE_BYTES {
            let rows = client.rows(&format!("FETCH {FETCHED} FROM penstock_rejects"), &[])?;
            if rows.is_empty() {
                break;
            }
            for row in rows {
                places.push(format!("\"{}\"", row[0].as_deref().unwrap_or_default()));
                let reject = rejects::stored(row);
                bytes += reject.data.len() as u64;
                taken.push(reject);
            }
        }
        let delete = format!("DELETE FROM ONLY {} WHERE ctid = ANY ($1::tid[])", self.sql_name);
        match taken.is_empty() {
            true => client.execute("CLOSE penstock_rejects", &[])?,
            false => client.execute(&delete, &[&format!("{{{}}}", places.join(","))])?,
        };
        Ok(taken)
    }

    fn write(&mut self, rejects: &[Reject], settings: i64) -> Result<()> {
        let client = self.client.clone();
        if !self.has_header && rejects.iter().any(|reject| reject.header.is_some()) {
            let sql = format!("ALTER TABLE {} ADD COLUMN {HEADER} VARCHAR", self.sql_name);
            client.execute_script(&sql)?;
            self.has_header = true;
        }
        let sql = "SELECT pg_backend_pid(), txid_current(), (extract(epoch FROM now()) * 1e6)::int8, \
             (current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII'))::int";
        let facts = client.rows(sql, &[])?.concat();
        let [backend, transaction, now, holds_unicode] = std::array::from_fn(|index| {
            facts[index].as_ref().and_then(|it| it.parse::<i64>().ok()).unwrap_or_default()
        });
        let count = rejects.len();
        let text = |text: &str| Arc::new(StringArray::new_repeated(text, count)) as ArrayRef;
        let number = |number: i64| Arc::new(Int64Array::from_value(number, count)) as ArrayRef;
        let time = TimestampMicrosecondArray::from_value(now, count).with_timezone("UTC");
        let same = [
            ("node_name", text("penstock")),
            ("session_id", text(&format!("{}:{backend}", std::process::id()))),
            ("transaction_id", number(transaction)),
            ("statement_id", number(self.statement as i64)),
            ("batch_number", number(settings)),
            ("rejected_at", Arc::new(time)),
        ];
        let own = rejects::columns(rejects, self.has_header).into_iter();
        let batch = RecordBatch::try_from_iter(
            own.map(|(name, array)| (name, storable(array, holds_unicode == 1))).chain(same),
        )?;

        let (mut names, mut columns) = (Vec::new(), Vec::new());
        for (index, field) in batch.schema().fields().iter().enumerate() {
            let wire = Wire::natural(field.data_type());
            columns.push((index, wire.ok_or_else(|| Error::internal("a reject has no type"))?));
            names.push(quote_name(field.name()));
        }
        let into = format!("{} ({})", self.sql_name, names.join(", "));
        copy(&client, &into, &columns, &[batch])?;
        Ok(())
    }
}

/// The array with only such text as the database can hold. A record's exact bytes are in a column of their own.
fn storable(array: ArrayRef, holds_unicode: bool) -> ArrayRef {
    let is_unfit = |texts: &&StringArray| !holds_unicode || texts.value_data().contains(&0);
    let Some(texts) = array.as_string_opt::<i32>().filter(is_unfit) else { return array };
    let mend = |text: &str| {
        if holds_unicode { text.replace('\0', "\u{FFFD}") } else { rejects::in_ascii(text) }
    };
    Arc::new(texts.iter().map(|text| text.map(mend)).collect::<StringArray>())
}
