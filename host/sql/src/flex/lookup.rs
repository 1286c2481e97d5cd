//! Keys as columns. Only the engine knows which table a name belongs to, so a name that it cannot
//! find is tried again as a key of the `__raw__` that is in reach there, and then as `SYSDATE`.

use penstock_core::{
    Error, ErrorKind, RAW, RAW_DEFAULT, Result, SYSDATE, quote_name, quote_qualified, quote_text,
};
use penstock_rewrite::Edit;
use penstock_session::Session;
use penstock_syntax::{ColumnName, Outline};

/// Each try binds the whole statement. So after so many keys, those that need no try are added together.
const ONE_BY_ONE: usize = 8;

/// What a name can be beside a column or a key. So can any that starts with `current_`.
const OTHER_MEANINGS: [&str; 16] = [
    "null",
    "true",
    "false",
    "default",
    "user",
    "session_user",
    "sysdate",
    "localtime",
    "localtimestamp",
    "rowid",
    "ctid",
    "tableoid",
    "xmin",
    "xmax",
    "cmin",
    "cmax",
];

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
                if self.edits.len() == ONE_BY_ONE {
                    self.add_evident();
                }
                Ok(())
            }
            _ => Err(error),
        }
    }

    fn add_evident(&mut self) {
        let Some((table, items)) = ColumnName::lone_items(self.sql) else { return };
        let Ok(table) = self.session.table(&self.session.folded(self.sql, &table)) else { return };
        for item in items.into_iter().filter(|_| table.column(RAW).is_some()) {
            let name = item.name.last().to_lowercase();
            if self.is_new(item.name.span.start)
                && table.column(&name).is_none()
                && !OTHER_MEANINGS.contains(&&*name)
                && !name.starts_with("current_")
            {
                self.push(&item);
            }
        }
    }

    fn is_new(&self, at: usize) -> bool {
        self.edits.iter().all(|(span, _)| span.start != at)
    }

    /// Adds the edit that makes a key of a name, and gives that key.
    fn push(&mut self, ColumnName { name, is_item }: &ColumnName) -> String {
        let mut name = self.session.folded(self.sql, name);
        let key = name.parts.pop().unwrap_or_default();
        name.parts.push(RAW.into());
        let function = self.session.database().dialect().flex().lookup;
        let heading = if *is_item { format!(" AS {}", quote_name(&key)) } else { String::new() };
        let call =
            format!("{function}({}, {}){heading}", quote_qualified(&name.parts), quote_text(&key));
        self.edits.push((name.span, call));
        key
    }

    fn add(&mut self, at: usize) -> bool {
        let Some(column) = ColumnName::at(self.sql, at).filter(|_| self.is_new(at)) else {
            return false;
        };
        let is_clock = self.sql[column.name.span.clone()].eq_ignore_ascii_case("SYSDATE");
        let clock = format!("{SYSDATE}{}", if column.is_item { " AS sysdate" } else { "" });
        self.fallback = is_clock.then_some((self.edits.len(), clock));
        let key = self.push(&column);
        let twins = if column.is_item {
            ColumnName::quoted_in_another_case(self.sql, &key)
        } else {
            Vec::new()
        };
        // The engine would take such a name for this item's heading, and never miss it.
        let fallback = self.fallback.take();
        twins.into_iter().for_each(|at| _ = self.add(at));
        self.fallback = fallback;
        true
    }
}
