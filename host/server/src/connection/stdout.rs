//! `COPY … TO STDOUT` for PostgreSQL's clients, in PostgreSQL's text and CSV formats.

use std::borrow::Cow;
use std::io;

use penstock_core::{BoundValue, Error, Heading, Result, RowSink};
use penstock_sql::{Client, Done};
use penstock_syntax::{Export, tag, words};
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
        let layout = Layout::parse(&sql[export.options.clone()])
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
struct Layout {
    is_csv: bool,
    has_header: bool,
    delimiter: char,
    null: String,
    quote: char,
    escape: char,
}

impl Layout {
    /// Takes `(FORMAT csv, HEADER)` and the older `WITH CSV HEADER` alike.
    fn parse(options: &str) -> Result<Self, String> {
        let (mut is_csv, mut has_header, mut null) = (false, false, None);
        let (mut delimiter, mut quote, mut escape) = (None, None, None);
        let mut words = words(options, usize::MAX).into_iter().peekable();
        while let Some(option) = words.next().map(|word| word.to_uppercase()) {
            words.next_if(|word| word.eq_ignore_ascii_case("AS"));
            let mut character = || {
                let given = words.next().and_then(|text| text.parse::<char>().ok());
                given
                    .filter(|it| !"\r\n".contains(*it))
                    .ok_or(format!("{option} must be one character"))
            };
            match &*option {
                "WITH" | "(" | ")" | "," => {}
                "DELIMITER" => delimiter = Some(character()?),
                "QUOTE" => quote = Some(character()?),
                "ESCAPE" => escape = Some(character()?),
                "NULL" => null = Some(words.next().ok_or("NULL needs a text")?),
                "CSV" => is_csv = true,
                "FORMAT" => {
                    is_csv = match &*words.next().unwrap_or_default().to_lowercase() {
                        "csv" => true,
                        "text" => false,
                        _ => return Err("the formats of COPY TO STDOUT are text and csv".into()),
                    }
                }
                "HEADER" => {
                    let switch =
                        |word: &String| penstock_sdk::convert::boolean(word.as_bytes()).ok();
                    let given = words.next_if(|word| switch(word).is_some());
                    has_header = given.as_ref().and_then(switch).unwrap_or(true);
                }
                _ => {
                    return Err(format!(
                        "COPY TO STDOUT has no option {option}; there are FORMAT, HEADER, DELIMITER, NULL, QUOTE and ESCAPE"
                    ));
                }
            }
        }
        if !is_csv && quote.or(escape).is_some() {
            return Err("QUOTE and ESCAPE need FORMAT csv".into());
        }
        let delimiter = delimiter.unwrap_or(if is_csv { ',' } else { '\t' });
        let quote = quote.unwrap_or('"');
        let is_ambiguous = if is_csv {
            delimiter == quote
        } else {
            delimiter.is_ascii_alphanumeric() || "\\.".contains(delimiter)
        };
        if is_ambiguous {
            return Err(format!("the DELIMITER cannot be {delimiter}"));
        }
        let null = null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        Ok(Self { is_csv, has_header, delimiter, null, quote, escape: escape.unwrap_or(quote) })
    }

    fn line<'a>(&self, values: impl Iterator<Item = Option<Cow<'a, str>>>) -> String {
        let mut line = String::new();
        for (index, value) in values.enumerate() {
            line.extend((index > 0).then_some(self.delimiter));
            match value {
                None => line += &self.null,
                Some(text) if self.is_csv => self.push_csv(&mut line, &text),
                Some(text) => self.push_text(&mut line, &text),
            }
        }
        line + "\n"
    }

    fn push_csv(&self, line: &mut String, text: &str) {
        if text != self.null
            && text != "\\."
            && !text.contains([self.delimiter, self.quote, '\n', '\r'])
        {
            return line.push_str(text);
        }
        line.push(self.quote);
        for character in text.chars() {
            line.extend([self.quote, self.escape].contains(&character).then_some(self.escape));
            line.push(character);
        }
        line.push(self.quote);
    }

    fn push_text(&self, line: &mut String, text: &str) {
        for character in text.chars() {
            match character {
                '\n' => line.push_str("\\n"),
                '\r' => line.push_str("\\r"),
                '\t' => line.push_str("\\t"),
                _ if character == '\\' || character == self.delimiter => {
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
        if self.layout.has_header {
            let names = headings.iter().map(|heading| Some(heading.name.as_str().into()));
            self.line.send(CopyData::new(self.layout.line(names).into()))?;
        }
        Ok(())
    }

    fn row(&mut self, values: &[Option<&str>]) -> io::Result<()> {
        let spelled = values
            .iter()
            .zip(&self.types)
            .map(|(value, &of)| Some(types::respell(value.as_deref()?, of)));
        self.count += 1;
        self.line.send(CopyData::new(self.layout.line(spelled).into()))
    }
}

impl Client for CopyOut<'_> {}
