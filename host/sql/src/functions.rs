//! Vertica's functions that the engine lacks, as edits to their calls.

use crate::connection::Connection;
use penstock_runtime::Plugins;
use penstock_syntax::{Outline, PlainCall, Span};

use crate::error::Result;
use crate::flex::MAP_LOOKUP;
use crate::rewrite::Rewrite;
use crate::{Error, Session};

/// `DECODE` repeats its first argument, which nested calls would multiply.
const MAX_REPEATED_BYTES: usize = 1 << 20;

/// The variables of the engine's session that hold the counts of its last load.
pub(crate) const COUNTS: [&str; 2] = ["penstock_accepted_rows", "penstock_rejected_rows"];

/// Both engines give the start of the transaction, in the session's time zone.
pub(crate) const SYSDATE: &str = "(now()::TIMESTAMP)";

/// The units of `TIMESTAMPADD` and `DATEDIFF`, each with its short name.
const UNITS: [(&str, &str); 10] = [
    ("year", "yy"),
    ("quarter", "qq"),
    ("month", "mm"),
    ("week", "wk"),
    ("day", "dd"),
    ("hour", "hh"),
    ("minute", "mi"),
    ("second", "ss"),
    ("millisecond", "ms"),
    ("microsecond", "us"),
];

/// Whose SQL to write.
#[derive(PartialEq)]
pub(crate) enum Dialect {
    /// With the user's own functions that have the names of Vertica's, in lower case. Theirs win.
    DuckDb(Vec<String>),
    Postgres,
}

/// What replaces a call up to its first argument, after that argument, and after its last.
enum Translation {
    Around(String, &'static str, &'static str),
    Whole(String),
    Nvl2,
    Decode,
    /// These two start with a unit of time.
    TimestampAdd,
    TimestampDiff,
}

fn translation(call: &PlainCall, is_postgres: bool) -> Option<Translation> {
    let around =
        |start: &str, after_first, end| Translation::Around(start.into(), after_first, end);
    let count = |variable: &str| {
        Translation::Whole(match is_postgres {
            true => format!(
                "coalesce(nullif(current_setting('penstock.{variable}', true), ''), '0')::BIGINT"
            ),
            false => format!("coalesce(getvariable('{variable}'), 0)::BIGINT"),
        })
    };
    let name = call.function.to_ascii_uppercase();
    Some(match (&*name, call.arguments.len()) {
        _ if !call.is_bare => return None,
        ("NVL", 2) => around("coalesce(", ", ", ")"),
        ("NVL2", 3) => Translation::Nvl2,
        ("DECODE", 3..) => Translation::Decode,
        ("TO_CHAR", 1) => around("((", "", ")::VARCHAR)"),
        ("TO_NUMBER", 1) => around("((", "", ")::FLOAT8)"),
        ("MAPLOOKUP", 2) if is_postgres => around(&format!("{MAP_LOOKUP}("), ", ", ")"),
        ("TO_TIMESTAMP_TZ", 2) if is_postgres => around("to_timestamp(", ", ", ")"),
        ("TO_CHAR" | "TO_DATE" | "TO_NUMBER" | "TO_TIMESTAMP", 2) if is_postgres => return None,
        ("TO_CHAR" | "TO_DATE" | "TO_NUMBER" | "TO_TIMESTAMP_TZ", 2) => {
            around(&format!("{name}(("), ")::VARCHAR, ", ")")
        }
        ("TO_TIMESTAMP", 2) => {
            around(&format!("{}((", penstock_conversions::TO_TIMESTAMP), ")::VARCHAR, ", ")")
        }
        ("GET_NUM_ACCEPTED_ROWS", 0) => count(COUNTS[0]),
        ("GET_NUM_REJECTED_ROWS", 0) => count(COUNTS[1]),
        // A server may have the rest, by itself or from its users.
        _ if is_postgres => return None,
        ("SYSDATE" | "GETDATE", 0) => Translation::Whole(SYSDATE.into()),
        ("GETUTCDATE", 0) => Translation::Whole("timezone('UTC', now())".into()),
        ("TO_TIMESTAMP_TZ", 1) => around("to_timestamp(", "", ")"),
        ("TIMESTAMPADD", 3) => Translation::TimestampAdd,
        ("TIMESTAMPDIFF" | "DATEDIFF", 3) => Translation::TimestampDiff,
        ("ISNULL", 2) => around("coalesce(", ", ", ")"),
        ("ZEROIFNULL", 1) => around("coalesce(", "", ", 0)"),
        ("NULLIFZERO", 1) => around("nullif(", "", ", 0)"),
        ("BTRIM", 1 | 2) => around("trim(", ", ", ")"),
        ("REGEXP_LIKE", 2) => around("regexp_matches(", ", ", ")"),
        ("REGEXP_SUBSTR", 2) => around("(regexp_extract_all(", ", ", ")[1])"),
        _ => return None,
    })
}

pub(crate) fn embedded_dialect(connection: &Connection, outline: &Outline) -> Result<Dialect> {
    if outline.plain_calls.iter().all(|call| translation(call, false).is_none()) {
        return Ok(Dialect::DuckDb(Vec::new()));
    }
    let sql = "SELECT DISTINCT lower(function_name) FROM duckdb_functions() WHERE function_type = 'macro' AND NOT internal";
    Ok(Dialect::DuckDb(
        connection.embedded.rows(sql, &[])?.into_iter().flatten().flatten().collect(),
    ))
}

/// Inner calls go first, so that an argument which is repeated is finished.
pub(crate) fn translate(
    rewrite: &mut Rewrite<'_>,
    outline: &Outline,
    plugins: &Plugins,
    dialect: &Dialect,
) -> Result<()> {
    let is_ours = |call: &&PlainCall| match dialect {
        Dialect::DuckDb(macros) => {
            !macros.contains(&call.function.to_lowercase())
                && plugins.find(&call.function).is_none_or(|plugin| plugin.is_built_in())
        }
        Dialect::Postgres => true,
    };
    for call in outline.plain_calls.iter().rev().filter(is_ours) {
        let (span, arguments) = (call.span.clone(), &call.arguments);
        let gap = |index: usize| arguments[index].end..arguments[index + 1].start;
        let (start, end) = match translation(call, *dialect == Dialect::Postgres) {
            None => continue,
            Some(Translation::Whole(text)) => {
                rewrite.replace(span, text);
                continue;
            }
            Some(Translation::Around(start, after_first, end)) => {
                if arguments.len() > 1 {
                    rewrite.replace(gap(0), after_first.into());
                }
                (start, end)
            }
            Some(kind @ (Translation::TimestampAdd | Translation::TimestampDiff)) => {
                translate_with_unit(rewrite, call, matches!(kind, Translation::TimestampAdd))?;
                continue;
            }
            Some(Translation::Nvl2) => {
                rewrite.replace(gap(0), ") IS NOT NULL THEN (".into());
                rewrite.replace(gap(1), ") ELSE (".into());
                ("(CASE WHEN (".into(), ") END)")
            }
            Some(Translation::Decode) => {
                let value = rewrite.render(arguments[0].clone());
                if value.len() * arguments.len() > MAX_REPEATED_BYTES {
                    return Err(Error::at(
                        span.start,
                        "this DECODE is too large; give its first argument a name in a subquery",
                    ));
                }
                for index in 0..arguments.len() - 1 {
                    let between = match index {
                        0 => ") IS NOT DISTINCT FROM (".into(),
                        _ if index % 2 == 1 => ") THEN (".into(),
                        _ if index + 2 == arguments.len() => ") ELSE (".into(),
                        _ => format!(") WHEN ({value}) IS NOT DISTINCT FROM ("),
                    };
                    rewrite.replace(gap(index), between);
                }
                ("(CASE WHEN (".into(), ") END)")
            }
        };
        rewrite.replace(span.start..arguments[0].start, start);
        rewrite.replace(arguments[arguments.len() - 1].end.min(span.end)..span.end, end.into());
    }
    Ok(())
}

/// The call has three arguments.
fn translate_with_unit(rewrite: &mut Rewrite<'_>, call: &PlainCall, adds: bool) -> Result<()> {
    let [unit, first, second] = [0, 1, 2].map(|index| call.arguments[index].clone());
    let given = rewrite.render(unit.clone()).trim_matches('\'').to_lowercase();
    let Some((name, _)) = UNITS.iter().find(|(long, short)| given == *long || given == *short)
    else {
        // The engine has a function of this name, with more units.
        if call.function.eq_ignore_ascii_case("DATEDIFF") {
            return Ok(());
        }
        let units = UNITS.map(|(name, _)| name).join(", ");
        return Err(Error::at(unit.start, format!("{} takes one of {units}", call.function)));
    };
    // The engine cannot choose a type for a moment that is only a string.
    let is_string = |argument: &Span| penstock_syntax::is_string(&rewrite.render(argument.clone()));
    let cast = if is_string(&second) && (adds || is_string(&first)) { "::TIMESTAMP" } else { "" };
    let (start, between, end) = match adds {
        true => (format!("(to_{name}s("), ") + (", format!("{cast}))")),
        false => (format!("date_diff('{name}', "), ", ", format!("{cast})")),
    };
    rewrite.replace(call.span.start..first.start, start);
    rewrite.replace(first.end..second.start, between.into());
    rewrite.replace(second.end.min(call.span.end)..call.span.end, end);
    Ok(())
}

/// Whether the user has a function of this name, from a library or in SQL. Theirs wins over ours.
pub(crate) fn is_users(session: &Session, name: &str) -> bool {
    let defined = session.connection.spell(
        "duckdb_functions() WHERE function_type = 'macro' AND NOT internal AND lower(function_name) = lower($1)",
        "pg_proc WHERE proname = lower($1) AND prorettype <> 'trigger'::regtype AND pg_function_is_visible(oid)",
    );
    let sql = format!(
        "SELECT 1 FROM {}.functions WHERE key = lower($1) AND kind IN ('scalar', 'table') UNION ALL SELECT 1 FROM {defined}",
        session.shared.catalog
    );
    // If the database fails, the statement will say so.
    session.connection.rows(&sql, &[name]).is_ok_and(|found| !found.is_empty())
}
