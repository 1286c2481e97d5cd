//! The name of a table.

use std::fmt;

use penstock_core::{Error, ErrorKind, Result};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TableName {
    pub catalog: String,
    /// With dots between its levels.
    pub namespace: String,
    pub table: String,
}

impl TableName {
    /// Takes an [`external_name`](penstock_core::external_name).
    pub(crate) fn of(parts: &[String]) -> Result<Self> {
        match parts {
            [catalog, namespace, table] if namespace.split('.').chain([&**table]).all(is_level) => {
                Ok(Self {
                    catalog: catalog.clone(),
                    namespace: namespace.clone(),
                    table: table.clone(),
                })
            }
            _ => Err(Error::invalid(format!("{} is no name of an Iceberg table", parts.join(".")))),
        }
    }

    pub(crate) fn parts(&self) -> Vec<String> {
        self.texts().map(str::to_owned).into()
    }

    /// The values of `$1`, `$2` and `$3` in a statement that concerns the table.
    pub(crate) fn texts(&self) -> [&str; 3] {
        [&self.catalog, &self.namespace, &self.table]
    }

    pub(crate) fn to_lowercase(&self) -> Self {
        let [catalog, namespace, table] = self.texts().map(str::to_lowercase);
        Self { catalog, namespace, table }
    }

    /// The error for there being no such table.
    pub(crate) fn unknown(&self) -> Error {
        Error::of(ErrorKind::UnknownTable, format!("table {self} does not exist"))
    }
}

/// A level stands in a URL, where dots alone would lead elsewhere.
fn is_level(text: &str) -> bool {
    !text.trim_matches('.').is_empty() && !text.contains(char::is_control)
}

impl fmt::Display for TableName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.texts().join("."))
    }
}
