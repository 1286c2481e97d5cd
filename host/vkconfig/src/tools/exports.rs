//! Tables as `vsql -A` or a CSV writer exports them: a line of column names, then the rows.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use csv::{ReaderBuilder, StringRecord};
use penstock_catalog::scheduler::Record;
use penstock_core::{Error, Result};
use penstock_decode::Decoding;

const MAX_HEADER_BYTES: u64 = 64 << 10;

/// The file in `folder` that has a table's name before its first dot.
pub(super) fn find(folder: &Path, table: &str) -> Result<PathBuf> {
    let entries = fs::read_dir(folder)
        .map_err(|error| Error::invalid(format!("cannot read {}: {error}", folder.display())))?;
    let is_it =
        |path: &PathBuf| path.file_prefix().is_some_and(|name| name.eq_ignore_ascii_case(table));
    let mut found: Vec<_> = entries.flatten().map(|entry| entry.path()).filter(is_it).collect();
    match (found.pop(), found.pop()) {
        (Some(path), None) => Ok(path),
        (Some(one), Some(other)) => Err(Error::invalid(format!(
            "both {} and {} could be the export of {table}",
            one.display(),
            other.display()
        ))),
        _ => Err(Error::invalid(format!(
            "{} has no export of {table}, such as {table}.csv",
            folder.display()
        ))),
    }
}

/// Gives each row to `take`, without its empty values. An error of `take` gets the line before it.
pub(super) fn read(
    path: &Path,
    required: &[&str],
    mut take: impl FnMut(Record) -> Result<()>,
) -> Result<()> {
    let wrong =
        |cause: &dyn std::fmt::Display| Error::invalid(format!("{}: {cause}", path.display()));
    let opened = File::open(path)
        .and_then(|file| Decoding { compression: None, encoding: None }.apply(Box::new(file)));
    let (mut text, mut header) =
        (BufReader::new(opened.map_err(|error| wrong(&error))?), String::new());
    text.by_ref().take(MAX_HEADER_BYTES).read_line(&mut header).map_err(|error| wrong(&error))?;
    let separator = header.bytes().find(|byte| b",|\t;".contains(byte)).unwrap_or(b',');
    // vsql quotes nothing, so where it wrote the file a quote is data.
    let has_quotes = b",;".contains(&separator) || header.starts_with('"');
    let mut reader = ReaderBuilder::new()
        .delimiter(separator)
        .quoting(has_quotes)
        .flexible(true)
        .from_reader(Cursor::new(header).chain(text));
    let columns: Vec<String> = reader
        .headers()
        .map_err(|error| wrong(&error))?
        .iter()
        .map(|name| name.trim().to_lowercase())
        .collect();
    if let Some(missing) =
        required.iter().find(|name| !columns.iter().any(|column| column == *name))
    {
        return Err(wrong(&format!("its first line names no column {missing}")));
    }
    let (mut rows, mut counted) = (0, None);
    for row in reader.records() {
        let row = row.map_err(|error| wrong(&error))?;
        let at = |cause: &dyn std::fmt::Display| {
            wrong(&format!("line {}: {cause}", row.position().map_or(0, csv::Position::line)))
        };
        if let Some(count) = footer(&row) {
            counted = Some(count);
        } else if !row.iter().all(|value| value.trim().chars().all(|each| "-+".contains(each))) {
            if row.len() != columns.len() {
                return Err(at(&format!(
                    "it has {} values for {} columns; does a value hold the separator or a line end?",
                    row.len(),
                    columns.len()
                )));
            }
            let values =
                columns.iter().cloned().zip(row.iter().map(|value| value.trim().to_owned()));
            take(Record(values.filter(|(_, value)| !value.is_empty()).collect()))
                .map_err(|error| at(&error))?;
            rows += 1;
        }
    }
    match counted {
        Some(count) if count != rows => {
            Err(wrong(&format!("it has {rows} rows, but its last line says {count}")))
        }
        _ => Ok(()),
    }
}

/// The number in vsql's `(3 rows)`.
fn footer(row: &StringRecord) -> Option<u64> {
    let (count, word) =
        row.get(0).filter(|_| row.len() == 1)?.trim().strip_prefix('(')?.split_once(' ')?;
    count.parse().ok().filter(|_| ["row)", "rows)"].contains(&word))
}
