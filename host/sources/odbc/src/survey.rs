//! The columns of a table that holds a query's rows.
//!
//! The sizes that drivers report for text are guesses, so text gets no width.

use penstock_core::Cancel;
use penstock_odbc_rewrite::{Dialect, trim};
use penstock_sdk::DataType;

use crate::column::RemoteColumn;
use crate::remote::Remote;
use crate::{Result, worker};

/// The names and types of a table that would hold a query's rows. With `needs_types`, the rows are
/// read to find any type that the driver does not tell.
pub(crate) fn survey(
    connect: &str,
    query: &str,
    needs_types: bool,
    cancel: &Cancel,
) -> Result<Vec<(String, DataType)>> {
    let connect = connect.to_owned();
    let query = query.to_owned();
    worker::run(cancel, move |cancel_handle| {
        let remote = Remote::open(&connect, cancel_handle)?;
        let mut columns = remote.describe(trim(&query, remote.dialect))?;
        let names: Vec<&str> = columns.iter().map(|column| &*column.described.name).collect();
        let (source, names) = remote.dialect.source(&query, &names, &remote.quote);
        for (column, name) in columns.iter_mut().zip(&names).filter(|_| needs_types) {
            let ask = |list: &str| remote.row(&source.select(list));
            column.data_type = match (remote.dialect, column.data_type) {
                (_, DataType::WideInteger { .. }) => DataType::Numeric { precision: 20, scale: 0 },
                (Dialect::PostgreSql, _) if column.is_unsized => {
                    let number = format!("{name}::numeric");
                    let list =
                        format!("max(length(trunc(abs({number}))::text)), max(scale({number}))");
                    wide_enough(&ask(&list)?)
                }
                (Dialect::PostgreSql, DataType::Text) if column.described.type_name != "text" => {
                    let none = source.select(name) + " LIMIT 0";
                    named(&remote.row(&format!("SELECT pg_typeof(({none}))::text"))?)
                }
                (Dialect::Sqlite, _) => {
                    stored(column, &ask(&format!("group_concat(DISTINCT typeof({name}))"))?)
                }
                (_, known) => known,
            };
        }
        Ok(columns.into_iter().map(|column| (column.described.name, column.data_type)).collect())
    })
}

/// From the most digits before and after the point. The places to spare are for later loads.
fn wide_enough(digits: &[Option<String>]) -> DataType {
    let count = |index: usize| digits[index].as_deref().map_or(Ok(0), str::parse::<u8>);
    match (count(0), count(1)) {
        (Ok(whole @ ..=38), Ok(scale)) if scale <= 38 - whole => {
            DataType::Numeric { precision: 38, scale: scale.max(10).min(38 - whole) }
        }
        _ => DataType::Text,
    }
}

fn named(postgres_type: &[Option<String>]) -> DataType {
    match postgres_type[0].as_deref() {
        Some("json" | "jsonb") => DataType::Json,
        Some("interval") => DataType::Interval,
        Some("time with time zone") => DataType::TimeTz,
        _ => DataType::Text,
    }
}

/// SQLite does not hold a column to its declared type.
fn stored(column: &RemoteColumn, types: &[Option<String>]) -> DataType {
    let has = |name: &str| types[0].as_deref().is_some_and(|types| types.contains(name));
    let is_decimal =
        ["decimal", "numeric"].iter().any(|it| column.described.type_name.starts_with(it));
    match column.data_type {
        _ if has("blob") => DataType::Binary,
        DataType::Date | DataType::Time | DataType::Timestamp
            if !has("integer") && !has("real") =>
        {
            column.data_type
        }
        _ if has("text") => DataType::Text,
        DataType::Boolean if !has("real") => DataType::Boolean,
        _ if has("real") || is_decimal => DataType::Float,
        _ if has("integer") => DataType::INTEGER,
        declared => declared,
    }
}
