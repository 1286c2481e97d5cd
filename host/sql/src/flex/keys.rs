//! `COMPUTE_FLEXTABLE_KEYS` and `BUILD_FLEXTABLE_VIEW`.

use std::io;

use penstock_core::{
    Error, Heading, Name, RAW, Result, RowSink, Table, quote_name, quote_qualified, quote_text,
};
use penstock_infer::Profile;
use penstock_load::twins;
use penstock_sdk::DataType;
use penstock_session::Session;
use penstock_syntax::FLEX_FUNCTIONS;

use super::beside::Beside;

/// Gives what the function returns.
pub(crate) fn run(session: &Session, sql: &str, function: &str, names: &[Name]) -> Result<String> {
    let (computes, builds) = (function != FLEX_FUNCTIONS[1], function != FLEX_FUNCTIONS[0]);
    if let Some(extra) = names.get(if computes { 1 } else { 3 }) {
        return Err(Error::invalid_at(
            extra.span.start,
            format!("{function} takes no more arguments"),
        ));
    }
    let table = session.table(&names[0])?;
    if !table.is_flex() {
        return Err(Error::invalid_at(
            names[0].span.start,
            format!("{} is not a flex table", names[0]),
        ));
    }
    let mut beside = Beside::find(session.database(), &table)?;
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
        let view = match names.get(1).map(|name| session.folded(sql, name).parts) {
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

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let added = self.0.add(values[0].unwrap_or_default().as_bytes());
        added.map_err(|cause| io::Error::other(self.1.insert(cause).clone()))
    }
}

fn compute(session: &Session, table: &Table, keys: &Table) -> Result<()> {
    let (database, mut records) = (session.database(), Records(Profile::new(true), None));
    loop {
        let read =
            database.query(&format!("SELECT {RAW} FROM {}", table.sql_name), &[], &mut records);
        read.map_err(|error| Error::invalid(records.1.take().unwrap_or(error.message)))?;
        if !records.0.start_again_if_stale() {
            break;
        }
    }
    database.execute(&format!("DELETE FROM {}", keys.sql_name), &[])?;
    let insert = format!(
        "INSERT INTO {} (key_name, frequency, data_type_guess) VALUES ($1, $2, $3)",
        keys.sql_name
    );
    for key in &records.0.keys {
        let guess = match key.cast_type() {
            DataType::Text => format!("VARCHAR({})", (2 * key.longest()).max(20)),
            other => other.to_string(),
        };
        database.execute(&insert, &[&key.name, &key.frequency.to_string(), &guess])?;
    }
    Ok(())
}

/// The user may have changed the keys and their types. A real column stands for the key of its name.
fn view_query(session: &Session, table: &Table, keys: &Table) -> Result<String> {
    let database = session.database();
    let sql = format!(
        "SELECT key_name, data_type_guess FROM {} WHERE key_name <> '' ORDER BY {}",
        keys.sql_name,
        database.dialect().flex().row_order
    );
    let real = table.columns.iter().filter(|column| !column.name.starts_with("__"));
    let mut columns: Vec<String> = real.clone().map(|column| quote_name(&column.name)).collect();
    let mut names: Vec<String> = real.map(|column| column.name.clone()).collect();
    let rows = database.rows(&sql, &[])?;
    let is_key = |name: &str| rows.iter().any(|row| row[0].as_deref() == Some(name));
    let first_key = names.len();
    for row in &rows {
        let (key, guess) =
            (row[0].as_deref().unwrap_or_default(), row[1].as_deref().unwrap_or("VARCHAR"));
        let typed = session
            .column_of_type(key, guess)
            .map_err(|error| Error::invalid(format!("key \"{key}\": {error}")))?;
        let text = format!("{}({RAW}, {})", database.dialect().flex().lookup, quote_text(key));
        let value = match &*typed.type_name {
            name if name == "VARCHAR" || name.starts_with("character varying") => text,
            other => format!("CAST(nullif({text}, '') AS {other})"),
        };
        if table.column(key).is_none_or(|own| own.name != key && is_key(&own.name)) {
            columns.push(value);
            names.push(key.to_owned());
        }
    }
    twins::fold_others(names[first_key..].iter_mut(), database.dialect());
    twins::tell_apart(names.iter_mut());
    let columns: Vec<String> = columns
        .iter()
        .zip(&names)
        .map(|(value, name)| format!("{value} AS {}", quote_name(name)))
        .collect();
    if columns.is_empty() {
        return Err(Error::invalid(
            "the table of keys is empty; load some records, and run COMPUTE_FLEXTABLE_KEYS",
        ));
    }
    // A database is named after its file, so a view that named it would break when that is renamed.
    Ok(format!("SELECT {} FROM {}", columns.join(", "), quote_qualified(&table.parts[1..])))
}

/// Makes or replaces a view that the user has named. It is the user's to drop.
fn replace_view(session: &Session, table: &Table, view: &[String], query: &str) -> Result<()> {
    let database = session.database();
    let kind = if table.is_temporary { "TEMP VIEW" } else { "VIEW" };
    let view = quote_qualified(view);
    // Not every database replaces a view with one that has other columns.
    database.execute(&format!("DROP VIEW IF EXISTS {view}"), &[])?;
    let sql = format!("CREATE {kind} {view} AS {query}");
    database.execute(&sql, &[]).map(drop)
}
