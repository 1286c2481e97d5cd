//! Vertica's functions that the engine lacks, as edits to their calls.

use penstock_duckdb::Connection;
use penstock_syntax::{Outline, PlainCall};

use crate::Error;
use crate::error::Result;
use crate::rewrite::Rewrite;

/// `DECODE` repeats its first argument, which nested calls would multiply.
const MAX_REPEATED_BYTES: usize = 1 << 20;

/// The variables of the engine's session that hold the counts of its last load.
pub(crate) const COUNTS: [&str; 2] = ["penstock_accepted_rows", "penstock_rejected_rows"];

/// What replaces a call up to its first argument, after that argument, and after its last.
enum Translation {
    Around(String, &'static str, &'static str),
    Whole(String),
    Decode,
}

fn translation(call: &PlainCall) -> Option<Translation> {
    let around =
        |start: &str, after_first, end| Translation::Around(start.into(), after_first, end);
    let count = |variable: &str| {
        Translation::Whole(format!("coalesce(getvariable('{variable}'), 0)::BIGINT"))
    };
    let name = call.function.to_ascii_uppercase();
    Some(match (&*name, call.arguments.len()) {
        _ if !call.is_bare => return None,
        ("NVL", 2) => around("coalesce(", ", ", ")"),
        ("NVL2", 3) => around("if((", ") IS NOT NULL, ", ")"),
        ("DECODE", 3..) => Translation::Decode,
        ("TO_CHAR", 1) => around("((", "", ")::VARCHAR)"),
        ("TO_NUMBER", 1) => around("((", "", ")::DOUBLE)"),
        ("TO_CHAR" | "TO_DATE" | "TO_NUMBER" | "TO_TIMESTAMP_TZ", 2) => {
            around(&format!("{name}(("), ")::VARCHAR, ", ")")
        }
        ("TO_TIMESTAMP", 2) => {
            around(&format!("{}((", penstock_conversions::TO_TIMESTAMP), ")::VARCHAR, ", ")")
        }
        ("GET_NUM_ACCEPTED_ROWS", 0) => count(COUNTS[0]),
        ("GET_NUM_REJECTED_ROWS", 0) => count(COUNTS[1]),
        _ => return None,
    })
}

/// Those of the statement's functions that the user has defined, in lower case. Theirs win.
pub(crate) fn macros(connection: &Connection, outline: &Outline) -> Result<Vec<String>> {
    if outline.plain_calls.iter().all(|call| translation(call).is_none()) {
        return Ok(Vec::new());
    }
    let sql = "SELECT DISTINCT lower(function_name) FROM duckdb_functions() WHERE function_type = 'macro' AND NOT internal";
    Ok(connection.rows(sql, &[])?.into_iter().flatten().flatten().collect())
}

/// Inner calls go first, so that an argument which is repeated is finished.
pub(crate) fn translate(
    rewrite: &mut Rewrite<'_>,
    outline: &Outline,
    macros: &[String],
) -> Result<()> {
    let is_ours = |call: &&PlainCall| !macros.contains(&call.function.to_lowercase());
    for call in outline.plain_calls.iter().rev().filter(is_ours) {
        let (span, arguments) = (call.span.clone(), &call.arguments);
        let gap = |index: usize| arguments[index].end..arguments[index + 1].start;
        let (start, end) = match translation(call) {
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
