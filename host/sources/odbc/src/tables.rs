//! The tables of a remote database, with their keys.

use glob::{MatchOptions, Pattern};
use penstock_core::Cancel;
use penstock_odbc_rewrite::Dialect;

use crate::remote::Remote;
use crate::{Result, worker};

/// Each gives a schema, a table, a column, whether that may be NULL, and its place in the primary key.
const STANDARD: &str = "SELECT c.table_schema, c.table_name, c.column_name, c.is_nullable, k.ordinal_position \
    FROM information_schema.columns c \
    JOIN information_schema.tables t ON t.table_schema = c.table_schema AND t.table_name = c.table_name AND t.table_type = 'BASE TABLE' \
    LEFT JOIN information_schema.table_constraints p ON p.table_schema = c.table_schema AND p.table_name = c.table_name \
    AND p.constraint_type = 'PRIMARY KEY' \
    LEFT JOIN information_schema.key_column_usage k ON k.table_schema = c.table_schema AND k.table_name = c.table_name \
    AND k.constraint_name = p.constraint_name AND k.column_name = c.column_name ORDER BY 1, 2, 5";
/// The standard's views hide keys from a role that may only read, and list each partition beside its table.
const POSTGRES: &str = "SELECT nspname, relname, attname, CASE WHEN attnotnull THEN 'NO' END, array_position(conkey, attnum) \
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace JOIN pg_attribute ON attrelid = pg_class.oid \
    LEFT JOIN pg_constraint ON conrelid = pg_class.oid AND contype = 'p' \
    WHERE relkind IN ('r', 'p') AND NOT relispartition AND attnum > 0 AND NOT attisdropped ORDER BY 1, 2, 5";
const SQLITE: &str = "SELECT 'main', t.name, c.name, CASE WHEN c.\"notnull\" THEN 'NO' END, nullif(c.pk, 0) \
    FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY 1, 2, 5";

/// A pattern that names no schema passes over these.
const OWN_SCHEMAS: [&str; 5] =
    ["pg_catalog", "information_schema", "mysql", "performance_schema", "sys"];

/// A table of a remote database.
pub struct RemoteTable {
    pub schema: String,
    pub name: String,
    /// The query for all its rows.
    pub query: String,
    /// The columns of its primary key.
    pub keys: Vec<String>,
    pub not_null: Vec<String>,
}

/// The tables that any of some patterns matches, in any case. Each is like `shop.*` or `orders`.
pub fn tables(connect: &str, patterns: &[String], cancel: &Cancel) -> Result<Vec<RemoteTable>> {
    let (connect, given) = (connect.to_owned(), patterns.to_vec());
    worker::run(cancel, move |cancel_handle| {
        let remote = Remote::open(&connect, cancel_handle)?;
        let sql = match remote.dialect {
            Dialect::PostgreSql => POSTGRES,
            Dialect::Sqlite => SQLITE,
            Dialect::MariaDb | Dialect::SqlServer | Dialect::Other => STANDARD,
        };
        let (_, columns) = remote.first_rows(sql, usize::MAX)?;
        let all = columns
            .chunk_by(|one, other| one[..2] == other[..2])
            .map(|columns| table(&remote.quote, columns));
        let (mut all, mut chosen): (Vec<_>, _) = (all.collect(), Vec::new());
        for text in &given {
            let pattern = Pattern::new(text)
                .map_err(|error| format!("{text} is no pattern: {}", error.msg))?;
            let matches = |name: &str| pattern.matches_with(name, MatchOptions::default());
            let is_meant = |table: &RemoteTable| match text.contains('.') {
                true => matches(&format!("{}.{}", table.schema, table.name)),
                false => matches(&table.name) && !OWN_SCHEMAS.contains(&&*table.schema),
            };
            chosen.extend(all.extract_if(.., |table| is_meant(table)));
            if !chosen.iter().any(is_meant) {
                return Err(format!("no table matches {text}"));
            }
        }
        Ok(chosen)
    })
}

fn table(quote: &str, columns: &[Vec<Option<String>>]) -> RemoteTable {
    let [schema, name] = [0, 1].map(|index| columns[0][index].clone().unwrap_or_default());
    let quoted = |name: &str| {
        if quote.is_empty() {
            name.to_owned()
        } else {
            format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
        }
    };
    let named = |is_meant: fn(&[Option<String>]) -> bool| {
        columns.iter().filter(|row| is_meant(row)).filter_map(|row| row[2].clone()).collect()
    };
    RemoteTable {
        query: format!("SELECT * FROM {}.{}", quoted(&schema), quoted(&name)),
        keys: named(|row| row[4].is_some()),
        not_null: named(|row| row[3].as_deref() == Some("NO")),
        schema,
        name,
    }
}
