//! Statements that define columns.

use penstock_core::{Length, Name, Span};

use super::Outline;
use super::types::modifiers;
use crate::cursor::Cursor;
use crate::lexer::Kind;

/// Right after a list of columns, each starts the physical clauses. Those run to the statement's end.
const AFTER_COLUMNS: [&str; 5] =
    ["ORDER BY", "PARTITION BY", "NO PROJECTION", "UNSEGMENTED", "KSAFE"];

const CONSTRAINTS: [&str; 5] = ["CONSTRAINT", "PRIMARY KEY", "FOREIGN KEY", "UNIQUE", "CHECK"];

/// `IDENTITY` or `AUTO_INCREMENT`, in the place of a column's type.
#[derive(Debug, PartialEq, Eq)]
pub struct Identity {
    pub span: Span,
    pub start: u64,
    pub increment: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub struct FlexList {
    /// Just after its opening parenthesis.
    pub at: usize,
    pub is_empty: bool,
    pub replaces: bool,
}

/// A statement that can change what Penstock keeps beside a table, such as its columns' lengths.
#[derive(Debug, PartialEq, Eq)]
pub enum Definition {
    Create { table: Name, is_temporary: bool, if_not_exists: bool, columns: Vec<(String, Length)> },
    AddColumn { table: Name, column: String, length: Option<Length> },
    ChangeType { table: Name, column: String, length: Option<Length> },
    Comment { table: Name, column: String },
    Rename { table: Name, to: Name },
    Drop { table: Name },
}

impl Outline {
    pub(super) fn definition(&mut self, mut cursor: Cursor<'_>) -> Option<Definition> {
        self.stores_expressions = ["ALTER TABLE", "CREATE INDEX", "CREATE UNIQUE INDEX"]
            .iter()
            .any(|start| cursor.sees(start));
        match cursor.eat_any(&["CREATE", "ALTER TABLE", "COMMENT ON COLUMN", "DROP TABLE"])? {
            "CREATE" => self.create_table(cursor),
            "ALTER TABLE" => self.alter_table(cursor),
            "DROP TABLE" => {
                cursor.eat("IF EXISTS");
                Some(Definition::Drop { table: cursor.name("").ok()? })
            }
            _ => {
                let mut table = cursor.name("").ok()?;
                Some(Definition::Comment { column: table.parts.pop()?, table })
            }
        }
    }

    fn create_table(&mut self, mut cursor: Cursor<'_>) -> Option<Definition> {
        let replaces = cursor.eat("OR REPLACE");
        let flex = cursor.peek().is_any(&["FLEX", "FLEXIBLE"]).then(|| cursor.bump().span());
        if cursor.sees("LOCAL") {
            self.redundant.push(cursor.bump().span());
        }
        let is_temporary = cursor.eat_any(&["TEMP", "TEMPORARY"]).is_some();
        cursor.expect("TABLE").ok()?;
        let if_not_exists = cursor.eat("IF NOT EXISTS");
        let (table, mut columns) = (cursor.name("").ok()?, Vec::new());
        if cursor.eat("(") {
            if let Some(word) = flex {
                self.redundant.push(word);
                self.flex_list = Some(FlexList {
                    at: cursor.previous().end(),
                    is_empty: cursor.sees(")"),
                    replaces,
                });
            }
            while !cursor.is_at_close() {
                columns.extend(
                    self.column(&mut cursor).and_then(|(name, length)| Some((name, length?))),
                );
                cursor.eat(",");
            }
            cursor.bump();
        }
        let start = cursor.peek().start;
        if cursor.eat("ON COMMIT PRESERVE ROWS") && cursor.sees("AS") {
            self.redundant.push(cursor.since(start));
        }
        self.stores_expressions = !cursor.sees("AS");
        let mut is_physical =
            starts_physical(cursor) || AFTER_COLUMNS.iter().any(|phrase| cursor.sees(phrase));
        while !is_physical && !cursor.is_at_close() {
            cursor.skip();
            is_physical = starts_physical(cursor);
        }
        if is_physical {
            self.physical.push(cursor.skip_to(&[]));
        }
        Some(Definition::Create { table, is_temporary, if_not_exists, columns })
    }

    fn alter_table(&mut self, mut cursor: Cursor<'_>) -> Option<Definition> {
        cursor.eat("IF EXISTS");
        let table = cursor.name("").ok()?;
        if cursor.eat("RENAME TO") {
            return Some(Definition::Rename { table, to: cursor.name("").ok()? });
        }
        let is_addition = cursor.eat_any(&["ADD", "ALTER"])? == "ADD";
        cursor.eat("COLUMN");
        if is_addition {
            cursor.eat("IF NOT EXISTS");
            let (column, length) = self.column(&mut cursor)?;
            return Some(Definition::AddColumn { table, column, length });
        }
        let column = cursor.identifier("").ok()?;
        cursor.eat_any(&["SET DATA TYPE", "TYPE"])?;
        Some(Definition::ChangeType { table, column, length: self.type_name(&mut cursor, 0) })
    }

    /// Steps over a column or a constraint. Gives a column's name and declared length.
    fn column(&mut self, cursor: &mut Cursor<'_>) -> Option<(String, Option<Length>)> {
        let is_constraint = CONSTRAINTS.iter().any(|phrase| cursor.sees(phrase));
        let name = if is_constraint { None } else { cursor.identifier("").ok() };
        let (start, mut after) = (cursor.peek().start, *cursor);
        if name.is_some() && after.eat_any(&["IDENTITY", "AUTO_INCREMENT"]).is_some() {
            // A single number is the size of a cache.
            let (first, increment) = match modifiers(&mut after).unwrap_or_default()[..] {
                [first, increment, ..] => (first, increment),
                _ => (1, 1),
            };
            self.identities.push(Identity { span: after.since(start), start: first, increment });
            *cursor = after;
        }
        let column = name.map(|name| (name, self.type_name(cursor, 0)));
        loop {
            cursor.skip_to(&[",", "ENCODING", "ACCESSRANK", "ENABLED"]);
            let start = cursor.peek().start;
            match cursor.eat_any(&["ENCODING", "ACCESSRANK", "ENABLED"]) {
                None => return column,
                Some("ENABLED") => self.redundant.push(cursor.since(start)),
                Some(_) => {
                    cursor.bump();
                    self.physical.push(cursor.since(start));
                }
            }
        }
    }
}

/// Whether physical clauses start here. After `AS`, a lone word could be a name in the query.
fn starts_physical(cursor: Cursor<'_>) -> bool {
    let has_number = cursor.ahead(1).peek().kind == Kind::Number;
    cursor.sees("SEGMENTED BY")
        || cursor.sees("UNSEGMENTED ALL NODES")
        || (cursor.sees("KSAFE") && has_number)
}
