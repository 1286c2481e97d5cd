//! Expressions computed here for a target that has no plugins.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{ArrayRef, RecordBatch, UInt64Array};

use crate::error::Result;
use crate::{Connection, Heading, ROW, RowSink, row_numbers};

impl Connection {
    /// Takes a slice of [`numbered`](crate::numbered) rows, and puts each expression's text before their
    /// numbers. A row comes again for each result of a transform function.
    pub fn compute(&self, expressions: &[String], rows: &RecordBatch) -> Result<RecordBatch> {
        if expressions.is_empty() {
            return Ok(rows.clone());
        }
        let mut results = Results {
            first: row_numbers(rows).first().copied().unwrap_or(0),
            rows: Vec::new(),
            texts: expressions.iter().map(|_| StringBuilder::new()).collect(),
        };
        self.with_round(rows.schema(), vec![rows.clone()], |round| {
            let sql = format!("SELECT \"{ROW}\", {} FROM {round}", expressions.join(", "));
            self.query(&sql, &[], &mut results)
        })?;
        let taken = arrow_select::take::take_record_batch(rows, &UInt64Array::from(results.rows))?;
        let mut columns = taken.columns().to_vec();
        let texts = results.texts.iter_mut().map(|texts| Arc::new(texts.finish()) as ArrayRef);
        columns.splice(columns.len() - 1..columns.len() - 1, texts);
        let columns = columns.into_iter().enumerate();
        Ok(RecordBatch::try_from_iter(columns.map(|(index, column)| (index.to_string(), column)))?)
    }
}

struct Results {
    first: i64,
    rows: Vec<u64>,
    texts: Vec<StringBuilder>,
}

impl RowSink for Results {
    fn start(&mut self, _: Vec<Heading>) -> io::Result<()> {
        Ok(())
    }

    fn row(&mut self, values: &[Option<Cow<'_, str>>]) -> io::Result<()> {
        let number = values[0].as_deref().unwrap_or_default().parse::<i64>();
        self.rows.push((number.map_err(io::Error::other)? - self.first) as u64);
        for (texts, value) in self.texts.iter_mut().zip(&values[1..]) {
            if texts.values_slice().len() + value.as_ref().map_or(0, |it| it.len())
                > i32::MAX as usize
            {
                return Err(io::Error::other("an expression gives more than 2 GiB for one round"));
            }
            texts.append_option(value.as_deref());
        }
        Ok(())
    }
}
