//! Runs a user's statement, and gives its result as it comes.

use std::pin::pin;

use futures_util::StreamExt;
use penstock_core::{Error, Heading, HeadingKind, Outcome, Result, ResultSink, TextRows, Warnings};
use penstock_syntax::{gives_rows, tag};
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::Type;
use tokio_postgres::{Column, SimpleQueryMessage as Message};

use crate::client::{Client, bind, checked};
use crate::error::ServerError;

/// A stream that is never idle looks for a cancel after so many rows.
const ROWS_BETWEEN_YIELDS: u32 = 4096;

/// Runs a user's statement. The server's notices go to `warnings`.
pub(crate) fn run(
    client: &Client,
    sql: &str,
    sink: &mut dyn ResultSink,
    warnings: &Warnings,
) -> Result<Outcome, ServerError> {
    // Rows in text come with the names of their columns, but not the types.
    let described =
        gives_rows(checked(sql)?).then(|| client.wait(client.raw.prepare(sql))).transpose()?;
    let typed = described.map(|statement| statement.columns().iter().map(heading).collect());
    let streamed = client.wait(stream(client, sql, typed, sink));
    // What `IF EXISTS` and `IF NOT EXISTS` have skipped is no news. The first has no code of its own.
    let is_news =
        |code: &SqlState| ![SqlState::DUPLICATE_TABLE, SqlState::DUPLICATE_SCHEMA].contains(code);
    for notice in client.notices.lock().try_iter().filter(|notice| is_news(notice.code())) {
        match notice.parsed_severity() {
            Some(Severity::Warning) => warnings.warn(notice.message()),
            _ if notice.message().ends_with(", skipping") => {}
            _ => warnings.notice(notice.message()),
        }
    }
    Ok(match streamed? {
        None => Outcome::Rows,
        Some(rows) if ["INSERT", "UPDATE", "DELETE", "MERGE", "WITH"].contains(&&*tag(sql)) => {
            Outcome::Changed(rows)
        }
        Some(_) => Outcome::Nothing,
    })
}

/// Runs a query with `texts` in place of `$1`, `$2` and so on.
pub(crate) fn query(
    client: &Client,
    sql: &str,
    texts: &[&str],
    sink: &mut dyn ResultSink,
) -> Result<()> {
    client.wait(stream(client, checked(&bind(sql, texts))?, None, sink))?;
    Ok(())
}

/// Gives the statement's count, unless it has a result.
async fn stream(
    client: &Client,
    sql: &str,
    mut typed: Option<Vec<Heading>>,
    sink: &mut dyn ResultSink,
) -> Result<Option<u64>, ServerError> {
    let mut messages = pin!(client.raw.simple_query_raw(sql).await?);
    // They wait for the first row, so that a statement which fails there shows none.
    let mut headings = None;
    let mut rows = TextRows::default();
    let (mut has_result, mut count, mut given) = (false, 0, 0);
    while let Some(message) = messages.next().await {
        let written = match message {
            Ok(Message::RowDescription(columns)) => {
                headings = typed.take().or_else(|| {
                    Some(columns.iter().map(|column| Heading::text(column.name())).collect())
                });
                has_result = true;
                Ok(())
            }
            Ok(Message::Row(row)) => {
                let started = headings.take().map_or(Ok(()), |headings| sink.start(headings));
                started.and_then(|()| rows.push((0..row.len()).map(|index| row.get(index)), sink))
            }
            Ok(Message::CommandComplete(changed)) => {
                count = changed;
                headings
                    .take()
                    .map_or(Ok(()), |headings| sink.start(headings))
                    .and_then(|()| rows.flush(sink))
            }
            Ok(_) => Ok(()),
            Err(error) => {
                _ = rows.flush(sink);
                return Err(error.into());
            }
        };
        if let Err(error) = written {
            client.interrupt().await;
            while let Some(Ok(_)) = messages.next().await {}
            return Err(Error::unwritten(error).into());
        }
        given = (given + 1) % ROWS_BETWEEN_YIELDS;
        if given == 0 {
            tokio::task::yield_now().await;
        }
    }
    Ok((!has_result).then_some(count))
}

/// The type has DuckDB's name where that matters to a reader of the value.
fn heading(column: &Column) -> Heading {
    let (kind, type_name) = match *column.type_() {
        Type::BOOL => (HeadingKind::Boolean, "BOOLEAN"),
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => (HeadingKind::Number, "BIGINT"),
        Type::FLOAT4 | Type::FLOAT8 => (HeadingKind::Number, "DOUBLE"),
        Type::NUMERIC => (HeadingKind::Number, "DECIMAL"),
        Type::JSON | Type::JSONB => (HeadingKind::Json, "JSON"),
        Type::BYTEA => (HeadingKind::Binary, "BLOB"),
        _ => (HeadingKind::Other, "VARCHAR"),
    };
    Heading { name: column.name().into(), kind, type_name: type_name.into() }
}
