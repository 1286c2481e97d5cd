//! What can be told of a statement from its tokens alone.

use penstock_core::Span;

use crate::cursor::{Cursor, Tokens};
use crate::lexer::{self, Kind};

/// Its first tokens, with names and strings out of their quotes.
pub fn words(sql: &str, most: usize) -> Vec<String> {
    let tokens = lexer::tokens(sql, 0).take_while(|token| !token.is(";")).take(most);
    let string = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    tokens
        .map(|token| token.name().or(token.bytes().map(string)).unwrap_or(token.text.into()))
        .collect()
}

/// Where its tokens are.
pub fn token_spans(sql: &str) -> Vec<Span> {
    lexer::tokens(sql, 0).map(|token| token.span()).collect()
}

/// Whether an expression is one string and no more.
pub fn is_string(expression: &str) -> bool {
    lexer::tokens(expression, 0).map(|token| token.kind).eq([Kind::String])
}

/// The greatest `n` of any `$n` in it.
pub fn highest_parameter(sql: &str) -> usize {
    let tokens: Vec<_> = lexer::tokens(sql, 0).collect();
    let numbers = tokens
        .windows(2)
        .filter(|pair| pair[0].is("$"))
        .filter_map(|pair| pair[1].text.parse().ok());
    numbers.max().unwrap_or(0)
}

/// Whether one of the engine's statements has a result, beside a count.
pub fn gives_rows(sql: &str) -> bool {
    const CHANGES: [&str; 4] = ["INSERT", "UPDATE", "DELETE", "MERGE"];
    const QUERIES: [&str; 14] = [
        "SELECT",
        "FROM",
        "VALUES",
        "TABLE",
        "(",
        "SHOW",
        "DESCRIBE",
        "DESC",
        "SUMMARIZE",
        "EXPLAIN",
        "PIVOT",
        "UNPIVOT",
        "CALL",
        "PRAGMA",
    ];
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    if cursor.sees("WITH") {
        cursor.skip_to(&[&CHANGES[..], &["SELECT", "FROM", "VALUES"]].concat());
        return !cursor.peek().is_any(&CHANGES) || has_returning(cursor);
    }
    cursor.peek().is_any(&QUERIES) || (cursor.peek().is_any(&CHANGES) && has_returning(cursor))
}

fn has_returning(mut cursor: Cursor<'_>) -> bool {
    cursor.skip_to(&["RETURNING"]);
    cursor.sees("RETURNING")
}

/// The path that `COPY … TO`, `EXPORT DATABASE`, `IMPORT DATABASE` or `ATTACH` names, and its bytes.
pub fn output_path(sql: &str) -> Option<(String, Span)> {
    let tokens = Tokens::new(sql);
    let mut cursor = tokens.cursor();
    if cursor.eat_any(&["COPY", "EXPORT DATABASE", "IMPORT DATABASE", "ATTACH"])? == "COPY" {
        cursor.skip_to(&["TO"]);
    }
    while !cursor.is_done() && cursor.peek().kind != Kind::String {
        cursor.skip();
    }
    let (path, at) = cursor.text("").ok()?;
    Some((path, cursor.since(at)))
}

/// For the cast whose `::` or `CAST` is at a byte: where its operand ends, and the first word of its type.
pub fn cast_at(sql: &str, at: usize) -> Option<(usize, String)> {
    let tokens = crate::cursor::Tokens::new(sql);
    let mut cursor = tokens.cursor();
    while cursor.peek().start < at && !cursor.is_done() {
        cursor.bump();
    }
    if cursor.eat("CAST (") {
        cursor.skip_to(&["AS"]);
    }
    let end = cursor.peek().start;
    cursor.eat_any(&["::", "AS"]).map(|_| (end, cursor.peek().text.to_owned()))
}
