//! A call of a function that reaches Kafka or a notifier. The host runs it, and the engine runs
//! what is around it: the query that gives its arguments, and the statement that takes its rows.

use penstock_core::{Name, NamedValue, Span};

use crate::call::{argument, list};
use crate::cursor::{Cursor, Result, SyntaxError};
use crate::lexer::Token;
use crate::outline::{ENDS_OF_SELECT, ends_item};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KafkaFunction {
    Export,
    CheckBrokers,
    ListTopics,
    ListManyTopics,
    TopicDetails,
    Notify,
    SetPolicy,
    GetPolicy,
}

/// In the order of the variants, each with its arguments.
const FUNCTIONS: [(KafkaFunction, &str, &[&str]); 8] = [
    (KafkaFunction::Export, "KafkaExport", &["partition", "key", "value"]),
    (KafkaFunction::CheckBrokers, "KafkaCheckBrokers", &[]),
    (KafkaFunction::ListTopics, "KafkaListTopics", &[]),
    (KafkaFunction::ListManyTopics, "KafkaListManyTopics", &["brokers"]),
    (KafkaFunction::TopicDetails, "KafkaTopicDetails", &[]),
    (KafkaFunction::Notify, "NOTIFY", &["message", "notifier", "topic"]),
    (
        KafkaFunction::SetPolicy,
        "SET_DATA_COLLECTOR_NOTIFY_POLICY",
        &["component", "notifier", "topic", "enabled"],
    ),
    (KafkaFunction::GetPolicy, "GET_DATA_COLLECTOR_NOTIFY_POLICY", &["component"]),
];

impl KafkaFunction {
    pub fn named(name: &str) -> Option<Self> {
        FUNCTIONS.iter().find(|it| it.1.eq_ignore_ascii_case(name)).map(|it| it.0)
    }

    pub fn name(self) -> &'static str {
        FUNCTIONS[self as usize].1
    }

    pub fn arguments(self) -> &'static [&'static str] {
        FUNCTIONS[self as usize].2
    }

    /// Whether it gives one value for each row, and so has no `OVER`.
    pub fn is_scalar(self) -> bool {
        matches!(self, Self::Notify | Self::SetPolicy | Self::GetPolicy)
    }
}

#[derive(Debug)]
pub struct KafkaCall {
    pub function: KafkaFunction,
    /// Where its name starts.
    pub at: usize,
    pub parameters: Vec<NamedValue>,
    /// The names that it gives its columns, if any.
    pub aliases: Vec<String>,
    /// The `SELECT` whose one item it is, without `ORDER BY` and what else applies to its rows.
    pub select: Span,
    /// The query that gives its arguments. Each byte that it has from the statement is in its place.
    pub input: String,
    /// Whether the statement does no more than show its rows.
    pub is_whole: bool,
    /// Whether the statement puts rows into a table.
    pub is_stored: bool,
    /// The table that the statement makes of its rows, unless that may replace one or hide one.
    pub creates: Option<Name>,
}

impl KafkaCall {
    /// Gives `None` for a statement that has none.
    pub(crate) fn find(
        sql: &str,
        start: Cursor<'_>,
        is_users: &dyn Fn(&str) -> bool,
    ) -> Result<Option<Self>> {
        let (mut cursor, mut found) = (start, None);
        while !cursor.is_done() {
            let before = cursor.previous();
            cursor.eat("public .");
            let is_call = cursor.ahead(1).sees("(");
            if is_call && let Some(function) = KafkaFunction::named(cursor.peek().text) {
                let mut after = cursor.ahead(1);
                after.skip();
                // Anywhere else the word may be the name of a table.
                if (before.is("SELECT") || after.sees("OVER")) && !is_users(function.name()) {
                    if found.is_some() {
                        let cause = "cannot be in one statement with another such call";
                        return Err(wrong(function, cursor, cause));
                    }
                    found = Some(Self::read(sql, start, function, before, cursor)?);
                }
            }
            cursor.bump();
        }
        Ok(found)
    }

    fn read(
        sql: &str,
        start: Cursor<'_>,
        function: KafkaFunction,
        select: Token<'_>,
        name: Cursor<'_>,
    ) -> Result<Self> {
        let refuse = |cause: &str| Err(wrong(function, name, cause));
        let (at, mut cursor) = (name.peek().start, name.ahead(2));
        let (first, mut count) = (cursor.peek().start, 0);
        while (count == 0 || cursor.eat(","))
            && !cursor.skip_to(&[",", "USING PARAMETERS"]).is_empty()
        {
            count += 1;
        }
        let arguments = cursor.since(first);
        match function.arguments() {
            names if names.len() == count => {}
            [] => return refuse("takes no arguments, only USING PARAMETERS"),
            names => return refuse(&format!("takes these arguments: {}", names.join(", "))),
        }
        let parameters = match cursor.eat("USING PARAMETERS") {
            true => list(&mut cursor, argument)?,
            false => cursor.expect(")").map(|()| Vec::new())?,
        };
        let mut order = None;
        match (function.is_scalar(), cursor.eat("OVER (")) {
            (true, true) => return refuse("takes no OVER"),
            (true, false) => {}
            (false, false) => return refuse("gives rows, so it needs OVER () after it"),
            (false, true) => {
                cursor.skip_to(&["ORDER BY"]);
                order = cursor.sees("ORDER BY").then(|| cursor.skip_to(&[]));
                cursor.expect(")")?;
            }
        }
        let aliases = match () {
            () if cursor.eat("AS (") => list(&mut cursor, |cursor| cursor.identifier("a name"))?,
            () if cursor.eat("AS") || (cursor.peek().name().is_some() && !ends_item(cursor)) => {
                vec![cursor.identifier("a name")?]
            }
            () => Vec::new(),
        };
        if !select.is("SELECT") || cursor.sees(",") || !ends_item(cursor) {
            return refuse("must be all of a select list; as a subquery it can be part of more");
        }
        let clauses = cursor.skip_to(&[&ENDS_OF_SELECT[..], &[";"]].concat());
        if count == 0 && !clauses.is_empty() {
            return refuse("reads no rows; to filter its own, make it a subquery");
        }
        if !runs_at_once(start) {
            return refuse("runs only in a query, an INSERT or CREATE TABLE AS");
        }
        let mut limit = cursor;
        limit.skip_to(&["LIMIT", "OFFSET"]);
        let sends = matches!(function, KafkaFunction::Export | KafkaFunction::Notify);
        if sends && limit.peek().is_any(&["LIMIT", "OFFSET"]) {
            let cause = "would send every row, whatever this says; put it in a subquery after FROM";
            return Err(wrong(function, limit, cause));
        }
        let Some(withs) = withs(start, at) else {
            return refuse("cannot follow a WITH that changes a table");
        };

        let end = cursor.previous().end();
        let mut input = vec![b' '; end];
        for part in withs.iter().cloned().chain([select.span(), arguments, clauses]) {
            if !part.is_empty() {
                input[part.clone()].copy_from_slice(&sql.as_bytes()[part]);
            }
        }
        for inner in withs.iter().skip(1) {
            input[inner.start..][..4].copy_from_slice(b",   ");
        }
        let mut input = String::from_utf8_lossy(&input).into_owned();
        input.extend(order.map(|order| format!(" {}", &sql[order])));
        let is_whole = cursor.is_done() && start.peek().start == select.start;
        let mut verb = start;
        verb.skip_to(&["INSERT", "CREATE"]);
        let is_stored = verb.peek().is_any(&["INSERT", "CREATE"]);
        let (mut head, select) = (start, select.start..end);
        let creates = head
            .eat_any(&["CREATE TABLE IF NOT EXISTS", "CREATE TABLE"])
            .and_then(|_| head.name("").ok());
        Ok(Self { function, at, parameters, aliases, select, input, is_whole, is_stored, creates })
    }
}

fn wrong(function: KafkaFunction, name: Cursor<'_>, cause: &str) -> SyntaxError {
    SyntaxError { message: format!("{} {cause}", function.name()), at: name.peek().start }
}

/// A view would keep the rows of one call for ever, and `EXPLAIN` should send nothing.
fn runs_at_once(mut cursor: Cursor<'_>) -> bool {
    if !cursor.eat("CREATE") {
        return cursor.peek().is_any(&["SELECT", "WITH", "FROM", "INSERT", "("]);
    }
    while cursor.eat_any(&["OR REPLACE", "LOCAL", "GLOBAL", "TEMP", "TEMPORARY"]).is_some() {}
    cursor.sees("TABLE")
}

/// Each `WITH` that a query at the byte `at` can see, through the last name that it can. Gives
/// `None` if one changes a table, since it would run twice.
fn withs(mut cursor: Cursor<'_>, at: usize) -> Option<Vec<Span>> {
    let mut all = Vec::new();
    while cursor.peek().start < at && !cursor.is_done() {
        let (start, mut after) = (cursor.peek().start, cursor);
        if !cursor.eat("WITH") {
            after.skip();
            cursor = if after.previous().end() > at { cursor.ahead(1) } else { after };
            continue;
        }
        let mut seen = None;
        loop {
            cursor.skip_to(&["AS", "SELECT"]);
            if cursor.eat_any(&["AS MATERIALIZED", "AS NOT MATERIALIZED", "AS"]).is_none() {
                break;
            } else if cursor.ahead(1).peek().is_any(&["INSERT", "UPDATE", "DELETE", "MERGE"]) {
                return None;
            }
            after = cursor;
            after.skip();
            if !cursor.sees("(") || after.previous().end() > at {
                break;
            }
            (cursor, seen) = (after, Some(after.since(start)));
            if !cursor.eat(",") {
                break;
            }
        }
        all.extend(seen);
    }
    Some(all)
}
