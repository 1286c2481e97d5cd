//! Columns for fields whose names differ only in case, which DuckDB cannot tell apart.
//!
//! Of the fields `p` and `P`, the first gets the column `p` and the second the column `P__2`. The name
//! alone ties that column to its field, so every later load fills it in the same way.

use std::collections::HashSet;

use penstock_core::{Dialect, Table};

const MARK: &str = "__";

/// Numbers each name that repeats an earlier one in any case.
pub fn tell_apart<'a>(names: impl Iterator<Item = &'a mut String>) {
    let mut taken = HashSet::new();
    for name in names {
        let (field, mut number) = (name.clone(), 1);
        while !taken.insert(name.to_lowercase()) {
            number += 1;
            *name = format!("{field}{MARK}{number}");
        }
    }
}

/// The field that fills a column which [`tell_apart`] has numbered.
pub fn field_of<'a>(column: &'a str, table: &Table) -> Option<&'a str> {
    let (field, _) =
        column.rsplit_once(MARK).filter(|(_, number)| number.parse::<u16>().is_ok())?;
    let is_twin = |name: &str| name != field && name.to_lowercase() == field.to_lowercase();
    table.columns.iter().any(|other| is_twin(&other.name)).then_some(field)
}

/// Folds names as the database does those without quotes, but for those that another one differs from only in case.
pub fn fold_others<'a>(names: impl Iterator<Item = &'a mut String>, dialect: &dyn Dialect) {
    let names: Vec<_> = names.collect();
    let mut seen = HashSet::new();
    let twins: HashSet<String> = names
        .iter()
        .map(|name| name.to_lowercase())
        .filter(|name| !seen.insert(name.clone()))
        .collect();
    for name in names.into_iter().filter(|name| !twins.contains(&name.to_lowercase())) {
        *name = dialect.fold(name);
    }
}
