//! Keys as columns. Only the engine knows which table a name belongs to, so a name that it cannot
//! find is tried again as a key of the `__raw__` that is in reach there, and then as `SYSDATE`.

use crate::connection::Connection;
use penstock_syntax::{ColumnName, Outline, quote_name, quote_qualified, quote_text};

use super::{MAP_LOOKUP, RAW, RAW_DEFAULT};
use crate::Error;
use crate::error::Result;
use crate::functions::SYSDATE;
use crate::rewrite::Edit;

/// The names of one statement that are read as keys.
pub(crate) struct Lookups<'a> {
    sql: &'a str,
    connection: &'a Connection,
    pub edits: Vec<Edit>,
    /// The error that the last edit answered.
    last: Option<Error>,
    /// That edit's index, and what it becomes if no flex table is in reach.
    fallback: Option<(usize, String)>,
}

impl<'a> Lookups<'a> {
    /// The engine never misses `user`, since it has a function of that name.
    pub(crate) fn new(connection: &'a Connection, sql: &'a str, outline: &Outline) -> Result<Self> {
        let is_key = connection.spell(
            "SELECT bool_or(column_name = $2 AND column_default = $3) AND NOT bool_or(lower(column_name) = 'user') \
             FROM duckdb_columns() WHERE list_contains(string_split(lower($1), chr(10)), lower(table_name))",
            "SELECT bool_or(column_name = $2 AND column_default = $3 || '::jsonb') AND NOT bool_or(lower(column_name) = 'user') \
             FROM information_schema.columns WHERE lower(table_name) = ANY (string_to_array(lower($1), chr(10)))",
        );
        let mut lookups = Self { sql, connection, edits: Vec::new(), last: None, fallback: None };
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
            || first_line.contains("does not have a column named")
            || (first_line.starts_with("column ") && first_line.ends_with(" does not exist"));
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
            Some(last) if is_missing => {
                let (index, text) = self.fallback.take().ok_or(last)?;
                self.edits[index].1 = text;
                Ok(())
            }
            Some(last) if first_line.to_lowercase().contains("ambiguous") => Err(Error {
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
        let Some(ColumnName { name, is_item }) = ColumnName::at(self.sql, at).filter(|_| is_new)
        else {
            return false;
        };
        let is_clock = self.sql[name.span.clone()].eq_ignore_ascii_case("SYSDATE");
        let clock = format!("{SYSDATE}{}", if is_item { " AS sysdate" } else { "" });
        self.fallback = is_clock.then_some((self.edits.len(), clock));
        let mut name = self.connection.folded(self.sql, &name);
        let key = name.parts.pop().unwrap_or_default();
        name.parts.push(RAW.into());
        let function = self.connection.spell("MapLookup", MAP_LOOKUP);
        let twins =
            if is_item { ColumnName::quoted_in_another_case(self.sql, &key) } else { Vec::new() };
        let heading = if is_item { format!(" AS {}", quote_name(&key)) } else { String::new() };
        self.edits.push((
            name.span,
            format!(
                "{}({}, {}){heading}",
                function,
                quote_qualified(&name.parts),
                quote_text(&key)
            ),
        ));
        // The engine would take such a name for this item's heading, and never miss it.
        let fallback = self.fallback.take();
        twins.into_iter().for_each(|at| _ = self.add(at));
        self.fallback = fallback;
        true
    }
}
