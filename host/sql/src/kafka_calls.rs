//! Runs a statement that calls one of Kafka's functions. The database gives the arguments, the host makes the
//! call, and the database runs the statement with the call's rows in its place.

use penstock_core::{Error, Result, ResultSink, Rows, quote_name, quote_value};
use penstock_duckdb::Signature;
use penstock_produce::{Invocation, Row};
use penstock_session::Session;
use penstock_syntax::{KafkaCall, KafkaFunction, Outline, Statement};
use sha2::{Digest, Sha256};

use crate::client::Done;
use crate::engine;

pub(crate) fn run(
    session: &mut Session,
    sql: &str,
    syntax: &KafkaCall,
    client: &mut dyn ResultSink,
) -> Result<Done> {
    let function = syntax.function;
    let call = Invocation::new(session, syntax, |session, sql, sink| {
        engine::run(session, sql, &*outline(sql)?, &[], sink).map(drop)
    })?;
    let empty = as_query(syntax, &[])?;
    // No rollback takes a message back, so the rest of the statement must be sound first.
    if !syntax.is_whole && matches!(function, KafkaFunction::Export | KafkaFunction::Notify) {
        if let Some(name) = syntax.creates.as_ref().filter(|name| session.table(name).is_ok()) {
            return Err(Error::invalid_at(
                name.span.start,
                format!("table {name} exists already, so nothing is sent"),
            ));
        }
        around("EXPLAIN ", sql, syntax, &empty, |sql, outline| {
            engine::run(session, sql, outline, &[], &mut Rows::default())
        })?;
    }
    let rows = penstock_produce::run(session, &call)?;
    let done = around("", sql, syntax, &as_query(syntax, &rows)?, |sql, outline| {
        engine::run(session, sql, outline, &[], client)
    });
    if done.is_err() && function == KafkaFunction::Export {
        session
            .warnings()
            .warn(format!("KafkaExport has sent all its rows but the {} that failed", rows.len()));
    }
    let done = done?;
    if !syntax.is_stored {
        penstock_produce::check_all_sent(&call, &rows)?;
    }
    Ok(done)
}

pub(crate) fn describe(session: &Session, sql: &str, syntax: &KafkaCall) -> Result<Signature> {
    around("", sql, syntax, &as_query(syntax, &[])?, |sql, outline| {
        engine::describe(session, sql, outline)
    })
}

/// `sql` is a part of a statement. That has one call for the host, so any other is a user's function.
fn outline(sql: &str) -> Result<Box<Outline>> {
    match penstock_syntax::parse_beside(sql, &|_| true)? {
        Statement::Engine(outline) => Ok(outline),
        _ => Err(Error::invalid("this kind of statement cannot call Kafka")),
    }
}

/// Gives `run` the statement with `query` in the call's place, after `prefix`.
fn around<T>(
    prefix: &str,
    sql: &str,
    KafkaCall { select, at, .. }: &KafkaCall,
    query: &str,
    run: impl FnOnce(&str, &Outline) -> Result<T>,
) -> Result<T> {
    let whole = [prefix, &sql[..select.start], query, &sql[select.end..]].concat();
    let original = |place: usize| match place.saturating_sub(prefix.len()) {
        place if place < select.start => place,
        place => {
            place.checked_sub(select.start + query.len()).map_or(*at, |rest| select.end + rest)
        }
    };
    outline(&whole)
        .and_then(|outline| run(&whole, &outline))
        .map_err(|error| Error { at: error.at.map(original), ..error })
}

/// Each column is one string for the engine to split, as it parses a long `VALUES` slowly. A value
/// has `+` before it, and NULL is `-`.
fn as_query(KafkaCall { function, aliases, at, .. }: &KafkaCall, rows: &[Row]) -> Result<String> {
    let columns = penstock_produce::columns(*function);
    if !aliases.is_empty() && aliases.len() != columns.len() {
        let names: Vec<_> = columns.iter().map(|(name, _)| *name).collect();
        let message = format!("{} gives these columns: {}", function.name(), names.join(", "));
        return Err(Error::invalid_at(*at, message));
    }
    let (mut typed, mut lists) = (Vec::new(), Vec::new());
    for (index, (name, of)) in columns.into_iter().enumerate() {
        let mark = |row: &Row| row[index].as_ref().map_or("-".into(), |text| format!("+{text}"));
        let values: Vec<String> = rows.iter().map(mark).collect();
        // No value can hold a digest of them all.
        let digest = values.iter().fold(Sha256::new(), Sha256::chain_update).finalize();
        let joint = format!("<{}>", hex::encode(&digest[..8]));
        let text = quote_value(Some(&values.join(&joint)));
        lists.push(format!("unnest(string_to_array({text}, '{joint}')) AS c{index}"));
        let name = quote_name(aliases.get(index).map_or(name, String::as_str));
        typed.push(format!(
            "CAST(CASE WHEN c{index} <> '-' THEN substr(c{index}, 2) END AS {of}) AS {name}"
        ));
    }
    let (typed, lists, has_rows) = (typed.join(", "), lists.join(", "), !rows.is_empty());
    Ok(format!("SELECT {typed} FROM (SELECT {lists}) AS given WHERE {has_rows} "))
}
