//! Vertica's ways to call a function.

use penstock_core::Span;

use super::Outline;
use crate::call::REFERENCES;
use crate::cursor::Cursor;
use crate::lexer::Kind;

/// Words that can follow a select list, in the order of their clauses.
const AFTER_ITEMS: [&str; 5] = ["FROM", "WHERE", "GROUP BY", "HAVING", "QUALIFY"];
pub(crate) const ENDS_OF_SELECT: [&str; 8] =
    ["ORDER BY", "LIMIT", "OFFSET", "UNION", "INTERSECT", "EXCEPT", "RETURNING", "ON CONFLICT"];

const BEFORE_NAMES: [&str; 8] =
    [".", "MACRO", "FUNCTION", "EXISTS", "TABLE", "VIEW", "INTO", "REFERENCES"];

/// `f(x USING PARAMETERS a=1, b=2)`.
#[derive(Debug, PartialEq, Eq)]
pub struct UsingParameters {
    pub keywords: Span,
    pub follows_arguments: bool,
    /// The name of each parameter, through its `=`.
    pub names: Vec<(String, Span)>,
    /// Each `ENV(…)` or `FILE(…)`: its word, the bytes through its `(`, and its `)`.
    pub references: Vec<(&'static str, Span, Span)>,
}

/// `f(…) OVER (…)`, which is a transform function or one of the engine's window functions.
#[derive(Debug, PartialEq, Eq)]
pub struct OverCall {
    pub function: String,
    pub call: Span,
    pub over: Span,
    /// The expressions after `ORDER BY` inside `OVER`.
    pub order: Option<Span>,
    pub has_arguments: bool,
    pub has_alias: bool,
    /// Whether the call is all of a select list that has no `FROM`.
    pub stands_alone: bool,
    /// Where an `ORDER BY` for its query would go, unless that has one or is part of a larger one.
    pub order_place: Option<usize>,
}

/// A call with no `OVER`.
#[derive(Debug, PartialEq, Eq)]
pub struct PlainCall {
    pub function: String,
    pub span: Span,
    pub arguments: Vec<Span>,
    /// False if its name has a schema, or is that of something that is being made or filled.
    pub is_bare: bool,
}

impl Outline {
    /// Notes what is special about a call that starts at the cursor.
    pub(super) fn call(&mut self, start: Cursor<'_>) {
        let name = start.peek();
        if !start.ahead(1).sees("(") {
            return;
        }
        let Some(function) = name.name() else { return };
        let mut cursor = start.ahead(1);
        cursor.skip();
        let call = cursor.since(name.start);
        self.parameters.extend(using_parameters(start.ahead(2)));
        let has_arguments = !start.ahead(2).sees(")");
        if !cursor.sees("OVER (") {
            let (mut inside, mut arguments) = (start.ahead(2), Vec::new());
            while has_arguments && (arguments.is_empty() || inside.eat(",")) {
                arguments.push(inside.skip_to(&[","]));
            }
            let is_bare = !start.previous().is_any(&BEFORE_NAMES) && !cursor.sees("AS (");
            return self.plain_calls.push(PlainCall { function, span: call, arguments, is_bare });
        }

        let mut inside = cursor.ahead(2);
        inside.skip_to(&["ORDER BY"]);
        let order = inside.eat("ORDER BY").then(|| inside.skip_to(&[]));
        cursor.bump();
        cursor.skip();
        let over = cursor.since(call.end);
        let stands_alone = start.previous().is("SELECT")
            && ends_item(cursor)
            && !cursor.peek().is_any(&[",", "FROM"]);
        let has_alias = !ends_item(cursor);
        let order_place = order.as_ref().and_then(|_| {
            cursor.skip_to(&ENDS_OF_SELECT);
            (cursor.is_at_close() || cursor.peek().is_any(&["LIMIT", "OFFSET"]))
                .then(|| cursor.previous().end())
        });
        self.over_calls.push(OverCall {
            function,
            call,
            over,
            order,
            has_arguments,
            has_alias,
            stands_alone,
            order_place,
        });
    }
}

pub(crate) fn ends_item(cursor: Cursor<'_>) -> bool {
    cursor.is_at_close()
        || [","].iter().chain(&AFTER_ITEMS).chain(&ENDS_OF_SELECT).any(|end| cursor.sees(end))
}

/// The cursor is at a call's first argument.
fn using_parameters(mut cursor: Cursor<'_>) -> Option<UsingParameters> {
    let follows_arguments = !cursor.skip_to(&["USING PARAMETERS"]).is_empty();
    let start = cursor.peek().start;
    cursor.expect("USING PARAMETERS").ok()?;
    let (keywords, mut names, mut references) = (cursor.since(start), Vec::new(), Vec::new());
    while names.is_empty() || cursor.eat(",") {
        let (start, name) = (cursor.peek().start, cursor.identifier("").ok()?);
        cursor.expect("=").ok()?;
        names.push((name, cursor.since(start)));
        let (start, mut inside) = (cursor.peek().start, cursor);
        if let Some(word) = inside.eat_any(&REFERENCES).filter(|_| inside.eat("(")) {
            let opening = inside.since(start);
            inside.skip_to(&[]);
            references.push((word, opening, inside.peek().span()));
        }
        cursor.skip_to(&[","]);
    }
    Some(UsingParameters { keywords, follows_arguments, names, references })
}

/// Vertica heads the column of a call with the function's name.
pub(super) fn headings(mut cursor: Cursor<'_>) -> Vec<Option<String>> {
    if cursor.sees("WITH") {
        cursor.skip_to(&["SELECT"]);
    }
    if !cursor.eat("SELECT") {
        return Vec::new();
    }
    cursor.eat("DISTINCT");
    let mut headings = Vec::new();
    while headings.is_empty() || cursor.eat(",") {
        let name = cursor.peek();
        // These stand for columns that have names of their own.
        let is_call = name.kind == Kind::Word
            && cursor.ahead(1).sees("(")
            && !name.is_any(&["COLUMNS", "UNNEST", "CAST", "NOT"]);
        let mut after = cursor.ahead(1);
        after.skip();
        headings.push((is_call && ends_item(after)).then(|| name.text.to_owned()));
        while !ends_item(cursor) {
            cursor.skip();
        }
    }
    headings
}
