//! PostgreSQL's catalog, for the clients that read it. The engine has only part of it, and that with other types.
//!
//! A query that names some of it gets the [definitions] that it needs as common table expressions, so nothing is stored,
//! and it sees what its transaction sees.

mod definitions;
mod idioms;

use penstock_syntax::{highest_parameter, token_spans, words};

use self::definitions::DEFINITIONS;
pub(crate) use self::definitions::SERVER_VERSION;

/// The query in the engine's SQL, if it reads the catalog.
pub(crate) fn translated(sql: &str) -> Option<String> {
    let start = words(sql, 2).join(" ").to_lowercase();
    if !start.starts_with("select ") && !start.starts_with("with ") {
        return None;
    }
    let spans = token_spans(sql);
    let (mut names_catalog, mut calls_function) = (false, false);
    for (index, span) in spans.iter().enumerate() {
        let name = sql[span.clone()].to_lowercase();
        let is_call = spans.get(index + 1).is_some_and(|next| &sql[next.clone()] == "(");
        names_catalog |= ["pg_catalog", "regclass"].contains(&&*name)
            || (name.starts_with("pg_")
                && DEFINITIONS.relations.iter().any(|(own, _)| *own == name));
        calls_function |=
            is_call && !name.starts_with('_') && DEFINITIONS.functions.contains_key(&*name);
    }
    let query =
        (names_catalog || calls_function).then(|| idioms::translate(sql, names_catalog))??;

    let (mut needed, mut names) = (Vec::new(), words(&query.to_lowercase(), usize::MAX));
    for (name, definition) in DEFINITIONS.relations.iter().rev() {
        if names.iter().any(|used| used == name) {
            let definition = idioms::expand(definition);
            names.extend(words(&definition, usize::MAX));
            needed.insert(0, format!("{name} AS MATERIALIZED {definition}"));
        }
    }
    // The engine refuses a parameter that the query lacks, as it does where a function has no use for an argument.
    let parameters: Vec<_> = (1..=highest_parameter(sql).min(u16::MAX.into()))
        .map(|place| format!("${place}"))
        .collect();
    needed.extend(
        (!parameters.is_empty())
            .then(|| format!("_parameters AS (SELECT {})", parameters.join(", "))),
    );
    Some(match start.starts_with("with ") {
        _ if needed.is_empty() => query,
        true => format!("WITH {} SELECT * FROM ({query}) AS query", needed.join(", ")),
        false => format!("WITH {} {query}", needed.join(", ")),
    })
}
