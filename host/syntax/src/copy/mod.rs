//! Vertica's `COPY`.

mod columns;
mod input;
mod options;

pub use columns::{CopyColumn, Fill};
pub use input::{CopyInput, CopyPath};
use options::{OF_STATEMENT, add_option};

use crate::call::{Call, NamedValue, call, list, starts_call};
use crate::cursor::{Cursor, Name, Result, SyntaxError};
use crate::lexer::{Kind, Span};

/// Parts of Vertica's grammar that are refused by name.
const UNSUPPORTED: [&str; 2] = ["NATIVE", "VERTICA"];

const COLUMNAR: [&str; 2] = ["PARQUET", "ORC"];

/// A string or a name, and where it stands.
pub type Placed = (String, usize);

#[derive(Debug, Default, PartialEq)]
pub struct Copy {
    pub table: Name,
    /// Empty if the statement lists none.
    pub columns: Vec<CopyColumn>,
    /// Those of `COLUMN OPTION`.
    pub column_options: Vec<CopyColumn>,
    pub input: CopyInput,
    /// Whether it says that the input is on the client's machine.
    pub is_local: bool,
    pub partition_columns: Vec<Placed>,
    pub filters: Vec<Call>,
    pub parser: Option<Call>,
    /// `PARQUET` or `ORC`, with its parameters.
    pub columnar: Option<Call>,
    /// `DELIMITER`, `FIXEDWIDTH` and their like, under the names of their parser's parameters.
    pub format: Vec<NamedValue>,
    pub encoding: Option<Placed>,
    pub date_order: Option<Placed>,
    pub decimal_mark: Option<Placed>,
    /// Those of `UPSERT KEY`.
    pub keys: Vec<Placed>,
    /// The words of `ALLOW`: any of `CUT`, `ROUND` and `NULL`.
    pub allow: Vec<Placed>,
    pub rejected_table: Option<Name>,
    /// Whether it says `REJECTED DATA AS TABLE DEFAULT`, and so names the table that rejects go to anyway.
    pub keeps_rejects: bool,
    pub rejected_file: Option<Placed>,
    pub exceptions_file: Option<Placed>,
    pub reject_max: Option<u64>,
    pub abort_on_error: bool,
    /// Where `ERROR TOLERANCE` stands.
    pub error_tolerance: Option<usize>,
    pub stream_name: Option<Placed>,
    pub no_commit: bool,
    /// Whether any `ON` names nodes.
    pub names_nodes: bool,
    /// `AUTO`, `DIRECT` or `TRICKLE`, which tell Vertica where to put rows at first.
    pub storage_hint: Option<Span>,
}

impl Copy {
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Self> {
        cursor.expect("COPY")?;
        Self::parse_into(cursor.name("the name of a table")?, cursor)
    }

    /// Reads all that follows the table's name.
    pub(crate) fn parse_into(table: Name, mut cursor: Cursor<'_>) -> Result<Self> {
        let mut copy = Self { table, ..Self::default() };
        if cursor.eat("(") {
            copy.columns = list(&mut cursor, columns::column)?;
        }
        if cursor.eat("COLUMN OPTION (") {
            copy.column_options = list(&mut cursor, columns::column_option)?;
        }
        copy.input = copy.read_input(&mut cursor)?;
        while !cursor.is_done() {
            refuse_unsupported(cursor)?;
            let at = cursor.peek().start;
            if copy.clause(&mut cursor)? {
                return Err(given_twice(at));
            }
        }
        Ok(copy)
    }

    /// Whether it has `REJECTED DATA`.
    pub fn says_where_rejects_go(&self) -> bool {
        self.rejected_table.is_some() || self.rejected_file.is_some() || self.keeps_rejects
    }

    /// Says whether it repeats an earlier one.
    fn clause(&mut self, cursor: &mut Cursor<'_>) -> Result<bool> {
        let start = cursor.peek().start;
        cursor.eat("WITH");
        let texts = [
            ("ENCODING", &mut self.encoding),
            ("DATE ORDER", &mut self.date_order),
            ("DECIMAL MARK", &mut self.decimal_mark),
            ("STREAM NAME", &mut self.stream_name),
        ];
        if let Some((_, slot)) = texts.into_iter().find(|(phrase, _)| cursor.eat(phrase)) {
            return Ok(slot.replace(cursor.text("a string in single quotes")?).is_some());
        }
        Ok(if cursor.eat("FILTER") {
            self.filters.push(call(cursor)?);
            while cursor.eat(",")
                || (starts_call(*cursor)
                    && !cursor.peek().is_any(&COLUMNAR)
                    && !cursor.sees("ALLOW"))
            {
                cursor.eat("FILTER");
                self.filters.push(call(cursor)?);
            }
            false
        } else if cursor.eat("PARSER") {
            self.parser.replace(call(cursor)?).is_some()
        } else if cursor.peek().is_any(&COLUMNAR) {
            self.columnar.replace(Call::read(cursor)?).is_some()
        } else if cursor.eat("PARTITION COLUMNS") {
            let is_repeated = !self.partition_columns.is_empty();
            while self.partition_columns.is_empty() || cursor.eat(",") {
                let at = cursor.peek().start;
                self.partition_columns.push((cursor.identifier("the name of a column")?, at));
            }
            is_repeated
        } else if cursor.eat("UPSERT") {
            cursor.expect("KEY (")?;
            let keys = list(cursor, |cursor| {
                let at = cursor.peek().start;
                Ok((cursor.identifier("the name of a column")?, at))
            })?;
            !std::mem::replace(&mut self.keys, keys).is_empty()
        } else if cursor.eat("ALLOW") {
            cursor.expect("(")?;
            let words = list(cursor, |cursor| {
                let at = cursor.peek().start;
                let word = cursor.eat_any(&["CUT", "ROUND", "NULL"]);
                Ok((word.ok_or_else(|| cursor.expected("CUT, ROUND or NULL"))?.to_owned(), at))
            })?;
            !std::mem::replace(&mut self.allow, words).is_empty()
        } else if cursor.eat("REJECTED DATA") {
            let is_repeated = self.says_where_rejects_go();
            if cursor.peek().kind == Kind::String {
                self.rejected_file = Some(self.output_path(cursor)?);
            } else if cursor.eat("AS TABLE DEFAULT") {
                self.keeps_rejects = true;
            } else {
                cursor.expect("AS TABLE")?;
                self.rejected_table = Some(cursor.name("the name of a table")?);
            }
            is_repeated
        } else if cursor.eat("EXCEPTIONS") {
            let path = self.output_path(cursor)?;
            self.exceptions_file.replace(path).is_some()
        } else if cursor.eat("REJECTMAX") {
            self.reject_max.replace(cursor.count()?).is_some()
        } else if cursor.eat("ABORT ON ERROR") {
            std::mem::replace(&mut self.abort_on_error, true)
        } else if cursor.eat("ERROR TOLERANCE") {
            self.error_tolerance.replace(start).is_some()
        } else if cursor.eat("NO COMMIT") {
            std::mem::replace(&mut self.no_commit, true)
        } else if cursor.eat_any(&["AUTO", "DIRECT", "TRICKLE"]).is_some() {
            self.storage_hint.replace(cursor.since(start)).is_some()
        } else if add_option(cursor, OF_STATEMENT, &mut self.format)? {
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
