//! A call with named, constant arguments, as in `FILTER f(a=1, b='x')`.

use penstock_core::{Call, NamedValue, Reference};

use crate::cursor::{Cursor, Result, Tokens};
use crate::lexer::Kind;

/// The words that make a value the name of something for the host to read.
pub(crate) const REFERENCES: [&str; 3] = ["env", "file", "secret"];

/// Parses a call that stands alone. With no arguments it needs no parentheses.
pub fn parse_call(text: &str) -> Result<Call> {
    let tokens = Tokens::new(text);
    let mut cursor = tokens.cursor();
    let call = call_or_name(&mut cursor)?;
    cursor.expect_end().map(|()| call)
}

/// Parses the arguments of a call, without their parentheses. There may be none.
pub fn parse_arguments(text: &str) -> Result<Vec<NamedValue>> {
    let tokens = Tokens::new(text);
    let (mut cursor, mut arguments) = (tokens.cursor(), Vec::new());
    while !cursor.is_done() && (arguments.is_empty() || cursor.eat(",")) {
        arguments.push(argument(&mut cursor)?);
    }
    cursor.expect_end().map(|()| arguments)
}

pub(crate) fn call_or_name(cursor: &mut Cursor<'_>) -> Result<Call> {
    if starts_call(*cursor) {
        return call(cursor);
    }
    Ok(Call { name: cursor.name("the name of a function")?, arguments: Vec::new() })
}

/// Each function that a text may call, with the names of the parameters that it gives that call.
pub fn calls_in(text: &str) -> Vec<(String, Vec<String>)> {
    let tokens = Tokens::new(text);
    let (mut cursor, mut calls) = (tokens.cursor(), Vec::new());
    while !cursor.is_done() {
        let (before, name) = (cursor.previous(), cursor.bump().name());
        let Some(name) = name else { continue };
        if cursor.sees("(") && !before.is_any(&["TABLE", "VIEW", "EXISTS"]) {
            calls.push((name, parameter_names(cursor.ahead(1))));
        } else if before.is_any(&["FILTER", "PARSER"]) {
            calls.push((name, Vec::new()));
        }
    }
    calls
}

/// The cursor is at a call's first argument.
fn parameter_names(mut cursor: Cursor<'_>) -> Vec<String> {
    let mut names = Vec::new();
    while !cursor.is_at_close() {
        if cursor.previous().is_any(&["(", ",", "PARAMETERS"])
            && cursor.ahead(1).peek().is_any(&["=", ":="])
        {
            names.extend(cursor.peek().name());
        }
        cursor.skip();
    }
    names
}

/// Reads items between commas, through the closing parenthesis.
pub(crate) fn list<T>(
    cursor: &mut Cursor<'_>,
    item: fn(&mut Cursor<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    let mut items = vec![item(cursor)?];
    while cursor.eat(",") {
        items.push(item(cursor)?);
    }
    if cursor.eat(")") { Ok(items) } else { Err(cursor.expected("',' or ')'")) }
}

pub(crate) fn starts_call(mut cursor: Cursor<'_>) -> bool {
    cursor.name("").is_ok() && cursor.sees("(")
}

pub(crate) fn call(cursor: &mut Cursor<'_>) -> Result<Call> {
    let name = cursor.name("the name of a function")?;
    cursor.expect("(")?;
    let arguments = if cursor.eat(")") { Vec::new() } else { list(cursor, argument)? };
    Ok(Call { name, arguments })
}

pub(crate) fn argument(cursor: &mut Cursor<'_>) -> Result<NamedValue> {
    let (start, name) = (cursor.peek().start, cursor.identifier("a parameter, as name=value")?);
    cursor.expect("=")?;
    if let Some((kind, value)) = reference(cursor)? {
        let (value, reference) = (Some(value), Some(kind));
        return Ok(NamedValue { name, value, reference, span: cursor.since(start) });
    }
    let value = literal(cursor)?;
    // The parameter's own type decides how the text is read, so a cast adds nothing.
    if cursor.eat("::") {
        cursor.skip_to(&[","]);
    }
    Ok(NamedValue { name, value, reference: None, span: cursor.since(start) })
}

/// Reads `ENV('name')`, `FILE('path')`, `SECRET('id')` or `TABLE('name')`, if the cursor is at one.
pub(crate) fn reference(cursor: &mut Cursor<'_>) -> Result<Option<(Reference, Vec<u8>)>> {
    let Some(kind) = Reference::ALL.into_iter().find(|kind| cursor.eat(kind.word())) else {
        return Ok(None);
    };
    cursor.expect("(")?;
    let name = cursor.string("a name in single quotes")?;
    cursor.expect(")").map(|()| Some((kind, name)))
}

fn literal(cursor: &mut Cursor<'_>) -> Result<Option<Vec<u8>>> {
    const WHAT: &str = "a string in single quotes, a number, TRUE, FALSE, NULL or an INTERVAL";
    if let Some(word) = cursor.eat_any(&["true", "false", "null"]) {
        return Ok((word != "null").then(|| word.into()));
    }
    let is_interval = cursor.eat("INTERVAL");
    let sign = cursor.eat_any(&["-", "+"]).unwrap_or_default();
    let mut value = match cursor.peek().kind {
        Kind::Number => format!("{sign}{}", cursor.bump().text).into_bytes(),
        _ if sign.is_empty() => cursor.string(WHAT)?,
        _ => return Err(cursor.expected("a number")),
    };
    if is_interval && cursor.peek().kind == Kind::Word {
        value.extend(format!(" {}", cursor.bump().text).bytes());
    }
    Ok(Some(value))
}

/// The parameters of `ALTER SESSION SET` or `CLEAR`, to the end of the statement.
pub(crate) fn session_parameters(mut cursor: Cursor<'_>, sets: bool) -> Result<Vec<NamedValue>> {
    let mut parameters = Vec::new();
    while parameters.is_empty() || cursor.eat(",") {
        let span = cursor.peek().span();
        parameters.push(match sets {
            true => argument(&mut cursor)?,
            false => NamedValue {
                name: cursor.identifier("a parameter")?,
                value: None,
                reference: None,
                span,
            },
        });
    }
    cursor.expect_end().map(|()| parameters)
}
