//! Statements that a PostgreSQL server runs, after the rewriting pass.

use penstock_duckdb::{Outcome, RowSink};
use penstock_postgres::{Connection, MAX_VARCHAR, Missing};
use penstock_syntax::{ColumnName, Outline, Span, TypeName, words};

use crate::error::Result;
use crate::flex::Lookups;
use crate::rewrite::{Edit, Place, Rewrite};
use crate::{Error, ErrorKind, Session, State, functions, libraries};

/// The statements that can name a key of a flex table or a system view, and so may be tried again.
const RETRIED: [&str; 10] =
    ["SELECT", "WITH", "INSERT", "UPDATE", "DELETE", "MERGE", "CREATE", "EXPLAIN", "TABLE", "("];

/// The system views that are stored only here, where several processes write them.
const STATUS_VIEWS: [&str; 2] = ["scheduler_status", "microbatch_status"];

/// The error for something that only the embedded engine does.
pub(crate) fn refusal(what: &str) -> Error {
    Error::new(format!("{what} needs the embedded database, and does not work on PostgreSQL"))
}

/// Refuses a statement after which the session would be wrong about its transaction or its data.
pub(crate) fn check_statement(sql: &str) -> Result<()> {
    let words: Vec<_> = words(sql, 4).iter().map(|word| word.to_uppercase()).collect();
    match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["COPY", ..] => Err(Error::new(
            "PostgreSQL's own COPY is not passed on, since its paths are the server's; use Vertica's, or psql's \\copy",
        )),
        ["PREPARE", "TRANSACTION", ..] => Err(Error::new("PREPARE TRANSACTION is not supported")),
        ["ROLLBACK", rest @ ..] if rest.contains(&"TO") => Ok(()),
        [verb @ ("COMMIT" | "END" | "ROLLBACK" | "ABORT"), ..] => {
            Err(Error::new(format!("{verb} takes no options here")))
        }
        _ => Ok(()),
    }
}

/// PostgreSQL's name for one of Vertica's types, where it is not DuckDB's.
pub(crate) fn type_name(name: TypeName, text: &str) -> Option<String> {
    let length = || Outline::of_type(text).1.map(|length| length.bytes);
    match name {
        TypeName::Float => Some("FLOAT8".into()),
        TypeName::Binary => Some("BYTEA".into()),
        TypeName::Text => {
            length().filter(|it| (1..=MAX_VARCHAR).contains(it)).map(|it| format!("VARCHAR({it})"))
        }
        _ => None,
    }
}

/// Whether what Vertica would take for a physical clause is PostgreSQL's own partitioning.
pub(crate) fn is_partitioning(text: &str, span: &Span) -> bool {
    let words = words(&text[span.clone()], 4).join(" ").to_uppercase();
    ["RANGE", "LIST", "HASH"].iter().any(|kind| words == format!("PARTITION BY {kind} ("))
}

impl Session {
    pub(crate) fn query_server(
        &self,
        server: &Connection,
        sql: &str,
        outline: &Outline,
        edits: Vec<Edit>,
        sink: &mut dyn RowSink,
    ) -> Result<Outcome> {
        self.check_no_parameters(sql, outline)?;
        let mut lookups = Lookups::new(&self.connection, sql, outline)?;
        lookups.edits.extend(edits);
        let first = words(sql, 1).concat().to_uppercase();
        let is_guarded = self.transaction.state == State::Open
            && !self.is_verbatim
            && RETRIED.contains(&&*first);
        loop {
            let (plugins, dialect) = (&self.libraries.plugins, functions::Dialect::Postgres);
            let rewrite =
                Rewrite::new(sql, outline, plugins, &dialect, Place::Query, &lookups.edits)?;
            let (text, mut query) = (rewrite.sql(), |text: &str| server.query(text, sink));
            let error =
                match if is_guarded { server.attempt(|| query(&text)) } else { query(&text) } {
                    Ok(outcome) => return Ok(outcome),
                    Err(error) => error,
                };
            let (missing, error) = (error.missing, error.placed(&text));
            let error = Error { at: error.at.map(|at| rewrite.original(at)), ..error.into() };
            match missing {
                _ if self.is_verbatim => return Err(error),
                Some(Missing::Function) => return Err(self.of_plugin(sql, error)),
                Some(Missing::Table) => {
                    let edit = system_view(sql, &lookups.edits, error)?;
                    lookups.edits.push(edit);
                }
                None => lookups.answer(error)?,
            }
        }
    }

    /// The server would refuse `USING PARAMETERS` too, and write the text to its log, secrets and all.
    pub(crate) fn check_no_parameters(&self, sql: &str, outline: &Outline) -> Result<()> {
        let Some(clause) = outline.parameters.first() else {
            // An outline has only the clauses that are well formed.
            let is_clause = |pair: &[String]| {
                pair[0].eq_ignore_ascii_case("USING") && pair[1].eq_ignore_ascii_case("PARAMETERS")
            };
            // After these, `parameters` can be the name of a table.
            let has_table = |word: &String| ["DELETE", "MERGE"].contains(&&*word.to_uppercase());
            let all = words(sql, usize::MAX);
            let is_refused = all.windows(2).take_while(|it| !has_table(&it[0])).any(is_clause)
                && libraries::has_secret(&self.libraries.plugins, sql);
            let cause =
                "USING PARAMETERS stands in a call, and takes name=value with commas between";
            return if is_refused { Err(Error::of(ErrorKind::Syntax, cause)) } else { Ok(()) };
        };
        let at = clause.keywords.start;
        let plain = outline.plain_calls.iter().map(|call| (&call.function, &call.span));
        let over = outline.over_calls.iter().map(|call| (&call.function, &call.call));
        let calls = plain.chain(over).filter(|(_, span)| span.contains(&at));
        Err(match calls.max_by_key(|(_, span)| span.start) {
            Some((name, span)) if self.plugin_named(name).is_some() => {
                refuse_plugin(name, span.start)
            }
            Some((name, span)) => Error::at(
                span.start,
                format!(
                    "there is no plugin named {name}, and PostgreSQL's functions take no USING PARAMETERS"
                ),
            ),
            None => Error { at: Some(at), ..refusal("USING PARAMETERS") },
        })
    }

    /// Says so if the function that the server lacks is a plugin.
    fn of_plugin(&self, sql: &str, error: Error) -> Error {
        let Some(at) = error.at else { return error };
        let name = self.plugin_named(&words(&sql[at..], 1).concat());
        // The server has functions of its own with the names of the conversions.
        let is_conversion =
            |it: &str| it.starts_with("TO_") && self.shared.runtime.find(it).is_some();
        name.filter(|name| !is_conversion(name)).map_or(error, |name| refuse_plugin(&name, at))
    }

    /// Its own spelling of that name.
    fn plugin_named(&self, name: &str) -> Option<String> {
        let stored = "SELECT name FROM penstock_catalog.functions WHERE key = lower($1)";
        let stored = self.connection.value(stored, &[name]).ok().filter(|name| !name.is_empty());
        stored.or_else(|| Some(self.shared.runtime.find(name)?.name().to_owned()))
    }
}

fn refuse_plugin(name: &str, at: usize) -> Error {
    let detail = Some("an expression of a COPY can call it".into());
    Error { at: Some(at), detail, ..refusal(&format!("the plugin {name}, called in a query,")) }
}

/// The edit that names a view of the catalog in place of a table that the server lacks.
fn system_view(sql: &str, edits: &[Edit], error: Error) -> Result<Edit> {
    let named = error.at.and_then(|at| ColumnName::at(sql, at));
    let is_new = |named: &ColumnName| edits.iter().all(|(span, _)| *span != named.name.span);
    let Some(ColumnName { name, .. }) = named.filter(is_new) else { return Err(error) };
    let whole = name.to_string().to_lowercase();
    let own = whole.strip_prefix("v_monitor.").unwrap_or(&whole);
    match penstock_duckdb::stored_view(&whole).or(STATUS_VIEWS.into_iter().find(|it| *it == own)) {
        Some(view) => Ok((name.span, format!("penstock_catalog.{view}"))),
        None if own == "sessions" => Err(Error {
            at: error.at,
            detail: Some("pg_stat_activity lists the server's".into()),
            ..refusal("the view sessions")
        }),
        None => Err(error),
    }
}
