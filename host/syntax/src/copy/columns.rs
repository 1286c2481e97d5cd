//! The column list of a `COPY`.

use super::options::{OF_COLUMN, add_option};
use crate::call::NamedValue;
use crate::cursor::{Cursor, Result};
use crate::lexer::Span;

#[derive(Debug, PartialEq)]
pub struct CopyColumn {
    pub name: String,
    pub at: usize,
    pub fill: Fill,
    pub options: Vec<NamedValue>,
}

#[derive(Debug, PartialEq)]
pub enum Fill {
    /// The parser fills the column.
    Parsed,
    /// The parser fills a field of the type written here, for expressions to use.
    Filler(Span),
    Expression(Span),
}

pub(super) fn column_option(cursor: &mut Cursor<'_>) -> Result<CopyColumn> {
    let (at, name) = (cursor.peek().start, cursor.identifier("the name of a column")?);
    let mut options = Vec::new();
    while add_option(cursor, OF_COLUMN, &mut options)? {}
    Ok(CopyColumn { name, at, fill: Fill::Parsed, options })
}

pub(super) fn column(cursor: &mut Cursor<'_>) -> Result<CopyColumn> {
    let mut column = column_option(cursor)?;
    let nonempty = |span: Span, cursor: &Cursor<'_>, what: &str| match span.is_empty() {
        true => Err(cursor.expected(what)),
        false => Ok(span),
    };
    if column.options.is_empty() && cursor.eat("AS") {
        column.fill = Fill::Expression(nonempty(cursor.skip_to(&[","]), cursor, "an expression")?);
    } else if cursor.eat("FILLER") {
        let stops: Vec<&str> = OF_COLUMN.iter().map(|(phrase, ..)| *phrase).chain([","]).collect();
        column.fill = Fill::Filler(nonempty(cursor.skip_to(&stops), cursor, "a type")?);
        while add_option(cursor, OF_COLUMN, &mut column.options)? {}
    }
    Ok(column)
}
