//! `ROW(…)`, whose fields have names in Vertica and none in the engine.

use penstock_core::Span;

use super::Outline;
use crate::cursor::Cursor;

/// A row whose names count: it gives some with `AS`, or it has columns and becomes JSON.
#[derive(Debug, PartialEq, Eq)]
pub struct NamedRow {
    pub span: Span,
    /// Each field's name and its expression. There is at least one.
    pub fields: Vec<(String, Span)>,
}

impl Outline {
    /// Notes a row that starts at the cursor. `json_end` is where the calls of `TO_JSON` so far end.
    pub(super) fn row(&mut self, mut cursor: Cursor<'_>, json_end: &mut usize) {
        let start = cursor.peek().start;
        if cursor.eat("TO_JSON") {
            cursor.skip();
            *json_end = cursor.since(start).end.max(*json_end);
        } else if cursor.sees("ROW (") {
            self.rows.extend(named_row(cursor, start < *json_end));
        }
    }
}

fn named_row(mut cursor: Cursor<'_>, is_in_json: bool) -> Option<NamedRow> {
    let (start, starts_value) = (cursor.peek().start, cursor.previous().is_any(&["(", "[", ","]));
    let (mut fields, mut has_alias, mut has_column) = (Vec::<(String, Span)>::new(), false, false);
    cursor.eat("ROW (");
    while fields.is_empty() || cursor.eat(",") {
        // Two columns of one name, from two tables, could not both be members.
        let is_new = |name: &String| fields.iter().all(|it| !it.0.eq_ignore_ascii_case(name));
        let column = column_name(cursor).filter(is_new);
        let expression = Some(cursor.skip_to(&[",", "AS"])).filter(|span| !span.is_empty())?;
        let alias = if cursor.eat("AS") { Some(cursor.identifier("").ok()?) } else { None };
        has_alias |= alias.is_some();
        has_column |= column.is_some();
        let name = alias.or(column).unwrap_or_else(|| format!("f{}", fields.len()));
        fields.push((name, expression));
    }
    cursor.expect(")").ok()?;
    // One that is cast or compared must keep its fields' places.
    let after = if cursor.sees("AS") { cursor.ahead(2) } else { cursor };
    let is_json = is_in_json && starts_value && ends_value(after);
    (has_alias || (is_json && has_column)).then(|| NamedRow { span: cursor.since(start), fields })
}

/// The name of the column that is all of the field at the cursor.
fn column_name(mut cursor: Cursor<'_>) -> Option<String> {
    if cursor.peek().is_any(&["NULL", "TRUE", "FALSE"]) {
        return None;
    }
    cursor.name("").ok().filter(|_| ends_value(cursor))?.parts.pop()
}

fn ends_value(cursor: Cursor<'_>) -> bool {
    cursor.is_at_close() || cursor.sees(",")
}
