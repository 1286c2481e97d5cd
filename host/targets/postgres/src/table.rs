//! What a load needs to know of a table.
//!
//! A width that was declared through Penstock counts bytes, and is marked in the column's comment as it
//! is in DuckDB. The mark is believed only while the column's own type agrees with it.

use penstock_core::{Error, ErrorKind, Length, Result, Table, TableColumn, quote_qualified};
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, DataType, Nesting, Wanted};
use tokio_postgres::types::Type;

use crate::client::Client;
use crate::wire::{Wire, split_modifiers};

/// The server cuts a longer name short.
pub(crate) const MAX_NAME_BYTES: usize = 63;

/// The greatest `n` of a `varchar(n)`.
pub(crate) const MAX_VARCHAR: u64 = 10_485_760;

/// `$1` is the name as SQL, and `$2` and `$3` are its schema and its own part. A domain counts as its
/// base type.
const DESCRIBE: &str = "SELECT current_database(), nspname, relname, relkind, attname, \
    CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod) ELSE format_type(atttypid, atttypmod) END, \
    attnotnull OR typnotnull, attgenerated <> '', attidentity, pg_get_expr(adbin, adrelid), col_description(c.oid, attnum) \
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
    LEFT JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped \
    LEFT JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_attrdef ON adrelid = c.oid AND adnum = attnum \
    WHERE c.oid = coalesce(to_regclass($1)::oid, (\
    SELECT o.oid FROM pg_class o JOIN pg_namespace s ON s.oid = o.relnamespace WHERE lower(o.relname) = lower($3::name) \
    AND CASE $2 WHEN '' THEN s.nspname = ANY (current_schemas(true)) ELSE lower(s.nspname) = lower($2::name) END \
    ORDER BY array_position(current_schemas(true), s.nspname), o.relname DESC LIMIT 1)) ORDER BY attnum";

/// Finds a table by its exact name, or else in any case. If there is none, an open transaction
/// goes on.
pub(crate) fn describe(client: &Client, name: &[String]) -> Result<Table> {
    let own = &name[name.len().saturating_sub(2)..];
    let schema = if own.len() == 2 { &own[0] } else { "" };
    let last = own.last().map_or("", String::as_str);
    let mut rows = client.rows(DESCRIBE, &[&quote_qualified(own), schema, last])?;
    let wrong = |cause: &str| {
        Err(Error::of(ErrorKind::UnknownTable, format!("table {} {cause}", own.join("."))))
    };
    let Some(first) = rows.first() else { return wrong("does not exist") };
    let parts: Vec<String> = first[..3].iter().flatten().cloned().collect();
    if name.len() > 3 || (name.len() == 3 && !name[0].eq_ignore_ascii_case(&parts[0])) {
        return wrong("is in another database, which PostgreSQL cannot reach");
    } else if !matches!(first[3].as_deref(), Some("r" | "p")) {
        return wrong("is a view or a foreign table, or no table at all");
    }
    let columns = rows.iter_mut().filter(|row| row[4].is_some()).map(|row| {
        let [name, type_name, not_null, is_generated, identity, default, comment] =
            std::array::from_fn(|index| row[4 + index].take().unwrap_or_default());
        let (comment, length) = TableColumn::split_comment(&comment);
        let default = match &*identity {
            "" => Some(default).filter(|default| !default.is_empty()),
            _ => Some("its sequence".into()),
        };
        TableColumn {
            is_generated: is_generated == "t",
            is_identity: identity == "a",
            not_null: not_null == "t",
            default,
            comment: comment.to_owned(),
            ..column(name, type_name, length)
        }
    });
    Ok(Table {
        sql_name: quote_qualified(&parts[1..]),
        columns: columns.collect(),
        is_temporary: parts[1].starts_with("pg_temp_"),
        is_external: false,
        parts,
    })
}

/// The names of the columns in a table's constraints of some `kinds`, which is a list in SQL.
pub(crate) fn constrained(client: &Client, table: &Table, kinds: &str) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT attname FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey) \
         WHERE conrelid = $1::regclass AND contype IN ({kinds})"
    );
    let rows = client.rows(&sql, &[&table.sql_name])?;
    Ok(rows.into_iter().flatten().flatten().collect())
}

/// A column that belongs to no table, from any name of its type.
pub(crate) fn column_of_type(
    client: &Client,
    name: &str,
    type_name: &str,
    length: Option<Length>,
) -> Result<TableColumn> {
    // This takes the name of a type and nothing else, so that it can then be part of a statement.
    client.execute("SELECT $1::regtype", &[type_name])?;
    let described =
        client.wait(client.raw.prepare(&format!("SELECT CAST(NULL AS {type_name}\n)")))?;
    let [only] = described.columns() else {
        return Err(Error::of(ErrorKind::Syntax, "this is no type"));
    };
    let sql = format!("SELECT format_type({}, {})", only.type_().oid(), only.type_modifier());
    Ok(column(name.to_owned(), client.value(&sql, &[])?, length))
}

/// Keeps a table's definition from changing until the transaction ends, and says whether it is still
/// this. Binary values carry no types, so the server would take an integer's bytes for a float's.
pub(crate) fn hold(client: &Client, table: &Table) -> Result<bool> {
    let name = &table.sql_name;
    let lock = format!("LOCK TABLE ONLY {name} IN ROW EXCLUSIVE MODE; SHOW transaction_isolation");
    // At a higher level the catalogs are read as they were, but statements see the table as it is.
    if client.value(&lock, &[])? != "read committed" {
        let now = client.wait(client.raw.prepare(&format!("SELECT * FROM ONLY {name}")))?;
        let is_same = |column: &TableColumn| {
            let now = now.columns().iter().find(|now| now.name() == column.name);
            now.is_some_and(|now| match Wire::named(&column.type_name) {
                Some(Wire::Plain(of, _)) => of == *now.type_(),
                _ => true,
            })
        };
        if !table.columns.iter().all(is_same) {
            return Ok(false);
        }
    }
    Ok(describe(client, &table.parts)? == *table)
}

fn column(name: String, type_name: String, length: Option<Length>) -> TableColumn {
    let wire = Wire::named(&type_name);
    let agrees = |length: &Length| match &wire {
        Some(Wire::Plain(Type::BYTEA, _)) => true,
        Some(Wire::Plain(Type::VARCHAR, modifiers)) => match modifiers[..] {
            [characters] => length.bytes == characters as u64,
            _ => length.bytes > MAX_VARCHAR,
        },
        _ => false,
    };
    let (data_type, nesting) = match &wire {
        Some(Wire::Array(item)) => {
            let column = Column::new("item", item.data_type());
            (None, Nesting::List(Box::new(Wanted { options: item.narrowing(), ..column.into() })))
        }
        Some(plain) => (Some(plain.data_type()), Nesting::Flat),
        None if type_name.starts_with("time") && type_name.ends_with(" with time zone") => {
            (Some(DataType::TimeTz), Nesting::Flat)
        }
        None => (Some(DataType::Text), Nesting::Flat),
    };
    let length = length.filter(agrees);
    let narrowing = match &wire {
        Some(plain @ Wire::Plain(..)) if length.is_none() => plain.narrowing(),
        None if data_type == Some(DataType::TimeTz) => split_modifiers(&type_name)
            .1
            .iter()
            .map(|digits| Property::new("precision", digits))
            .collect(),
        _ => Vec::new(),
    };
    TableColumn { length, narrowing, data_type, nesting, ..TableColumn::new(&name, &type_name) }
}
