//! Keys as columns. Only the engine knows which table a name belongs to, so a name that it cannot
//! find is tried again as a key of the `__raw__` that is in reach there, and then as `SYSDATE`.

use penstock_core::{
    Error, ErrorKind, RAW, RAW_DEFAULT, Result, SYSDATE, quote_name, quote_qualified, quote_text,
};
use penstock_rewrite::Edit;
use penstock_session::Session;
use penstock_syntax::{ColumnName, Outline};

/// The names of one statement that are read as keys.
pub(crate) struct Lookups<'a> {
    sql: &'a str,
    session: &'a Session,
    pub edits: Vec<Edit>,
    /// The error that the last edit answered.
    last: Option<Error>,
    /// That edit's index, and what it becomes if no flex table is in reach.
    fallback: Option<(usize, String)>,
}

impl<'a> Lookups<'a> {
    /// The engine never misses `user`, since it has a function of that name.
    pub(crate) fn new(session: &'a Session, sql: &'a str, outline: &Outline) -> Result<Self> {
        let mut lookups = Self { sql, session, edits: Vec::new(), last: None, fallback: None };
        if outline.stores_expressions || outline.users.is_empty() {
            return Ok(lookups);
        }
        let is_key = format!(
            "SELECT 1 FROM ({}) AS listed WHERE lower(name) = ANY (string_to_array(lower($1), chr(10))) \
             HAVING bool_or(column_name = $2 AND split_part(default_value, '::', 1) = $3) AND NOT bool_or(lower(column_name) = 'user')",
            session.database().dialect().listings().columns
        );
        if session
            .database()
            .exists(&is_key, &[&ColumnName::all(sql).join("\n"), RAW, RAW_DEFAULT])?
        {
            outline.users.iter().for_each(|&at| _ = lookups.add(at));
        }
        Ok(lookups)
    }

    /// Adds an edit that may mend the error, or else gives the error to show.
    pub(crate) fn answer(&mut self, error: Error) -> Result<()> {
        let is_of_edit = self.edits.iter().any(|(span, _)| Some(span.start) == error.at);
        match (error.kind, self.last.take().filter(|_| is_of_edit)) {
            (ErrorKind::UnknownColumn, Some(last)) => {
                let (index, text) = self.fallback.take().ok_or(last)?;
                self.edits[index].1 = text;
                Ok(())
            }
            (ErrorKind::AmbiguousColumn, Some(last)) => Err(Error {
                message: "this could be a key of several flex tables; put one's name before it"
                    .into(),
                ..last
            }),
            (ErrorKind::UnknownColumn, None) if error.at.is_some_and(|at| self.add(at)) => {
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
        let mut name = self.session.folded(self.sql, &name);
        let key = name.parts.pop().unwrap_or_default();
        name.parts.push(RAW.into());
        let function = self.session.database().dialect().flex().lookup;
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
