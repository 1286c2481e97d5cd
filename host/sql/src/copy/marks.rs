//! How far each incremental load of a table has come.
//!
//! The marks are at the end of the table's comment, as `[penstock:marks {"key": "value"}]`. There they
//! commit with the rows, follow a rename and go with a drop, and two loads at once conflict.

use std::collections::BTreeMap;

use crate::connection::Connection;
use penstock_duckdb::Table;
use penstock_odbc::{Options, without_secrets};
use penstock_syntax::quote_text;
use sha2::{Digest, Sha256};

use crate::Error;
use crate::error::Result;

const OPENING: &str = "[penstock:marks ";

pub(super) struct Marks<'a> {
    connection: &'a Connection,
    table: &'a Table,
    /// The user's own part of the comment.
    comment: String,
    all: BTreeMap<String, String>,
    /// A digest of the database, the query and the column.
    key: String,
}

impl<'a> Marks<'a> {
    /// There are none unless the load is incremental.
    pub(super) fn read(
        connection: &'a Connection,
        table: &'a Table,
        options: &Options,
    ) -> Result<Option<Self>> {
        let Some(column) = &options.incremental else { return Ok(None) };
        // On a server a second load waits for the first, and then reads its mark.
        let of_server = format!(
            "LOCK TABLE ONLY {} IN SHARE UPDATE EXCLUSIVE MODE; \
             SELECT obj_description((quote_ident($2) || '.' || quote_ident($3))::regclass, 'pg_class')",
            table.sql_name
        );
        let comment = connection.value(
            connection.spell(
                "SELECT comment FROM duckdb_tables() WHERE database_name = $1 AND schema_name = $2 AND table_name = $3",
                &of_server,
            ),
            &table.parts.iter().map(String::as_str).collect::<Vec<_>>(),
        )?;
        let marked = || {
            let (own, marks) = comment.split_once(OPENING)?;
            Some((own.trim_end().to_owned(), serde_json::from_str(marks.strip_suffix(']')?).ok()?))
        };
        let (comment, all) = marked().unwrap_or((comment.clone(), BTreeMap::new()));
        let source =
            [&without_secrets(&options.connect), options.query.trim(), &column.to_lowercase()];
        let key = hex::encode(&Sha256::digest(source.join("\0"))[..8]);
        Ok(Some(Self { connection, table, comment, all, key }))
    }

    /// Where to start. `given` counts only while there is no mark, so a script can go on giving it.
    pub(super) fn start(&self, given: Option<String>) -> Result<Option<String>> {
        let mark = self.all.get(&self.key).cloned().or(given);
        let has_rows = format!("SELECT EXISTS (SELECT 1 FROM {})", self.table.sql_name);
        if mark.is_none() && self.connection.value(&has_rows, &[])? == "t" {
            return Err(Error::new(
                "the table has rows, but no mark for this connection, query and column; say with incremental_after (or --incremental-after) where to start",
            ));
        }
        Ok(mark)
    }

    pub(super) fn write(mut self, mark: String) -> Result<()> {
        self.all.insert(self.key, mark);
        let marks = serde_json::to_string(&self.all).map_err(Error::new)?;
        let comment = quote_text(format!("{} {OPENING}{marks}]", self.comment).trim_start());
        self.connection
            .execute(&format!("COMMENT ON TABLE {} IS {comment}", self.table.sql_name), &[])?;
        Ok(())
    }
}
