//! Runs a user's statement, and gives its result as it comes.

use std::borrow::Cow;
use std::pin::pin;

use futures_util::StreamExt;
use penstock_duckdb::{EngineError, Heading, HeadingKind, Outcome, RowSink};
use penstock_syntax::{gives_rows, tag};
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::Type;
use tokio_postgres::{Column, SimpleQueryMessage as Message};

use crate::connection::checked;
use crate::error::Result;
use crate::{Connection, ServerError};

/// A stream that is never idle looks for a cancel after so many rows.
const ROWS_BETWEEN_YIELDS: u32 = 4096;

impl Connection {
    pub fn query(&self, sql: &str, sink: &mut dyn RowSink) -> Result<Outcome> {
        // Rows in text come with the names of their columns, but not the types.
        let described = match gives_rows(checked(sql)?) {
            true => Some(self.wait(self.client.prepare(sql))?),
            false => None,
        };
        let typed = described.map(|it| it.columns().iter().map(heading).collect());
        let streamed = self.wait(self.stream(sql, typed, sink));
        // What `IF NOT EXISTS` has skipped is no news.
        let is_news = |code: &SqlState| {
            ![SqlState::DUPLICATE_TABLE, SqlState::DUPLICATE_SCHEMA].contains(code)
        };
        for notice in self.notices.try_iter().filter(|notice| is_news(notice.code())) {
            match notice.parsed_severity() {
                Some(Severity::Warning) => tracing::warn!("{}", notice.message()),
                _ if notice.message().ends_with(", skipping") => {}
                _ => tracing::info!("{}", notice.message()),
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

    /// Gives the statement's count, unless it has a result.
    async fn stream(
        &self,
        sql: &str,
        mut typed: Option<Vec<Heading>>,
        sink: &mut dyn RowSink,
    ) -> Result<Option<u64>> {
        let mut messages = pin!(self.client.simple_query_raw(sql).await?);
        // A statement that fails on its first row shows no headings.
        let (mut headings, mut has_result, mut count, mut given) = (None, false, 0, 0);
        while let Some(message) = messages.next().await {
            let written = match message? {
                Message::RowDescription(columns) => {
                    let untyped = || columns.iter().map(|it| Heading::text(it.name())).collect();
                    (headings, has_result) = (Some(typed.take().unwrap_or_else(untyped)), true);
                    Ok(())
                }
                Message::Row(row) => {
                    let values = (0..row.len()).map(|index| row.get(index).map(Cow::from));
                    let started = headings.take().map_or(Ok(()), |it| sink.start(it));
                    started.and_then(|()| sink.row(&values.collect::<Vec<_>>()))
                }
                Message::CommandComplete(rows) => {
                    count = rows;
                    headings.take().map_or(Ok(()), |it| sink.start(it))
                }
                _ => Ok(()),
            };
            if let Err(error) = written {
                self.interrupt().await;
                while let Some(Ok(_)) = messages.next().await {}
                return Err(ServerError::from(EngineError::from(error)));
            }
            given = (given + 1) % ROWS_BETWEEN_YIELDS;
            if given == 0 {
                tokio::task::yield_now().await;
            }
        }
        Ok((!has_result).then_some(count))
    }
}

/// The type has DuckDB's name where that matters to a reader of the value.
fn heading(column: &Column) -> Heading {
    let (kind, type_name) = match *column.type_() {
        Type::BOOL => (HeadingKind::Boolean, "BOOLEAN"),
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => (HeadingKind::Number, "BIGINT"),
        Type::FLOAT4 | Type::FLOAT8 => (HeadingKind::Number, "DOUBLE"),
        Type::NUMERIC => (HeadingKind::Number, "DECIMAL"),
        Type::JSON | Type::JSONB => (HeadingKind::Json, "JSON"),
        Type::BYTEA => (HeadingKind::Other, "BLOB"),
        _ => (HeadingKind::Other, "VARCHAR"),
    };
    Heading { name: column.name().into(), kind, type_name: type_name.into() }
}
