//! Keys as columns. Only the engine knows which table a name belongs to, so a name that it cannot
//! find is tried again as a key of the `__raw__` that is in reach there.

use penstock_duckdb::Connection;
use penstock_syntax::{ColumnName, Outline, quote_name, quote_qualified, quote_text};

use super::{RAW, RAW_DEFAULT};
use crate::Error;
use crate::error::Result;
use crate::rewrite::Edit;

/// The names of one statement that are read as keys.
pub(crate) struct Lookups<'a> {
    sql: &'a str,
    pub edits: Vec<Edit>,
    /// The error that the last edit answered.
    last: Option<Error>,
}

impl<'a> Lookups<'a> {
    /// The engine never misses `user`, since it has a function of that name.
    pub(crate) fn new(connection: &Connection, sql: &'a str, outline: &Outline) -> Result<Self> {
        let mut lookups = Self { sql, edits: Vec::new(), last: None };
        let is_key = "SELECT bool_or(column_name = $2 AND column_default = $3) AND NOT bool_or(lower(column_name) = 'user') \
                      FROM duckdb_columns() WHERE list_contains(string_split(lower($1), chr(10)), lower(table_name))";
        let is_query = !outline.stores_expressions && !outline.users.is_empty();
        if is_query
            && connection.value(is_key, &[&ColumnName::all(sql).join("\n"), RAW, RAW_DEFAULT])?
                == "t"
        {
            outline.users.iter().for_each(|&at| _ = lookups.add(at));
        }
        Ok(lookups)
    }

    /// Adds an edit that may mend the error, or else gives the error to show.
    pub(crate) fn answer(&mut self, error: Error) -> Result<()> {
        let first_line = error.message.lines().next().unwrap_or_default();
        let is_missing = first_line.starts_with("Referenced column")
            || first_line.contains("does not have a column named");
        // As in `price::FLOAT AS price`. This error has no position.
        let alias = first_line
            .strip_prefix("Column \"")
            .and_then(|rest| rest.split_once("\" referenced that exists in the SELECT clause"));
        let places = match alias {
            Some((name, _)) => ColumnName::before_alias(self.sql, name),
            None => Vec::from_iter(error.at.filter(|_| is_missing)),
        };
        let is_about_last = first_line.contains(RAW) && self.last.is_some();
        match self.last.take().filter(|_| is_about_last) {
            Some(last) if is_missing => Err(last),
            Some(last) if first_line.starts_with("Ambiguous") => Err(Error {
                message: "this could be a key of several flex tables; put one's name before it"
                    .into(),
                ..last
            }),
            _ if places.into_iter().any(|at| self.add(at)) => {
                self.last = Some(error);
                Ok(())
            }
            _ => Err(error),
        }
    }

    fn add(&mut self, at: usize) -> bool {
        let is_new = self.edits.iter().all(|(span, _)| span.start != at);
        let Some(ColumnName { mut name, is_item }) =
            ColumnName::at(self.sql, at).filter(|_| is_new)
        else {
            return false;
        };
        let key = name.parts.pop().unwrap_or_default();
        name.parts.push(RAW.into());
        let heading = if is_item { format!(" AS {}", quote_name(&key)) } else { String::new() };
        self.edits.push((
            name.span,
            format!("MapLookup({}, {}){heading}", quote_qualified(&name.parts), quote_text(&key)),
        ));
        true
    }
}
