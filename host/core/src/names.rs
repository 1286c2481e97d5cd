//! Names, and how names and texts are quoted in SQL.

use std::fmt::{self, Display};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// Bytes of a statement's text.
pub type Span = std::ops::Range<usize>;

/// A name with its qualifiers, without quotes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Name {
    pub parts: Vec<String>,
    /// Where the name stands in its statement. It is empty for a name that no statement has.
    pub span: Span,
}

impl Name {
    /// A name that no statement has.
    pub fn of(parts: &[&str]) -> Self {
        Self { parts: parts.iter().map(|&part| part.to_owned()).collect(), span: 0..0 }
    }

    /// The name of something that lies beside this, and is called after it.
    pub fn with_suffix(&self, suffix: &str) -> Self {
        let mut name = self.clone();
        name.parts.last_mut().into_iter().for_each(|last| *last += suffix);
        name
    }

    /// The name without its qualifiers.
    pub fn last(&self) -> &str {
        self.parts.last().map_or("", String::as_str)
    }
}

impl Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.parts.join("."))
    }
}

/// A name in double quotes, which any SQL engine reads as that name.
pub fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name with its schema or catalog, each part quoted.
pub fn quote_qualified(parts: &[String]) -> String {
    parts.iter().map(|part| quote_name(part)).collect::<Vec<_>>().join(".")
}

/// Text in single quotes, for the places where a statement takes no bound value.
pub fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Text or NULL. No statement can hold the character NUL, so U+FFFD takes its place.
pub fn quote_value(text: Option<&str>) -> String {
    text.map_or("NULL".into(), |text| quote_text(&text.replace('\0', "\u{FFFD}")))
}

/// A moment as text that casts to `TIMESTAMPTZ`.
pub fn show_time(time: SystemTime) -> String {
    let micros = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
    penstock_sdk::convert::show::timestamp(micros as i128 * 1000, true)
}
