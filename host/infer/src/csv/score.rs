//! How well a dialect reads a sample, from 0 to 1: how even its rows come out, times how steady and clean its fields.
//!
//! The idea is that of van den Burg, Nazábal and Sutton, "Wrangling messy CSV files by detecting row and type patterns".

use penstock_delimited::{SampleField, SampleRecord};

use super::dialect::{Dialect, USUAL_DELIMITERS};
use super::kind::Kind;
use super::table::{Row, Table, Verdict};

// What a line counts for, where one of the table counts for 1.
const COMMENT: f64 = 0.9;
const WITH_EMPTY_SURPLUS: f64 = 0.9;
const WITH_STRAY_QUOTE: f64 = 0.75;
const ABOVE_OR_BELOW: f64 = 0.6;
const SHORT: f64 = 0.6;
const SET_ASIDE: f64 = 0.3;
const SWALLOWED: f64 = 0.3;
const MISFIT: f64 = 0.1;

// What a field counts for, where a number or a date among its like counts for 1.
const PLAIN: f64 = 0.7;
const OF_ANOTHER_KIND: f64 = 0.5;
const WITH_A_DELIMITER: f64 = 0.35;
const WITH_A_TAB: f64 = 0.1;

pub(super) fn score(dialect: &Dialect, records: &[SampleRecord<'_>], table: &Table<'_>) -> f64 {
    let evenness = evenness(dialect, records, table);
    let breadth = if table.width == 1 { 0.6 } else { 1.0 - 0.3 / table.width as f64 };
    let is_rare = !USUAL_DELIMITERS.contains(&dialect.delimiter);
    // Sentences, names and times split evenly at blanks and colons too.
    let has_evidence = evenness > 0.75
        && table.body().len() > 1
        && (table.kinds.iter().any(|kind| kind.is_typed())
            || b"^~".contains(&dialect.delimiter)
            || table
                .typical
                .iter()
                .all(|row| row.record.fields.iter().any(|field| field.is_quoted)));
    let prior = match (is_rare, has_evidence) {
        (false, _) => 1.0,
        (true, true) => 0.85,
        (true, false) => 0.1,
    };
    evenness * cleanness(dialect, table) * breadth * heading(table) * prior
}

/// A reading is less likely the more it has to explain away above the data.
fn heading(table: &Table<'_>) -> f64 {
    match table.header {
        None if table.rows.first().is_some_and(|first| first.width() != table.width) => 0.5,
        None => 0.92,
        Some(header)
            if table.rows[header].used_width() + 1 < table.width
                && table.rows[header].width() != table.width =>
        {
            0.7
        }
        Some(0) => 1.0,
        Some(_) if table.verdict == Verdict::Header => 0.95,
        Some(_) => 0.7,
    }
}

fn evenness(dialect: &Dialect, records: &[SampleRecord<'_>], table: &Table<'_>) -> f64 {
    let start = table.header.unwrap_or(0);
    let end = table.rows.iter().rposition(|row| row.width() >= table.width).unwrap_or(0);
    let has_single_quotes = table
        .typical
        .iter()
        .filter(|row| row.record.fields.iter().any(|field| is_wrapped(field, b'\'')))
        .count()
        * 2
        > table.typical.len();
    let comments = records.iter().filter(|record| record.is_comment).count() as f64;
    let (mut sum, mut count) = (comments * COMMENT, comments);
    for (index, &row) in table.rows.iter().enumerate() {
        let lines = 1 + row
            .record
            .text
            .iter()
            .filter(|&&byte| byte == dialect.line_end.last_byte())
            .count();
        let fit = match row.width() {
            _ if row.record.is_broken => 0.0,
            _ if index < start || index > end => ABOVE_OR_BELOW,
            _ if lines > 1 && has_swallowed(dialect, row, table) => SWALLOWED,
            _ if table.header.is_some()
                && (start + 1..table.first_data).contains(&index)
                && table.agreement(row).is_foreign() =>
            {
                SET_ASIDE
            }
            width if width == table.width => 1.0,
            _ if table.header == Some(index) => SHORT,
            width if width > table.width && row.used_width() <= table.width => WITH_EMPTY_SURPLUS,
            width if width > 1 && width < table.width => SHORT,
            _ => MISFIT,
        };
        let debris = row
            .record
            .fields
            .iter()
            .map(|field| debris(dialect, field, has_single_quotes))
            .fold(1.0, f64::min);
        sum += lines as f64 * fit * debris;
        count += lines as f64;
    }
    sum / count.max(1.0)
}

fn is_wrapped(field: &SampleField<'_>, quote: u8) -> bool {
    !field.is_quoted
        && matches!(field.text[..], [first, .., last] if first == quote && last == quote)
}

/// What is left of a line's worth if one of its fields still has what another dialect would take for structure.
fn debris(dialect: &Dialect, field: &SampleField<'_>, has_single_quotes: bool) -> f64 {
    match field.text[..] {
        _ if field.is_quoted => 1.0,
        _ if is_wrapped(field, b'"') => 0.0,
        _ if has_single_quotes && is_wrapped(field, b'\'') => SHORT,
        _ if field.text.iter().any(|byte| b"\r\n".contains(byte))
            && !matches!(dialect.escape, super::Escape::Byte(_)) =>
        {
            SWALLOWED
        }
        [b'"', ..] => WITH_STRAY_QUOTE,
        _ => 1.0,
    }
}

/// Whether some of a dialect's quotes could be data: they do not pair up, or they take in whole rows.
pub(super) fn doubts_quotes(dialect: &Dialect, table: &Table<'_>) -> bool {
    table.rows.iter().any(|&row| {
        row.record.is_broken
            || (row.record.text.contains(&dialect.line_end.last_byte())
                && has_swallowed(dialect, row, table))
            || (table.width > 1
                && row.width() < table.width
                && row.record.fields.iter().any(|field| field.is_quoted))
    })
}

/// Whether each line of a record would be a row by itself, so that the quotes around them are data.
fn has_swallowed(dialect: &Dialect, row: Row<'_>, table: &Table<'_>) -> bool {
    let is_row = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == dialect.delimiter);
        fields.next().map(Kind::of) == Some(Kind::of(row.text(0)))
            && fields.count() + 1 == table.width
    };
    table.width > 1
        && row.record.text.split(|&byte| byte == dialect.line_end.last_byte()).all(is_row)
}

fn cleanness(dialect: &Dialect, table: &Table<'_>) -> f64 {
    let has = |text: &[u8], delimiter: u8| {
        // In a sentence a blank follows a comma or a semicolon.
        delimiter != dialect.delimiter
            && text
                .split(|&byte| byte == delimiter)
                .skip(1)
                .any(|rest| !rest.starts_with(b" ") || !b",;".contains(&delimiter))
    };
    let worth = |(field, &usual): (&SampleField<'_>, &Kind)| match Kind::of(&field.text) {
        Kind::Empty => PLAIN,
        own if usual.is_typed() => {
            if own == usual {
                1.0
            } else {
                OF_ANOTHER_KIND
            }
        }
        own if field.is_quoted || own.is_typed() => PLAIN,
        _ if has(&field.text, b'\t') => WITH_A_TAB,
        _ if USUAL_DELIMITERS.into_iter().any(|delimiter| has(&field.text, delimiter)) => {
            WITH_A_DELIMITER
        }
        _ => PLAIN,
    };
    let all: Vec<_> = table
        .typical
        .iter()
        .flat_map(|row| row.record.fields.iter().zip(&table.kinds))
        .map(worth)
        .collect();
    if all.is_empty() { PLAIN } else { all.iter().sum::<f64>() / all.len() as f64 }
}
