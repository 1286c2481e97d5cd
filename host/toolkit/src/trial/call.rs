//! Runs a function on rows of text, or a rewriter on queries.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray};
use penstock_runtime::{Batch, Context, Converted, Converter, Function, from_arrow};
use penstock_sdk::contract::{Array, OpenRequest, Rewritten, Scan};
use penstock_sdk::{Column, Values};

use crate::case::Sample;
use crate::messages::Message;
use crate::{Result, failed};

/// The most calls for one batch of rows, so that endless output ends.
const MAX_CALLS: usize = 256;

impl Sample {
    pub(crate) fn open_function(&self) -> Result<Function> {
        let arguments = self.step.arguments.clone();
        let columns = self.step.plugin.description().arguments.clone();
        let request = OpenRequest { arguments, columns, ..OpenRequest::default() };
        self.step.plugin.open_function(request, &self.context()).map_err(failed)
    }

    /// Each line is a row, with `|` between its arguments. Past the end, the sample starts again.
    pub(crate) fn arguments(&self, rows: Range<usize>) -> Result<Vec<Array>> {
        let fields = &self.step.plugin.description().arguments;
        let lines: Vec<&Message> =
            rows.map(|row| &self.messages[row % self.messages.len()]).collect();
        let mut arrays = Vec::new();
        for (index, field) in fields.iter().enumerate() {
            let column = Column::from_field(field).map_err(failed)?;
            let texts = lines.iter().map(|Message { line: number, value: line, .. }| {
                let text = line.splitn(fields.len(), |&byte| byte == b'|').nth(index);
                let lacks = || {
                    failed(format!(
                        "line {number} has no {}; put | between the arguments",
                        column.name
                    ))
                };
                Ok(Some(text.ok_or_else(lacks)?).filter(|text| *text != b"NULL"))
            });
            let texts: ArrayRef = Arc::new(texts.collect::<Result<BinaryArray>>()?);
            let mut found = Converted::default();
            let array = Converter::new(&column.clone().into(), &[], &Context::default())
                .map_err(failed)?
                .convert(texts, &mut found);
            if let Some((row, reason)) = found.refused.first() {
                return Err(failed(format!("line {}: {reason}", lines[*row].line)));
            }
            arrays.push(from_arrow(&array.map_err(failed)?, column.data_type));
        }
        Ok(arrays)
    }

    /// Every column is wanted, and there is no predicate.
    pub(crate) fn rewrite(&self, query: &[u8]) -> Result<Rewritten> {
        let columns: Vec<_> = self.columns.iter().map(|wanted| wanted.column.to_field()).collect();
        let scan = Scan {
            arguments: self.step.arguments.clone(),
            query: String::from_utf8_lossy(query).into(),
            dialect: "PostgreSQL".into(),
            wanted: (0..columns.len() as u32).collect(),
            local_columns: columns.clone(),
            remote_columns: columns,
            ..Scan::default()
        };
        self.step.plugin.rewrite(scan, &self.context()).map_err(failed)
    }
}

/// Calls until all rows are done.
pub(crate) fn call_all(
    function: &mut Function,
    rows: usize,
    arguments: &[Array],
) -> Result<Vec<Batch>> {
    let (mut batches, mut start, mut rest) = (Vec::new(), 0, Vec::new());
    while start < rows {
        if batches.len() == MAX_CALLS {
            return Err(failed("the function keeps asking to be called again"));
        }
        if !batches.is_empty() {
            rest = arguments.iter().map(|array| array.slice(start..rows)).collect();
        }
        let values: Vec<Values<'_>> =
            if batches.is_empty() { arguments } else { &rest }.iter().map(Values::Array).collect();
        let batch = function.call(rows - start, &values).map_err(failed)?;
        start += batch.progress.consumed as usize;
        batches.push(batch);
    }
    Ok(batches)
}
