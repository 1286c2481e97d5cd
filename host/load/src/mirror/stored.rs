//! Reads and changes single rows of a table by their keys.

use std::collections::HashMap;

use arrow_array::Array;
use penstock_core::{
    Database, Result, Table, TableColumn, quote_name, quote_text, read_binary, show_binary,
};
use penstock_dataflow::text_at;
use penstock_sdk::{DataType, Nesting, Wanted};

use super::moves::{Key, Row, Value};

/// The most keys that one query asks for.
const KEYS_AT_ONCE: usize = 1000;

/// A column that a batch fills as it is.
pub(super) struct Plain<'a> {
    pub column: &'a TableColumn,
    pub wanted: Wanted,
}

impl<'a> Plain<'a> {
    pub(super) fn new(column: &'a TableColumn) -> Option<Self> {
        Some(Self { column, wanted: column.wanted()? })
    }

    fn is_binary(&self) -> bool {
        self.column.data_type == Some(DataType::Binary)
    }

    /// A batch's value, as the database would show it.
    pub(super) fn show(&self, array: &dyn Array, row: usize) -> Option<String> {
        let bytes = text_at(array, row, &self.wanted)?;
        Some(if self.is_binary() {
            show_binary(&bytes)
        } else {
            String::from_utf8_lossy(&bytes).into_owned()
        })
    }

    pub(super) fn bytes(&self, shown: &str) -> Vec<u8> {
        if self.is_binary() { read_binary(shown) } else { shown.into() }
    }

    fn literal(&self, shown: &str, database: &dyn Database) -> String {
        if self.is_binary() {
            database.dialect().bytes(&read_binary(shown))
        } else {
            format!("CAST({} AS {})", quote_text(shown), self.column.type_name)
        }
    }
}

pub(super) struct Stored<'a> {
    pub database: &'a dyn Database,
    pub table: &'a Table,
    pub key: Vec<Plain<'a>>,
}

impl Stored<'_> {
    /// Some columns of those rows that the table has.
    pub(super) fn rows(&self, keys: &[&Key], columns: &[Plain<'_>]) -> Result<HashMap<Key, Row>> {
        let value =
            |plain: &Plain<'_>| match (quote_name(&plain.column.name), &plain.column.nesting) {
                (name, Nesting::Flat) => format!(", kept.{name}"),
                (name, _) => format!(", to_json(kept.{name})"),
            };
        let values: String = columns.iter().map(value).collect();
        let names: String = (0..self.key.len()).map(|index| format!(", k{index}")).collect();
        let is_same: Vec<_> = self
            .key
            .iter()
            .enumerate()
            .map(|(index, key)| format!("kept.{} = wanted.k{index}", quote_name(&key.column.name)))
            .collect();
        let mut found = HashMap::new();
        for keys in keys.chunks(KEYS_AT_ONCE) {
            let literals = |key: &Key| {
                self.key
                    .iter()
                    .zip(key)
                    .map(|(column, shown)| format!(", {}", column.literal(shown, self.database)))
                    .collect::<String>()
            };
            let wanted: Vec<_> = keys
                .iter()
                .enumerate()
                .map(|(number, key)| format!("({number}{})", literals(key)))
                .collect();
            let sql = format!(
                "SELECT wanted.number{values} FROM (VALUES {}) AS wanted (number{names}) JOIN {} AS kept ON {}",
                wanted.join(", "),
                self.table.sql_name,
                is_same.join(" AND ")
            );
            for mut row in self.database.rows(&sql, &[])? {
                let key = row.remove(0).and_then(|number| keys.get(number.parse::<usize>().ok()?));
                let row = columns
                    .iter()
                    .zip(row)
                    .map(|(plain, shown)| (plain.column.name.clone(), Value::Known(shown)));
                found.extend(key.map(|&key| (key.clone(), row.collect())));
            }
        }
        Ok(found)
    }

    /// Gives one column of a row a value.
    pub(super) fn set(&self, key: &Key, column: &Plain<'_>, shown: &str) -> Result<()> {
        let equals = |(column, shown): (&Plain<'_>, &str)| {
            format!(
                "{} = {}",
                quote_name(&column.column.name),
                column.literal(shown, self.database)
            )
        };
        let is_it: Vec<_> =
            self.key.iter().zip(key.iter().map(String::as_str)).map(equals).collect();
        self.database
            .execute(
                &format!(
                    "UPDATE {} SET {} WHERE {}",
                    self.table.sql_name,
                    equals((column, shown)),
                    is_it.join(" AND ")
                ),
                &[],
            )
            .map(drop)
    }
}
