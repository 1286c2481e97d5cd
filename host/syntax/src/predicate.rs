//! A predicate as Vertica's optimiser spells it, such as `(name ~~ 'A%'::varchar(2))`.

use crate::cursor::{Cursor, Tokens};
use crate::lexer::Kind;

const MAX_DEPTH: usize = 32;

/// The longer spellings come first. The lexer knows `~` and `<>` only as single characters.
const COMPARISONS: [(&str, &str); 7] =
    [("<=", "<="), (">=", ">="), ("< >", "<>"), ("!=", "<>"), ("=", "="), ("<", "<"), (">", ">")];

#[derive(Debug, PartialEq)]
pub enum Predicate {
    /// Without its table.
    Column(String),
    Number(String),
    Text(String),
    Boolean(bool),
    Null,
    /// With the type's name in lower case, and the numbers after it.
    Cast(Box<Predicate>, String, Vec<u64>),
    /// The operator is spelled as in the rewriter's WIT.
    Apply(&'static str, Vec<Predicate>),
    Unknown,
}

impl Predicate {
    /// It never fails. The innermost parentheses around what it cannot read are [`Self::Unknown`].
    pub fn parse(text: &str) -> Self {
        let tokens = Tokens::new(text);
        let mut cursor = tokens.cursor();
        either(&mut cursor, 0).filter(|_| cursor.is_done()).unwrap_or(Self::Unknown)
    }

    fn negated(self, is_negated: bool) -> Self {
        if is_negated { Self::Apply("not", vec![self]) } else { self }
    }
}

type Read = fn(&mut Cursor<'_>, usize) -> Option<Predicate>;

fn joined(
    cursor: &mut Cursor<'_>,
    depth: usize,
    word: &'static str,
    read: Read,
) -> Option<Predicate> {
    let mut parts = vec![read(cursor, depth)?];
    while cursor.eat(word) {
        parts.push(read(cursor, depth)?);
    }
    if parts.len() == 1 { parts.pop() } else { Some(Predicate::Apply(word, parts)) }
}

fn either(cursor: &mut Cursor<'_>, depth: usize) -> Option<Predicate> {
    joined(cursor, depth, "or", |cursor, depth| joined(cursor, depth, "and", test))
}

fn test(cursor: &mut Cursor<'_>, depth: usize) -> Option<Predicate> {
    if depth > MAX_DEPTH {
        return None;
    }
    if cursor.eat("NOT") {
        return Some(test(cursor, depth + 1)?.negated(true));
    }
    let mut operands = vec![operand(cursor, depth)?];
    let mut is_negated = cursor.eat_any(&["NOT", "!"]).is_some();
    let operator = match () {
        () if cursor.eat_any(&["LIKE", "~ ~"]).is_some() => {
            operands.push(operand(cursor, depth)?);
            "like"
        }
        () if cursor.eat("BETWEEN") => {
            operands.push(operand(cursor, depth)?);
            operands.push(cursor.eat("AND").then(|| operand(cursor, depth))??);
            "between"
        }
        () if cursor.eat("IN (") => list(cursor, depth, ")", &mut operands)?,
        () if is_negated => return None,
        () if let Some(words) = cursor.eat_any(&["= ANY ( ARRAY [", "< > ALL ( ARRAY ["]) => {
            is_negated = words.starts_with('<');
            list(cursor, depth, "] )", &mut operands)?
        }
        () if let Some(words) = cursor.eat_any(&["IS NULL", "IS NOT NULL"]) => {
            is_negated = words.contains("NOT");
            "is-null"
        }
        () if let Some((_, operator)) = COMPARISONS.iter().find(|(text, _)| cursor.eat(text)) => {
            operands.push(operand(cursor, depth)?);
            operator
        }
        () => return operands.pop(),
    };
    Some(Predicate::Apply(operator, operands).negated(is_negated))
}

fn list(
    cursor: &mut Cursor<'_>,
    depth: usize,
    close: &str,
    operands: &mut Vec<Predicate>,
) -> Option<&'static str> {
    loop {
        operands.push(operand(cursor, depth)?);
        if !cursor.eat(",") {
            return cursor.eat(close).then_some("in");
        }
    }
}

fn operand(cursor: &mut Cursor<'_>, depth: usize) -> Option<Predicate> {
    let value = value(cursor, depth)?;
    if !cursor.eat("::") {
        return Some(value);
    }
    let name = match cursor.eat_any(&["long varchar", "double precision"]) {
        Some(words) => words.to_owned(),
        None => cursor.identifier("").ok()?.to_lowercase(),
    };
    let sizes = match cursor.eat("(") {
        true => crate::call::list(cursor, |cursor| cursor.count()).ok()?,
        false => Vec::new(),
    };
    Some(Predicate::Cast(value.into(), name, sizes))
}

fn value(cursor: &mut Cursor<'_>, depth: usize) -> Option<Predicate> {
    if cursor.sees("(") {
        let mut inside = cursor.ahead(1);
        cursor.skip();
        let inner = either(&mut inside, depth + 1).filter(|_| inside.sees(")"));
        return Some(inner.unwrap_or(Predicate::Unknown));
    }
    if let Some(word) = cursor.eat_any(&["true", "false", "null"]) {
        return Some(word.parse().map_or(Predicate::Null, Predicate::Boolean));
    }
    let sign = cursor.eat_any(&["-"]).unwrap_or_default();
    match cursor.peek().kind {
        Kind::Number => Some(Predicate::Number(format!("{sign}{}", cursor.bump().text))),
        _ if !sign.is_empty() => None,
        Kind::String => String::from_utf8(cursor.bump().bytes()?).ok().map(Predicate::Text),
        _ => {
            let name = cursor.name("").ok()?;
            if !cursor.sees("(") {
                return Some(Predicate::Column(name.last().to_owned()));
            }
            cursor.skip();
            Some(Predicate::Unknown)
        }
    }
}
