//! Vertica's functions that the engine lacks, as edits to their calls.

use penstock_core::{Dialect, Error, Result, Span, Translation};
use penstock_syntax::{Outline, PlainCall};

use crate::{Rewrite, Vocabulary};

/// `DECODE` repeats its first argument, which nested calls would multiply.
const MAX_REPEATED_BYTES: usize = 1 << 20;

/// The session's [counters](Dialect::counter) for the rows and the rejects of its last load.
pub const COUNTERS: [&str; 2] = ["penstock_accepted_rows", "penstock_rejected_rows"];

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

pub(crate) fn translation(call: &PlainCall, dialect: &dyn Dialect) -> Option<Translation> {
    let around =
        |start: &str, after_first, end| Translation::Around(start.into(), after_first, end);
    Some(match (&*call.function.to_ascii_uppercase(), call.arguments.len()) {
        _ if !call.is_bare => return None,
        ("NVL", 2) => around("coalesce(", ", ", ")"),
        ("NVL2", 3) => Translation::Nvl2,
        ("DECODE", 3..) => Translation::Decode,
        ("TO_CHAR", 1) => around("((", "", ")::VARCHAR)"),
        ("TO_NUMBER", 1) => around("((", "", ")::FLOAT8)"),
        ("GET_NUM_ACCEPTED_ROWS", 0) => Translation::Whole(dialect.counter(COUNTERS[0])),
        ("GET_NUM_REJECTED_ROWS", 0) => Translation::Whole(dialect.counter(COUNTERS[1])),
        (name, arguments) => dialect.function(name, arguments)?,
    })
}

/// Inner calls go first, so that an argument which is repeated is finished.
pub(crate) fn translate(
    rewrite: &mut Rewrite<'_>,
    outline: &Outline,
    vocabulary: &Vocabulary<'_>,
) -> Result<()> {
    for call in outline.plain_calls.iter().rev().filter(|call| !vocabulary.is_users(&call.function))
    {
        let (span, arguments) = (call.span.clone(), &call.arguments);
        let gap = |index: usize| arguments[index].end..arguments[index + 1].start;
        let (start, end) = match translation(call, vocabulary.dialect) {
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
                    return Err(Error::invalid_at(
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
        return Err(Error::invalid_at(
            unit.start,
            format!("{} takes one of {units}", call.function),
        ));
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
