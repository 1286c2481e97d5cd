//! Names that the engine reads otherwise than Vertica, or that may be keys of a flex table.

use std::collections::HashMap;

use penstock_core::Name;

use super::Outline;
use super::calls::ends_item;
use crate::cursor::{Cursor, Tokens};
use crate::lexer;

/// A name in a statement's expressions.
pub struct ColumnName {
    pub name: Name,
    /// Whether it is all of an item of a select list, and so gives its column a heading.
    pub is_item: bool,
}

impl ColumnName {
    /// The name that starts at this byte.
    pub fn at(sql: &str, at: usize) -> Option<Self> {
        let tokens = Tokens::new(sql);
        let (mut cursor, mut is_item) = (tokens.cursor(), false);
        while cursor.peek().start < at && !cursor.is_done() {
            if cursor.bump().is("SELECT") {
                is_item |= has_item(cursor, at);
            }
        }
        let name =
            cursor.name("").ok().filter(|name| name.span.start == at && !cursor.sees("("))?;
        Some(Self { name, is_item: is_item && ends_item(cursor) })
    }

    /// Where a name stands bare before an `AS` that gives it to something, the nearest first.
    pub fn before_alias(sql: &str, name: &str) -> Vec<usize> {
        let tokens = Tokens::new(sql);
        let (mut cursor, mut uses, mut found) = (tokens.cursor(), Vec::new(), Vec::new());
        while !cursor.is_done() {
            let (before, token) = (cursor.previous(), cursor.bump());
            match token.name().is_some_and(|own| own.to_lowercase() == name.to_lowercase()) {
                true if before.is("AS") => found.extend(uses.drain(..).rev()),
                true if !before.is(".") => uses.push(token.start),
                _ => {}
            }
        }
        found
    }

    /// Where a name stands by itself in double quotes, and differs from `name` only in case.
    pub fn quoted_in_another_case(sql: &str, name: &str) -> Vec<usize> {
        let tokens = Tokens::new(sql);
        let (mut cursor, mut found) = (tokens.cursor(), Vec::new());
        while !cursor.is_done() {
            let (before, token) = (cursor.previous(), cursor.bump());
            let is_alone =
                !before.is_any(&[".", "AS", "FROM", "JOIN"]) && !cursor.peek().is_any(&[".", "("]);
            let is_twin = |own: String| own != name && own.eq_ignore_ascii_case(name);
            if is_alone && sql[token.start..].starts_with('"') && token.name().is_some_and(is_twin)
            {
                found.push(token.start);
            }
        }
        found
    }

    /// If a statement is `SELECT … FROM` one table and has no subquery: that table, and the items that are a name which it
    /// has nowhere else. Each of those can only be a column of the table, or a keyword.
    pub fn lone_items(sql: &str) -> Option<(Name, Vec<Self>)> {
        let tokens = Tokens::new(sql);
        let mut counts: HashMap<String, usize> = HashMap::new();
        Self::all(sql).iter().for_each(|name| *counts.entry(name.to_lowercase()).or_default() += 1);
        let is_single = |name: &str| counts.get(&name.to_lowercase()) == Some(&1);
        let (mut cursor, mut items) = (tokens.cursor(), Vec::new());
        cursor.skip_to(&["SELECT"]);
        while cursor.eat_any(&["SELECT", ","]).is_some() {
            let mut item = cursor;
            let name =
                item.name("").ok().filter(|_| item.peek().is_any(&[",", "FROM", "AS", "::"]));
            let name = name.filter(|name| name.parts.len() == 1 && is_single(name.last()));
            items.extend(name.map(|name| Self { name, is_item: ends_item(item) }));
            cursor.skip_to(&[",", "FROM"]);
        }
        let table = cursor.eat("FROM").then(|| cursor.name("").ok())??;
        let is_alone =
            cursor.is_done() || cursor.peek().is_any(&[";", "WHERE", "GROUP", "ORDER", "LIMIT"]);
        (is_alone && is_single("select") && is_single("from")).then_some((table, items))
    }

    /// Every name in a statement, whatever it names.
    pub fn all(sql: &str) -> Vec<String> {
        lexer::tokens(sql, 0).filter_map(|token| token.name()).collect()
    }
}

/// Whether an item of the select list at the cursor starts at this byte.
fn has_item(mut cursor: Cursor<'_>, at: usize) -> bool {
    cursor.eat("DISTINCT");
    while cursor.peek().start < at {
        while !ends_item(cursor) {
            cursor.skip();
        }
        if !cursor.eat(",") {
            return false;
        }
    }
    cursor.peek().start == at
}

impl Outline {
    pub(super) fn word(&mut self, cursor: Cursor<'_>) {
        let (word, before, after) = (cursor.peek(), cursor.previous(), cursor.ahead(1).peek());
        if word.is("full")
            && !after.is_any(&["JOIN", "OUTER"])
            && !before.is_any(&["VACUUM", "MATCH"])
        {
            self.reserved.push(word.span());
        }
        let names_a_thing =
            before.is_any(&[".", "AS", "FROM", "JOIN"]) || after.is_any(&[".", "("]);
        if word.is_any(&["user", "\"user\""]) && !names_a_thing {
            self.users.push(word.start);
        }
        if word.is("SYSDATE") && !before.is(".") && !after.is_any(&[".", "("]) {
            self.sysdates.push((word.span(), before.is("DEFAULT")));
        }
    }
}
