//! Vertica's names for types.

use penstock_core::{Length, LengthKind, TypeName};

use super::Outline;
use crate::cursor::Cursor;

/// Types nested deeper than this are left as they are written.
const MAX_NESTING: usize = 64;

const INTERVAL_UNITS: [&str; 6] = ["YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND"];

impl Outline {
    /// Notes the type of a cast that starts at the cursor.
    pub(super) fn cast(&mut self, mut cursor: Cursor<'_>) {
        if cursor.eat("CAST (") || cursor.eat("TRY_CAST (") {
            cursor.skip_to(&["AS"]);
            if cursor.eat("AS") {
                self.type_name(&mut cursor, 0);
            }
        } else if cursor.eat("::") {
            self.type_name(&mut cursor, 0);
        }
    }

    /// Notes the type at the cursor, if it is one of Vertica's, and steps over it.
    pub(super) fn type_name(&mut self, cursor: &mut Cursor<'_>, nesting: usize) -> Option<Length> {
        let start = cursor.peek().start;
        if nesting > MAX_NESTING {
            return None;
        }
        if cursor.eat("ARRAY [") || cursor.eat("SET [") {
            self.types.push((cursor.since(start), TypeName::ArrayStart));
            self.type_name(cursor, nesting + 1);
            cursor.skip_to(&[]);
            self.types.push((cursor.bump().span(), TypeName::ArrayEnd));
            return None;
        }
        if let Some(opening) = cursor.eat_any(&["ROW (", "STRUCT (", "UNION (", "MAP ("]) {
            while !cursor.is_at_close() {
                if opening != "MAP (" {
                    cursor.bump();
                }
                self.type_name(cursor, nesting + 1);
                cursor.skip_to(&[","]);
                cursor.eat(",");
            }
            cursor.bump();
            return None;
        }
        let mut after = *cursor;
        let (name, length) = simple_type(&mut after)?;
        *cursor = after;
        self.types.push((cursor.since(start), name));
        length.filter(|_| !cursor.peek().is_any(&["[", "ARRAY"]))
    }
}

fn simple_type(cursor: &mut Cursor<'_>) -> Option<(TypeName, Option<Length>)> {
    const VARYING_TEXT: [&str; 4] =
        ["VARCHAR", "LONG VARCHAR", "CHARACTER VARYING", "CHAR VARYING"];
    const VARYING_BINARY: [&str; 5] =
        ["VARBINARY", "LONG VARBINARY", "BINARY VARYING", "BYTEA", "RAW"];
    let strings: [(&[&'static str], _, _); 4] = [
        (&VARYING_TEXT, TypeName::Text, LengthKind::Varying),
        (&["CHAR", "CHARACTER"], TypeName::Text, LengthKind::Fixed),
        (&VARYING_BINARY, TypeName::Binary, LengthKind::Varying),
        (&["BINARY"], TypeName::Binary, LengthKind::Fixed),
    ];
    if let Some((_, name, kind)) =
        strings.into_iter().find(|(phrases, ..)| cursor.eat_any(phrases).is_some())
    {
        let bytes =
            modifiers(cursor)?.first().copied().or((kind == LengthKind::Fixed).then_some(1));
        return Some((name, bytes.map(|bytes| Length { kind, bytes })));
    }

    let word = cursor
        .eat_any(&["DOUBLE PRECISION"])
        .unwrap_or_else(|| cursor.bump().text)
        .to_ascii_uppercase();
    let numeric = |precision: u64, scale: u64| TypeName::Numeric { precision, scale };
    let name = match (&*word, &modifiers(cursor)?[..]) {
        ("INT" | "INTEGER" | "SMALLINT" | "TINYINT", []) => TypeName::Integer,
        ("FLOAT" | "REAL" | "DOUBLE PRECISION", [] | [_]) => TypeName::Float,
        ("NUMERIC" | "DECIMAL", []) => numeric(37, 15),
        ("NUMBER", []) => numeric(38, 0),
        ("MONEY", []) => numeric(18, 4),
        ("NUMBER" | "MONEY", &[precision]) => numeric(precision, 0),
        ("NUMBER" | "MONEY", &[precision, scale]) => numeric(precision, scale),
        ("SMALLDATETIME", []) => TypeName::Timestamp,
        ("TIME", [_]) if cursor.eat("WITH TIME ZONE") => TypeName::TimeTz,
        ("TIME", [_]) => TypeName::Time,
        ("TIMETZ", [_]) => TypeName::TimeTz,
        ("TIMESTAMP", [_]) if cursor.eat("WITH TIME ZONE") => TypeName::TimestampTz,
        ("TIMESTAMPTZ", [_]) => TypeName::TimestampTz,
        ("TIME", []) if cursor.eat("WITH TIMEZONE") => TypeName::TimeTz,
        ("TIMESTAMP", []) if cursor.eat("WITH TIMEZONE") => TypeName::TimestampTz,
        ("INTERVAL", [] | [_]) => {
            if cursor.peek().is_any(&INTERVAL_UNITS) && cursor.ahead(1).sees("TO") {
                *cursor = cursor.ahead(3);
                modifiers(cursor)?;
            }
            TypeName::Interval
        }
        _ => return None,
    };
    Some((name, None))
}

/// The numbers in parentheses after a type's name.
pub(super) fn modifiers(cursor: &mut Cursor<'_>) -> Option<Vec<u64>> {
    let mut numbers = Vec::new();
    while cursor.eat(if numbers.is_empty() { "(" } else { "," }) {
        numbers.push(cursor.count().ok()?);
    }
    (numbers.is_empty() || cursor.eat(")")).then_some(numbers)
}
