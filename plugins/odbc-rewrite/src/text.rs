//! Tests of text. The table compares bytes; a remote collation may ignore case, accents and padding.
//!
//! That only adds rows to `=` and `IN`, which therefore keep the column's own collation and its
//! index. Every other test is made on bytes.

use penstock_sdk::{Column, DataType};

use crate::Dialect;
use crate::column::Comparison;

enum Part {
    Any,
    One,
    Exactly(char),
}

pub(crate) struct Pattern(Vec<Part>);

impl Pattern {
    /// Here `LIKE` has no escape character.
    pub(crate) fn like(text: &str) -> Self {
        let part = |character| match character {
            '%' => Part::Any,
            '_' => Part::One,
            other => Part::Exactly(other),
        };
        Self(text.chars().map(part).collect())
    }

    pub(crate) fn around(text: &str, any_before: bool, any_after: bool) -> Self {
        let before = any_before.then_some(Part::Any).into_iter();
        Self(
            before
                .chain(text.chars().map(Part::Exactly))
                .chain(any_after.then_some(Part::Any))
                .collect(),
        )
    }

    fn spelt(&self, is_glob: bool) -> String {
        let spell = |part: &Part| match (part, is_glob) {
            (Part::Any, _) => if is_glob { "*" } else { "%" }.to_owned(),
            (Part::One, _) => if is_glob { "?" } else { "_" }.to_owned(),
            (Part::Exactly(it @ ('*' | '?' | '[')), true) => format!("[{it}]"),
            (Part::Exactly(it @ ('%' | '_' | '!')), false) => format!("!{it}"),
            (Part::Exactly(other), _) => other.to_string(),
        };
        self.0.iter().map(spell).collect()
    }
}

pub(crate) struct Text {
    dialect: Dialect,
    /// Whether the remote database stores UTF-8.
    is_utf8: bool,
    /// The SQL for the text, before it is cut to the width.
    value: String,
    /// True of a value that is cut.
    too_long: Option<String>,
    /// A value that was cut has at least so many bytes.
    shortest_cut: usize,
}

impl Text {
    pub(crate) fn new(
        dialect: Dialect,
        is_utf8: bool,
        name: &str,
        local: &Column,
        remote: &Column,
        remote_type: &str,
    ) -> Option<Self> {
        let is_text = |column: &Column| matches!(column.data_type, DataType::Text | DataType::Char);
        let is_trimmed = local.data_type == DataType::Char;
        let (whole, length) = match dialect {
            _ if !is_text(local) => return None,
            Dialect::Sqlite if is_utf8 => {
                (format!("+{name}"), format!("length(CAST({name} AS BLOB))"))
            }
            Dialect::PostgreSql if is_text(remote) => {
                let whole = match remote_type {
                    "text" | "varchar" => name.to_owned(),
                    // Its padding is fetched, but a cast drops it.
                    "char" if !is_trimmed => return None,
                    _ => format!("{name}::text"),
                };
                let bytes =
                    if is_utf8 { whole.clone() } else { format!("convert_to({whole}, 'UTF8')") };
                (whole, format!("octet_length({bytes})"))
            }
            Dialect::MariaDb if is_text(remote) => {
                (name.to_owned(), format!("OCTET_LENGTH(CONVERT({name} USING utf8mb4))"))
            }
            _ => return None,
        };
        let width = local.width.map(|width| width as usize);
        Some(Self {
            dialect,
            is_utf8,
            value: if is_trimmed { format!("RTRIM({whole})") } else { whole },
            too_long: width.map(|width| format!("{length} > {width}")),
            shortest_cut: width.filter(|_| !is_trimmed).map_or(0, |width| width.saturating_sub(3)),
        })
    }

    /// PostgreSQL fails on a character that its encoding lacks.
    fn constant(&self, text: &str) -> Option<String> {
        let is_known = text.is_ascii() || self.is_utf8 || self.dialect == Dialect::MariaDb;
        self.dialect.text(text).filter(|_| is_known)
    }

    fn or_cut(&self, sql: String) -> String {
        self.too_long.as_ref().map_or(sql.clone(), |too_long| format!("({sql} OR {too_long})"))
    }

    fn bytes(&self) -> String {
        let value = &self.value;
        match self.dialect {
            Dialect::MariaDb => format!("CAST(CONVERT({value} USING utf8mb4) AS BINARY)"),
            Dialect::Sqlite => format!("{value} COLLATE BINARY"),
            _ => format!("{value} COLLATE \"C\""),
        }
    }

    pub(crate) fn compare(&self, how: Comparison, text: &str) -> Option<String> {
        match how {
            Comparison::Equal => self.among(&[text], false),
            _ => Some(self.or_cut(format!(
                "{} {} {}",
                self.bytes(),
                how.sql(),
                self.constant(text)?
            ))),
        }
    }

    pub(crate) fn among(&self, texts: &[&str], is_negated: bool) -> Option<String> {
        let list: Vec<String> =
            texts.iter().map(|text| self.constant(text)).collect::<Option<_>>()?;
        // MariaDB fails on a character that the column's character set lacks.
        let is_foreign = self.dialect == Dialect::MariaDb && !texts.iter().all(|it| it.is_ascii());
        let value = if is_negated || is_foreign { self.bytes() } else { self.value.clone() };
        let sql = match (&list[..], is_negated) {
            ([one], false) => format!("{value} = {one}"),
            (_, false) => format!("{value} IN ({})", list.join(", ")),
            (_, true) => format!("{value} NOT IN ({})", list.join(", ")),
        };
        let is_short = texts.iter().all(|text| text.len() < self.shortest_cut);
        Some(if is_short && !is_negated { sql } else { self.or_cut(sql) })
    }

    pub(crate) fn like(&self, pattern: &Pattern, is_negated: bool) -> Option<String> {
        let (value, not) = (&self.value, if is_negated { "NOT " } else { "" });
        let pattern = self.constant(&pattern.spelt(self.dialect == Dialect::Sqlite))?;
        Some(self.or_cut(match self.dialect {
            Dialect::Sqlite => format!("{value} {not}GLOB {pattern}"),
            Dialect::MariaDb => format!(
                "CONVERT({value} USING utf8mb4) COLLATE utf8mb4_bin {not}LIKE {pattern} ESCAPE '!'"
            ),
            // With no known encoding, `_` may be a byte.
            _ if !self.is_utf8 && pattern.contains('_') => return None,
            _ => format!("{} {not}LIKE {pattern} ESCAPE '!'", self.bytes()),
        }))
    }
}
