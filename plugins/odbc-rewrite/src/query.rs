//! The tokens of a user's statement: where it ends, and whether it only reads.

use std::borrow::Cow;

use crate::Dialect;

/// The query without the semicolons, comments and blanks at its end.
pub fn trim(query: &str, dialect: Dialect) -> &str {
    let (bytes, mut at, mut end) = (query.as_bytes(), 0, 0);
    while at < bytes.len() {
        let rest = &bytes[at..];
        if let Some(length) = comment(rest, dialect) {
            at += length;
        } else if rest[0] == b';' || rest[0].is_ascii_whitespace() {
            at += 1;
        } else {
            at = bytes.len().min(at + token(rest, dialect));
            end = at;
        }
    }
    query[..end].trim_start()
}

/// Whether the words of a statement say that it only reads. A function in it may still write.
pub fn is_query(statement: &str, dialect: Dialect) -> bool {
    let tokens: Vec<_> = tokens(statement, dialect).into_iter().map(|(_, token)| token).collect();
    let is_any = |token: &[u8], words: &[&str]| words.iter().any(|word| word.as_bytes() == token);
    let writes = |pair: &[Vec<u8>]| {
        is_any(&pair[0], &["(", ")", ";"])
            && is_any(&pair[1], &["INSERT", "UPDATE", "DELETE", "MERGE"])
    };
    let reading = ["SELECT", "WITH", "VALUES", "TABLE", "SHOW", "DESCRIBE", "("];
    tokens.first().is_some_and(|first| is_any(first, &reading)) && !tokens.windows(2).any(writes)
}

/// Each token in upper case, with the byte at which it starts.
fn tokens(statement: &str, dialect: Dialect) -> Vec<(usize, Vec<u8>)> {
    let (mut rest, mut tokens) = (statement.as_bytes(), Vec::new());
    while let Some(first) = rest.first() {
        let skipped = comment(rest, dialect).or(first.is_ascii_whitespace().then_some(1));
        let length = skipped.unwrap_or_else(|| token(rest, dialect)).min(rest.len());
        if skipped.is_none() {
            tokens.push((statement.len() - rest.len(), rest[..length].to_ascii_uppercase()));
        }
        rest = &rest[length..];
    }
    tokens
}

/// A query of T-SQL as its `WITH`, which must come first in a statement, and the rest as a derived table takes it. There
/// an `ORDER BY` needs `TOP` or `OFFSET`.
pub(crate) fn as_derived_table(query: &str) -> (&str, Cow<'_, str>) {
    let (mut depth, mut outer) = (0, tokens(query, Dialect::SqlServer));
    outer.retain(|(_, token)| {
        depth += i32::from(token == b"(") - i32::from(token == b")");
        depth == 0 && token != b";"
    });
    let place =
        |word: &str| outer.iter().find(|(_, token)| token == word.as_bytes()).map(|(at, _)| *at);
    let first = outer.first().map_or(0, |(at, _)| *at);
    let (start, body) = place("SELECT")
        .filter(|_| place("WITH") == Some(first))
        .map_or((0, 0), |select| (first, select));
    let needs_offset = place("ORDER").is_some() && place("TOP").or(place("OFFSET")).is_none();
    (
        &query[start..body],
        if needs_offset {
            format!("{} OFFSET 0 ROWS", &query[body..]).into()
        } else {
            query[body..].into()
        },
    )
}

fn comment(rest: &[u8], dialect: Dialect) -> Option<usize> {
    let is_maria = dialect == Dialect::MariaDb;
    match rest {
        [b'-', b'-', next, ..] if is_maria && !next.is_ascii_whitespace() => None,
        [b'-', b'-', ..] => Some(through(rest, 2, b"\n")),
        [b'#', ..] if is_maria => Some(through(rest, 1, b"\n")),
        [b'/', b'*', b'!', ..] | [b'/', b'*', b'M', b'!', ..] if is_maria => None,
        [b'/', b'*', ..] if matches!(dialect, Dialect::PostgreSql | Dialect::SqlServer) => {
            let (mut depth, mut at) = (1, 2);
            while depth > 0 && at < rest.len() {
                (depth, at) = match &rest[at..] {
                    [b'/', b'*', ..] => (depth + 1, at + 2),
                    [b'*', b'/', ..] => (depth - 1, at + 2),
                    _ => (depth, at + 1),
                };
            }
            Some(at)
        }
        [b'/', b'*', ..] => Some(through(rest, 2, b"*/")),
        _ => None,
    }
}

fn token(rest: &[u8], dialect: Dialect) -> usize {
    let is_word = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_' || !byte.is_ascii();
    match (rest, dialect) {
        ([b'E' | b'e', b'\'', ..], Dialect::PostgreSql) => 1 + quoted(&rest[1..], b'\'', true),
        ([b'\'' | b'"', ..], _) => quoted(rest, rest[0], dialect == Dialect::MariaDb),
        ([b'`', ..], Dialect::MariaDb | Dialect::Sqlite) => quoted(rest, b'`', false),
        ([b'[', ..], Dialect::SqlServer) => quoted(rest, b']', false),
        ([b'[', ..], Dialect::Sqlite | Dialect::Other) => through(rest, 1, b"]"),
        ([b'$', ..], Dialect::PostgreSql) => {
            let tag = 1 + rest[1..].iter().take_while(is_word).count();
            if rest.get(tag) == Some(&b'$') { through(rest, tag + 1, &rest[..=tag]) } else { tag }
        }
        _ if is_word(&&rest[0]) => {
            rest.iter().take_while(|byte| is_word(byte) || **byte == b'$').count()
        }
        _ => 1,
    }
}

fn quoted(rest: &[u8], close: u8, has_escapes: bool) -> usize {
    let mut at = 1;
    while at < rest.len() {
        match rest[at] {
            b'\\' if has_escapes => at += 2,
            byte if byte != close => at += 1,
            _ if rest.get(at + 1) == Some(&close) => at += 2,
            _ => return at + 1,
        }
    }
    rest.len()
}

/// The length up to the end of the first `close` from `start` on, or else all of it.
fn through(rest: &[u8], start: usize, close: &[u8]) -> usize {
    let found = rest[start..].windows(close.len()).position(|window| window == close);
    found.map_or(rest.len(), |at| start + at + close.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_that_may_write_is_no_query() {
        for (statement, expected) in [
            ("/* delete */ (select '(delete' FROM r FOR UPDATE)", true),
            ("with q AS (SELECT 1) SELECT * FROM q", true),
            ("WITH q AS (delete FROM r RETURNING *) SELECT * FROM q", false),
            ("WITH q AS (SELECT 1) DELETE FROM q OUTPUT deleted.*", false),
            ("SELECT * FROM r; DELETE FROM r", false),
            ("{call take()}", false),
        ] {
            assert_eq!(is_query(statement, Dialect::Other), expected, "{statement}");
        }
    }

    #[test]
    fn a_query_of_sql_server_becomes_a_derived_table() {
        for (query, expected) in [
            (
                "SELECT a FROM t WITH (NOLOCK)",
                r#"SELECT "a" FROM (SELECT a FROM t WITH (NOLOCK)) q"#,
            ),
            (
                "SELECT a FROM t ORDER BY a;",
                r#"SELECT "a" FROM (SELECT a FROM t ORDER BY a OFFSET 0 ROWS) q"#,
            ),
            (
                "SELECT TOP (5) a FROM t ORDER BY a",
                r#"SELECT "a" FROM (SELECT TOP (5) a FROM t ORDER BY a) q"#,
            ),
            (
                "SELECT [order]]] AS a, rank() OVER (ORDER BY b) FROM t",
                r#"SELECT "a" FROM (SELECT [order]]] AS a, rank() OVER (ORDER BY b) FROM t) q"#,
            ),
            (
                ";with c (a) AS (SELECT TOP 1 1), d AS (SELECT 2) select a FROM c ORDER BY 1",
                r#"with c (a) AS (SELECT TOP 1 1), d AS (SELECT 2) SELECT "a" FROM (select a FROM c ORDER BY 1 OFFSET 0 ROWS) q"#,
            ),
        ] {
            let (source, names) = Dialect::SqlServer.source(query, &["a"], "\"");
            assert_eq!(source.select(&names[0]), expected);
        }
        let (source, _) = Dialect::SqlServer.source("SELECT 1, 2", &["", ""], "\"");
        assert_eq!(source.select("c2"), "SELECT c2 FROM (SELECT 1, 2) q (c1, c2)");
    }

    #[test]
    fn only_what_follows_the_last_token_goes() {
        for (dialect, kept, tail) in [
            (Dialect::Other, "SELECT ';' -- a\n, 'it''s --'", " ; -- b\n /* ; */ "),
            (Dialect::PostgreSql, r"SELECT '\', E'\'--', $x$ $$ -- $x$, é", "/* a /* b */ c */;"),
            (Dialect::MariaDb, r"SELECT '\' #', `#`, 1--1 /*! , 2 */", "; # c"),
            (Dialect::Sqlite, "SELECT [--], `;`", ";;--"),
            (Dialect::MariaDb, r"SELECT 'é\", ""),
        ] {
            assert_eq!(trim(&format!("\n {kept}{tail}"), dialect), kept);
        }
    }
}
