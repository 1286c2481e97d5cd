//! Conditions that divide a query's rows, so that each row meets exactly one.

use penstock_odbc_rewrite::Dialect;

use crate::Result;
use crate::column::RemoteColumn;
use crate::options::Split;
use crate::remote::Remote;

/// `name` is the SQL for the column, and `select` makes a query with a given list. There are none if
/// the column cannot divide the rows; a note then says why.
pub(crate) fn conditions(
    remote: &Remote,
    split: &Split,
    (column, name): (&RemoteColumn, &str),
    select: &dyn Fn(&str) -> String,
    notes: &mut Vec<String>,
) -> Result<Vec<String>> {
    let unusable = format!(
        "split_column \"{}\" is not of integers, so one connection reads all rows",
        split.column
    );
    if !column.is_integer() && !column.is_unsized && remote.dialect != Dialect::Sqlite {
        notes.push(unusable);
        return Ok(Vec::new());
    }
    let count = split.slices as i128;
    if split.is_modulo {
        let remainder = match remote.dialect {
            Dialect::Sqlite => format!("abs({name} % {count})"),
            Dialect::SqlServer => format!("ABS({name} % {count})"),
            _ => format!("ABS(MOD({name}, {count}))"),
        };
        return Ok(between(&remainder, &(1..count).collect::<Vec<_>>()));
    }
    let ends = remote.row(&select(&format!("MIN({name}), MAX({name})")))?;
    let ends: Vec<_> = ends.iter().flatten().map(|end| end.parse::<i128>()).collect();
    match ends[..] {
        [] => Ok(Vec::new()),
        [Ok(min), Ok(max)] => {
            let step = max.saturating_sub(min) / count + 1;
            let bounds = (1..count).map(|slice| min.saturating_add(step.saturating_mul(slice)));
            Ok(between(name, &bounds.take_while(|&bound| bound <= max).collect::<Vec<_>>()))
        }
        _ => {
            notes.push(unusable);
            Ok(Vec::new())
        }
    }
}

/// The first and the last are open, so rows that come after the bounds were found are not lost.
fn between(key: &str, bounds: &[i128]) -> Vec<String> {
    let (Some(first), Some(last)) = (bounds.first(), bounds.last()) else { return Vec::new() };
    let inner =
        bounds.windows(2).map(|ends| format!("{key} >= {} AND {key} < {}", ends[0], ends[1]));
    let last = format!("({key} >= {last} OR {key} IS NULL)");
    [format!("{key} < {first}")].into_iter().chain(inner).chain([last]).collect()
}
