//! `CREATE` and `DROP CATALOG`, and the statements on the tables of such a catalog.

use penstock_core::{Call, Name, PartitionTerm, Span, TableAction};

use crate::call::{call, list};
use crate::cursor::{Cursor, Result, SyntaxError, Tokens};
use crate::lexer::Kind;

/// What a column or a table cannot have outside a database, where nothing would enforce it.
const UNENFORCED: [&str; 11] = [
    "PRIMARY KEY",
    "FOREIGN KEY",
    "UNIQUE",
    "CHECK",
    "CONSTRAINT",
    "REFERENCES",
    "DEFAULT",
    "GENERATED",
    "COLLATE",
    "IDENTITY",
    "AUTO_INCREMENT",
];

#[derive(Debug)]
pub enum CatalogStatement {
    /// The call is the catalog's type with its parameters.
    Create {
        name: Name,
        replaces: bool,
        if_not_exists: bool,
        call: Call,
    },
    Drop {
        name: Name,
        if_exists: bool,
    },
}

impl CatalogStatement {
    /// Gives `None` for any other statement.
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Option<Self>> {
        let starts = ["CREATE CATALOG", "CREATE OR REPLACE CATALOG", "DROP CATALOG"];
        let Some(start) = cursor.eat_any(&starts) else { return Ok(None) };
        let is_drop = start == starts[2];
        let is_lenient = cursor.eat(if is_drop { "IF EXISTS" } else { "IF NOT EXISTS" });
        let name = cursor.name("the name of a catalog")?;
        let statement = if is_drop {
            Self::Drop { name, if_exists: is_lenient }
        } else {
            cursor.expect("TYPE")?;
            let replaces = start == starts[1];
            Self::Create { name, replaces, if_not_exists: is_lenient, call: call(&mut cursor)? }
        };
        cursor.expect_end().map(|()| Some(statement))
    }
}

/// A statement on a table of an external catalog.
#[derive(Debug, PartialEq, Eq)]
pub enum TableStatement {
    Create { if_not_exists: bool, columns: Vec<ColumnDefinition>, partitioning: Vec<PartitionTerm> },
    Publish,
    Change { action: TableAction, if_exists: bool },
}

/// An item of the list of `CREATE TABLE`.
#[derive(Debug, PartialEq, Eq)]
pub struct ColumnDefinition {
    pub name: Name,
    pub type_name: Span,
    pub not_null: bool,
}

impl TableStatement {
    /// The table that a statement creates, alters or drops. The statement is a `TableStatement` if that is external.
    pub fn subject(sql: &str) -> Option<Name> {
        let tokens = Tokens::new(sql);
        head(&mut tokens.cursor()).map(|(_, _, name)| name)
    }

    /// Parses a statement that has a [subject](Self::subject).
    pub fn parse(sql: &str) -> Result<Self> {
        let tokens = Tokens::new(sql);
        let mut cursor = tokens.cursor();
        let (verb, is_lenient, _) = head(&mut cursor).ok_or_else(|| cursor.expected("a table"))?;
        let change = |action| Self::Change { action, if_exists: is_lenient };
        let statement = match verb {
            "DROP TABLE" => change(TableAction::Drop),
            "ALTER TABLE" if cursor.eat("PUBLISH") => Self::Publish,
            "ALTER TABLE" if cursor.eat("REWIND") => change(TableAction::Rewind),
            "ALTER TABLE" if cursor.eat("ACKNOWLEDGE") => change(TableAction::Acknowledge),
            "ALTER TABLE" => {
                let words = "PUBLISH, REWIND or ACKNOWLEDGE; other engines make other changes to this table";
                return Err(cursor.expected(words));
            }
            _ => {
                cursor.expect("(")?;
                let columns = list(&mut cursor, column)?;
                Self::Create {
                    if_not_exists: is_lenient,
                    columns,
                    partitioning: partitioning(&mut cursor)?,
                }
            }
        };
        cursor.expect_end().map(|()| statement)
    }
}

/// Reads a statement's first words, whether they include `IF EXISTS` or `IF NOT EXISTS`, and its table.
fn head(cursor: &mut Cursor<'_>) -> Option<(&'static str, bool, Name)> {
    let verb = cursor.eat_any(&["CREATE TABLE", "ALTER TABLE", "DROP TABLE"])?;
    let is_lenient = cursor.eat(if verb == "CREATE TABLE" { "IF NOT EXISTS" } else { "IF EXISTS" });
    Some((verb, is_lenient, cursor.name("").ok()?))
}

fn column(cursor: &mut Cursor<'_>) -> Result<ColumnDefinition> {
    refuse_unenforced(*cursor)?;
    let name = cursor.name("the name of a column")?;
    let type_name = cursor.skip_to(&[&[",", "NOT NULL", "NULL"], &UNENFORCED[..]].concat());
    let not_null = cursor.eat_any(&["NOT NULL", "NULL"]) == Some("NOT NULL");
    refuse_unenforced(*cursor)?;
    if type_name.is_empty() {
        return Err(cursor.expected("a type"));
    }
    Ok(ColumnDefinition { name, type_name, not_null })
}

fn refuse_unenforced(cursor: Cursor<'_>) -> Result<()> {
    match UNENFORCED.iter().find(|words| cursor.sees(words)) {
        Some(words) => Err(SyntaxError {
            message: format!("a table of a catalog cannot have {words}"),
            at: cursor.peek().start,
        }),
        None => Ok(()),
    }
}

fn partitioning(cursor: &mut Cursor<'_>) -> Result<Vec<PartitionTerm>> {
    if cursor.eat_any(&["PARTITION BY", "PARTITIONED BY"]).is_none() {
        Ok(Vec::new())
    } else if cursor.eat("(") {
        list(cursor, term)
    } else {
        Ok(vec![term(cursor)?])
    }
}

/// Spark writes a transform's number before its column, and Trino after it.
fn term(cursor: &mut Cursor<'_>) -> Result<PartitionTerm> {
    let at = cursor.peek().start;
    let word = cursor.identifier("a column, or a transform such as day(column)")?;
    if !cursor.eat("(") {
        return Ok(PartitionTerm { transform: None, number: None, column: word, at });
    }
    let mut number = None;
    if cursor.peek().kind == Kind::Number {
        number = Some(cursor.count()?);
        cursor.expect(",")?;
    }
    let column = cursor.identifier("a column")?;
    if number.is_none() && cursor.eat(",") {
        number = Some(cursor.count()?);
    }
    cursor.expect(")")?;
    Ok(PartitionTerm { transform: Some(word.to_lowercase()), number, column, at })
}

/// Every name in a statement that has a dot.
pub fn qualified_names(sql: &str) -> Vec<Name> {
    let tokens = Tokens::new(sql);
    let (mut cursor, mut names) = (tokens.cursor(), Vec::new());
    while !cursor.is_done() {
        match cursor.name("") {
            Ok(name) => names.extend((name.parts.len() > 1).then_some(name)),
            Err(_) => _ = cursor.bump(),
        }
    }
    names
}
