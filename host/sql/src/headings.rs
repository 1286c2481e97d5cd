//! The headings of a query's result.

use std::io;

use arrow_array::RecordBatch;
use arrow_schema::DataType as Arrow;
use penstock_core::{Heading, ResultSink};
use penstock_session::SecretFinder;

/// Heads the column of a call with the function's name, as Vertica does. `names` has an item for each of the select list's.
pub(crate) fn rename(
    mut headings: Vec<Heading>,
    names: &[Option<String>],
    secrets: &SecretFinder,
) -> Vec<Heading> {
    // With a `*` in the list, items and columns do not line up.
    if headings.len() == names.len() {
        for (heading, name) in headings.iter_mut().zip(names) {
            heading.name = name.clone().unwrap_or(std::mem::take(&mut heading.name));
        }
    }
    // DuckDB heads any other expression with its text, parameters included.
    for heading in headings.iter_mut().filter(|heading| heading.name.contains(":=")) {
        heading.name = secrets.mask(&heading.name);
    }
    headings
}

/// Passes on a result whose headings it [renames](rename).
pub(crate) struct Renamed<'a> {
    pub sink: &'a mut dyn ResultSink,
    pub names: &'a [Option<String>],
    pub secrets: SecretFinder,
}

impl ResultSink for Renamed<'_> {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.sink.start(rename(headings, self.names, &self.secrets))
    }

    fn wanted(&self, column: usize) -> Arrow {
        self.sink.wanted(column)
    }

    fn batch(&mut self, batch: RecordBatch) -> io::Result<()> {
        self.sink.batch(batch)
    }
}
