//! Reads what rows have beside their columns. The WIT's `rows` describes the form.

use std::borrow::Cow;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use penstock_core::{EXTRAS, Error, ErrorKind, Result};
use penstock_sdk::json::scan::token;
use penstock_sdk::{DataType, json};

/// One of a row's extras.
pub(crate) struct Entry<'a> {
    /// Its row, counted over all the batches of one write.
    pub row: usize,
    pub name: String,
    pub kind: Kind,
    /// As JSON.
    pub value: &'a [u8],
    /// For a new field, its value in the rows from before it was added.
    pub default: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The field has no column.
    New(Form),
    /// The value does not fit the column.
    Misfit,
    /// The column keeps the value that its row has.
    Unchanged,
    /// The field is part of the source's key.
    Key,
    /// All rows are deleted.
    Truncate,
    /// The row has had another key. The deletion of that has `MoveOut`, with the same value.
    MoveIn,
    MoveOut,
}

/// What is known of a new field's type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Json,
    Text,
    Typed(DataType),
}

pub(crate) fn has_extras(batch: &RecordBatch) -> bool {
    batch.schema_ref().fields().last().is_some_and(|field| field.name() == EXTRAS)
}

/// All the entries of some batches, in the order of their rows.
pub(crate) fn entries(batches: &[RecordBatch]) -> Result<Vec<Entry<'_>>> {
    let (mut all, mut first) = (Vec::new(), 0);
    for batch in batches {
        let texts =
            batch.columns().last().filter(|_| has_extras(batch)).map(AsArray::as_string::<i32>);
        for (row, text) in (first..).zip(texts.into_iter().flatten()) {
            let text = text.unwrap_or_default();
            let malformed = || {
                Error::of(
                    ErrorKind::Plugin,
                    format!("the parser has given a row extras that are malformed: {text:.100}"),
                )
            };
            read(text.as_bytes(), row, &mut all).ok_or_else(malformed)?;
        }
        first += batch.num_rows();
    }
    Ok(all)
}

/// Each value is checked by itself, since it may be nested as deeply as JSON can be.
fn read<'a>(mut rest: &'a [u8], row: usize, all: &mut Vec<Entry<'a>>) -> Option<()> {
    while !rest.trim_ascii().is_empty() {
        let parts: Vec<_> = json::members(rest).map(|(_, part)| part).collect();
        let [name, kind, value, ref others @ ..] = parts[..] else { return None };
        let kind = match &*json::string_of(kind)? {
            "json" => Kind::New(Form::Json),
            "text" => Kind::New(Form::Text),
            "misfit" => Kind::Misfit,
            "unchanged" => Kind::Unchanged,
            "key" => Kind::Key,
            "truncate" => Kind::Truncate,
            "move-in" => Kind::MoveIn,
            "move-out" => Kind::MoveOut,
            other => Kind::New(Form::Typed(DataType::named(other)?)),
        };
        all.push(Entry {
            row,
            name: json::string_of(name)?,
            kind,
            value,
            default: others.first().and_then(|text| json::string_of(text)),
        });
        let (b']', close) =
            token(rest, parts.last()?.as_ptr_range().end.addr() - rest.as_ptr().addr())
        else {
            return None;
        };
        rest = rest[close + 1..].trim_ascii_start();
        rest = rest.strip_prefix(b",").unwrap_or(rest);
    }
    Some(())
}

/// A value as a column of text takes it: a string without its quotes, and `None` for `null`.
pub(crate) fn text_of(value: &[u8]) -> Option<Cow<'_, [u8]>> {
    match value {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'\\') => Some(inner.into()),
        [b'"', ..] => json::text_of(value, &mut Vec::new()).map(|text| text.to_vec().into()),
        b"null" => None,
        _ => Some(value.into()),
    }
}
