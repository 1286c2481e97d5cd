//! What it means that rows and header differ in their numbers of fields.
//!
//! A row with a field too few or too many has its values in the wrong columns, unless that is how the file is written. So
//! each such trait needs evidence from the file as a whole.

use std::collections::HashSet;

use super::CsvOptions;
use super::table::{Row, Table};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Widths {
    /// How many fields a row has, if the first record does not show that.
    pub fields: Option<usize>,
    /// Whether the header has no name for the first field, as R writes it.
    pub has_row_names: bool,
    /// How many delimiters may follow a row's last field.
    pub trailing_delimiters: usize,
    pub allows_short_rows: bool,
}

impl Widths {
    /// `data` are the rows that are neither the header nor set aside.
    pub(super) fn of(table: &Table<'_>, data: &[Row<'_>], options: &CsvOptions) -> Self {
        let header = table.header.map(|header| table.rows[header]);
        let first = header.or(table.rows.first().copied()).map_or(table.width, Row::width);
        let usual: Vec<_> = data.iter().copied().filter(|row| row.width() == table.width).collect();
        let has_row_names = options.has_row_names.unwrap_or_else(|| {
            let mut names = HashSet::new();
            header.is_some()
                && first + 1 == table.width
                && usual.len() > 1
                && usual
                    .iter()
                    .all(|row| row.record.fields[0].is_quoted && names.insert(row.text(0)))
                && usual.iter().any(|row| row.used_width() == table.width)
                && header.is_some_and(|row| row.record.fields.iter().all(|field| field.is_quoted))
        });
        let named = first + usize::from(has_row_names);
        let is_surplus_empty =
            usual.iter().filter(|row| row.used_width() <= named).count() * 10 >= usual.len() * 9;
        let width = match header {
            _ if let Some(given) = options.fields => given,
            None => table.width,
            Some(_) if table.width > named && !is_surplus_empty => table.width,
            Some(header)
                if table.width < named && header.used_width() <= table.width && !has_row_names =>
            {
                table.width
            }
            Some(_) => named,
        };
        Self {
            fields: options.fields.or((width != named).then_some(width)),
            has_row_names,
            trailing_delimiters: trailing_delimiters(table, data, width),
            allows_short_rows: options
                .allows_short_rows
                .unwrap_or_else(|| has_short_rows(table, data, width)),
        }
    }
}

fn trailing_delimiters(table: &Table<'_>, data: &[Row<'_>], width: usize) -> usize {
    let padded: Vec<_> =
        data.iter().filter(|row| row.width() > width && row.used_width() <= width).collect();
    let mut exact = data.iter().filter(|row| row.width() == width);
    // A row that an extra delimiter has shifted ends with an empty field only where its last value is empty.
    if exact.all(|row| row.used_width() == width) && table.width <= width {
        padded.iter().map(|row| row.width() - width).max().unwrap_or(0)
    } else {
        table.width.saturating_sub(width)
    }
}

/// Whether the file's writer leaves out last fields that are empty: many rows are short, and their values fit their columns.
fn has_short_rows(table: &Table<'_>, data: &[Row<'_>], width: usize) -> bool {
    let is_short = |row: &&Row<'_>| !row.record.is_broken && (2..width).contains(&row.width());
    let short: Vec<_> = data.iter().filter(is_short).collect();
    let tried = &short[..short.len().min(100)];
    let fitting = tried.iter().filter(|&&&row| table.agreement(row).conflicts == 0).count();
    let leaves_out_empty = data.iter().all(|row| row.width() != width || row.used_width() == width);
    let are_many = short.len() == data.len()
        || (short.len() > 1
            && (short.len() * 10 >= data.len() || (leaves_out_empty && short.len() > 4)));
    !short.is_empty() && are_many && fitting * 10 >= tried.len() * 9
}
