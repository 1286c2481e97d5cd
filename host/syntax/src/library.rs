//! The statements that add and remove libraries, and name their functions.

use penstock_core::{Name, NamedValue};

use crate::call::{argument, list};
use crate::cursor::{Cursor, Result, SyntaxError};

/// Vertica's word for each kind of function, and the contract's.
const KINDS: [(&str, &str); 5] = [
    ("FILTER", "filter"),
    ("PARSER", "parser"),
    ("FUNCTION", "scalar"),
    ("TRANSFORM FUNCTION", "table"),
    ("REWRITER", "rewriter"),
];

#[derive(Debug, PartialEq)]
pub struct LibraryStatement {
    /// That of a library, or of a function.
    pub name: Name,
    pub action: LibraryAction,
}

#[derive(Debug, PartialEq)]
pub enum LibraryAction {
    /// `CREATE LIBRARY` or `ALTER LIBRARY`.
    Store {
        existing: Existing,
        source: Option<LibrarySource>,
        limits: Vec<NamedValue>,
    },
    /// `ALTER LIBRARY … ROLLBACK`.
    RollBack,
    Drop {
        if_exists: bool,
        cascade: bool,
    },
    CreateFunction {
        existing: Existing,
        kind: &'static str,
        exported: (String, usize),
        library: Name,
        not_fenced: bool,
    },
    DropFunction {
        kind: &'static str,
        if_exists: bool,
    },
}

/// Where a library's code is. Each text comes with the byte where it stands.
#[derive(Debug, PartialEq)]
pub struct LibrarySource {
    pub path: (String, usize),
    pub sha256: Option<(String, usize)>,
}

/// What a statement does if the name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    Replace,
    Keep,
    /// It must be taken.
    Alter,
}

impl LibraryStatement {
    /// Gives `None` for any other statement, such as DuckDB's `CREATE FUNCTION f(x) AS …`.
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Option<Self>> {
        let cursor = &mut cursor;
        let existing = match cursor.eat_any(&["CREATE OR REPLACE", "CREATE", "ALTER", "DROP"]) {
            Some("DROP") => return drop_statement(cursor),
            Some("ALTER") => Existing::Alter,
            Some("CREATE") => Existing::Refuse,
            Some(_) => Existing::Replace,
            None => return Ok(None),
        };
        if cursor.sees("SOURCE") {
            return Err(refused(
                cursor,
                "a plugin cannot be a source, since it reaches no file or network",
            ));
        }
        let kind = kind(cursor);
        if !(kind.is_some() && existing != Existing::Alter
            || kind.is_none() && cursor.eat("LIBRARY"))
        {
            return Ok(None);
        }
        let keeps = existing == Existing::Refuse && cursor.eat("IF NOT EXISTS");
        let existing = if keeps { Existing::Keep } else { existing };
        let name = cursor.name("a name")?;
        let action = match kind {
            Some("scalar") if cursor.sees("(") => return Ok(None),
            Some(kind) => create_function(cursor, existing, kind)?,
            None => store(cursor, existing)?,
        };
        cursor.expect_end()?;
        Ok(Some(Self { name, action }))
    }
}

fn kind(cursor: &mut Cursor<'_>) -> Option<&'static str> {
    KINDS.iter().find(|(phrase, _)| cursor.eat(phrase)).map(|(_, kind)| *kind)
}

fn refused(cursor: &Cursor<'_>, message: &str) -> SyntaxError {
    SyntaxError { message: message.into(), at: cursor.peek().start }
}

fn store(cursor: &mut Cursor<'_>, existing: Existing) -> Result<LibraryAction> {
    if existing == Existing::Alter && cursor.eat("ROLLBACK") {
        return Ok(LibraryAction::RollBack);
    }
    let mut source = None;
    if existing != Existing::Alter || !cursor.sees("LIMITS") {
        cursor.expect("AS")?;
        let path = cursor.text("the path or the URL of a .wasm file, in single quotes")?;
        let sha256 = cursor
            .eat("SHA256")
            .then(|| cursor.text("the file's digest, in single quotes"))
            .transpose()?;
        source = Some(LibrarySource { path, sha256 });
        if cursor.sees("DEPENDS") {
            return Err(refused(
                cursor,
                "DEPENDS is not supported: a component holds all that it needs",
            ));
        }
        language(cursor)?;
    }
    let limits = if cursor.eat("LIMITS (") { list(cursor, argument)? } else { Vec::new() };
    Ok(LibraryAction::Store { existing, source, limits })
}

fn language(cursor: &mut Cursor<'_>) -> Result<()> {
    if cursor.eat("LANGUAGE") && !cursor.eat("'WASM'") {
        let message = "the only LANGUAGE is 'WASM'; `penstock plugin build` makes that of Rust, C, Python, Go or TypeScript";
        return Err(refused(cursor, message));
    }
    Ok(())
}

fn create_function(
    cursor: &mut Cursor<'_>,
    existing: Existing,
    kind: &'static str,
) -> Result<LibraryAction> {
    cursor.expect("AS")?;
    language(cursor)?;
    cursor.expect("NAME")?;
    let exported = cursor.text("the library's name for the function, in single quotes")?;
    cursor.expect("LIBRARY")?;
    let library = cursor.name("the name of a library")?;
    let not_fenced = cursor.eat_any(&["FENCED", "NOT FENCED"]) == Some("NOT FENCED");
    Ok(LibraryAction::CreateFunction { existing, kind, exported, library, not_fenced })
}

fn drop_statement(cursor: &mut Cursor<'_>) -> Result<Option<LibraryStatement>> {
    let kind = kind(cursor);
    if kind.is_none() && !cursor.eat("LIBRARY") {
        return Ok(None);
    }
    let (if_exists, name) = (cursor.eat("IF EXISTS"), cursor.name("a name")?);
    let action = match kind {
        Some(kind) => {
            // Vertica tells overloads apart by their types. Here a name has one function.
            if cursor.sees("(") {
                cursor.skip();
            }
            LibraryAction::DropFunction { kind, if_exists }
        }
        None => {
            let cascade = cursor.eat_any(&["CASCADE", "RESTRICT"]) == Some("CASCADE");
            LibraryAction::Drop { if_exists, cascade }
        }
    };
    if kind == Some("scalar") && !cursor.is_done() {
        return Ok(None);
    }
    cursor.expect_end().map(|()| Some(LibraryStatement { name, action }))
}
