//! Files of one columnar format as the pipeline's source. A thread reads a whole file.

use penstock_core::{Cancel, Place, Result};
use penstock_dataflow::{Columns, Event, LoadError, Opened, Plan, Reader, Source, SourceInput};
use penstock_sdk::contract::Warning;
use penstock_sdk::{Column, Shape};

use super::{Batches, ColumnarFormat, Footer};
use crate::damage::catch_panic;
use crate::{FileInput, Turns, unreadable};

/// Parquet or ORC files as a source of rows.
pub struct ColumnarSource<'a> {
    format: ColumnarFormat,
    inputs: &'a [FileInput],
    plan: &'a Plan,
    turns: Turns<'a>,
}

impl<'a> ColumnarSource<'a> {
    /// Makes a source that reads the plan's columns from these files, by name.
    pub fn new(format: ColumnarFormat, inputs: &'a [FileInput], plan: &'a Plan) -> Self {
        Self { format, inputs, plan, turns: Turns::new(inputs) }
    }
}

impl Source for ColumnarSource<'_> {
    fn name(&self) -> &str {
        self.format.word()
    }

    fn shape(&self) -> Shape {
        Shape::Stream
    }

    fn open(&mut self, _: &[Column], cancel: &Cancel) -> Result<Opened<'_>, LoadError> {
        let mut readers: Vec<Box<dyn Reader>> = Vec::new();
        for thread in 0..self.turns.threads() {
            let columns = Columns::new(self.plan)?;
            let cancel = cancel.clone();
            readers.push(Box::new(FileReader {
                source: self,
                thread,
                to_take: 0,
                columns,
                cancel,
                current: None,
            }));
        }
        let input =
            |input: &FileInput| SourceInput::new(Place::Records(input.file.name.clone()), true);
        let total = self.inputs.iter().map(|input| input.file.size).sum();
        Ok(Opened { inputs: self.inputs.iter().map(input).collect(), readers, total })
    }
}

struct FileReader<'a> {
    source: &'a ColumnarSource<'a>,
    thread: usize,
    to_take: usize,
    columns: Columns,
    cancel: Cancel,
    current: Option<OpenFile>,
}

struct OpenFile {
    input: usize,
    batches: Batches,
    /// How many rows have been read, and how many the footer says there are.
    read: u64,
    rows: u64,
    warnings: Vec<Warning>,
}

impl FileReader<'_> {
    fn begin(&self, input: usize) -> Result<OpenFile, String> {
        let file = &self.source.inputs[input].file;
        let Footer { schema, rows, start } = self.source.format.open(file, &self.cancel)?;
        let places = self.columns.places(&schema)?;
        let wanted = self.columns.needed(&schema, &places);
        if wanted.is_empty() {
            let names: Vec<&str> =
                schema.fields().iter().map(|field| field.name().as_str()).collect();
            return Err(format!(
                "none of its columns ({:.200}) is one of the table's",
                names.join(", ")
            ));
        }
        let batches = catch_panic(|| start(&wanted))?;
        let mut warnings = self.columns.lacking(&places, &file.name);
        warnings.extend(self.columns.unloaded(&schema, &places));
        Ok(OpenFile { input, batches, read: 0, rows, warnings })
    }
}

impl Reader for FileReader<'_> {
    fn next(&mut self) -> Result<Event, LoadError> {
        let inputs = self.source.inputs;
        let Some(current) = &mut self.current else {
            let Some(input) = self.source.turns.take(self.thread, &mut self.to_take) else {
                return Ok(Event::Done);
            };
            self.current = Some(
                self.begin(input).map_err(|cause| unreadable(&inputs[input].file.name, &cause))?,
            );
            return Ok(Event::Idle);
        };
        let input = current.input;
        let file = &inputs[current.input].file;
        let batch =
            current.batches.next().transpose().map_err(|cause| unreadable(&file.name, &cause))?;
        let Some(batch) = batch else {
            if current.read != current.rows {
                let cause =
                    format!("it gives {} rows, and its footer says {}", current.read, current.rows);
                return Err(unreadable(&file.name, &cause));
            }
            self.current = None;
            return Ok(Event::End(input));
        };
        let length = batch.num_rows() as u64;
        let mut rows = self.columns.convert(batch, current.read as i64 + 1)?;
        rows.batch.warnings.append(&mut current.warnings);
        rows.progress = file.size.unwrap_or(0).saturating_mul(length) / current.rows.max(1);
        current.read += length;
        Ok(Event::Rows(input, rows.into()))
    }
}
