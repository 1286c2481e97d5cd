//! The options that say how text is laid out, for a statement or for one column.

use penstock_core::{NamedValue, quote_text};

use super::given_twice;
use crate::call::list;
use crate::cursor::{Cursor, Result};

#[derive(Clone, Copy)]
pub(super) enum Takes {
    String,
    Count,
    Sizes,
    /// Nothing; it stands for this value.
    Nothing(&'static str),
}

/// A phrase, its parameter, and what follows it.
type Options = &'static [(&'static str, &'static str, Takes)];

/// Where one starts with another, the longer comes first. Only the first is not for a statement,
/// and only the first eight are for a column.
const OPTIONS: Options = &[
    ("FORMAT", "format", Takes::String),
    ("DELIMITER", "delimiter", Takes::String),
    ("NULL", "null", Takes::String),
    ("ENCLOSED", "enclosed_by", Takes::String),
    ("ESCAPE", "escape", Takes::String),
    ("NO ESCAPE", "escape", Takes::Nothing("")),
    ("TRIM", "trim", Takes::String),
    ("ENFORCELENGTH", "enforce_length", Takes::Nothing("true")),
    ("RECORD TERMINATOR", "record_terminator", Takes::String),
    ("TRAILING NULLCOLS", "trailing_nullcols", Takes::Nothing("true")),
    ("SKIP BYTES", "skip_bytes", Takes::Count),
    ("SKIP", "skip", Takes::Count),
    ("FIXEDWIDTH", "colsizes", Takes::Sizes),
];
pub(super) const OF_STATEMENT: Options = OPTIONS.split_at(1).1;
pub(super) const OF_COLUMN: Options = OPTIONS.split_at(8).0;

/// Says whether one of the options is next.
pub(super) fn add_option(
    cursor: &mut Cursor<'_>,
    options: Options,
    given: &mut Vec<NamedValue>,
) -> Result<bool> {
    let start = cursor.peek().start;
    let Some(&(_, name, takes)) = options.iter().find(|(phrase, ..)| cursor.eat(phrase)) else {
        return Ok(false);
    };
    let value = match takes {
        Takes::String => {
            if name == "enclosed_by" {
                cursor.eat("BY");
            }
            cursor.eat("AS");
            cursor.string("a string in single quotes")?
        }
        Takes::Count => cursor.count()?.to_string().into(),
        Takes::Sizes => {
            cursor.expect("COLSIZES (")?;
            list(cursor, |cursor| Ok(cursor.count()?.to_string()))?.join(",").into()
        }
        Takes::Nothing(value) => value.into(),
    };
    if given.iter().any(|option| option.name == name) {
        return Err(given_twice(start));
    }
    given.push(NamedValue {
        name: name.into(),
        value: Some(value),
        reference: None,
        span: cursor.since(start),
    });
    Ok(true)
}

/// An option as a statement spells it.
pub(super) fn show_option(option: &NamedValue) -> String {
    let value = option.value.as_deref().unwrap_or_default();
    let spells = |(_, name, takes): &&(&str, &str, Takes)| {
        *name == option.name && !matches!(takes, Takes::Nothing(own) if own.as_bytes() != value)
    };
    match OPTIONS.iter().find(spells) {
        Some((phrase, _, Takes::String)) => format!("{phrase} {}", quote_bytes(value)),
        Some((phrase, _, Takes::Count)) => format!("{phrase} {}", option.literal()),
        Some((phrase, _, Takes::Sizes)) => format!("{phrase} COLSIZES ({})", option.literal()),
        Some((phrase, _, Takes::Nothing(_))) => (*phrase).to_owned(),
        None => String::new(),
    }
}

/// A string literal with exactly these bytes.
pub(super) fn quote_bytes(bytes: &[u8]) -> String {
    if let Some(text) = str::from_utf8(bytes).ok().filter(|text| !text.contains(char::is_control)) {
        return quote_text(text);
    }
    let mut literal = "E'".to_owned();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\t' | '\n' | '\r' | '\\' => literal.extend(character.escape_default()),
                '\'' => literal += "''",
                control if control.is_ascii_control() => {
                    literal += &format!("\\{:03o}", control as u8)
                }
                other => literal.push(other),
            }
        }
        literal.extend(chunk.invalid().iter().map(|byte| format!("\\{byte:03o}")));
    }
    literal + "'"
}
