//! Vertica's `COPY`.

mod columns;
mod input;
mod options;
mod postgres;
mod show;

use options::{OF_STATEMENT, add_option};
use penstock_core::{LoadSpec, Name, NewFieldRule, Placed, RejectDestination, SourceSpec};
pub use postgres::PostgresFormat;
pub use show::{show_arguments, show_call, show_columns, show_load, show_options};

use crate::call::{call, call_or_name, list, starts_call};
use crate::cursor::{Cursor, Result, SyntaxError, Tokens};
use crate::lexer::Kind;

/// Parts of Vertica's grammar that are refused by name.
const UNSUPPORTED: [&str; 2] = ["NATIVE", "VERTICA"];

const COLUMNAR: [&str; 2] = ["PARQUET", "ORC"];

/// The clauses that end a `WHERE`. A column with the name of one needs quotes there.
const AFTER_CONDITION: [&str; 28] = [
    "FILTER",
    "PARSER",
    "PARQUET",
    "ORC",
    "WHERE",
    "UPSERT KEY",
    "ON NEW FIELD",
    "ALLOW (",
    "REJECTED DATA",
    "EXCEPTIONS",
    "REJECTMAX",
    "ABORT ON",
    "ERROR TOLERANCE",
    "NO COMMIT",
    "STREAM NAME",
    "DATE ORDER",
    "DECIMAL MARK",
    "PARTITION COLUMNS",
    "ENCODING",
    "DELIMITER",
    "ENCLOSED",
    "NO ESCAPE",
    "SKIP",
    "RECORD TERMINATOR",
    "TRAILING NULLCOLS",
    "ENFORCELENGTH",
    "FIXEDWIDTH",
    "TRICKLE",
];

/// A `COPY` statement: a load, and what concerns only the statement.
#[derive(Debug, Default, PartialEq)]
pub struct Copy {
    pub spec: LoadSpec,
    pub no_commit: bool,
    /// Whether any `ON` names nodes.
    pub names_nodes: bool,
    /// `AUTO`, `DIRECT` or `TRICKLE`, which tell Vertica where to put rows at first.
    pub storage_hint: Option<&'static str>,
    /// Whether it has PostgreSQL's options, and so that database's spelling of bytes.
    pub is_of_postgres: bool,
}

impl Copy {
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Self> {
        cursor.expect("COPY")?;
        Self::parse_into(cursor.name("the name of a table")?, cursor)
    }

    /// Parses a text that is one `COPY`.
    pub fn of(sql: &str) -> Result<Self> {
        Self::parse(Tokens::new(sql).cursor())
    }

    /// Reads all that follows the table's name.
    pub(crate) fn parse_into(table: Name, mut cursor: Cursor<'_>) -> Result<Self> {
        let mut copy = Self::default();
        copy.spec.table = table;
        copy.read_columns(&mut cursor)?;
        copy.spec.source = copy.read_input(&mut cursor)?;
        let mut later = cursor;
        later.skip_to(&["CSV", "FILTER", "PARSER", "WHERE", "REJECTED"]);
        copy.is_of_postgres = copy.spec.source == SourceSpec::Stdin(None)
            && (["(", "WITH (", "BINARY", "WITH BINARY"].iter().any(|start| cursor.sees(start))
                || later.sees("CSV"));
        if !copy.is_of_postgres {
            return copy.read_clauses(cursor).map(|()| copy);
        }
        let options = cursor.skip_to(&[";"]);
        let format = PostgresFormat::parse(cursor.source(options.clone()));
        copy.spec.parser =
            Some(format.map_err(|message| SyntaxError { message, at: options.start })?.parser());
        // PostgreSQL's clients are told of no rejects, and count on all rows or none.
        copy.spec.rejects.abort_on_error = true;
        cursor.expect_end().map(|()| copy)
    }

    /// Takes a column list that is stored by itself, with or without its parentheses.
    pub fn add_columns(&mut self, text: &str) -> Result<()> {
        let tokens = Tokens::new(text);
        let mut cursor = tokens.cursor();
        if cursor.sees("(") {
            self.read_columns(&mut cursor)?;
        } else {
            while !cursor.is_done() && (self.spec.columns.is_empty() || cursor.eat(",")) {
                self.spec.columns.push(columns::column(&mut cursor)?);
            }
        }
        cursor.expect_end()
    }

    /// Takes calls of filters that are stored by themselves, and any clauses after them.
    pub fn add_filters(&mut self, text: &str) -> Result<()> {
        let tokens = Tokens::new(text);
        let mut cursor = tokens.cursor();
        if !cursor.is_done() {
            self.read_filters(&mut cursor)?;
        }
        self.read_clauses(cursor)
    }

    /// Takes the call of a parser that is stored by itself, and any clauses after it.
    pub fn add_parser(&mut self, text: &str) -> Result<()> {
        let tokens = Tokens::new(text);
        let mut cursor = tokens.cursor();
        self.spec.parser = Some(call_or_name(&mut cursor)?);
        self.read_clauses(cursor)
    }

    /// Takes clauses such as follow the source of a `COPY`.
    pub fn add_clauses(&mut self, text: &str) -> Result<()> {
        self.read_clauses(Tokens::new(text).cursor())
    }

    fn read_columns(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        if cursor.eat("(") {
            self.spec.columns = list(cursor, columns::column)?;
        }
        if cursor.eat("COLUMN OPTION (") {
            self.spec.column_options = list(cursor, columns::column_option)?;
        }
        Ok(())
    }

    fn read_clauses(&mut self, mut cursor: Cursor<'_>) -> Result<()> {
        while !cursor.is_done() {
            refuse_unsupported(cursor)?;
            let at = cursor.peek().start;
            if self.clause(&mut cursor)? {
                return Err(given_twice(at));
            }
        }
        Ok(())
    }

    fn read_filters(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        self.spec.filters.push(call(cursor)?);
        let is_filter = |cursor: &Cursor<'_>| {
            starts_call(*cursor)
                && !cursor.peek().is_any(&COLUMNAR)
                && !cursor.peek().is_any(&["ALLOW", "WHERE"])
        };
        while cursor.eat(",") || is_filter(cursor) {
            cursor.eat("FILTER");
            self.spec.filters.push(call(cursor)?);
        }
        Ok(())
    }

    /// Says whether it repeats an earlier one.
    fn clause(&mut self, cursor: &mut Cursor<'_>) -> Result<bool> {
        let start = cursor.peek().start;
        cursor.eat("WITH");
        let texts = [
            ("ENCODING", &mut self.spec.encoding),
            ("DATE ORDER", &mut self.spec.date_order),
            ("DECIMAL MARK", &mut self.spec.decimal_mark),
            ("STREAM NAME", &mut self.spec.stream_name),
            ("MEMBERS", &mut self.spec.members),
            ("SHEET", &mut self.spec.sheet),
        ];
        if let Some((_, slot)) = texts.into_iter().find(|(phrase, _)| cursor.eat(phrase)) {
            return Ok(slot.replace(cursor.text("a string in single quotes")?).is_some());
        }
        Ok(if cursor.eat("CENTURY") {
            let at = cursor.peek().start;
            self.spec.century.replace((cursor.count()?.to_string(), at)).is_some()
        } else if cursor.eat("FILTER") {
            self.read_filters(cursor)?;
            false
        } else if cursor.eat("PARSER") {
            self.spec.parser.replace(call(cursor)?).is_some()
        } else if cursor.peek().is_any(&COLUMNAR) {
            self.spec.columnar.replace(call_or_name(cursor)?).is_some()
        } else if cursor.eat("PARTITION COLUMNS") {
            let is_repeated = !self.spec.partition_columns.is_empty();
            while self.spec.partition_columns.is_empty() || cursor.eat(",") {
                let at = cursor.peek().start;
                self.spec.partition_columns.push((cursor.identifier("the name of a column")?, at));
            }
            is_repeated
        } else if cursor.eat("WHERE") {
            let span = cursor.skip_to(&AFTER_CONDITION);
            if span.is_empty() {
                return Err(cursor.expected("a condition"));
            }
            self.spec
                .condition
                .replace((cursor.source(span.clone()).to_owned(), span.start))
                .is_some()
        } else if cursor.eat("UPSERT") {
            cursor.expect("KEY (")?;
            let keys = list(cursor, |cursor| {
                let at = cursor.peek().start;
                Ok((cursor.identifier("the name of a column")?, at))
            })?;
            !std::mem::replace(&mut self.spec.keys, keys).is_empty()
        } else if cursor.eat("ON NEW FIELD") {
            let rule = match cursor.eat_any(&["ADD", "REJECT", "IGNORE"]) {
                Some("ADD") if cursor.eat("FLATTEN") => {
                    NewFieldRule::Add(Some(cursor.count()? as usize))
                }
                Some("ADD") => NewFieldRule::Add(None),
                Some("REJECT") => NewFieldRule::Reject,
                Some(_) => NewFieldRule::Ignore,
                None => return Err(cursor.expected("ADD, REJECT or IGNORE")),
            };
            self.spec.new_fields.replace((rule, start)).is_some()
        } else if cursor.eat("ALLOW") {
            cursor.expect("(")?;
            let words = list(cursor, |cursor| {
                let at = cursor.peek().start;
                let word = cursor.eat_any(&["CUT", "ROUND", "NULL"]);
                Ok((word.ok_or_else(|| cursor.expected("CUT, ROUND or NULL"))?.to_owned(), at))
            })?;
            !std::mem::replace(&mut self.spec.allow, words).is_empty()
        } else if cursor.eat("REJECTED DATA") {
            let destination = if cursor.peek().kind == Kind::String {
                RejectDestination::File(self.output_path(cursor)?)
            } else if cursor.eat("AS TABLE DEFAULT") {
                RejectDestination::DefaultTable
            } else {
                cursor.expect("AS TABLE")?;
                RejectDestination::Table(cursor.name("the name of a table")?)
            };
            self.spec.rejects.destination.replace(destination).is_some()
        } else if cursor.eat("EXCEPTIONS") {
            let path = self.output_path(cursor)?;
            self.spec.rejects.exceptions.replace(path).is_some()
        } else if cursor.eat("REJECTMAX") {
            self.spec.rejects.max.replace(cursor.count()?).is_some()
        } else if cursor.eat("ABORT ON ERROR") {
            std::mem::replace(&mut self.spec.rejects.abort_on_error, true)
        } else if cursor.eat("ERROR TOLERANCE") {
            self.spec.error_tolerance.replace(start).is_some()
        } else if cursor.eat("NO COMMIT") {
            std::mem::replace(&mut self.no_commit, true)
        } else if let Some(hint) = cursor.eat_any(&["AUTO", "DIRECT", "TRICKLE"]) {
            self.storage_hint.replace(hint).is_some()
        } else if add_option(cursor, OF_STATEMENT, &mut self.spec.format)? {
            false
        } else {
            return Err(cursor.expected(
                "an option of COPY, such as FILTER, PARSER, DELIMITER or REJECTED DATA",
            ));
        })
    }

    fn output_path(&mut self, cursor: &mut Cursor<'_>) -> Result<Placed> {
        let path = cursor.text("a path in single quotes")?;
        self.nodes(cursor).map(|_| path)
    }
}

fn given_twice(at: usize) -> SyntaxError {
    SyntaxError { message: "this option is given twice".into(), at }
}

fn refuse_unsupported(cursor: Cursor<'_>) -> Result<()> {
    match UNSUPPORTED.iter().find(|phrase| cursor.sees(phrase)) {
        Some(phrase) => Err(SyntaxError {
            message: format!("COPY does not support {phrase}"),
            at: cursor.peek().start,
        }),
        None => Ok(()),
    }
}
