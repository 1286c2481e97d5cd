//! The places in a statement where Vertica's SQL and the engine's differ.
//!
//! They are found among the tokens, with no grammar for the rest. So they are found inside any of
//! the engine's own syntax too, and a statement with none goes to the engine untouched.

mod calls;
mod names;
mod rows;
mod tables;
mod types;

pub(crate) use calls::{ENDS_OF_SELECT, ends_item};
pub use calls::{OverCall, PlainCall, UsingParameters};
pub use names::ColumnName;
pub use rows::NamedRow;
pub use tables::{Definition, FlexList, Identity};

use penstock_core::{Length, Span, TypeName};

use crate::cursor::{Cursor, Tokens};
use crate::lexer::Kind;

/// How the units of an interval start.
const UNITS: [&str; 13] = [
    "MILLENNI", "CENTUR", "DECADE", "YEAR", "QUARTER", "MONTH", "WEEK", "DAY", "HOUR", "MINUTE",
    "SECOND", "MILLI", "MICRO",
];

#[derive(Debug, Default)]
pub struct Outline {
    pub types: Vec<(Span, TypeName)>,
    /// Clauses that only say how Vertica stores a table, such as `SEGMENTED BY`.
    pub physical: Vec<Span>,
    /// Words that say what the engine does anyway, such as `LOCAL` before `TEMP`.
    pub redundant: Vec<Span>,
    /// Comparisons with an array of constants, and the `IN` that the engine can push down in their place.
    pub arrays: Vec<(Span, &'static str)>,
    pub parameters: Vec<UsingParameters>,
    pub over_calls: Vec<OverCall>,
    pub plain_calls: Vec<PlainCall>,
    pub rows: Vec<NamedRow>,
    /// Each `SYSDATE` with no parentheses, and whether it is a column's default and so no name.
    pub sysdates: Vec<(Span, bool)>,
    /// The string of each interval that is a number with no unit: days in Vertica, and here seconds.
    pub unitless_intervals: Vec<Span>,
    /// Words that are names in Vertica, and reserved in the engine.
    pub reserved: Vec<Span>,
    pub identities: Vec<Identity>,
    /// The columns of `CREATE FLEX TABLE`.
    pub flex_list: Option<FlexList>,
    /// Where `user` stands for a value. The engine takes it for a function if it is no column.
    pub users: Vec<usize>,
    pub definition: Option<Definition>,
    /// Whether its expressions become part of a table or an index.
    pub stores_expressions: bool,
    /// For each item of a query's select list that is one call with no alias, the function's name.
    pub headings: Vec<Option<String>>,
}

impl Outline {
    pub(crate) fn of(mut cursor: Cursor<'_>) -> Self {
        let mut outline = Self { headings: calls::headings(cursor), ..Self::default() };
        outline.definition = outline.definition(cursor);
        outline.time_zone(cursor);
        let mut json_end = 0;
        while !cursor.is_done() {
            outline.cast(cursor);
            outline.row(cursor, &mut json_end);
            outline.call(cursor);
            outline.word(cursor);
            outline.array(cursor);
            outline.interval(cursor);
            cursor.bump();
        }
        outline
    }

    fn time_zone(&mut self, mut cursor: Cursor<'_>) {
        if cursor.eat("SET TIME ZONE TO") {
            self.redundant.push(cursor.previous().span());
        }
    }

    fn array(&mut self, mut cursor: Cursor<'_>) {
        let start = cursor.peek().start;
        let with =
            match cursor.eat_any(&["= ANY ( ARRAY [", "<> ALL ( ARRAY [", "!= ALL ( ARRAY ["]) {
                Some(phrase) if phrase.starts_with('=') => " IN (",
                Some(_) => " NOT IN (",
                None => return,
            };
        let (opening, first) = (cursor.since(start), cursor.peek().start);
        while matches!(cursor.peek().kind, Kind::Number | Kind::String)
            || cursor.peek().is_any(&[",", "-", "NULL"])
        {
            cursor.bump();
        }
        if cursor.sees("] )") && cursor.peek().start > first && !cursor.previous().is(",") {
            self.arrays.extend([(opening, with), (cursor.peek().span(), "")]);
        }
    }

    fn interval(&mut self, cursor: Cursor<'_>) {
        let string = cursor.peek();
        let mut after = cursor.ahead(1);
        let is_interval = string.kind == Kind::String
            && (cursor.previous().is("INTERVAL")
                || after.eat(":: INTERVAL")
                || after.eat("AS INTERVAL"));
        if !is_interval {
            return;
        }
        let number = string.text.trim_matches('\'').trim().parse::<f64>();
        let word = after.peek().text.to_ascii_uppercase();
        if number.is_ok_and(|number| number != 0.0)
            && !UNITS.iter().any(|unit| word.starts_with(unit))
        {
            self.unitless_intervals.push(string.span());
        }
    }

    pub fn of_expression(expression: &str) -> Self {
        Self::of(Tokens::new(expression).cursor())
    }

    /// The outline of a type standing alone, and the length that it declares.
    pub fn of_type(text: &str) -> (Self, Option<Length>) {
        let mut outline = Self::default();
        let length = outline.type_name(&mut Tokens::new(text).cursor(), 0);
        (outline, length)
    }
}
