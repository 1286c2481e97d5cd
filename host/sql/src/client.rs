//! What a statement gives whoever ran it.

use std::io;

use arrow_array::RecordBatch;
use penstock_core::{Heading, ResultSink, Rows};
use penstock_dataflow::Progress;

/// Takes a statement's result and its progress. Warnings go to the session's `Warnings`.
pub trait Client: ResultSink {
    /// How far a load is, several times a second, and `None` when it has ended.
    fn progress(&mut self, _: Option<Progress>) {}
}

impl Client for Rows {}

/// How a statement has ended.
#[derive(Debug, PartialEq, Eq)]
pub enum Done {
    /// The client has been given a result.
    Rows,
    /// So many rows were loaded or changed. Vertica shows that under this heading.
    Count(String, u64),
    /// There is no result; this says what was done, as `CREATE TABLE` does.
    Tag(String),
    Empty,
}

/// A sink as a client that shows no progress.
pub(crate) struct Unwatched<'a>(pub &'a mut dyn ResultSink);

impl ResultSink for Unwatched<'_> {
    fn start(&mut self, headings: Vec<Heading>) -> io::Result<()> {
        self.0.start(headings)
    }

    fn wanted(&self, column: usize) -> arrow_schema::DataType {
        self.0.wanted(column)
    }

    fn batch(&mut self, batch: RecordBatch) -> io::Result<()> {
        self.0.batch(batch)
    }
}

impl Client for Unwatched<'_> {}
