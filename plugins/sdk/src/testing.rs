//! Opens a plugin natively, with no host, for its own tests.

use std::sync::Arc;

use crate::contract::{Argument, OpenRequest, Property};
use crate::{Column, Host, Library, Open, Result};

struct Detached;

impl Host for Detached {
    fn log(&self, level: &str, message: &str) {
        eprintln!("{level}: {message}");
    }

    fn lookup(&self, _: &str, _: &str) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }
}

/// A request for the start of an input, with defaults for the parameters that are not given.
pub fn request(
    library: &Library,
    function: &str,
    given: &[(&str, &str)],
    columns: &[Column],
) -> OpenRequest {
    let given = given.iter().map(|(name, value)| Argument {
        name: (*name).to_owned(),
        value: Some(value.as_bytes().to_vec()),
    });
    let described = library.describe().functions.into_iter().filter(|each| each.name == function);
    let defaults = described
        .flat_map(|each| each.parameters)
        .map(|each| Argument { name: each.name, value: each.default });
    OpenRequest {
        function: function.to_owned(),
        // Of two arguments with one name, the first is read.
        arguments: given.chain(defaults).collect(),
        columns: columns.iter().map(Column::to_field).collect(),
        side_columns: Vec::new(),
        properties: vec![Property::new("at-start", true)],
    }
}

pub fn open(request: &OpenRequest) -> Open<'_> {
    Open { request, host: Arc::new(Detached) }
}
