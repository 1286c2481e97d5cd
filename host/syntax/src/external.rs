//! External tables, and the session's parameters for them.

use penstock_core::{Name, NamedValue, Span};

use crate::Copy;
use crate::call::list;
use crate::call::session_parameters;
use crate::cursor::{Cursor, Result, SyntaxError, Tokens};

/// What may follow a column's type in a table that stores its rows.
const CONSTRAINTS: [&str; 8] = [
    "NOT NULL",
    "DEFAULT",
    "PRIMARY KEY",
    "UNIQUE",
    "CHECK",
    "REFERENCES",
    "CONSTRAINT",
    "ENCODING",
];

/// `CREATE EXTERNAL TABLE`. Its name is the table of its `COPY`.
#[derive(Debug)]
pub struct ExternalTable {
    pub if_not_exists: bool,
    /// Each name, and the bytes of its type.
    pub columns: Vec<(String, Span)>,
    pub copy: Copy,
}

impl ExternalTable {
    /// The cursor is after `CREATE EXTERNAL TABLE`.
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Self> {
        let (if_not_exists, name) =
            (cursor.eat("IF NOT EXISTS"), cursor.name("the name of a table")?);
        cursor.expect("(")?;
        let columns = list(&mut cursor, column)?;
        cursor.expect("AS COPY")?;
        Ok(Self { if_not_exists, columns, copy: Copy::parse_into(name, cursor)? })
    }
}

fn column(cursor: &mut Cursor<'_>) -> Result<(String, Span)> {
    let name = cursor.identifier("the name of a column")?;
    let type_name = cursor.skip_to(&[&CONSTRAINTS[..], &[",", "NULL"]].concat());
    if type_name.is_empty() {
        return Err(cursor.expected("a type"));
    }
    cursor.eat("NULL");
    match CONSTRAINTS.iter().find(|phrase| cursor.sees(phrase)) {
        Some(phrase) => Err(SyntaxError {
            message: format!("a column of an external table cannot have {phrase}"),
            at: cursor.peek().start,
        }),
        None => Ok((name, type_name)),
    }
}

/// `ALTER SESSION SET UDPARAMETER` or `CLEAR UDPARAMETER`.
#[derive(Debug)]
pub struct UdParameters {
    pub library: Option<Name>,
    /// One with no value is cleared. With none, all are.
    pub parameters: Vec<NamedValue>,
}

impl UdParameters {
    /// The cursor is after `UDPARAMETER`.
    pub(crate) fn parse(mut cursor: Cursor<'_>, sets: bool) -> Result<Self> {
        let library =
            cursor.eat("FOR").then(|| cursor.name("the name of a library")).transpose()?;
        let parameters = match !sets && cursor.eat("ALL") {
            true => cursor.expect_end().map(|()| Vec::new())?,
            false => session_parameters(cursor, sets)?,
        };
        Ok(Self { library, parameters })
    }
}

/// The bytes of `TABLE` in `DROP TABLE` or `ALTER TABLE`, and the name after it.
pub fn changed_table(sql: &str) -> Option<(Span, Name)> {
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    let word = cursor.ahead(1).peek().span();
    cursor.eat_any(&["DROP TABLE", "ALTER TABLE"])?;
    cursor.eat("IF EXISTS");
    Some((word, cursor.name("").ok()?))
}

/// The bytes of `EXPLAIN` and its options.
pub fn explain_clause(sql: &str) -> Option<Span> {
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    let start = cursor.peek().start;
    cursor.eat_any(&["EXPLAIN ANALYZE", "EXPLAIN ANALYSE", "EXPLAIN"])?;
    if cursor.sees("( FORMAT") || cursor.sees("( ANALYZE") {
        cursor.skip();
    }
    Some(cursor.since(start))
}
