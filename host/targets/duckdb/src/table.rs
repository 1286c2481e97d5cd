//! What a load needs to know of a table, and the declared lengths that DuckDB does not keep.
//!
//! A length is kept at the end of its column's comment, as `[penstock:varying(200)]`. There it
//! follows every rename, drop and rollback, even one made by another program; a table of lengths
//! could go stale, and then cut the values of an unrelated column.

use duckdb_neo::description::TableDescription;
use duckdb_neo::logical_type::LogicalType;
use duckdb_neo::qualified_name::QualifiedName;
use penstock_duckdb_functions::{data_type, narrowing, nesting};
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, DataType, Nesting, Wanted};
use penstock_syntax::{Length, LengthKind, quote_name, quote_qualified, quote_text};

use crate::Connection;
use crate::error::Result;

const MARK: &str = "[penstock:";

/// Ends the name of the sequence of an identity column.
pub const IDENTITY_MARK: &str = "__identity";

#[derive(Clone, PartialEq)]
pub struct Table {
    /// With its database and schema, quoted.
    pub sql_name: String,
    /// The same three names.
    pub parts: Vec<String>,
    pub columns: Vec<TableColumn>,
}

#[derive(Clone, PartialEq)]
pub struct TableColumn {
    pub name: String,
    /// Its database's name for its type.
    pub type_name: String,
    pub is_generated: bool,
    /// Whether it numbers itself, and takes no value.
    pub is_identity: bool,
    pub length: Option<Length>,
    /// As SQL.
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

impl Table {
    pub fn column(&self, name: &str) -> Option<&TableColumn> {
        let exact = self.columns.iter().find(|column| column.name == name);
        exact.or_else(|| self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)))
    }
}

impl TableColumn {
    fn new(name: &str, logical_type: &LogicalType, length: Option<Length>) -> Result<Self> {
        Ok(Self {
            name: name.to_owned(),
            type_name: logical_type.to_text()?,
            is_generated: false,
            is_identity: false,
            length,
            default: None,
            data_type: data_type(logical_type)?,
            nesting: nesting(logical_type)?,
            narrowing: narrowing(logical_type)?,
            not_null: false,
            comment: String::new(),
        })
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

    /// The statement that stores a declared length.
    pub fn set_length(&self, table: &Table, length: Option<Length>) -> String {
        let mark = length.map(|Length { kind, bytes }| {
            format!(
                "{MARK}{}({bytes})]",
                if kind == LengthKind::Fixed { "fixed" } else { "varying" }
            )
        });
        let comment = format!("{} {}", self.comment, mark.unwrap_or_default());
        let comment =
            if comment.trim().is_empty() { "NULL".to_owned() } else { quote_text(comment.trim()) };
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

impl Connection {
    /// Finds a table as a query would.
    pub fn table(&self, name: &[String]) -> Result<Table> {
        let name = QualifiedName::from_parts(&name.iter().map(String::as_str).collect::<Vec<_>>())?;
        let description = TableDescription::new(&self.inner, &name)?;
        let parts = description.qname()?.parts()?;
        let details = self.rows(
            "SELECT comment, is_nullable, column_default FROM duckdb_columns() \
             WHERE database_name = $1 AND schema_name = $2 AND table_name = $3 ORDER BY column_index",
            &parts.iter().map(String::as_str).collect::<Vec<_>>(),
        )?;
        let mut columns = Vec::new();
        for (described, details) in description.columns()?.iter().zip(details) {
            let (comment, length) =
                TableColumn::split_comment(details[0].as_deref().unwrap_or_default());
            columns.push(TableColumn {
                is_generated: described.has_generated()?,
                is_identity: details[2]
                    .as_ref()
                    .is_some_and(|it| it.starts_with("nextval(") && it.contains(IDENTITY_MARK)),
                not_null: details[1].as_deref() == Some("f"),
                default: details[2].clone(),
                comment: comment.to_owned(),
                ..TableColumn::new(described.name()?, &described.logical_type()?, length)?
            });
        }
        Ok(Table { sql_name: quote_qualified(&parts), parts, columns })
    }

    /// The names of the columns in a table's primary, unique and foreign keys.
    pub fn key_columns(&self, table: &Table) -> Result<Vec<String>> {
        let rows = self.rows(
            "SELECT unnest(constraint_column_names) FROM duckdb_constraints() \
             WHERE database_name = $1 AND schema_name = $2 AND table_name = $3 \
             AND constraint_type IN ('PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY')",
            &table.parts.iter().map(String::as_str).collect::<Vec<_>>(),
        )?;
        Ok(rows.into_iter().flatten().flatten().collect())
    }

    /// A column that belongs to no table, from DuckDB's name for its type.
    pub fn free_column(
        &self,
        name: &str,
        type_name: &str,
        length: Option<Length>,
    ) -> Result<TableColumn> {
        TableColumn::new(name, &LogicalType::from_text(&self.inner, type_name)?, length)
    }
}
