//! `DECLARE`, `FETCH` and `CLOSE`. A cursor's query runs at once, and its rows wait as those of a portal do.

use std::collections::VecDeque;

use penstock_core::{BoundValue, Error, ErrorKind, Heading, Result, ResultSink, TransactionState};
use penstock_sql::Done;
use penstock_syntax::{gives_rows, token_spans, words};
use pgwire::messages::data::DataRow;

use super::Connection;
use crate::answer::Answer;

const MAX_CURSORS: usize = 100;

pub(crate) struct Cursor {
    pub headings: Vec<Heading>,
    rows: VecDeque<DataRow>,
    /// Whether it outlives its transaction.
    pub is_held: bool,
}

/// The cursor that a `FETCH` names.
pub(super) fn fetched(sql: &str) -> Option<String> {
    let mut words = words(sql, 6);
    words.pop().filter(|_| words.first().is_some_and(|verb| verb.eq_ignore_ascii_case("FETCH")))
}

impl Connection<'_> {
    /// Gives `None` for a statement that concerns no cursor.
    pub(super) fn of_cursor(
        &mut self,
        sql: &str,
        parameters: &[BoundValue],
        answer: &mut Answer<'_>,
    ) -> Option<Result<Done>> {
        let given = words(sql, 12);
        let lower: Vec<_> = given.iter().map(|word| word.to_lowercase()).collect();
        Some(match &lower.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["declare", _, rest @ ..] => {
                let options = &rest[..rest.iter().position(|&word| word == "for")?];
                let start = token_spans(sql).get(options.len() + 3)?.start;
                let placed = |error: Error| Error { at: error.at.map(|at| start + at), ..error };
                self.declare(&given[1], options, &sql[start..], parameters).map_err(placed)
            }
            ["fetch", how @ .., _] => self.fetch_rows(given.last()?, how, answer),
            ["close", "all"] => {
                self.cursors.clear();
                Ok(Done::Tag("CLOSE CURSOR ALL".into()))
            }
            ["close", _] => (self.cursors.remove(&given[1]).ok_or_else(|| missing(&given[1])))
                .map(|_| Done::Tag("CLOSE CURSOR".into())),
            _ => return None,
        })
    }

    fn declare(
        &mut self,
        name: &str,
        options: &[&str],
        query: &str,
        parameters: &[BoundValue],
    ) -> Result<Done> {
        let options = options.join(" ");
        let is_held = options.ends_with("with hold");
        let refusal = match () {
            _ if options.contains("binary") => "a cursor cannot be BINARY".into(),
            _ if options.replace("no scroll", "").contains("scroll") => {
                "a cursor cannot SCROLL".into()
            }
            _ if !gives_rows(query) => "a cursor needs a query".into(),
            _ if self.cursors.contains_key(name) => format!("cursor \"{name}\" already exists"),
            _ if self.cursors.len() >= MAX_CURSORS => {
                format!("this connection has {MAX_CURSORS} cursors open; close some")
            }
            _ if !is_held && self.session.state() == TransactionState::Idle => {
                "a cursor needs a transaction, or WITH HOLD".into()
            }
            _ => {
                let mut answer = Answer::new(self.line, &[]);
                (answer.describes, answer.most) = (false, 0);
                self.run_statement(query, parameters, &mut answer)?;
                let cursor = Cursor { headings: answer.headings, rows: answer.held, is_held };
                self.cursors.insert(name.to_owned(), cursor);
                return Ok(Done::Tag("DECLARE CURSOR".into()));
            }
        };
        Err(Error::invalid(refusal))
    }

    fn fetch_rows(&mut self, name: &str, how: &[&str], answer: &mut Answer<'_>) -> Result<Done> {
        self.session.check_not_failed()?;
        let cursor = self.cursors.get_mut(name).ok_or_else(|| missing(name))?;
        let count = match how
            .iter()
            .copied()
            .filter(|word| !["forward", "next", "in", "from"].contains(word))
            .collect::<Vec<_>>()[..]
        {
            [] => Some(1),
            ["all"] => Some(usize::MAX),
            [count] => count.parse().ok().filter(|&count| count > 0),
            _ => None,
        };
        let count = count
            .ok_or_else(|| Error::invalid("a cursor can only FETCH FORWARD"))?
            .min(cursor.rows.len());
        if (0..cursor.headings.len()).any(|column| answer.is_binary(column)) {
            return Err(Error::invalid("a cursor's rows can be fetched only as text"));
        }
        answer.start(cursor.headings.clone()).map_err(Error::unwritten)?;
        cursor.rows.drain(..count).try_for_each(|row| answer.add(row)).map_err(Error::unwritten)?;
        Ok(Done::Tag(format!("FETCH {count}")))
    }
}

fn missing(name: &str) -> Error {
    Error::of(ErrorKind::Binding, format!("cursor \"{name}\" does not exist"))
}
