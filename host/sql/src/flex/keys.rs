//! `COMPUTE_FLEXTABLE_KEYS` and `BUILD_FLEXTABLE_VIEW`.

use std::borrow::Cow;
use std::io;

use penstock_duckdb::{Heading, RowSink, Table};
use penstock_infer::Profile;
use penstock_sdk::DataType;
use penstock_syntax::{FLEX_FUNCTIONS, Name, quote_name, quote_qualified, quote_text};

use super::{Beside, MAP_LOOKUP, RAW, is_flex};
use crate::error::Result;
use crate::{Error, Session, twins};

/// Gives what the function returns.
pub(crate) fn run(session: &Session, sql: &str, function: &str, names: &[Name]) -> Result<String> {
    let (computes, builds) = (function != FLEX_FUNCTIONS[1], function != FLEX_FUNCTIONS[0]);
    if let Some(extra) = names.get(if computes { 1 } else { 3 }) {
        return Err(Error::at(extra.span.start, format!("{function} takes no more arguments")));
    }
    let table = session.table(&names[0])?;
    if !is_flex(&table) {
        return Err(Error::at(names[0].span.start, format!("{} is not a flex table", names[0])));
    }
    let mut beside = Beside::find(&session.connection, &table)?;
    let keys = match names.get(2) {
        Some(name) => session.table(name)?,
        None => beside.keys()?,
    };
    let short = |parts: &[String]| parts[parts.len().saturating_sub(2)..].join(".");
    let mut said = Vec::new();
    if computes {
        compute(session, &table, &keys)?;
        said.push(format!("Please see {} for updated keys", short(&keys.parts)));
    }
    if builds {
        let query = view_query(session, &table, &keys)?;
        let view = match names.get(1).map(|name| session.connection.folded(sql, name).parts) {
            Some(name) if !beside.is_view(&name) => {
                replace_view(session, &table, &name, &query).map(|()| name)?
            }
            _ => beside.set_view(&query)?,
        };
        said.push(format!("The view {} is ready for querying", short(&view)));
    }
    Ok(said.join("\n"))
}

struct Records(Profile, Option<String>);

impl RowSink for Records {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        let added = self.0.add(values[0].as_deref().unwrap_or_default().as_bytes());
        added.map_err(|cause| io::Error::other(self.1.insert(cause).clone()))
    }
}

fn compute(session: &Session, table: &Table, keys: &Table) -> Result<()> {
    let (connection, mut records) = (&session.connection, Records(Profile::new(true), None));
    loop {
        let read =
            connection.stream(&format!("SELECT {RAW} FROM {}", table.sql_name), &mut records);
        read.map_err(|error| Error::new(records.1.take().unwrap_or(error.message)))?;
        if !records.0.start_again_if_stale() {
            break;
        }
    }
    connection.execute(&format!("DELETE FROM {}", keys.sql_name), &[])?;
    let insert = format!(
        "INSERT INTO {} (key_name, frequency, data_type_guess) VALUES ($1, $2, $3)",
        keys.sql_name
    );
    for key in &records.0.keys {
        let guess = match key.cast_type() {
            DataType::Text => format!("VARCHAR({})", (2 * key.longest()).max(20)),
            other => other.to_string(),
        };
        connection.execute(&insert, &[&key.name, &key.frequency.to_string(), &guess])?;
    }
    Ok(())
}

/// The user may have changed the keys and their types. A real column stands for the key of its name.
fn view_query(session: &Session, table: &Table, keys: &Table) -> Result<String> {
    let connection = &session.connection;
    let sql = format!(
        "SELECT key_name, data_type_guess FROM {} WHERE key_name <> '' ORDER BY {}",
        keys.sql_name,
        connection.spell("rowid", "ctid")
    );
    let real = table.columns.iter().filter(|column| !column.name.starts_with("__"));
    let mut columns: Vec<String> = real.clone().map(|column| quote_name(&column.name)).collect();
    let mut names: Vec<String> = real.map(|column| column.name.clone()).collect();
    let rows = connection.rows(&sql, &[])?;
    let is_key = |name: &str| rows.iter().any(|row| row[0].as_deref() == Some(name));
    let first_key = names.len();
    for row in &rows {
        let (key, guess) =
            (row[0].as_deref().unwrap_or_default(), row[1].as_deref().unwrap_or("VARCHAR"));
        let typed = session
            .free_column(key, guess)
            .map_err(|error| Error::new(format!("key \"{key}\": {error}")))?;
        let text =
            format!("{}({RAW}, {})", connection.spell("MapLookup", MAP_LOOKUP), quote_text(key));
        let value = match &*typed.type_name {
            name if name == "VARCHAR" || name.starts_with("character varying") => text,
            other => format!("CAST(nullif({text}, '') AS {other})"),
        };
        if table.column(key).is_none_or(|own| own.name != key && is_key(&own.name)) {
            columns.push(value);
            names.push(key.to_owned());
        }
    }
    if connection.is_postgres() {
        twins::fold_others(names[first_key..].iter_mut());
    }
    twins::tell_apart(names.iter_mut());
    let columns: Vec<String> = columns
        .iter()
        .zip(&names)
        .map(|(value, name)| format!("{value} AS {}", quote_name(name)))
        .collect();
    if columns.is_empty() {
        return Err(Error::new(
            "the table of keys is empty; load some records, and run COMPUTE_FLEXTABLE_KEYS",
        ));
    }
    // A database is named after its file, so a view that named it would break when that is renamed.
    Ok(format!("SELECT {} FROM {}", columns.join(", "), quote_qualified(&table.parts[1..])))
}

/// Makes or replaces a view that the user has named. It is the user's to drop.
fn replace_view(session: &Session, table: &Table, view: &[String], query: &str) -> Result<()> {
    let connection = &session.connection;
    let kind = if table.parts[0] == "temp" { "TEMP VIEW" } else { "VIEW" };
    let view = quote_qualified(view);
    // PostgreSQL replaces a view only with one that has the same columns.
    if connection.is_postgres() {
        connection.execute(&format!("DROP VIEW IF EXISTS {view}"), &[])?;
    }
    let sql = format!("CREATE OR REPLACE {kind} {view} AS {query}");
    Ok(connection.execute(&sql, &[]).map(drop)?)
}
