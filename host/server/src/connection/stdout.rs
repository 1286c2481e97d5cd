//! `COPY … TO STDOUT` for PostgreSQL's clients, in PostgreSQL's text and CSV formats.

use std::borrow::Cow;
use std::io;

use penstock_core::{BoundValue, Error, Heading, Result, RowSink, read_binary};
use penstock_sql::{Client, Done};
use penstock_syntax::{Export, PostgresFormat, tag};
use pgwire::messages::copy::{CopyData, CopyDone, CopyOutResponse};

use super::Connection;
use crate::answer::Line;
use crate::types;
use crate::wire::invalid;

impl Connection<'_> {
    /// Runs a statement whose export has the target `STDOUT`.
    pub(crate) fn copy_out(
        &mut self,
        sql: &str,
        export: &Export,
        parameters: &[BoundValue],
    ) -> Result<Done, Error> {
        if tag(sql) != "COPY" {
            return Err(Error::invalid("only a plain COPY can write to STDOUT"));
        }
        let layout = PostgresFormat::parse(&sql[export.options.clone()])
            .map(Layout)
            .map_err(|cause| Error { at: Some(export.options.start), ..Error::invalid(cause) })?;
        let (query, start) = query_of(sql, export);
        if !penstock_syntax::gives_rows(&query) {
            return Err(Error {
                at: start,
                ..Error::invalid("COPY TO needs a table, or a query that gives rows")
            });
        }
        let mut rows = CopyOut { line: self.line, layout, types: Vec::new(), count: 0 };
        let done = penstock_sql::execute(&mut self.session, &query, parameters, &mut rows, None);
        let placed =
            |error: Error| Error { at: start.zip(error.at).map(|(start, at)| start + at), ..error };
        if done.map_err(placed)? != Done::Rows {
            return Err(Error::invalid("the statement has run, but has given no rows"));
        }
        self.line.send(CopyDone::new()).map_err(Error::invalid)?;
        Ok(Done::Count(String::new(), rows.count))
    }
}

/// The query whose rows are wanted, and where it starts in the statement if the user wrote it.
fn query_of(sql: &str, export: &Export) -> (String, Option<usize>) {
    let source = &sql[export.source.clone()];
    match source.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        Some(query) => (query.to_owned(), Some(export.source.start + 1)),
        None => {
            let columns = export.columns.clone().map_or("*", |span| &sql[span]);
            (format!("SELECT {columns} FROM {source}"), None)
        }
    }
}

/// How rows are written.
struct Layout(PostgresFormat);

impl Layout {
    fn line<'a>(&self, values: impl Iterator<Item = Option<Cow<'a, str>>>) -> String {
        let mut line = String::new();
        for (index, value) in values.enumerate() {
            line.extend((index > 0).then_some(self.0.delimiter));
            match value {
                None => line += &self.0.null,
                Some(text) if self.0.is_csv => self.push_csv(&mut line, &text),
                Some(text) => self.push_text(&mut line, &text),
            }
        }
        line + "\n"
    }

    fn push_csv(&self, line: &mut String, text: &str) {
        if text != self.0.null
            && text != "\\."
            && !text.contains([self.0.delimiter, self.0.quote, '\n', '\r'])
        {
            return line.push_str(text);
        }
        line.push(self.0.quote);
        for character in text.chars() {
            line.extend(
                [self.0.quote, self.0.escape].contains(&character).then_some(self.0.escape),
            );
            line.push(character);
        }
        line.push(self.0.quote);
    }

    fn push_text(&self, line: &mut String, text: &str) {
        for character in text.chars() {
            match character {
                '\n' => line.push_str("\\n"),
                '\r' => line.push_str("\\r"),
                '\t' => line.push_str("\\t"),
                _ if character == '\\' || character == self.0.delimiter => {
                    line.extend(['\\', character])
                }
                _ => line.push(character),
            }
        }
    }
}

/// Sends each row as one message.
struct CopyOut<'a> {
    line: &'a Line,
    layout: Layout,
    types: Vec<u32>,
    count: u64,
}

impl RowSink for CopyOut<'_> {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.types = headings.iter().map(|heading| types::oid_of(&heading.type_name)).collect();
        let columns = headings.len().try_into().map_err(|_| invalid("it has too many columns"))?;
        self.line.send_notices()?;
        self.line.send(CopyOutResponse::new(0, columns, vec![0; headings.len()]))?;
        if self.layout.0.has_header {
            let names = headings.iter().map(|heading| Some(heading.name.as_str().into()));
            self.line.send(CopyData::new(self.layout.line(names).into()))?;
        }
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let spelled = values.iter().zip(&self.types).map(|(value, &of)| {
            value.map(|text| match of {
                types::oid::BYTEA => format!("\\x{}", hex::encode(read_binary(text))).into(),
                _ => types::respell(text, of),
            })
        });
        self.count += 1;
        self.line.send(CopyData::new(self.layout.line(spelled).into()))
    }
}

impl Client for CopyOut<'_> {}
