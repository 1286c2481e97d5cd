//! Opens a plugin natively, with no host, for its own tests.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::contract::{Argument, Array, OpenRequest, Property, Reject};
use crate::{Column, Flow, Host, Input, Library, Open, Result, Span};

/// Its state lasts as long as it does.
#[derive(Default)]
struct Detached(Mutex<BTreeMap<Vec<u8>, Vec<u8>>>);

impl Detached {
    fn state(&self) -> MutexGuard<'_, BTreeMap<Vec<u8>, Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Host for Detached {
    fn log(&self, level: &str, message: &str) {
        eprintln!("{level}: {message}");
    }

    fn lookup(&self, _: &str, _: &str) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.state().get(key).cloned()
    }

    fn set(&self, key: &[u8], value: Option<&[u8]>) {
        match value {
            Some(value) => self.state().insert(key.to_vec(), value.to_vec()),
            None => self.state().remove(key),
        };
    }

    fn first(&self, from: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        self.state().range(from.to_vec()..).next().map(|(key, value)| (key.clone(), value.clone()))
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
    Open { request, host: Arc::new(Detached::default()) }
}

/// What a parser made of a stream, in a form that can be compared.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Parsed {
    /// Each with its bytes of the stream, and a value for each column that is not nested.
    pub rows: Vec<(Span, Vec<Array>)>,
    pub rejects: Vec<Reject>,
}

/// Gives a parser a stream so many bytes at a time, as the host would. The result must be the same
/// for every size.
pub fn parse_stream(
    library: &Library,
    request: &OpenRequest,
    data: &[u8],
    piece: usize,
) -> Result<Parsed> {
    let (mut parser, mut parsed) = (library.open_parser(&open(request))?, Parsed::default());
    let (columns, mut start, mut end) = (open(request).columns()?.len(), 0, piece.min(data.len()));
    loop {
        let flow = if end == data.len() { Flow::End } else { Flow::More };
        let rows = parser.process(&Input {
            data: &data[start..end],
            ends: &[],
            nulls: &[],
            side: &[],
            flow,
        })?;
        let moved = |span: Span| Span::new(start + span.start as usize, start + span.end as usize);
        for (row, &source) in rows.sources.iter().enumerate() {
            let flat = rows.columns[..columns].iter().filter(|array| array.children.is_empty());
            parsed
                .rows
                .push((moved(source), flat.map(|array| array.slice(row..row + 1)).collect()));
        }
        parsed.rejects.extend(
            rows.rejects
                .into_iter()
                .map(|reject| Reject { source: moved(reject.source), ..reject }),
        );
        start += rows.progress.consumed as usize;
        match (rows.progress.more, flow) {
            (true, _) => {}
            (false, Flow::End) => return Ok(parsed),
            (false, _) => end = end.saturating_add(piece).min(data.len()),
        }
    }
}
