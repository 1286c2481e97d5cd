//! The column list of a `COPY`.

use penstock_core::{ColumnSpec, Fill};

use super::options::{OF_COLUMN, add_option};
use crate::cursor::{Cursor, Result};

pub(super) fn column_option(cursor: &mut Cursor<'_>) -> Result<ColumnSpec> {
    let (at, name) = (cursor.peek().start, cursor.identifier("the name of a column")?);
    let mut options = Vec::new();
    while add_option(cursor, OF_COLUMN, &mut options)? {}
    Ok(ColumnSpec { name, at, fill: Fill::Parsed, options })
}

pub(super) fn column(cursor: &mut Cursor<'_>) -> Result<ColumnSpec> {
    let at = cursor.peek().start;
    if cursor.eat("*") {
        return Ok(ColumnSpec::rest(at));
    }
    let mut column = column_option(cursor)?;
    let text = |cursor: &mut Cursor<'_>, stops: &[&str], what: &str| {
        let span = cursor.skip_to(stops);
        if span.is_empty() {
            return Err(cursor.expected(what));
        }
        Ok((cursor.source(span.clone()).to_owned(), span.start))
    };
    if column.options.is_empty() && cursor.eat("AS") {
        column.fill = Fill::Expression(text(cursor, &[","], "an expression")?);
    } else if cursor.eat("FILLER") {
        let stops: Vec<&str> = OF_COLUMN.iter().map(|(phrase, ..)| *phrase).chain([","]).collect();
        column.fill = Fill::Filler(text(cursor, &stops, "a type")?);
        while add_option(cursor, OF_COLUMN, &mut column.options)? {}
    }
    Ok(column)
}
