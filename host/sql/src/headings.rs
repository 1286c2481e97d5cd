//! The headings of a query's result.

use std::borrow::Cow;
use std::io;

use penstock_runtime::Plugins;

use crate::{Client, Heading, RowSink, libraries};

/// Heads the column of a call with the function's name, as Vertica does.
pub(crate) struct Renamed<'a> {
    pub client: &'a mut dyn Client,
    pub names: &'a [Option<String>],
    pub plugins: &'a Plugins,
}

impl RowSink for Renamed<'_> {
    fn start(&mut self, mut headings: Vec<Heading>) -> io::Result<()> {
        // With a `*` in the list, items and columns do not line up.
        if headings.len() == self.names.len() {
            for (heading, name) in headings.iter_mut().zip(self.names) {
                heading.name = name.clone().unwrap_or(std::mem::take(&mut heading.name));
            }
        }
        // DuckDB heads any other expression with its text, parameters included.
        for heading in headings.iter_mut().filter(|heading| heading.name.contains(":=")) {
            heading.name = libraries::mask_secrets(self.plugins, &heading.name);
        }
        self.client.start(headings)
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        self.client.row(values)
    }
}
