//! The rows of a table that are not its data: units under the header, a header that is repeated, totals and notes.

use super::kind::{Kind, number};
use super::table::{Row, Table};

/// So many last rows can be totals or notes.
const MAX_FOOTER_ROWS: usize = 30;

const TOTAL_WORDS: [&str; 13] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "totale",
    "totaal",
    "totalt",
    "summe",
    "gesamt",
    "insgesamt",
    "итого",
    "合計",
    "合计",
];

/// The rows between the header and the data, and those that repeat the header.
pub(super) fn in_head<'a>(table: &Table<'a>) -> Vec<Row<'a>> {
    let Some(header) = table.header else { return Vec::new() };
    let below = table.rows[header + 1..table.first_data]
        .iter()
        .take_while(|&&row| table.agreement(row).is_foreign());
    let repeated = table
        .body()
        .iter()
        .find(|row| table.width > 1 && row.record.text == table.rows[header].record.text);
    below.chain(repeated).copied().collect()
}

/// The totals and notes that `last` ends with. They are the end of the file, and `is_whole` if they are all of its data.
pub(super) fn in_footer<'a>(table: &Table<'_>, last: &[Row<'a>], is_whole: bool) -> Vec<Row<'a>> {
    let is_footer = |&index: &usize| {
        let (row, above) = (last[index], &last[..index]);
        index > 1 && (is_note(table, row) || is_total(table, row, above, is_whole))
    };
    (0..last.len())
        .rev()
        .take(MAX_FOOTER_ROWS)
        .take_while(is_footer)
        .map(|index| last[index])
        .collect()
}

fn is_note(table: &Table<'_>, row: Row<'_>) -> bool {
    let is_lone = row.filled() == 1
        && row.texts().all(|text| !Kind::of(text).is_typed())
        && (row.width() == 1 || table.typical.iter().all(|other| other.filled() > 2))
        && (row.width() == 1
            || row.texts().any(|text| text.contains(&b' ') || text.ends_with(b":")));
    let is_foreign = table.agreement(row).is_foreign()
        && (row.filled() * 2 <= table.usual_filled || table.agreement(row).conflicts > 1);
    table.width > 1
        && (is_lone || is_foreign || (row.record.is_broken && row.width() < table.width))
}

fn is_total(table: &Table<'_>, row: Row<'_>, above: &[Row<'_>], is_whole: bool) -> bool {
    let is_label = |text: &[u8]| {
        let word = String::from_utf8_lossy(text).to_lowercase();
        TOTAL_WORDS.contains(&word.trim_matches(|character: char| !character.is_alphanumeric()))
    };
    let numbers = (0..table.width)
        .filter(|&column| table.kinds[column] == Kind::Number)
        .filter_map(|column| {
            let others: Vec<_> =
                above.iter().filter_map(|other| number(other.text(column))).collect();
            Some((number(row.text(column))?, others)).filter(|(_, others)| others.len() > 1)
        });
    match row.texts().enumerate().find(|(_, text)| !text.is_empty()) {
        // A label that other rows have too is one of a column's values.
        Some((column, text)) if is_label(text) => {
            let is_largest = |(own, others): (f64, Vec<f64>)| {
                others.iter().all(|other| *other < own) || is_sum(own, &others)
            };
            above.iter().all(|other| !is_label(other.text(column)))
                && (table.kinds.get(column).is_some_and(|kind| kind.is_typed())
                    || numbers.into_iter().any(is_largest))
        }
        Some((1.., _)) if is_whole && above.iter().all(|other| !other.text(0).is_empty()) => {
            let are_sums: Vec<_> = numbers.map(|(own, others)| is_sum(own, &others)).collect();
            are_sums.len() == row.filled() && are_sums.iter().all(|&is_sum| is_sum)
        }
        _ => false,
    }
}

fn is_sum(own: f64, others: &[f64]) -> bool {
    own != 0.0 && (others.iter().sum::<f64>() - own).abs() <= own.abs() * 1e-9
}
