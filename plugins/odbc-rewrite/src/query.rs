//! The tokens of a user's statement: where it ends, and whether it only reads.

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
    let (mut rest, mut tokens) = (statement.as_bytes(), Vec::new());
    while let Some(first) = rest.first() {
        let skipped = comment(rest, dialect).or(first.is_ascii_whitespace().then_some(1));
        let length = skipped.unwrap_or_else(|| token(rest, dialect)).min(rest.len());
        if skipped.is_none() {
            tokens.push(rest[..length].to_ascii_uppercase());
        }
        rest = &rest[length..];
    }
    let is_any = |token: &[u8], words: &[&str]| words.iter().any(|word| word.as_bytes() == token);
    let writes = |pair: &[Vec<u8>]| {
        is_any(&pair[0], &["(", ")", ";"])
            && is_any(&pair[1], &["INSERT", "UPDATE", "DELETE", "MERGE"])
    };
    let reading = ["SELECT", "WITH", "VALUES", "TABLE", "SHOW", "DESCRIBE", "("];
    tokens.first().is_some_and(|first| is_any(first, &reading)) && !tokens.windows(2).any(writes)
}

fn comment(rest: &[u8], dialect: Dialect) -> Option<usize> {
    let is_maria = dialect == Dialect::MariaDb;
    match rest {
        [b'-', b'-', next, ..] if is_maria && !next.is_ascii_whitespace() => None,
        [b'-', b'-', ..] => Some(through(rest, 2, b"\n")),
        [b'#', ..] if is_maria => Some(through(rest, 1, b"\n")),
        [b'/', b'*', b'!', ..] | [b'/', b'*', b'M', b'!', ..] if is_maria => None,
        [b'/', b'*', ..] if dialect == Dialect::PostgreSql => {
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
        ([b'E' | b'e', b'\'', ..], Dialect::PostgreSql) => 1 + quoted(&rest[1..], true),
        ([b'\'' | b'"', ..], _) => quoted(rest, dialect == Dialect::MariaDb),
        ([b'`', ..], Dialect::MariaDb | Dialect::Sqlite) => quoted(rest, false),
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

fn quoted(rest: &[u8], has_escapes: bool) -> usize {
    let mut at = 1;
    while at < rest.len() {
        match rest[at] {
            b'\\' if has_escapes => at += 2,
            byte if byte != rest[0] => at += 1,
            _ if rest.get(at + 1) == Some(&rest[0]) => at += 2,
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
