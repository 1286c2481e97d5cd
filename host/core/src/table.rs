//! What a load needs to know of a table, and the declared lengths that a database may not keep.
//!
//! A length is kept at the end of its column's comment, as `[penstock:varying(200)]`. There it
//! follows every rename, drop and rollback, even one made by another program; a table of lengths
//! could go stale, and then cut the values of an unrelated column.

use penstock_sdk::contract::Property;
use penstock_sdk::{Column, DataType, Nesting, Wanted};

use crate::names::{quote_name, quote_value};
use crate::types::{Length, LengthKind};

const MARK: &str = "[penstock:";

/// The column in which a flex table keeps each record.
pub const RAW: &str = "__raw__";

/// The default of [`RAW`], which tells a flex table from another that has such a column.
pub const RAW_DEFAULT: &str = "'{}'";

/// Follows a table's name in the name of its default table of rejects.
pub const REJECTED: &str = "_rejected";

/// A table, as its target describes it.
#[derive(Clone, PartialEq)]
pub struct Table {
    /// The full name as SQL.
    pub sql_name: String,
    /// The names of the database, the schema and the table.
    pub parts: Vec<String>,
    pub columns: Vec<TableColumn>,
    /// Whether the table goes when its session ends.
    pub is_temporary: bool,
    /// Whether it is in an [`ExternalCatalog`](crate::ExternalCatalog). Its parts are then an [`external_name`](crate::external_name).
    pub is_external: bool,
}

/// A column of a table, or a `FILLER`.
#[derive(Clone, PartialEq)]
pub struct TableColumn {
    pub name: String,
    /// The database's name for the column's type.
    pub type_name: String,
    pub is_generated: bool,
    /// Whether it numbers itself, and takes no value.
    pub is_identity: bool,
    pub length: Option<Length>,
    /// The SQL of the default value.
    pub default: Option<String>,
    pub not_null: bool,
    /// The type in which a parser writes it, unless it is nested.
    pub data_type: Option<DataType>,
    pub nesting: Nesting,
    /// The options that say which values of that type it holds, if it does not hold all.
    pub narrowing: Vec<Property>,
    /// The user's own part of the comment.
    pub comment: String,
}

/// The name of an external table's default table of rejects, which is in the database's default schema.
pub fn external_rejects(name: &[String]) -> String {
    name.join("_").replace('.', "_").to_lowercase() + REJECTED
}

impl Table {
    /// Whether the table keeps each record whole in [`RAW`].
    pub fn is_flex(&self) -> bool {
        self.column(RAW).and_then(|raw| raw.default.as_deref()).is_some_and(is_raw_default)
    }

    /// The column with exactly this name, or else with that name in another case.
    pub fn column(&self, name: &str) -> Option<&TableColumn> {
        let exact = self.columns.iter().find(|column| column.name == name);
        exact.or_else(|| self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)))
    }
}

/// Whether the SQL of a default is [`RAW_DEFAULT`], with or without a cast.
pub fn is_raw_default(default: &str) -> bool {
    default.split("::").next() == Some(RAW_DEFAULT)
}

impl TableColumn {
    /// A plain column of no table, which takes any value of a type that no parser writes.
    pub fn new(name: &str, type_name: &str) -> Self {
        Self {
            name: name.to_owned(),
            type_name: type_name.to_owned(),
            is_generated: false,
            is_identity: false,
            length: None,
            default: None,
            not_null: false,
            data_type: None,
            nesting: Nesting::Flat,
            narrowing: Vec::new(),
            comment: String::new(),
        }
    }

    /// The user's own part of a comment, and the length that follows it.
    pub fn split_comment(comment: &str) -> (&str, Option<Length>) {
        let marked = || {
            let (own, mark) = comment.rsplit_once(MARK)?;
            let (kind, bytes) = match mark.strip_suffix(")]")?.split_once('(')? {
                ("fixed", bytes) => (LengthKind::Fixed, bytes),
                ("varying", bytes) => (LengthKind::Varying, bytes),
                _ => return None,
            };
            Some((own.trim_end(), Some(Length { kind, bytes: bytes.parse().ok()? })))
        };
        marked().unwrap_or((comment, None))
    }

    /// Its comment, with a declared length at the end. There is none if that would be empty.
    pub fn comment_with(&self, length: Option<Length>) -> Option<String> {
        let mark = length.map(|Length { kind, bytes }| {
            format!(
                "{MARK}{}({bytes})]",
                if kind == LengthKind::Fixed { "fixed" } else { "varying" }
            )
        });
        let comment = format!("{} {}", self.comment, mark.unwrap_or_default());
        Some(comment.trim().to_owned()).filter(|comment| !comment.is_empty())
    }

    /// The statement that stores a declared length.
    pub fn set_length(&self, table: &Table, length: Option<Length>) -> String {
        let comment = quote_value(self.comment_with(length).as_deref());
        format!("COMMENT ON COLUMN {}.{} IS {comment}", table.sql_name, quote_name(&self.name))
    }

    /// Like [`Self::loadable`], for a list, a struct or a map too. A map is a list of its entries.
    pub fn wanted(&self) -> Option<Wanted> {
        if self.nesting == Nesting::Flat {
            return self
                .loadable()
                .map(|column| Wanted { options: self.narrowing.clone(), ..column.into() });
        }
        let mut wanted = Wanted::nested(&self.name, self.nesting.clone());
        wanted.column.not_null = self.not_null;
        Some(wanted)
    }

    /// The SQL for its value, from what was filled as [`Self::wanted`] says.
    pub fn value(&self) -> String {
        let name = quote_name(&self.name);
        if self.type_name.starts_with("MAP(") && !self.type_name.ends_with(']') {
            format!("map_from_entries({name})")
        } else {
            name
        }
    }

    /// The column as a parser fills it, or `None` if it has a type that parsers do not write.
    pub fn loadable(&self) -> Option<Column> {
        let length = self
            .length
            .filter(|_| matches!(self.data_type, Some(DataType::Text | DataType::Binary)));
        let data_type = match (self.data_type?, length.map(|length| length.kind)) {
            (DataType::Text, Some(LengthKind::Fixed)) => DataType::Char,
            (DataType::Binary, Some(LengthKind::Fixed)) => DataType::PaddedBinary,
            (other, _) => other,
        };
        let width = length.and_then(|length| length.bytes.try_into().ok());
        Some(Column { name: self.name.clone(), data_type, width, not_null: self.not_null })
    }
}
