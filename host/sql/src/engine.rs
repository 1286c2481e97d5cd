//! Statements that the database runs, after the rewriting pass.

use penstock_catalog::secrets::STORED_SECRET;
use penstock_core::{
    BoundValue, Dialect, Error, ErrorKind, Feature, Outcome, Result, ResultSink, Rows,
};
use penstock_duckdb::Signature;
use penstock_load::{check_no_parameters, plugin_refusal};
use penstock_rewrite::{Edit, Rewrite, Site, Vocabulary, check_over, unused_clauses};
use penstock_session::{SecretScope, Session, engine_reference};
use penstock_syntax::{ColumnName, Outline, SecretLiteral, words};

use crate::client::Done;
use crate::flex::Lookups;
use crate::headings::{Renamed, rename};
use crate::output::Output;
use crate::{catalogs, definitions, external};

/// The statements that can name a key of a flex table or a system view, and so may be tried again.
const RETRIED: [&str; 10] =
    ["SELECT", "WITH", "INSERT", "UPDATE", "DELETE", "MERGE", "CREATE", "EXPLAIN", "TABLE", "("];

pub(crate) fn run(
    session: &mut Session,
    sql: &str,
    outline: &Outline,
    values: &[BoundValue],
    sink: &mut dyn ResultSink,
) -> Result<Done> {
    let dialect = session.database().dialect();
    check_over(outline, session.plugins())?;
    dialect.check_statement(sql)?;
    check_no_parameters(session, dialect, sql, outline)?;
    let as_view = external::as_view(session, sql)?;
    let tag = penstock_syntax::tag(sql);
    let output = Output::of(session, sql)?;
    let scope = secret_scope(outline, &tag).filter(|_| dialect.supports(Feature::Plugins));
    let secrets = if scope.is_some() { session.secrets().literals(sql)? } else { Vec::new() };
    let stores_secret = !secrets.is_empty() && scope == Some(SecretScope::Database);
    let definition = outline.definition.as_ref().filter(|_| as_view.is_none());
    let mut edits: Vec<Edit> = as_view.into_iter().chain(output.edits.clone()).collect();
    let mut renamed =
        Renamed { sink, names: &outline.headings, secrets: session.secrets().clone() };
    let work = |session: &mut Session| {
        for (SecretLiteral { span, value, .. }, scope) in
            secrets.into_iter().zip(scope.into_iter().cycle())
        {
            edits.push((span, engine_reference(&session.keep_secret(value, scope)?)));
        }
        let query = |more: Vec<Edit>| {
            rewritten(session, sql, outline, [edits, more].concat(), |sql| {
                session.database().run(sql, values, &mut renamed)
            })
        };
        match definition {
            Some(definition) => definitions::define(session, sql, outline, definition, query),
            None => query(Vec::new()),
        }
    };
    let outcome = if definition.is_some() || stores_secret {
        session.atomically(true, work)
    } else {
        work(session)
    };
    let outcome = outcome.map_err(|error| catalogs::explain(session, sql, error))?;
    output.restore_permissions();
    if let Some(clause) = penstock_syntax::explain_clause(sql) {
        let plan = || {
            let mut rows = Rows::default();
            let edit = (clause, "EXPLAIN (FORMAT JSON)".to_owned());
            rewritten(session, sql, outline, vec![edit], |sql| {
                session.database().run(sql, values, &mut rows)
            })?;
            Ok(rows.rows.into_iter().flatten().flatten().last().unwrap_or_default())
        };
        external::explain_scans(session, plan, sink)?;
    }
    if unused_clauses(sql, outline, dialect).next().is_some() {
        session.warnings().notice("clauses on physical storage, such as SEGMENTED BY and ENCODING, do not apply to this database");
    }
    if stores_secret {
        session.warnings().warn(STORED_SECRET);
    }
    Ok(match outcome {
        Outcome::Rows => Done::Rows,
        Outcome::Changed(rows) => Done::Count("OUTPUT".into(), rows),
        Outcome::Nothing => Done::Tag(tag),
    })
}

/// Where the secrets of a statement are kept in its place, if it would save or show them.
fn secret_scope(outline: &Outline, tag: &str) -> Option<SecretScope<'static>> {
    match tag {
        "CREATE VIEW" | "CREATE RECURSIVE" | "CREATE MACRO" | "CREATE FUNCTION" => {
            Some(SecretScope::Database)
        }
        // A plan shows each argument, and so does the name of a column that has no alias.
        "EXPLAIN" | "DESCRIBE" | "SUMMARIZE" => Some(SecretScope::Session),
        "CREATE TABLE" if !outline.stores_expressions => Some(SecretScope::Session),
        _ => None,
    }
}

/// Only the embedded engine is asked this, since only it is served to other clients.
pub(crate) fn describe(session: &Session, sql: &str, outline: &Outline) -> Result<Signature> {
    let gives_rows = penstock_syntax::gives_rows(sql);
    if !gives_rows && penstock_syntax::highest_parameter(sql) == 0 {
        return Ok(Signature::default());
    }
    let mut signature =
        rewritten(session, sql, outline, Vec::new(), |sql| session.embedded().signature(sql))?;
    let headings = signature.headings.take().filter(|_| gives_rows);
    signature.headings =
        headings.map(|headings| rename(headings, &outline.headings, session.secrets()));
    Ok(signature)
}

/// Gives `run` the database's SQL for a statement, and again for as long as a name that it misses has another meaning.
fn rewritten<T>(
    session: &Session,
    sql: &str,
    outline: &Outline,
    mut edits: Vec<Edit>,
    mut run: impl FnMut(&str) -> Result<T>,
) -> Result<T> {
    let vocabulary = Vocabulary::new(session.database(), session.plugins(), outline)?;
    let mut lookups = Lookups::new(session, sql, outline)?;
    let is_retried = RETRIED.contains(&&*words(sql, 1).concat().to_uppercase());
    loop {
        let rewrite = Rewrite::new(
            sql,
            outline,
            &vocabulary,
            Site::Query,
            &[&lookups.edits[..], &edits].concat(),
        )?;
        let text = rewrite.sql();
        let error = match if is_retried { session.attempt(|| run(&text)) } else { run(&text) } {
            Ok(outcome) => return Ok(outcome),
            Err(error) => Error { at: error.at.map(|at| rewrite.original(at)), ..error },
        };
        match error.kind {
            ErrorKind::UnknownFunction => return Err(of_plugin(session, sql, error)),
            ErrorKind::UnknownTable => {
                edits.push(system_view(session.database().dialect(), sql, &edits, error)?)
            }
            ErrorKind::Binding if session.database().dialect().casts_booleans_narrowly() => {
                let cast = error.at.and_then(|at| narrowed_cast(sql, at));
                edits.push(cast.filter(|cast| !edits.contains(cast)).ok_or(error)?);
            }
            _ => lookups.answer(error)?,
        }
    }
}

/// The edit that makes the cast at a byte go through 32 bits, if it is to an integer or to a boolean.
fn narrowed_cast(sql: &str, at: usize) -> Option<Edit> {
    let (operand_end, name) = penstock_syntax::cast_at(sql, at)?;
    let is_either = ["INT", "INTEGER", "BIGINT", "INT8", "SMALLINT", "TINYINT", "BOOLEAN", "BOOL"]
        .iter()
        .any(|it| it.eq_ignore_ascii_case(&name));
    is_either.then(|| (operand_end..operand_end, "::INT4 ".to_owned()))
}

/// Says so if the function that the database lacks is a plugin.
fn of_plugin(session: &Session, sql: &str, error: Error) -> Error {
    let Some(at) = error.at else { return error };
    let name = words(&sql[at..], 1).concat();
    // A server has functions of its own with the names of the conversions.
    let is_conversion = session
        .instance()
        .runtime()
        .find(&name)
        .is_some_and(|plugin| plugin.name().starts_with("TO_"));
    plugin_refusal(session, &name)
        .filter(|_| !is_conversion)
        .map_or(error, |refusal| refusal.placed(at))
}

/// The edit that names a view of the catalog in place of a table that the database lacks.
fn system_view(dialect: &dyn Dialect, sql: &str, edits: &[Edit], error: Error) -> Result<Edit> {
    let is_new = |named: &ColumnName| edits.iter().all(|(span, _)| *span != named.name.span);
    let Some(ColumnName { name, .. }) =
        error.at.and_then(|at| ColumnName::at(sql, at)).filter(is_new)
    else {
        return Err(error);
    };
    let view = dialect
        .system_view(&name.to_string().to_lowercase())
        .map_err(|refusal| refusal.placed(name.span.start))?;
    Ok((name.span, view.ok_or(error)?))
}
