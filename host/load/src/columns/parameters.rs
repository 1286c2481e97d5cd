//! Calls of plugins in SQL that a database without plugins would run.

use penstock_catalog::libraries::find_function;
use penstock_core::{Dialect, Error, ErrorKind, Feature, Result};
use penstock_session::Session;
use penstock_syntax::{Outline, words};

/// Refuses `USING PARAMETERS` unless the dialect has plugins. Its database would refuse the clause too, and
/// write the text to its log, secrets and all.
pub fn check_no_parameters(
    session: &Session,
    dialect: &dyn Dialect,
    sql: &str,
    outline: &Outline,
) -> Result<()> {
    let Err(refusal) = dialect.require(Feature::Plugins, "USING PARAMETERS") else { return Ok(()) };
    let Some(clause) = outline.parameters.first() else {
        // An outline has only the clauses that are well formed.
        let is_clause = |pair: &[String]| {
            pair[0].eq_ignore_ascii_case("USING") && pair[1].eq_ignore_ascii_case("PARAMETERS")
        };
        // After these, `parameters` can be the name of a table.
        let has_table = |word: &String| ["DELETE", "MERGE"].contains(&&*word.to_uppercase());
        let all = words(sql, usize::MAX);
        if all.windows(2).take_while(|pair| !has_table(&pair[0])).any(is_clause)
            && session.secrets().has_secret(sql)
        {
            let cause =
                "USING PARAMETERS stands in a call, and takes name=value with commas between";
            return Err(Error::of(ErrorKind::Syntax, cause));
        }
        return Ok(());
    };
    let at = clause.keywords.start;
    let plain = outline.plain_calls.iter().map(|call| (&call.function, &call.span));
    let over = outline.over_calls.iter().map(|call| (&call.function, &call.call));
    let innermost =
        plain.chain(over).filter(|(_, span)| span.contains(&at)).max_by_key(|(_, span)| span.start);
    let Some((name, span)) = innermost else { return Err(refusal.placed(at)) };
    let unknown = || {
        Error::invalid(format!(
            "there is no plugin named {name}, and {}'s functions take no USING PARAMETERS",
            dialect.name()
        ))
    };
    Err(plugin_refusal(session, name).unwrap_or_else(unknown).placed(span.start))
}

/// The error for a query that calls the plugin with this name, if there is one and the database cannot call it.
pub fn plugin_refusal(session: &Session, name: &str) -> Option<Error> {
    let stored = find_function(session.catalog(), name).ok().flatten().map(|(name, _)| name);
    let name =
        stored.or_else(|| Some(session.instance().runtime().find(name)?.name().to_owned()))?;
    let refusal = session
        .database()
        .dialect()
        .require(Feature::Plugins, &format!("the plugin {name}, called in a query,"));
    refusal.err().map(|error| error.with_detail("an expression of a COPY can call it"))
}
